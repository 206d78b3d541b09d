import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayeswarp.data.readers import read
from bayeswarp.errors import InputError


def trains(trials, unit=None):
    return [train.round(9).tolist() for train in trials.trains(unit)]


def noted(trials, text):
    return any(text in note for note in trials.notes)


def test_missing_cue_is_not_an_empty_trial():
    trials = read([1.5, 3.5, 5.5], trials={"cue": [1, np.nan, 5]}, align_to="cue", window=(0, 1))
    assert trials.table.index.tolist() == [0, 2]
    assert noted(trials, "'cue': 1.")
    assert noted(trials, "Left out 1 of 3 events")


def test_overlapping_trials_keep_their_order_and_labels():
    table = {"start": [5, 0, 1], "stop": [6, 2, 3], "label": list("ABC")}
    trials = read([0.5, 1.5, 5.5], trials=table, by="label")
    assert trains(trials) == [[0.5], [0.5, 1.5], [0.5]]
    assert trials.table["label"].tolist() == list("ABC")
    assert noted(trials, "share 1 event")


def test_event_on_a_join_counts_once():
    assert trains(read([0, 1, 2.0], trials={"start": [0, 1], "stop": [1, 2]})) == [[0], [0, 1]]


def test_rounding_neither_loses_events_nor_makes_windows_unequal():
    cut = read([0.8, 1000.4], trials={"cue": [0.7, 1000.3]}, align_to="cue", window=(0, 0.1))
    assert cut.n_events == 2
    assert (
        read([0.2], trials={"start": [0.1, 1000.7], "stop": [0.4, 1001]}).stop.tolist() == [0.3] * 2
    )


def test_units_are_chosen_by_id():
    events = pd.DataFrame({"trial": 0, "unit": [10, 1, 0], "time": [0.1, 0.2, 0.3]})
    assert read(events, window=(0, 1), units=0).time.tolist() == [0.3]
    with pytest.raises(InputError, match="The units are: 0, 1, 10"):
        read(events, window=(0, 1), units=2)


def test_each_trial_keeps_its_window_and_a_crop_adds_no_silence():
    table = {"start": [0, 0, 0], "stop": [0.8, 1, 1.6]}
    assert read([[0.7], [], [1.5]], trials=table).stop.tolist() == [0.8, 1, 1.6]
    cropped = read([[0.7], [], [1.5]], trials=table, window=(0, 1.2))
    assert cropped.stop.tolist() == [0.8, 1, 1.2]
    assert noted(cropped, "narrowed")
    assert noted(cropped, "Left out 1 of 2 events")


def test_inferred_window_and_skipped_ids_are_reported():
    trials = read(
        pd.DataFrame({"trial": [1, 3], "time": [11, 24], "cue": [10, 20]}), align_to="cue"
    )
    assert (trials.start.tolist(), trials.stop.tolist()) == ([1, 1], [4, 4])
    assert noted(trials, "inferred")
    assert noted(trials, "skip 2")


def test_cue_that_counts_from_the_start_is_read_so():
    options = {"trials": {"start": [100, 200], "cue": [2, 3]}, "window": (-1, 1)}
    for cue in ("cue", "start+cue"):
        trials = read([2.5, 102.5, 203.5], align_to=cue, **options)
        assert trains(trials) == [[0.5], [0.5]]
        assert noted(trials, "from each trial's start") == (cue == "cue")


def test_cue_in_another_unit_is_converted():
    events = pd.DataFrame({"trial": 1, "time (ms)": [100, 400], "cue (s)": 0.3})
    assert read(events, align_to="cue (s)").time.tolist() == [-200, 100]


def test_table_of_a_cut_recording_cuts_other_events_alike():
    first = read(
        [10.5], trials={"trial": ["a", "b"], "cue": [10, 20]}, align_to="cue", window=(-1, 1)
    )
    second = read([9.5, 20.25], trials=first.table)
    assert trains(second) == [[-0.5], [0.25]]
    pd.testing.assert_frame_equal(second.table, first.table)
    assert trains(read(second.events, trials=first.table)) == trains(second)


def test_different_units_of_time_are_noticed():
    seconds, table = np.linspace(0.001, 19, 50), pd.DataFrame({"start": [0, 10], "stop": [9, 19]})
    assert noted(read(seconds * 1000, trials=table), "different units")
    assert noted(read(seconds, trials=table * 1000), "different units")
    assert noted(read([seconds, seconds], window=(0, 19_000)), "first 1%")
    events, table = pd.DataFrame({"time_ms": seconds * 1000}), table.add_suffix(" (s)")
    with pytest.raises(InputError, match="--sample-rate"):
        read(events, trials=table)
    assert not noted(read(events, trials=table, sample_rate=1000), "different units")


def test_option_of_another_format_is_refused():
    with pytest.raises(InputError, match="--quality does not apply"):
        read([[0.5]], window=(0, 1), quality="good")


@given(
    times=st.lists(st.integers(0, 100), min_size=1),
    cues=st.lists(st.integers(0, 100), unique=True, max_size=8),
)
def test_cut_agrees_with_a_loop(times, cues):
    cues = list(dict.fromkeys([times[0], *cues]))
    events = pd.DataFrame({"time": times})
    trials = read(events, trials={"cue": cues}, align_to="cue", window=(-3, 7.5))
    assert trains(trials) == [sorted(t - c for t in times if -3 <= t - c <= 7.5) for c in cues]


@pytest.mark.parametrize(
    ("events", "options"),
    [
        ({"time (s)": [0.1, 0.4], "start (ms)": 0, "stop (ms)": 1000}, {}),
        ({"time_ms": [100, 400]}, {"trials": {"trial": [1], "start_s": [0], "stop_s": [1]}}),
    ],
)
def test_headers_in_different_units_of_time_are_refused(events, options):
    with pytest.raises(InputError, match="units of time differ"):
        read(pd.DataFrame({"trial": 1, **events}), **options)
