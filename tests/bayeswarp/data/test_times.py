import numpy as np
import pandas as pd
import pytest

from bayeswarp.data.readers import read
from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError
from bayeswarp.result.fit import as_grid

pq = pytest.importorskip("quantities")
neo = pytest.importorskip("neo")


@pytest.mark.parametrize(
    ("header", "options", "unit"),
    [
        ("time", {}, None),
        ("time (ms)", {}, "ms"),
        ("time_s", {"time_unit": "s"}, "s"),
        ("time", {"time_unit": "ms"}, "ms"),
        ("time", {"sample_rate": 30000}, "s"),
        ("time", {"sample_rate": 30, "time_unit": "ms"}, "ms"),
        ("time (ms)", {"sample_rate": 1000}, "s"),
        ("time (us)", {"sample_rate": 1000}, "ms"),
        ("time (min)", {}, None),
        ("time", {"trials": {"trial": [0], "start_ms": [0], "stop_ms": [9]}}, "ms"),
    ],
)
def test_unit_comes_from_the_source_or_the_user(header, options, unit):
    assert read(pd.DataFrame({"trial": 0, header: [1, 2]}), **options).time_unit == unit


def test_unit_that_contradicts_the_source_is_refused():
    with pytest.raises(InputError, match="are in ms"):
        read(pd.DataFrame({"trial": 0, "time_ms": [1, 2]}), time_unit="s")


def test_unit_and_name_stay_with_the_trials(tmp_path):
    (tmp_path / "a.csv").write_text("trial,time (ms),side\n0,1,l\n1,2,r\n")
    tree = read(tmp_path / "a.csv").group_by("side").select([1]).to_xarray()
    assert (Trials.from_xarray(tree).time_unit, Trials.from_xarray(tree).name) == ("ms", "a.csv")
    del tree["trials"].attrs["time_unit"], tree["trials"].attrs["name"]
    assert Trials.from_xarray(tree).time_unit is None


@pytest.mark.parametrize(
    "ms",
    [lambda x: x * pq.ms, lambda x: [k * pq.ms for k in x], lambda x: pd.to_timedelta(x, "ms")],
)
@pytest.mark.parametrize(("header", "scale"), [("time", 1), ("time (ms)", 1000)])
def test_quantities_are_converted_and_move_with_their_trial(ms, header, scale):
    table = {"start": [500, 1500], "stop": [900, 1900], "cue": [600, 1700], "delay": [70, 80]}
    events = pd.DataFrame({header: np.array([0.75, 1.75]) * scale})
    table = {name: ms(values) for name, values in table.items()}
    trials = read(events, trials=table)
    np.testing.assert_allclose(trials.time / scale, [0.25, 0.25])
    np.testing.assert_allclose(trials.table[["cue", "delay"]] / scale, [[0.1, 0.07], [0.2, 0.08]])
    aligned = read(events, trials=table, align_to="cue", window=ms([0, 200]))
    np.testing.assert_allclose(aligned.time / scale, [0.15, 0.05])
    assert aligned.time_unit == ("s" if scale == 1 else "ms")


def test_quantities_of_an_epoch_and_of_segments():
    train = neo.SpikeTrain([10.75, 11.75] * pq.s, t_start=10 * pq.s, t_stop=12 * pq.s)
    cues = [10500, 11250] * pq.ms
    epoch = neo.Epoch([10, 11] * pq.s, [1000] * 2 * pq.ms, array_annotations={"cue": cues})
    segments = [neo.Segment(cue=cue, wait=300 * pq.ms, pitch=2 * pq.kHz) for cue in cues]
    for k, segment in enumerate(segments):
        segment.spiketrains.append(train.time_slice((10 + k) * pq.s, (11 + k) * pq.s))
    for source, options in [(train, {"trials": epoch}), (segments, {})]:
        assert read(source, **options).table["cue"].tolist() == [0.5, 0.25]
        assert read(source, align_to="cue", **options).time.tolist() == [0.25, 0.5]
    assert read(segments).table.loc[1, ["wait", "pitch"]].tolist() == [0.3, 2]


def test_quantities_in_arrays_and_in_the_times_of_a_curve():
    arrays = [[300] * pq.ms, [0.4] * pq.s], (0 * pq.ms, 500 * pq.ms)
    seconds = Trials.from_arrays(*arrays, trial_columns={"cue": [100, 200] * pq.ms})
    assert (seconds.time.tolist(), seconds.table["cue"].tolist()) == ([0.3, 0.4], [0.1, 0.2])
    assert as_grid([500] * pq.ms, seconds).tolist() == [0.5]
    assert as_grid([0.5] * pq.s, Trials.from_arrays(*arrays, time_unit="ms")).tolist() == [500]
    with pytest.raises(InputError, match="not a unit of time"):
        as_grid([1] * pq.mV, seconds)


def test_float32_event_on_the_edge_is_kept():
    train = np.float32([0.1, 0.3])
    table = {"start": [0], "stop": [0.3]}
    for trials in (
        Trials.from_arrays([train], (0, 0.3)),
        read([train], window=(0, 0.3)),
        read([train], trials=table),
        read(train, trials=table),
        Trials.from_arrays([[0.1, 0.7]], np.float32([0.1, 0.7])),
    ):
        assert (trials.time[-1], trials.n_events, trials.notes) == (trials.stop[0], 2, ())
    with pytest.raises(InputError, match="outside the window"):
        Trials.from_arrays([[0.1, 0.30000002]], (0, 0.3))


def test_touching_intervals_lose_nothing():
    nap = pytest.importorskip("pynapple")
    with pytest.warns(UserWarning, match="1 microsecond"):
        intervals = nap.IntervalSet(np.arange(40.0), np.arange(1, 41.0))
    spikes = nap.Ts(np.arange(40) + np.linspace(0.1, 0.9, 40), time_support=intervals)
    group = nap.TsGroup({0: spikes}, time_support=intervals)
    for options in ({"trials": intervals}, {"trials": np.arange(40), "window": (0, 1)}):
        trials = read(group, **options)
        assert (trials.n_events, trials.stop.tolist()) == (40, [1] * 40)
