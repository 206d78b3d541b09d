import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError


@pytest.fixture
def trials():
    return Trials.from_arrays(
        [[[0.5, 0.1], []], [[], [0.4]], [[0.2], [0.3]]],
        window=[(0, 1), (0, 2), (-1, 1)],
        trial_ids=["b", "é/<i>", "a"],
        unit_ids=[10, 6],
        trial_columns={
            "a/b": ["<script>", None, "NA"],
            "side": pd.Categorical(["right", "left", "right"], ["right", "left"], ordered=True),
            "day": pd.to_datetime(["2020-01-01", None, "2020-01-03"], utc=True),
            "licks": pd.array([1, None, 3]),
            "good": [True, False, True],
            "time": [0.1, np.nan, 0.3],
            "mixed": [1, "x", 2.5],
        },
        observed=[[True, True], [True, True], [True, False]],
        by="side",
    )


def test_events_are_sorted_and_unobserved_ones_reported(trials):
    assert trials.time.tolist() == [0.1, 0.5, 0.4, 0.2]
    assert trials.counts.tolist() == [[2, 0], [0, 1], [1, 0]]
    assert "1 train and 1 event" in trials.notes[0]
    assert trials.conditions[trials.condition_index].tolist() == ["right", "left", "right"]


def test_empty_trials_count():
    assert Trials.from_arrays([[], [0.4], []]).counts.mean() == pytest.approx(1 / 3)


def test_selection_is_by_id_and_may_be_silent(trials):
    assert [train.tolist() for train in trials.trains("6")] == [[], [0.4], []]
    chosen = trials.select(trial_ids=["a", "b"], units=6)
    assert (chosen.n_events, chosen.observed.tolist()) == (0, [[False], [True]])
    with pytest.raises(InputError, match="The units are: 10, 6"):
        trials.select(units=0)


def test_survives_netcdf(trials, tmp_path):
    trials.to_xarray().to_netcdf(tmp_path / "t.nc", engine="h5netcdf")
    with xr.open_datatree(tmp_path / "t.nc") as tree:
        back = Trials.from_xarray(tree)
    pd.testing.assert_frame_equal(back.table, trials.table)
    pd.testing.assert_frame_equal(back.events, trials.events)
    assert (back.by, back.notes) == (trials.by, trials.notes)
    assert (back.observed == trials.observed).all()


def test_stays_read_only_through_pickle(trials):
    with pytest.raises(ValueError, match="read-only"):
        pickle.loads(pickle.dumps(trials)).time[0] = 0


def test_labels_stay_text_in_html(trials):
    assert "&lt;script&gt;" in trials._repr_html_()
    assert "<i>" not in trials._repr_html_()


@pytest.mark.parametrize(
    ("trains", "options", "message"),
    [
        ([[], []], {}, "no events"),
        ([0.1, 0.2], {}, "one array of times a trial"),
        ([[0.1, np.nan]], {}, "missing or infinite"),
        ([["x"]], {}, "plain numbers"),
        ([[1.5]], {}, "outside the window of trial 0"),
        ([[0.5]], {"window": (1, 0)}, "later stop"),
        ([[0.5], []], {"trial_ids": [1, 1]}, "used twice"),
        ([[[0.5], []], [[0.5]]], {}, "one array for each unit"),
        ([[0.5]], {"by": "side"}, "no column 'side'"),
        (
            [[0.5], []],
            {"by": "side", "trial_columns": {"side": ["a", None]}},
            "Trial 1 has no label",
        ),
    ],
)
def test_bad_input_is_named(trains, options, message):
    with pytest.raises(InputError, match=message):
        Trials.from_arrays(trains, **options)
