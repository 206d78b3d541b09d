import zlib
from datetime import UTC, datetime

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

from bayeswarp.data.limits import LIMITS
from bayeswarp.data.readers import read
from bayeswarp.errors import InputError

SPIKES = {1: [0.25, 0.5, 4.5], 2: [], 3: [2.25]}
WINDOWS = {"start": [0.0, 2.0, 4.0], "stop": [1.0, 3.0, 5.0]}
COUNTS = [[2, 0, 0], [0, 0, 1], [1, 0, 0]]


def cells(items):
    return np.fromiter((np.array(item, dtype=float) for item in items), dtype=object)


def write_nwb(path, units=None, windows=WINDOWS, observed=None, invalid=()):
    pynwb = pytest.importorskip("pynwb")
    file = pynwb.NWBFile("test", "test", datetime(2020, 1, 1, tzinfo=UTC))
    for k, (unit, times) in enumerate(SPIKES.items() if units is None else units):
        extra = {} if observed is None else {"obs_intervals": observed[k]}
        file.add_unit(id=unit, spike_times=times, **extra)
    for k, (start, stop) in enumerate(zip(*windows.values(), strict=True)):
        file.add_trial(start, stop, id=k + 1, tags=["a"] * (k + 1))
    for start, stop in invalid:
        file.add_invalid_time_interval(start, stop)
    with pynwb.NWBHDF5IO(path / "a.nwb", "w") as writer:
        writer.write(file)
    return path / "a.nwb"


def write_v73(path):
    with h5py.File(path / "b.mat", "w", userblock_size=512) as file:
        references = []
        for unit, times in SPIKES.items():
            cell = file.create_dataset(f"#refs#/{unit}", data=[times] if times else [1, 0])
            cell.attrs.update({} if times else {"MATLAB_empty": 1})
            references.append([cell.ref])
        file.create_dataset("data/spikes", data=references, dtype=h5py.ref_dtype)
        file.update({name: [values] for name, values in WINDOWS.items()})
    return path / "b.mat"


def test_one_recording_in_four_formats(tmp_path):
    lines = [f"{unit},{time}\n" for unit, times in SPIKES.items() for time in times]
    (tmp_path / "a.csv").write_text("unit,time\n" + "".join(lines))
    expected = read(tmp_path / "a.csv", trials={"trial": [1, 2, 3], **WINDOWS})
    io.savemat(tmp_path / "a.mat", {"data": {"spikes": cells(SPIKES.values())}, **WINDOWS})
    for trials in (
        read(write_nwb(tmp_path)),
        read(tmp_path / "a.mat", variable="data.spikes", axes="unit"),
        read(write_v73(tmp_path), variable="data.spikes", axes="unit"),
    ):
        assert trials.counts.tolist() == COUNTS
        pd.testing.assert_frame_equal(trials.events, expected.events)
        pd.testing.assert_frame_equal(trials.table, expected.table)


def test_nwb_unobserved_and_invalid_time_is_not_silence(tmp_path):
    observed = [[[0.0, 0.75], [0.5, 5.0]], [[0.0, 5.0]], [[0.0, 2.5]]]
    trials = read(write_nwb(tmp_path, observed=observed, invalid=[(4.5, 4.6)]))
    assert trials.observed.tolist() == [[True, True, True], [True, True, False]]
    assert "marked invalid: 3" in " ".join(trials.notes)


def test_nwb_faults_that_its_validator_passes(tmp_path):
    windows = WINDOWS | {"stop": [1.0, np.nan, 5.0]}
    trials = read(write_nwb(tmp_path, [(7, [4.5, np.nan, 0.25])], windows))
    assert (trials.time.tolist(), trials.table.index.tolist()) == ([0.25, 0.5], [1, 3])
    assert all(text in " ".join(trials.notes) for text in ("NaN", "out of order", "stop: 2"))
    trials = read(write_nwb(tmp_path, [(7, [0.5]), (7, [0.25])]))
    assert (trials.units.tolist(), trials.time.tolist()) == (["7", "7_2"], [0.5, 0.25])
    assert "id 7 is used twice" in trials.notes[0]
    with pytest.raises(InputError, match="no units"):
        read(write_nwb(tmp_path, []))


@pytest.mark.parametrize("window", [None, (0, 1)])
def test_nwb_whose_clock_restarts_is_refused(tmp_path, window):
    path = write_nwb(tmp_path, [(1, [0.2, 0.8, 0.1, 0.9])], {"start": [0.0] * 2, "stop": [0.0] * 2})
    with pytest.raises(InputError, match="restart"):
        read(path, window=window)


def test_matlab_cells_need_their_axes(tmp_path):
    grid = cells([[0.1], [], [0.2, 0.3], [0.4], [], []]).reshape(2, 3)
    io.savemat(tmp_path / "a.mat", {"s": grid, "side": np.array(["l", "r", "l"], dtype=object)})
    with pytest.raises(InputError, match=r"--variable.*s \(2x3\)"):
        read(tmp_path / "a.mat")
    with pytest.raises(InputError, match="--axes"):
        read(tmp_path / "a.mat", variable="s")
    trials = read(tmp_path / "a.mat", variable="s", axes="unit,trial", window=(0, 1), by="side")
    assert trials.counts.tolist() == [[1, 1], [0, 0], [2, 0]]
    assert trials.table["side"].to_dict() == {1: "l", 2: "r", 3: "l"}
    for wrong in ("side", "s"):
        with pytest.raises(InputError, match=f"'{wrong}' (must|needs)"):
            read(tmp_path / "a.mat", variable="s", axes="unit,trial", columns={"stop": wrong})


@pytest.mark.parametrize("store", [np.array, sparse.csc_array])
def test_matrix_of_counts(tmp_path, store):
    io.savemat(tmp_path / "a.mat", {"raster": store([[0.0, 0], [2, 0], [0, 0], [1, 0]])})
    with pytest.raises(InputError, match="--sample-rate"):
        read(tmp_path / "a.mat", axes="time,trial")
    trials = read(tmp_path / "a.mat", axes="time,trial", sample_rate=4)
    assert (trials.time.tolist(), trials.stop.tolist()) == ([0.375, 0.375, 0.875], [1, 1])


def test_numpy_padded_times_and_pickles(tmp_path):
    np.save(tmp_path / "a.npy", [[0.5, np.nan, np.nan], [0.1, 0.2, 0.3]])
    assert read(tmp_path / "a.npy", axes="trial,event").counts.ravel().tolist() == [1, 3]
    np.save(tmp_path / "a.npy", [[0.5, 0, 0], [0.1, 0.2, 0.3]])
    assert read(tmp_path / "a.npy", axes="trial,event").counts.ravel().tolist() == [1, 3]
    np.save(tmp_path / "a.npy", cells([[0.5], []]))
    with pytest.raises(InputError, match="pickled"):
        read(tmp_path / "a.npy", axes="trial")


def test_numpy_vectors_need_a_table_for_empty_trials(tmp_path):
    np.savez(tmp_path / "a.npz", trials=[0, 0, 2, 2], spiketimes=[1, 2, 3, 4], tmin=0, tmax=5)
    assert "skip 1" in read(tmp_path / "a.npz").notes[0]
    table = {"trial": [0, 1, 2], "start": [0] * 3, "stop": [5] * 3}
    assert read(tmp_path / "a.npz", trials=table).counts.ravel().tolist() == [2, 0, 2]


@pytest.mark.parametrize("header", ["group", "KSLabel"])
def test_phy_ids_come_from_the_spikes(tmp_path, header):
    np.save(tmp_path / "spike_times.npy", np.array([[50], [225], [450]], dtype=np.uint64))
    np.save(tmp_path / "spike_clusters.npy", [0, 2, 7])
    (tmp_path / "cluster_group.tsv").write_text(f"cluster_id\t{header}\n0\tgood\n2\tmua\n5\tgood\n")
    with pytest.raises(InputError, match="--sample-rate"):
        read(tmp_path, trials=WINDOWS)
    (tmp_path / "params.py").write_text("raise SystemExit\nsample_rate = 100.\n")
    trials = read(tmp_path, trials=WINDOWS)
    assert (trials.units.tolist(), trials.time.tolist()) == ([0, 2, 7], [0.5, 0.25, 0.5])
    assert read(tmp_path, trials=WINDOWS, quality="good").units.tolist() == [0]
    assert read(tmp_path, trials=WINDOWS, quality="unsorted").units.tolist() == [7]


def test_neo_keeps_units_of_time_and_windows():
    neo = pytest.importorskip("neo")
    whole = neo.SpikeTrain([300, 1500], units="ms", t_stop=2000, name="a")
    ms = whole.units
    trials = read([whole.time_slice(0 * ms, 1000 * ms), whole.time_slice(1000 * ms, 2000 * ms)])
    assert (trials.time.tolist(), trials.stop.tolist()) == ([0.3, 0.5], [1, 1])
    block = neo.Block()
    for side in "lr":
        block.segments.append(neo.Segment(side=side))
        block.segments[-1].spiketrains.append(whole.copy())
    trials = read(block, by="side")
    assert (trials.units.tolist(), trials.counts.tolist()) == (["a"], [[2], [2]])
    epoch = neo.Epoch([0, 1000, 2000] * ms, [900] * 3 * ms)
    assert read([whole], axes="unit", trials=epoch).table.index.tolist() == [0, 1]


def test_pynapple_group_and_intervals():
    nap = pytest.importorskip("pynapple")
    support = nap.IntervalSet(0, 5)
    units = {unit: nap.Ts(np.array(t), time_support=support) for unit, t in SPIKES.items()}
    trials = read(
        nap.TsGroup(units, time_support=support),
        trials=nap.IntervalSet(**{"start": WINDOWS["start"], "end": WINDOWS["stop"]}),
    )
    assert trials.counts.tolist() == COUNTS
    assert "merges" in trials.notes[0]


@pytest.mark.parametrize("suffix", ["mat", "nwb", "npy", "npz", "xlsx"])
def test_damaged_file_is_named(tmp_path, suffix):
    (tmp_path / f"a.{suffix}").write_bytes(b"not what it seems" * 20)
    with pytest.raises(InputError, match=r"cannot be read as|pip install"):
        read(tmp_path / f"a.{suffix}")


def test_limits_are_checked_on_declared_sizes(tmp_path):
    """None of these files holds the data that it declares, so none can have been loaded."""
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(LIMITS["bytes of text"] + 1)
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (LIMITS["events"] + 1,)}
        np.lib.format.write_array_header_1_0(file, header)
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file.create_dataset("x", shape=(10**6, 10**6), dtype=float, chunks=(10, 10))
    packed = zlib.compress(np.array([14, LIMITS["bytes of arrays"] + 1], "<u4").tobytes())
    tag = np.array([15, len(packed)], "<u4").tobytes()
    (tmp_path / "b.mat").write_bytes(b" " * 124 + b"\x00\x01IM" + tag + packed)
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="past the limit"):
            read(path)


def test_nwb_past_the_limit_reads_by_unit(tmp_path, monkeypatch):
    monkeypatch.setitem(LIMITS, "events", 3)
    with pytest.raises(InputError, match="past the limit"):
        read(write_nwb(tmp_path))
    assert read(tmp_path / "a.nwb", units=1).n_events == 3
