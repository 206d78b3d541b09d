import numpy as np
import pandas as pd
import pytest

from bayeswarp.data.inspection import inspect
from bayeswarp.data.readers import read
from bayeswarp.data.trials import Trials


def poisson(counts):
    rng = np.random.default_rng(0)
    return [[rng.random(rng.poisson(mean)) for mean in row] for row in counts]


def test_exact_repeats_are_noted_once():
    trains = [np.r_[x, x[:3]] for x in np.random.default_rng(0).random((8, 10))]
    for trials in (Trials.from_arrays(trains), read(trains, window=(0, 1))):
        assert trials.notes[0].startswith("24 of 104 events repeat the exact time")
        assert inspect(trials).notes == trials.notes


def test_identical_trials_and_units_are_noted():
    train, other = np.random.default_rng(0).random((2, 30))
    assert "All 8 trials are identical" in Trials.from_arrays([train] * 8).notes[0]
    assert "Trial 2 is identical" in Trials.from_arrays([train, other, train]).notes[0]
    assert "Unit 2 is identical" in Trials.from_arrays([[train, other, train]]).notes[0]


@pytest.mark.parametrize("lost", [range(6, 20), range(8), [*range(5), *range(14, 20)]])
def test_unit_that_was_lost_is_named_and_can_be_masked(lost, advice):
    means = np.full((20, 2), 20)
    means[lost, 1] = 0
    trains = poisson(means)
    notes = read(trains, window=(0, 1)).notes
    assert f"unit 1 in trials {lost[0]}.." in notes[0]
    masked = read(trains, window=(0, 1), **advice(notes, "or with"))
    np.testing.assert_array_equal(masked.observed, means > 0)
    assert not any("Silent" in note for note in masked.notes)


def test_trials_that_were_not_recorded_are_named_and_can_be_left_out(advice):
    trains = poisson([[20, 20]] * 6 + [[0, 0]] * 8 + [[20, 20]] * 2)
    (note,) = read(trains, window=(0, 1)).notes
    kept = read(trains, window=(0, 1), **advice(note, "keep the others"))
    assert (kept.table.index.tolist(), kept.notes) == ([0, 1, 2, 3, 4, 5, 14, 15], ())


def test_sparse_variable_and_selective_units_raise_no_doubt():
    rng = np.random.default_rng(1)
    means = np.geomspace(0.05, 30, 60) * rng.exponential(size=(100, 60))
    means[rng.random(100) < 0.6, -10:] = 0
    assert Trials.from_arrays(poisson(means)).notes == ()


def test_doubts_follow_a_selection():
    trials = Trials.from_arrays(poisson([[20, 20]] * 6 + [[20, 0]] * 14))
    assert (len(trials.notes), trials.select(units=0).notes) == (1, ())
    assert trials.select(units=[1, 0]).notes == trials.notes


@pytest.mark.parametrize("twin", ["clean\u00a0air", "clean  air ", "clean\u200b air"])
def test_labels_that_cannot_be_told_apart_are_one(twin):
    labels = ["clean air", twin]
    events = pd.DataFrame({"trial": [0, 1], "unit": labels, "odor": labels, "time": [0.1, 0.2]})
    trials = read(events, window=(0, 1), by="odor", where={"odor": twin})
    assert (trials.n_trials, len(trials.conditions), trials.n_units) == (2, 1, 1)
    named = Trials.from_arrays([[0.1], [0.2]], trial_columns={"odor": labels})
    assert "look alike" in named.notes[0]


def test_labels_that_differ_in_case_are_named():
    trials = read([[0.1], [0.2]], trials={"side": ["Left", "left"]}, window=(0, 1), by="side")
    assert len(trials.conditions) == 2
    assert "'Left', 'left' look alike" in trials.notes[0]
