"""Whatever could change what a trial or a unit is gets used, or named with a cure that works."""

import numpy as np
import pandas as pd
import pytest
from scipy import io

from bayeswarp.data.readers import read
from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError

WINDOW = {"window": (0, 1)}


@pytest.fixture
def afresh():
    """Trials 0 to 3 in each of three conditions, with 5 events each."""
    rng = np.random.default_rng(0)
    rows = [(c, k, 1, t) for c in "ABC" for k in range(4) for t in np.sort(rng.random(5))]
    return pd.DataFrame(rows, columns=["condition", "trial", "unit", "time"])


def saved(events, path):
    columns = {name: np.array(values.tolist()) for name, values in events.items()}
    {
        ".csv": lambda: events.to_csv(path, index=False),
        ".xlsx": lambda: events.to_excel(path, index=False),
        ".npz": lambda: np.savez(path, **columns),
        ".mat": lambda: io.savemat(path, columns),
    }[path.suffix]()
    return path


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "npz", "mat"])
def test_trials_numbered_afresh(afresh, suffix, tmp_path, advice):
    path = saved(afresh, tmp_path / f"a.{suffix}")
    grouped = read(path, by="condition", **WINDOW)
    assert (grouped.counts.ravel().tolist(), grouped.notes) == ([5] * 12, ())
    assert (grouped.table.index[5], list(grouped.conditions)) == ("B/1", ["A", "B", "C"])
    assert read(path, where={"condition": "B"}, **WINDOW).n_events == 20
    (note,) = read(path, **WINDOW).notes
    assert read(path, **advice(note, "trials apart"), **WINDOW).counts.shape == (12, 1)
    assert read(path, **advice(note, "if units"), **WINDOW).counts.shape == (4, 3)


def test_trials_table_numbered_afresh(afresh, advice):
    table = afresh[["condition", "trial"]].drop_duplicates().assign(start=0, stop=1)
    events = afresh[:-5]
    assert read(events, trials=table, by="condition").counts.ravel().tolist() == [5] * 11 + [0]
    with pytest.raises(InputError) as error:
        read(events, trials=table)
    assert read(events, trials=table, **advice(error.value, "afresh")).n_trials == 12
    for_all = table[:4].drop(columns="condition")
    assert read(afresh, trials=for_all, by="condition").counts.ravel().tolist() == [5] * 12
    assert "left out" in read(events, trials=for_all, by="condition").notes[0]


def test_tidy_tables_name_an_unused_label(afresh):
    table = pd.DataFrame({"trial": range(4), "start": 0, "stop": 1})
    assert "by='condition'" in Trials.from_tables(afresh, table).notes[0]


def test_second_column_that_splits_is_named(afresh, advice):
    events = pd.concat([afresh.assign(day=k, time=afresh["time"] / k) for k in (1, 2)])
    notes = read(events, by="condition", **WINDOW).notes
    assert read(events, by="condition", **advice(notes, "trials apart"), **WINDOW).n_trials == 24


def test_numbering_that_restarts_with_no_column_is_named(afresh):
    assert "start again" in read(afresh.drop(columns="condition"), **WINDOW).notes[0]


def test_units_numbered_afresh_in_each_session(afresh, advice):
    events = afresh.rename(columns={"condition": "session"}).assign(trial=np.arange(60) // 5)
    events["unit"] = np.arange(60) % 2
    notes = read(events, **WINDOW).notes
    assert read(events, **advice(notes, "afresh"), **WINDOW).n_units == 6


def test_measurements_and_properties_of_units_raise_no_note(afresh):
    events = afresh.assign(unit=afresh["condition"], amplitude=np.linspace(1, 2, 60))
    events = events.rename(columns={"condition": "area"})
    assert read(events, **WINDOW).notes == ()
    assert "recorded together" in read(events.rename(columns={"area": "rat"}), **WINDOW).notes[0]
    with pytest.raises(InputError, match="describes units"):
        read(events, by="area", **WINDOW)


def test_values_of_a_series_and_marks_of_a_train(advice):
    nap, neo = pytest.importorskip("pynapple"), pytest.importorskip("neo")
    times, ids = np.array([0.1, 0.2, 0.3]), np.array([4, 7, 4])
    tsd = nap.Tsd(times, ids)
    train = neo.SpikeTrain(times, 1, units="s", array_annotations={"sort": ids})
    table = {"trials": {"start": [0], "stop": [1]}}
    for source in (tsd, [tsd], train, [train]):
        trials = read(source, **table, **advice(read(source, **table).notes, "if units"))
        assert (trials.units.tolist(), trials.counts.tolist()) == ([4, 7], [[2, 1]])


def test_files_beside_a_vector_of_times(tmp_path, advice):
    table = {"trials": {"start": [0], "stop": [1]}}
    np.save(tmp_path / "spike_clusters.npy", [4, 7, 4])
    for name in ("spike_times_sec_adj.npy", "mine.npy"):
        np.save(tmp_path / name, [0.1, 0.2, 0.3])
    trials = read(tmp_path / "spike_times_sec_adj.npy", **table)
    assert (trials.counts.tolist(), trials.time_unit) == ([[2, 1]], "s")
    cure = advice(read(tmp_path / "mine.npy", **table).notes, "if units")
    assert read(tmp_path / "mine.npy", **table, **cure).counts.tolist() == [[2, 1]]
    np.savez(tmp_path / "a.npz", st=[0.1, 0.2, 0.3], clu=[4, 7, 4])
    cure = advice(read(tmp_path / "a.npz", variable="st", **table).notes, "if units")
    assert read(tmp_path / "a.npz", variable="st", **table, **cure).counts.tolist() == [[2, 1]]


def block_of(*rows):
    """A segment a row. A train has the name given, and one spike that tells which unit it is."""
    neo = pytest.importorskip("neo")
    block = neo.Block()
    for row in rows:
        block.segments.append(neo.Segment())
        for name, time in row:
            block.segments[-1].spiketrains.append(neo.SpikeTrain([time], 1, units="s", name=name))
    return block


def test_neo_trains_are_matched_by_name():
    block = block_of([("a", 0.1), ("b", 0.2)], [("b", 0.2), ("c", 0.3)])
    for source in (block, [list(segment.spiketrains) for segment in block.segments]):
        trials = read(source)
        assert (trials.units.tolist(), trials.counts.tolist()) == (
            list("abc"),
            [[1, 1, 0], [0, 1, 1]],
        )
        np.testing.assert_array_equal(trials.observed, trials.counts)
    relabelled = read(block, trials={"trial": ["x", "y"]})
    np.testing.assert_array_equal(relabelled.observed, trials.observed)
    assert "by position" in read(block_of([("a0", 0.1)], [("a1", 0.2)])).notes[0]


def test_neo_groups_are_followed():
    neo = pytest.importorskip("neo")
    block = block_of([(None, 0.1), (None, 0.2)], [(None, 0.25), (None, 0.15)])
    (a, b), (c, d) = (list(segment.spiketrains) for segment in block.segments)
    units = [neo.Group([a, d], name="early"), neo.Group([b, c], name="late")]
    block.groups.append(neo.Group([a, b, c, d, *units], name="tetrode"))
    assert np.concatenate(read(block).trains("early")).tolist() == [0.1, 0.15]


def test_time_that_was_not_recorded_is_named(advice):
    rng, start = np.random.default_rng(0), np.arange(30) * 3.0
    trains = rng.random((30, 20))
    inside = np.r_[(trains + start[:, None]).ravel(), 1.5, 5.5]
    for source, table in [
        (inside, {"start": start, "stop": start + 1}),
        (inside, start),
        (list(trains), None),
    ]:
        cure = advice(read(source, trials=table, window=(-1, 1)).notes, "not recorded")
        assert cure == {"window": [0, 1]}
        assert read(source, trials=table, **cure).n_events == 600
    steady = read(rng.uniform(-1, 90, 1800), trials=start, window=(-1, 1))
    assert not any("not recorded" in note for note in steady.notes)


@pytest.mark.parametrize(
    "option",
    [
        {"variable": "x"},
        {"axes": "unit"},
        {"quality": "good"},
        {"intervals": "x"},
        {"sheet": "x"},
        {"encoding": "gbk"},
        {"decimal": ","},
        {"blank_lines": "skip"},
        {"columns": {"start": "x"}},
        {"columns": {"unit": "x+unit"}},
    ],
)
def test_no_option_is_ignored(afresh, option):
    with pytest.raises(InputError, match="does not apply"):
        read(afresh, **option)


@pytest.mark.parametrize("role", ["time", "trial", "unit", "stop"])
def test_no_column_is_ignored(role):
    with pytest.raises(InputError, match=f"--column {role}=x does not apply"):
        read([[0.1], [0.2]], columns={role: "x"})
