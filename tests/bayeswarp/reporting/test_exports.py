"""An export opens in each library, where the rate over its windows is ours."""

import numpy as np
import pandas as pd
import pytest

import bayeswarp as bw
from bayeswarp.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
EDGES = np.linspace(-0.05, 1.05, 12)  # in seconds; only some trials reach the outer bins


def rate(times, windows):
    start, stop = np.transpose(windows)[..., None]
    exposure = np.diff(EDGES.clip(start, stop)).sum(axis=0)
    return np.histogram(np.concatenate(times), EDGES)[0] / exposure


@pytest.fixture(scope="module")
def ours(in_ms):
    """The rate in condition "a", from the table of aligned events and the trials' latencies."""
    trials = in_ms.per_trial().query("cue == 'a'")
    events = in_ms.aligned().merge(trials["trial"])
    windows = trials[["start", "stop"]].to_numpy() - trials[["latency"]].to_numpy()
    return rate([events["aligned_time"] / 1000], windows / 1000)


def on_one_clock(times, windows, zeros):
    own = [times[(a <= times) & (times <= b)] - x for (a, b), x in zip(windows, zeros, strict=True)]
    return rate(own, windows - np.asarray(zeros)[:, None])


def test_trials_keep_their_conditions_and_give_the_templates_rate(in_ms, ours):
    aligned = bw.export(in_ms)
    assert (aligned.by, aligned.time_unit) == ("cue", "ms")
    own = aligned.select(aligned.table.index[aligned.table["cue"] == "a"])
    np.testing.assert_allclose(rate([own.time / 1000], np.c_[own.start, own.stop] / 1000), ours)
    time = 1000 * (EDGES[1:-2, None] + np.linspace(0.005, 0.095, 10))
    template = 1000 * in_ms.intensity(time.ravel()).sel(condition="a").mean(["chain", "draw"])
    expected, exposure = template.values.reshape(time.shape).mean(axis=1), 0.1 * own.n_trials
    assert (np.abs(ours[1:-1] - expected) < 4 * np.sqrt(expected / exposure)).all()


def test_pynapple(in_ms, ours):
    pytest.importorskip("pynapple")
    units, trials = bw.export(in_ms, "pynapple")
    own = trials[trials.cue == "a"]
    np.testing.assert_allclose(on_one_clock(units[0].t, own.values, own.zero_time), ours)
    assert units.rates[0] == pytest.approx(in_ms.trials.n_events / 16)


def test_neo(in_ms, ours):
    pytest.importorskip("neo")
    segments = [x for x in bw.export(in_ms, "neo").segments if x.annotations["cue"] == "a"]
    trains = [x.spiketrains[0].rescale("s") for x in segments]
    windows = [(float(x.t_start), float(x.t_stop)) for x in trains]
    np.testing.assert_allclose(rate([x.magnitude for x in trains], windows), ours)


def test_the_command_writes_nwb(in_ms, ours, tmp_path):
    pynwb = pytest.importorskip("pynwb")
    fit, events, out = (tmp_path / x for x in ("fit.nc", "events.csv", "aligned.nwb"))
    in_ms.save(fit)
    in_ms.trials.events.to_csv(events, index=False)
    assert main(["apply", str(fit), str(events), "--out", str(out)]) == 0
    assert not pynwb.validate(path=out)
    with pynwb.NWBHDF5IO(out) as io:
        file = io.read()
        own, times = file.trials.to_dataframe().query("cue == 'a'"), file.units["spike_times"][0]
    windows = own[["start_time", "stop_time"]].to_numpy()
    np.testing.assert_allclose(on_one_clock(times, windows, own["zero_time"]), ours)


def test_odd_labels_and_unobserved_trains_survive(awkward, tmp_path):
    for library in "neo", "pynwb", "pynapple":
        pytest.importorskip(library)
    aligned = bw.export(awkward)
    with pytest.warns(bw.FitWarning, match="unit of time is unknown"):
        bw.export(awkward, tmp_path / "a.nwb")
    for again in bw.read(bw.export(awkward, "neo")), bw.read(tmp_path / "a.nwb"):
        np.testing.assert_array_equal(again.observed, awkward.trials.observed)
        np.testing.assert_array_equal(again.counts, awkward.trials.counts)
        np.testing.assert_allclose(again.stop - again.start, aligned.stop - aligned.start)
    with pytest.warns(bw.FitWarning, match="not observed on every trial"):
        units, trials = bw.export(awkward, "pynapple")
    assert list(units.unit_name) == list(awkward.trials.units)
    assert list(trials.observed_0) == list(awkward.trials.observed[:, 0])


def test_new_trials_have_their_own_windows(in_ms):
    new = in_ms.trials.select([0, 1])
    aligned, table = (f(in_ms, events=new, new_trials=True) for f in (bw.export, bw.apply))
    np.testing.assert_allclose(aligned.time, table["aligned_time"])
    delays = (table["time"] - table["aligned_time"]).groupby(table["trial"]).mean()
    np.testing.assert_allclose(aligned.start, -delays)


def test_what_is_left_out_is_named(single):
    licks = pd.DataFrame({"trial": [0, 0, 1], "time": [0.5, 1.2, 0.4]})
    with pytest.warns(bw.FitWarning) as caught:
        assert bw.export(single, events=licks).counts.tolist() == [[1], [1]]
    said = " ".join(str(x.message) for x in caught)
    assert "Left out trial 2, 3" in said
    assert "Left out 1 event" in said
    with pytest.raises(bw.InputError, match="a path that ends in"):
        bw.export(single, "aligned.mat")
