"""The ways in which labs lay out their trains and their trials."""

import subprocess
import sys
from datetime import UTC, datetime

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import io

from bayeswarp.data.limits import LIMITS
from bayeswarp.data.readers import delimited, read
from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError

WHOLE = {"trials": {"start": [0], "stop": [9]}}


def cells(items):
    return np.fromiter(items, dtype=object)


@pytest.fixture
def text(tmp_path):
    def text(content, name="a.csv"):
        (tmp_path / name).write_text(content)
        return tmp_path / name

    return text


@pytest.mark.parametrize(
    "content",
    [
        "a,b\n0.1,0.2\n,0.5\n,0.7\n",
        "Exported today\na\tb\n0,1\t0,2\n\t0,5\n\t0,7\n",
        "a,0.1\nb,0.2\nb,0.5\nb,0.7\n",
        "b 0.2\na 0.1\nb 0.5\nb 0.7\n",
        "0.1\ta\n0.2\tb\n0.5\tb\n0.7\tb\n",
        "name,time\na,0.1\nb,0.2\nb,0.5\nb,0.7\n",
        "a: 0.1\nb: 0.2 0.5 0.7\n",
    ],
)
def test_text_with_named_units(text, content):
    trials = read(text(content), **WHOLE)
    assert (trials.units.tolist(), trials.time.tolist()) == (["a", "b"], [0.1, 0.2, 0.5, 0.7])
    assert trials.counts.tolist() == [[1, 3]]


@pytest.mark.parametrize("content", ["l,1,0.5\nr,2,0.25\n", "l,0,1,0,0\nr,1,0,0,0\n"])
def test_labelled_rows_with_no_header_are_not_taken_for_trains(text, content, advice):
    with pytest.raises(InputError, match="add a header") as error:
        read(text(content), **WHOLE)
    assert read(text(content), **advice(error.value, "on its line"), **WHOLE).n_units == 2


def test_columns_that_could_be_trials_or_units(text):
    with pytest.raises(InputError, match="--axes unit or --axes trial"):
        read(text("a,b\n0.1,0.2\n,0.5\n"))
    assert read(text("a,b\n0.1,0.2\n,0.5\n"), axes="trial").counts.tolist() == [[1], [2]]
    assert read(text("Trial 1,Trial 2\n0.1,0.2\n,0.5\n")).counts.tolist() == [[1], [2]]
    with pytest.raises(InputError, match="commas or tabs"):
        read(text("a b\n0.1 0.2\n    0.5\n"), **WHOLE)
    with pytest.raises(InputError, match="--axes event,unit"):
        read(path := text("0.3,0.2\n,0.5\n,0.7\n"), **WHOLE)
    assert read(path, axes="event,unit", **WHOLE).counts.tolist() == [[1, 3]]


@pytest.mark.parametrize(
    ("header", "rate"),
    [
        ("0,0.5,1,1.5", None),
        ("t0,t1,t2,t3", 2),
        ("bin_1,bin_2,bin_3,bin_4", 2),
        ("time.0_500,time.500_1000,time.1000_1500,time.1500_2000", 1000),
    ],
)
def test_raster_with_labels(text, header, rate):
    path = text(f"odor,{header}\nx,0,1,0,1\ny,0,0,0,0\nx,1,0,0,0\n")
    trials = read(path, sample_rate=rate, by="odor")
    assert [x.tolist() for x in trials.trains()] == [[0.75, 1.75], [], [0.25]]
    assert (trials.table["odor"].tolist(), trials.stop[0]) == (list("xyx"), 2)


def test_raster_of_units_and_one_with_numbers_for_a_header(text):
    trials = read(text("trial,cell,0,1,2,3\n5,a,0,1,0,1\n5,b,0,0,0,0\n6,b,2,0,0,0\n"))
    assert (trials.counts.tolist(), trials.observed.sum()) == ([[2, 0], [0, 2]], 3)
    assert read(text("0,1,2,3\n0,1,0,0\n"), axes="trial,time").time.tolist() == [1.5]


def test_row_for_every_bin_is_not_steady_firing():
    bins = pd.DataFrame({"trial": 0, "time": np.arange(50), "spike": np.arange(50) % 7 // 6})
    with pytest.raises(InputError, match="Keep one row for each event"):
        read(bins)
    assert read(bins[bins["spike"] > 0]).n_events == 7
    with pytest.raises(InputError, match="--axes time,unit"):
        read(bins.drop(columns="trial"))
    trials = read(bins.drop(columns="trial"), axes="time,unit", **WHOLE)
    assert (trials.units.tolist(), trials.time.tolist()) == (["spike"], [6.5])


def test_onsets_and_a_window_are_enough(text, tmp_path, save_v73):
    onsets = np.array([10.0, 20.5, 30.0])
    np.save(tmp_path / "a.npy", onsets)
    io.savemat(tmp_path / "a.mat", {"stim": onsets})
    save_v73(tmp_path / "b.mat", {"task": {"onsets": onsets, "side": [1.0, 2, 1]}})
    pd.Series(onsets).to_excel(tmp_path / "a.xlsx", header=False, index=False)
    text("10\n20.5\n30\n"), text("stim_time\n10\n20.5\n30\n", "b.csv"), text("10 20.5 30", "c.csv")
    text("side,onset\n1,10\n2,20.5\n1,30\n", "d.csv")
    for table in [onsets, list(onsets), pd.Series(onsets), *tmp_path.iterdir()]:
        assert read([10.5, 20.25, 30.75], trials=table, window=(-1, 1)).time.tolist() == [
            0.5,
            -0.25,
            0.75,
        ], table
        with pytest.raises(InputError, match="--window"):
            read([10.5], trials=table)


def test_trials_as_matrices_and_variables(text, tmp_path):
    np.save(tmp_path / "a.npy", [[10, 11], [20, 22]])
    io.savemat(tmp_path / "a.mat", {"on": [10, 20], "off": [11, 22], "lfp": np.zeros(9)})
    ends = {"start": "on", "stop": "off"}
    for table, columns in [("a.npy", None), (text("10 11\n20 22\n"), None), ("a.mat", ends)]:
        assert read([10.5], trials=tmp_path / table, columns=columns).stop.tolist() == [1, 2]
    np.save(tmp_path / "a.npy", [[0, 10], [45, 20]])
    options = {"trials": tmp_path / "a.npy", "window": (0, 1)}
    with pytest.raises(InputError, match=r"--align-to NAME.*column_2"):
        read([10.5], **options)
    assert read([10.5], align_to="column_2", by="column_1", **options).time.tolist() == [0.5]


def test_binary_file_is_not_blamed_on_its_encoding(tmp_path):
    (tmp_path / "a.dat").write_bytes(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\x03")
    with pytest.raises(InputError, match="is not text"):
        read([0.5], trials=tmp_path / "a.dat")


@pytest.mark.parametrize(("header", "scale"), [("stop", 1000), ("stop (s)", 1)])
def test_sample_rate_divides_a_workbook_s_own_trials(tmp_path, header, scale):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"time": [500, 2250]}).to_excel(book, sheet_name="spikes", index=False)
        table = pd.DataFrame({"start": [0, 2], header: [1, 3]}) * scale
        table.to_excel(book, sheet_name="trials", index=False)
    trials = read(tmp_path / "a.xlsx", sample_rate=1000)
    assert (trials.time.tolist(), trials.stop.tolist()) == ([0.5, 0.25], [1, 1])


def test_fieldtrip(tmp_path):
    spike = {
        "label": cells(["a", "b"]),
        "time": cells([np.array([0.1, 0.2, 0.3]), np.array([0.4])]),
        "timestamp": cells([np.array([1, 2, 3]), np.array([4])]),
        "trial": cells([np.array([1.0, 1, 3]), np.array([3.0])]),
        "trialtime": [[-1.0, 1]] * 4,
    }
    io.savemat(tmp_path / "a.mat", {"spike": spike})
    spelt_out = {"variable": "spike.time", "axes": "unit", "columns": {"trial": "spike.trial"}}
    for options in ({}, spelt_out, {"columns": {"unit": "spike.label"}}):
        trials = read(tmp_path / "a.mat", **options)
        assert (trials.counts.tolist(), trials.start[0]) == ([[2, 0], [0, 0], [1, 1], [0, 0]], -1)
    assert trials.units.tolist() == ["a", "b"]


def test_group_keyed_by_trial():
    nap = pytest.importorskip("pynapple")
    window = nap.IntervalSet(-1, 1)
    trains = {k: nap.Ts(np.array(t), time_support=window) for k, t in {3: [0.5], 8: []}.items()}
    group = nap.TsGroup(trains, time_support=window, metadata={"side": ["l", "r"]})
    trials = read(group, axes="trial", by="side")
    assert (trials.table.index.tolist(), trials.counts.tolist()) == ([3, 8], [[1], [0]])
    assert (trials.start[0], trials.time_unit) == (-1, "s")


def test_both_matlab_versions_read_nested_structs(tmp_path, save_v73):
    def units(*trains):
        return np.array([(np.array(x),) for x in trains], dtype=[("spikes", object)])

    rows = [(units([0.1, 0.2], []), 7.0), (units([0.3], [0.4]), 8.0)]
    variables = {
        "data": cells([{"spikes": np.array([0.1, 0.2]), "side": 1.0}, {"spikes": [], "side": 2.0}]),
        "trials": np.array(rows, dtype=[("units", object), ("odor", object)]),
    }
    io.savemat(tmp_path / "a.mat", variables)
    save_v73(tmp_path / "b.mat", variables)
    for path in tmp_path.iterdir():
        trials = read(path, variable="data.spikes", axes="trial", by="data.side")
        assert (trials.counts.tolist(), list(trials.conditions)) == ([[2], [0]], [1, 2])
        trials = read(path, variable="trials.units.spikes", axes="trial,unit")
        assert trials.counts.tolist() == [[2, 0], [1, 1]]
        assert trials.table["trials.odor"].tolist() == [7, 8]


def test_matlab_table_is_named_with_a_way_out(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        table = file.create_dataset("T", data=np.ones((1, 6), np.uint32))
        table.attrs.update(MATLAB_class=np.bytes_(b"table"), MATLAB_object_decode=3)
    for source, options in [(tmp_path / "a.mat", {}), ([0.5], {"trials": tmp_path / "a.mat"})]:
        with pytest.raises(InputError, match=r"T \(table\).*writetable"):
            read(source, **options)


def test_variables_are_not_mistaken_for_units_or_labels(tmp_path):
    io.savemat(tmp_path / "a.mat", {"s": [0.5, 2.25], "on": [0, 2], "side": [1, 2]})
    trials = read(tmp_path / "a.mat", variable="s", align_to="on", window=(0, 1), by="side")
    assert (trials.time.tolist(), trials.time_unit, trials.notes) == ([0.5, 0.25], None, ())


def test_keys_and_values_are_not_taken_for_times():
    nap = pytest.importorskip("pynapple")
    series = nap.Tsd(np.array([0.25, 0.5]), np.array([0.1, 0.9]))
    assert Trials.from_arrays([series]).time.tolist() == [0.25, 0.5]
    trials = [nap.TsGroup({1: series})]
    with pytest.raises(InputError, match="keys are not times"):
        read(trials)
    assert read([list(trial.values()) for trial in trials]).time.tolist() == [0.25, 0.5]


def test_small_integers_do_not_wrap(tmp_path):
    io.savemat(tmp_path / "a.mat", {"s": cells([[0.1], [0.2]]), "direction": np.uint8([0, 1])})
    table = read(tmp_path / "a.mat", variable="s", axes="trial").table
    assert (2 * table["direction"] - 1).tolist() == [-1, 1]


@pytest.mark.parametrize(
    "labels",
    [
        {"cluster_groups.csv": "cluster_id\tgroup\n4\tgood\n7\tnoise\n"},
        {"cluster_groups.csv": "cluster_id,group\n4,good\n7,noise\n"},
        {
            "cluster_group.tsv": "cluster_id\tgroup\n",
            "cluster_KSLabel.tsv": "cluster_id\tKSLabel\n4\tgood\n7\tnoise\n",
        },
        {"cluster_info.tsv": "id\tKSLabel\tgroup\n4.0\tmua\tgood\n\t\tgood\n7\tmua\tnoise\n"},
    ],
)
def test_phy_labels_are_found(tmp_path, text, labels, advice):
    np.save(tmp_path / "spike_times.npy", [10, 20])
    np.save(tmp_path / "spike_clusters.npy", [4, 7])
    (tmp_path / "params.py").write_bytes("dat_path = '数据.bin'\nsample_rate = 10.\n".encode("gbk"))
    for name, content in labels.items():
        text(content, name)
    trials = read(tmp_path, **WHOLE, **advice(read(tmp_path, **WHOLE).notes, "noise (7)"))
    assert (trials.units.tolist(), trials.time.tolist()) == ([4], [1])


def test_alf_files_of_several_probes(tmp_path):
    for k in (0, 1):
        np.save(tmp_path / f"spikes.times.probe0{k}.npy", [0.5])
        np.save(tmp_path / f"spikes.clusters.probe0{k}.npy", [k])
        assert read(tmp_path / f"spikes.times.probe0{k}.npy", **WHOLE).units.tolist() == [k]
        if k == 0:
            assert read(tmp_path, **WHOLE).time.tolist() == [0.5]
    with pytest.raises(InputError, match="Give one of them"):
        read(tmp_path, **WHOLE)


@pytest.fixture(scope="module")
def nwb(tmp_path_factory):
    """Units and float32 trials in a processing module, observed exactly in those trials."""
    pynwb = pytest.importorskip("pynwb")
    file = pynwb.NWBFile("test", "test", datetime(2020, 1, 1, tzinfo=UTC))
    spans = 3600.1 + np.arange(40)[:, None] * 1.3 + [0, 1.1]
    units = pynwb.misc.Units(name="sorted")
    units.add_column("quality", "")
    for quality in ("Single unit", "noise"):
        spikes = spans[:, 0] + np.linspace(0, 1, 40) / len(quality)
        units.add_unit(spike_times=spikes, obs_intervals=spans, quality=quality)
    columns = [
        pynwb.core.VectorData(name=f"{end}_time", description="", data=np.float32(times))
        for end, times in zip(("start", "stop"), spans.T, strict=True)
    ]
    laps = pynwb.epoch.TimeIntervals(name="laps", description="", columns=columns)
    file.create_processing_module("ecephys", "").add([units, laps])
    path = tmp_path_factory.mktemp("nwb") / "a.nwb"
    with pynwb.NWBHDF5IO(path, "w") as writer:
        writer.write(file)
    return path


def test_nwb_tables_in_a_module_with_quality_and_float32(nwb, advice):
    with pytest.raises(InputError, match="--intervals NAME from: 'ecephys/laps'"):
        read(nwb)
    trials = read(nwb, intervals="ecephys/laps")
    assert (trials.counts == np.ones((40, 2))).all()
    assert read(nwb, intervals="laps", **advice(trials.notes, "noise")).units.tolist() == [0]
    assert read([3600.5], trials=nwb, intervals="laps").n_trials == 40
    with pytest.raises(InputError, match="--intervals does not apply"):
        read(nwb, intervals="laps", **WHOLE)


def test_nwb_that_cannot_be_opened_gets_the_true_cause(nwb, tmp_path):
    fcntl = pytest.importorskip("fcntl")
    with nwb.open("rb") as file, pytest.raises(InputError, match="is locked"):
        fcntl.flock(file, fcntl.LOCK_EX)
        read(nwb)
    (tmp_path / ".zgroup").write_text("{}")
    with pytest.raises(InputError, match=r"Zarr.*convert"):
        read(tmp_path)


def test_pieces_of_a_long_text_fit_together(text, monkeypatch):
    rows = [f'{k // 50},{k / 8},"two\nlines {k // 50}"' for k in range(6000)]
    monkeypatch.setattr(delimited, "_CHARACTERS_AT_ONCE", 1)
    trials = read(text("\n".join(["trial,time,remark", *rows])))
    assert (trials.time.tolist(), trials.n_trials) == ([k / 8 for k in range(6000)], 120)
    for row, message in [("1,x", "line 6003, column 'time'"), ("1,2,3,4,5", "line 6003, has a")]:
        with pytest.raises(InputError, match=message):
            read(text("\n".join(["trial,time,remark", *rows, "", row])))


def test_too_many_trials_are_refused_before_the_rest_is_parsed(text, monkeypatch):
    monkeypatch.setitem(LIMITS, "trials", 1000)
    with pytest.raises(InputError, match="past the limit"):
        read([0.5], trials=text("start,stop\n" + "0,1\n" * 300_000 + "0,1,2,3,4\n"))


def test_lack_of_memory_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    np.save(tmp_path / "a.npy", [0.5])
    monkeypatch.setattr(np.lib.format, "read_array", exhausted)
    with pytest.raises(InputError, match=r"not enough memory to read a\.npy"):
        read(tmp_path / "a.npy")


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.slow
def test_text_takes_under_five_times_its_size(text):
    rows = [f"{k % 97},{k * 0.618034 % 1:.6f}\n" for k in range(20_000)]
    path = text("trial,unit,time\n" + "".join(f"{k},".join(["", *rows]) for k in range(150)))
    script = f"""
import re, pathlib, bayeswarp
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
bayeswarp.read({str(text("trial,time\n0,1\n0,2", "small.csv"))!r})
before = peak()
print(bayeswarp.read({str(path)!r}).n_events, 1024 * (peak() - before))
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    n_events, used = map(int, output.split())
    assert n_events == 3_000_000
    assert used < 5 * path.stat().st_size
