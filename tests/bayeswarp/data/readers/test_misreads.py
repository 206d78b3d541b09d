"""Inputs that look like something else, and good ones in unusual shapes."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from scipy import io

import bayeswarp as bw
from bayeswarp import InputError, Trials, read

TRAINS = [[0.1, 0.4, 0.6, 0.8], [0.3, 0.5], [], [0.2]]
WHOLE = {"trials": {"start": [0], "stop": [9]}}


def trains(trials, unit=None):
    return [train.round(9).tolist() for train in trials.trains(unit)]


def noted(trials, text):
    return any(text in note for note in trials.notes)


def cells(items, shape=-1):
    return np.fromiter(map(np.array, items), dtype=object).reshape(shape)


@pytest.mark.parametrize("fill", [0, -1, 999, 1])
def test_padding_is_dropped_with_a_note(fill, tmp_path):
    matrix = np.array([row + [fill] * (4 - len(row)) for row in TRAINS])
    np.savetxt(tmp_path / "a.txt", matrix)
    io.savemat(tmp_path / "a.mat", {"s": cells(matrix)})
    columns = pd.DataFrame(matrix.T).add_prefix("Trial ")
    for trials in (
        Trials.from_arrays(matrix),
        read(matrix.tolist(), window=(0, 1)),
        read(matrix, axes="trial,event", window=(0, 1)),
        read(tmp_path / "a.txt", axes="trial", window=(0, 1)),
        read(tmp_path / "a.mat", axes="trial", window=(0, 1)),
        read(columns, window=(0, 1)),
        read(columns.melt(var_name="trial", value_name="time"), window=(0, 1)),
    ):
        assert trains(trials) == TRAINS
        assert trials.notes == (f"Left out 9 times of {fill}, which pad their trains' ends.",)


def test_events_at_the_ends_are_no_padding():
    kept = [[0, 0.5, 1], [0, 1], [0], [0, 0.2, 1, 1], [1, 1]]
    assert trains(Trials.from_arrays(kept)) == kept
    assert Trials.from_arrays([[0.5, 0.2, 0], [0.7, 0.3, 0]]).n_events == 6


def test_pynapples_counts_are_counts():
    nap = pytest.importorskip("pynapple")
    support, times = nap.IntervalSet(0, 1), [[0.101, 0.105, 0.555], [0.333]]
    group = nap.TsGroup(
        {k + 3: nap.Ts(np.array(t), time_support=support) for k, t in enumerate(times)}
    )
    table, frame, one = {"start": [0], "stop": [1]}, group.count(0.01), group[3].count(0.01)
    for trials in (read(one, trials=table), read([one], window=(0, 1)), Trials.from_arrays([one])):
        assert trains(trials) == [[0.105, 0.105, 0.555]]
    for trials in (read(frame, trials=table), Trials.from_arrays([frame], unit_ids=[3, 4])):
        assert (trials.counts.tolist(), trains(trials, 4)) == ([[3, 1]], [[0.335]])
    assert read(one, trials=table).resolution == read(frame, trials=table).resolution == 0.01
    assert noted(read(one / 0.013, trials=table), "Each sample")


def test_a_groups_default_support_loses_no_trial_and_a_stated_one_does():
    nap = pytest.importorskip("pynapple")
    group = nap.TsGroup({0: nap.Ts(np.arange(5) + 0.5), 1: nap.Ts(np.array([0.2, 4.7]))})
    table = {"start": np.arange(5), "stop": np.arange(5) + 1}
    assert read(group, trials=table).n_trials == 5
    assert read(group[0], trials=table).n_trials == 5
    dense = nap.Ts(np.arange(0.505, 4.5, 0.01))
    for series in (
        dense.restrict(nap.IntervalSet(0.5, 4.5)),
        group[0].restrict(nap.IntervalSet(0, 3.7)),
    ):
        trials = read(series, trials=table)
        assert (trials.n_trials, noted(trials, "time_support")) == (3, True)


def test_a_curated_folder_gives_the_same_units_through_neo(tmp_path):
    neo = pytest.importorskip("neo")
    np.save(tmp_path / "spike_times.npy", np.array([10, 20, 30, 99], dtype=np.uint64))
    for name in ("clusters", "templates"):
        np.save(tmp_path / f"spike_{name}.npy", np.array([0, 1, 2, 2], dtype=np.int32))
    (tmp_path / "params.py").write_text("sample_rate = 10.0\n")
    (tmp_path / "cluster_KSLabel.tsv").write_text("cluster_id\tKSLabel\n0\tgood\n1\tmua\n2\tgood\n")
    (tmp_path / "cluster_group.tsv").write_text("cluster_id\tgroup\n0\tnoise\n1\tgood\n")
    for source in (tmp_path, neo.io.PhyIO(tmp_path).read_block()):
        assert read(source, quality="good", **WHOLE).time.tolist() == [2]


def test_levels_that_are_equal_only_as_numbers(tmp_path):
    rows = "".join(f"{k},0.5,{level}\n" for k, level in enumerate(["1.1", "1.10"] * 2))
    (path := tmp_path / "a.csv").write_text(f"trial,time,site\n{rows}")
    assert read(path, window=(0, 1), by="site").conditions.tolist() == ["1.1", "1.10"]
    assert read(path, window=(0, 1), where={"site": "1.10"}).table.index.tolist() == [1, 3]
    assert noted(read(path, window=(0, 1)), "'1.1', '1.10' were read as numbers")


@pytest.mark.parametrize(
    ("content", "options", "said"),
    [
        ("trial,time,s\n1,0.1,l\n1,0.2,l.\n2,0.3,r\n3,0.4,l\n", {"by": "s"}, "trial 1 differ in"),
        ("trial,time,s\n1,0.1,left\n2,0.2,left.\n", {}, "look alike"),
        ("odor,t0,t1,t2,t3\nx,0,1,0,0\ny,1,0,0,0\nTotal,1,1,0,0\n", {}, "include 'Total'"),
        ("Trial 1,Trial 2\n0.1,0.2\nn/a,0.4\n0.5,0.6\n", {}, "between the times of 'Trial 1'"),
    ],
)
def test_a_slip_in_a_spreadsheet_is_named(tmp_path, content, options, said):
    (tmp_path / "a.csv").write_text(content)
    assert noted(read(tmp_path / "a.csv", **options), said)


@pytest.mark.parametrize("content", ["Cell 1,Cell 2\n1,#DIV/0!\n", "t0,t1,t2,t3\n0,1,0,#DIV/0!\n"])
def test_a_bad_cell_is_located_in_any_layout(tmp_path, content):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(InputError, match=r"line 2, column .*'#DIV/0!' is not a number"):
        read(tmp_path / "a.csv")


def test_measurements_are_no_conditions():
    reaction = np.random.default_rng(0).lognormal(-1, 0.2, 1000).round(3)
    trials = Trials.from_arrays(reaction[:, None], trial_columns={"reaction": reaction})
    assert noted(trials.group_by("reaction"), "seems to hold measurements")
    with pytest.raises(InputError, match=r"Decoding needs classes.*--latency reaction"):
        bw.decode(trials.group_by("reaction"))


@pytest.mark.filterwarnings("ignore:EnumData is experimental")
def test_an_nwb_column_of_enumerated_labels(tmp_path):
    pynwb = pytest.importorskip("pynwb")
    file = pynwb.NWBFile("a", "a", datetime(2020, 1, 1, tzinfo=UTC))
    file.trials = pynwb.epoch.TimeIntervals(name="trials", description="")
    file.trials.add_column("side", "", enum=True)
    for k, side in enumerate(["right", "left", "right"]):
        file.add_trial(float(k), k + 1.0, side=side)
    file.add_unit(spike_times=[0.5])
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb", "w") as writer:
        writer.write(file)
    assert read(tmp_path / "a.nwb").table["side"].tolist() == ["right", "left", "right"]


def test_a_matrix_of_clusters_and_times(tmp_path):
    matrix = np.array([[1, 0.5], [2, 0.75], [1, 1.5], [2, 2.5], [1, 3.5]])
    io.savemat(tmp_path / "a.mat", {"cluster_class": matrix, "spikes": np.ones((5, 8))})
    np.save(tmp_path / "a.npy", matrix)
    np.savetxt(tmp_path / "a.txt", matrix)
    for source, options in [
        (tmp_path / "a.mat", {"variable": "cluster_class"}),
        *((x, {}) for x in (tmp_path / "a.npy", tmp_path / "a.txt", matrix, matrix.T)),
    ]:
        with pytest.raises(InputError, match="--column time=2"):
            read(source, **options, **WHOLE)
        trials = read(source, columns={"unit": 1, "time": 2}, **options, **WHOLE)
        assert (trials.units.tolist(), trains(trials, 2)) == ([1, 2], [[0.75, 2.5]])


def test_a_further_axis_becomes_a_trial_column(tmp_path, advice):
    times = (np.arange(12).reshape(2, 3, 2) + 0.5) / 16
    structs = np.array([(np.array([t]),) for t in times.flat], [("times", object)])
    io.savemat(tmp_path / "a.mat", {"s": structs.reshape(2, 3, 2)})
    with pytest.raises(InputError, match="laid out as") as error:
        read(tmp_path / "a.mat", axes="unit,trial")
    counts = np.eye(16)[:12].reshape(2, 3, 2, 16)
    for trials in (
        read(tmp_path / "a.mat", **advice(error.value, "Say"), by="condition"),
        read(counts, axes="unit,condition,repeat,time", sample_rate=16, by="condition"),
    ):
        assert trials.condition_index.tolist() == [0, 0, 1, 1, 2, 2]
        assert trains(trials, trials.units[1]) == times[1].reshape(6, 1).tolist()


@pytest.mark.parametrize("sorted_as", [[[np.nan] * 3, [np.nan]], [[1.0] * 3, [2.0]]])
def test_fieldtrip_with_its_field_of_units(tmp_path, sorted_as):
    spike = {"time": cells([[0.1, 0.2, 0.3], [0.4]]), "trial": cells([[1.0, 1, 2], [2.0]])}
    spike |= {"unit": cells(sorted_as), "trialtime": [[-1.0, 1]] * 2}
    io.savemat(tmp_path / "a.mat", {"spike": spike})
    trials = read(tmp_path / "a.mat")
    assert (trials.counts.tolist(), trials.notes) == ([[2, 0], [1, 1]], ())


def test_bins_of_nan_were_not_recorded(tmp_path):
    counts = np.array([[0, 1, 0, 2], [1, 0, np.nan, np.nan], [np.nan, 0, 1, np.nan]])
    pd.DataFrame(counts).add_prefix("t").to_csv(tmp_path / "a.csv", index=False)
    table = {"start": [0] * 3, "stop": [2] * 3}
    for trials in (
        read(counts, axes="trial,time", sample_rate=2),
        read(counts, axes="trial,time", sample_rate=2, trials=table),
        read(tmp_path / "a.csv", sample_rate=2),
    ):
        assert (trials.start.tolist(), trials.stop.tolist()) == ([0, 0, 0.5], [2, 1, 1.5])
        assert trains(trials) == [[0.75, 1.75, 1.75], [0.25], [1.25]]
    units = read(counts[None], axes="trial,unit,time", sample_rate=2)
    assert units.observed.tolist() == [[True, False, False]]
    on_one_clock = read(counts, axes="unit,time", sample_rate=2, trials=[0, 1], window=(0, 1))
    assert on_one_clock.observed.tolist() == [[True, True, False], [True, False, False]]


def test_named_units_keep_the_bins_in_which_they_were_not_recorded():
    bins = pd.DataFrame({"time": [0, 1, 2, 3], "a": [1, 0, 2, 1], "b": [0, 1, np.nan, np.nan]})
    trials = read(bins, axes="time,unit", trials=[0, 2, 4], window=(0, 2))
    assert trials.observed.tolist() == [[True, True], [True, False]]


def test_a_row_of_dashes_is_no_header(tmp_path):
    (tmp_path / "a.csv").write_text("Trial 1,Trial 2\n-,-\n0.1,0.2\n0.5,\n")
    assert trains(read(tmp_path / "a.csv")) == [[0.1, 0.5], [0.2]]


def test_doubled_onsets_are_named():
    onsets, events = np.repeat([10.0, 20, 30], 2), [10.5, 20.5, 30.5]
    trials = read(events, trials=onsets, window=(0, 1))
    assert trains(trials) == [[0.5]] * 3
    assert noted(trials, "repeat the onset before them: 1, 3, 5")
    edges = read(events, trials=onsets + [0, 0.005] * 3, window=(0, 1))
    assert noted(edges, "trial 1, 3, 5 doubles the one before")
    with pytest.raises(InputError, match=r"10\.0, 20\.0, 30\.0 each stand twice.*'line'"):
        read(events, trials={"onset": onsets, "line": [1, 2] * 3}, window=(0, 1))


@pytest.mark.parametrize(
    ("name", "content"),
    [("a.toe_lis", "1\n2\n4\n"), ("a.json", '{"time": [1]}'), ("a.txt", "[[0.5], [0.25]]")],
)
def test_a_format_that_is_not_supported_is_called_so(tmp_path, name, content):
    (tmp_path / name).write_text(content)
    for source, options in [(tmp_path / name, WHOLE), ([0.5], {"trials": tmp_path / name})]:
        with pytest.raises(InputError, match=r"not supported\. Those that are: CSV"):
            read(source, **options)


def test_a_window_past_either_end_of_a_recording_is_named(advice):
    times, onsets = np.sort(np.random.default_rng(0).uniform(0, 20.3, 400)), np.arange(0.25, 21, 2)
    trials = read(times, trials=onsets, window=(-0.5, 1))
    kept = read(times, trials=onsets, window=(-0.5, 1), **advice(trials.notes, "keep the others"))
    assert kept.table.index.tolist() == list(range(1, 10))
    assert not noted(kept, "reaches well")
