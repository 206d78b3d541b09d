"""Ordinary inputs that break other tools, and options that are refused."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import alignment
import bayeswarp as bw
from alignment.examples import exponential_warps, paper_simulation
from alignment.simulation import warped_trials
from bayeswarp.model.limits import MODEL_LIMITS

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
MILD = paper_simulation("mild", n_trials=8, total=100, rng=0).trains


def quick(trains, window=(0, 1), **model):
    trials = bw.Trials.from_arrays(trains, window)
    return bw.fit(trials, bw.Model(**model), method="laplace", draws=300, rng=0)


def said(fit, words):
    return any(words in warning for warning in fit.warnings)


def steady(stops, rate=20):
    """Regular trains, each at its own phase: times that repeat would be sharp peaks."""
    phases = np.arange(0.5, len(stops)) / len(stops)
    trains = [np.arange(x / rate, stop, 1 / rate) for x, stop in zip(phases, stops, strict=True)]
    return trains, [(0, x) for x in stops]


@pytest.mark.parametrize("model", [{"warp": "none"}, {"action": "amplitude"}, {"warp": "shift"}])
def test_unobserved_time_is_not_silence(model):
    fit = quick(*steady([0.8, 1.0, 1.6]), **model)
    summary = fit.summary()
    assert ((summary.lower < 20) & (summary.upper > 20)).all()
    assert summary.intensity.mean() == pytest.approx(20, rel=0.1)
    assert said(fit, "each was stretched" if "action" in model else "observed for less time")
    assert not said(fit, "Counts grow")


@pytest.mark.parametrize("method", ["bayes", "marginal"])
def test_either_route_fits_no_warp_under_the_default_noise(method):
    trials = bw.Trials.from_arrays(*steady([1] * 6))
    summary = bw.fit(trials, bw.Model(warp="none"), method=method, draws=50, rng=0).summary()
    assert ((summary.lower < 20) & (summary.upper > 20)).all()


def test_area_keeps_counts_and_warns_that_they_grow_with_length():
    fit = quick(*steady([0.8, 1.0, 1.6]))
    assert fit.answers()["mean"][0] == pytest.approx((16 + 20 + 32) / 3, rel=0.1)
    assert said(fit, "Counts grow")


@pytest.mark.parametrize("warp", ["smooth", "shift"])
def test_the_median_sets_the_time_axis_and_the_odd_trial_is_named(warp):
    fit = quick(*steady([1] * 19 + [10]), warp=warp)
    assert fit.summary().time[-1] == 1
    assert said(fit, "than the median: trial 19")


def test_strong_warps_keep_counts_order_and_ends():
    warps = exponential_warps([-6, 0, 6], 21)
    trains = [np.append(x, [0, 0.5, 1]) for x in warped_trials([200, 200], warps, rng=0)]
    fit = quick(trains)
    aligned, drawn = fit.aligned(), fit.warp(thin=10)
    assert len(aligned) == sum(map(len, trains))
    assert (aligned.groupby("trial").aligned_time.diff().dropna() > 0).all()
    assert (drawn.diff("time") > 0).all()
    np.testing.assert_allclose(drawn.isel(time=[0, -1]) - np.array([0, 1]), 0, atol=1e-12)
    areas = fit.intensity().integrate("time")
    np.testing.assert_allclose(areas, fit.idata.posterior.total, rtol=0.01)
    assert abs(areas.mean() - len(aligned) / 3) < areas.std()


def test_both_packages_send_clock_time_to_template_time():
    trains = [np.random.default_rng(0).normal(peak, 0.04, 80) for peak in (0.3, 0.7)]
    paper = alignment.estimate_intensity(trains).warp
    for warp in (paper, quick(trains).summary().warp):
        peaks = [warp.isel(trial=k).interp(time=peak) for k, peak in enumerate((0.3, 0.7))]
        np.testing.assert_allclose(peaks, 0.5, atol=0.05)


@pytest.mark.parametrize("warp", ["smooth", "free"])
def test_identical_even_trials_give_no_warp_and_no_peak(warp):
    fit = quick(steady([1] * 10, 30)[0], warp=warp)
    summary = fit.summary()
    distinct = len(np.unique(fit.warp([0.5])[0, :, 0]))  # Laplace's draws share their warps
    error = fit.warp().std(["chain", "draw"]) / np.sqrt(distinct)
    assert (abs(summary.warp - summary.time) <= 4 * error + 1e-3).all()
    np.testing.assert_allclose(summary.intensity, 30, rtol=0.1)


@pytest.mark.parametrize("method", ["laplace", "alignment"])
@pytest.mark.parametrize(
    "trains", [[[], [0.4], []], [[0.4], [0.5, 0.5], [0.6, 0.6001, 0.6002]]], ids=["empty", "ties"]
)
def test_nearly_empty_trials_count(trains, method):
    fit = bw.fit(bw.Trials.from_arrays(trains), method=method, rng=0)
    total = fit.answers().iloc[0]
    assert total["lower"] <= sum(map(len, trains)) / 3 <= total["upper"]
    assert np.isfinite(fit.summary().to_dataarray()).all()
    assert len(fit.per_trial()) == 3


def test_trials_on_one_clock_are_timed_from_their_starts():
    starts = 10.0 * np.arange(1, 9)
    fit = quick([x + t for x, t in zip(MILD, starts, strict=True)], np.c_[starts, starts + 1])
    np.testing.assert_allclose(fit.summary().intensity, quick(MILD).summary().intensity, rtol=1e-6)
    assert said(fit, "from its own start")
    assert (
        fit.warp([10.5]).notnull().all(["chain", "draw", "time"]).values.tolist() == [1] + [0] * 7
    )


@pytest.mark.parametrize(
    ("factor", "warp"), [(1e-3, "smooth"), pytest.param(1e3, "free", marks=pytest.mark.slow)]
)
def test_the_unit_of_time_changes_nothing_but_the_scale(factor, warp):
    seconds = quick(MILD, warp=warp).summary()
    other = quick([x * factor for x in MILD], (0, factor), warp=warp).summary()
    np.testing.assert_allclose(other.upper * factor, seconds.upper, rtol=1e-5)
    np.testing.assert_allclose(other.alignment * factor, seconds.alignment, rtol=1e-5)
    np.testing.assert_allclose(other.warp / factor, seconds.warp, atol=1e-6)


def test_the_recorded_seed_repeats_the_fit():
    trials = bw.Trials.from_arrays(MILD)
    first = bw.fit(trials, method="laplace", draws=50)
    again = bw.fit(trials, method="laplace", draws=50, rng=first.settings.seed)
    xr.testing.assert_identical(first.idata, again.idata)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "bays"}, "bayes, marginal, laplace"),
        ({"centre": "mean"}, "karcher"),
        ({"bandwidth": -1}, "bandwidth"),
        ({"bandwidth": 20}, "unit of the event times"),
        ({"draws": 0}, "draws"),
        ({"chains": 0}, "chains"),
        ({"target_accept": 1.0}, "target_accept"),
        ({"rng": -1}, "seed"),
        ({"model": "shift"}, "bayeswarp.Model"),
        ({"model": bw.Model(warp="shift"), "method": "alignment"}, "only the warp 'smooth'"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(bw.InputError, match=cause):
        bw.fit(bw.Trials.from_arrays(MILD), **options)


def test_a_model_past_the_limits_is_refused():
    trials = bw.Trials.from_arrays([[[0.5]] * 200] * 2)
    with pytest.raises(bw.InputError, match="past the limit"):
        bw.fit(trials, bw.Model(knot_intervals=640))


def test_quick_methods_do_not_load_pymc():
    code = (
        "import sys, bayeswarp as bw;"
        "bw.fit(bw.Trials.from_arrays([[.1, .5], [.4]]), method='laplace').summary();"
        "sys.exit('pymc' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_limit_counts_one_chain_for_laplace(monkeypatch):
    monkeypatch.setitem(MODEL_LIMITS, "draws", 2 * 50 * 43)
    trials, model = bw.Trials.from_arrays(MILD), bw.Model(warp="none", knot_intervals=40)
    assert bw.fit(trials, model, method="laplace", draws=50, rng=0).settings.draws == 50
    with pytest.raises(bw.InputError, match="draws times parameters"):
        bw.fit(trials, model, draws=50, rng=0)
