import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

import bayeswarp as bw
from alignment.simulation import poisson_process
from bayeswarp.checks import rescaling, verdicts, warnings_from
from bayeswarp.checks.simulation import rounded
from studies.ingredients import bursty_spikes, refractory_spikes, two_bumps

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
SHAPE = two_bumps(np.linspace(0, 1, 201)) / two_bumps(np.linspace(0, 1, 201)).mean()


def trains(spikes=poisson_process, events=40, n=20, gain=0.0, seed=0):
    rng = np.random.default_rng(seed)
    return [spikes(events * SHAPE * rng.lognormal(0, gain), (0, 1), rng=rng) for _ in range(n)]


def fitted(data, gain=True, seed=0):
    trials = data if isinstance(data, bw.Trials) else bw.Trials.from_arrays(data)
    return bw.fit(trials, bw.Model(warp="none", gain=gain), method="laplace", draws=50, rng=seed)


def test_sparse_poisson_data_seldom_draws_a_warning():
    fits = (fitted(trains(events=5, n=45, seed=seed), seed=seed) for seed in range(15))
    assert sum(bool(warnings_from(bw.check(fit))) for fit in fits) <= binom.ppf(0.99, 15, 0.1)


def test_coarse_rounding_is_not_taken_for_bursts():
    coarse = [np.floor(train * 100) / 100 for train in trains(events=100)]
    checks = bw.check(fitted(coarse))
    assert checks["rescaled"][1] > 0.3  # the ties
    assert verdicts(checks)["intervals"]["verdict"] == "ok"


@pytest.mark.parametrize(
    ("spikes", "verdict", "words"),
    [(bursty_spikes, "bursty", "too narrow"), (refractory_spikes, "regular", "wider")],
)
def test_it_says_which_way_the_bands_err(spikes, verdict, words):
    checks = bw.check(fitted(trains(spikes)))
    assert verdicts(checks)["intervals"]["verdict"] == verdict
    assert words in warnings_from(checks)[0]


def test_varied_counts_are_a_fault_only_without_gain():
    data = trains(gain=0.5)
    assert verdicts(bw.check(fitted(data)))["counts"]["verdict"] == "ok"
    assert "Fit with a gain" in warnings_from(bw.check(fitted(data, gain=False)))[-1]


def test_fixed_counts_are_too_steady():
    data = np.random.default_rng(0).random((20, 30))
    assert verdicts(bw.check(fitted(data)))["counts"]["verdict"] == "underdispersed"


def test_the_unit_at_fault_is_named_and_a_silent_one_is_not_judged():
    data = list(zip(trains(), trains(bursty_spikes), [[]] * 20, strict=True))
    fit = fitted(bw.Trials.from_arrays(data, unit_ids=["a", "b", "silent"]))
    checks = bw.check(fit)
    assert verdicts(checks)["intervals"]["units"] == {"bursty": ["b"]}
    assert "unit 'b'" in warnings_from(checks)[0]
    assert checks["unit_rescaled"].sel(unit="silent").isnull().all()
    xr.testing.assert_identical(checks, bw.check(fit))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_too_few_events_are_untested():
    judged = json.loads(json.dumps(verdicts(bw.check(fitted([[0.5], []]))), allow_nan=False))
    assert judged["intervals"]["verdict"] == judged["counts"]["verdict"] == "untested"


@pytest.mark.parametrize(
    ("spikes", "verdict"), [(poisson_process, "ok"), (bursty_spikes, "bursty")]
)
def test_very_long_trains_are_sampled(monkeypatch, spikes, verdict):
    monkeypatch.setattr(rescaling, "MOST_EVENTS", 300)
    checks = bw.check(fitted(trains(spikes, events=3000, n=3)))
    assert checks["n_intervals"] < 1500
    assert verdicts(checks)["intervals"]["verdict"] == verdict


def test_predictive_trials_are_like_the_data():
    data = [[np.floor(x * 1000), np.floor(x[::4] * 1000)] for x in trains(n=30)]
    observed = np.arange(60).reshape(30, 2) != 1
    trials = bw.Trials.from_arrays(data, (0, 1000), observed=observed)
    again = bw.posterior_predictive(fitted(trials), rng=0)
    assert again.table.equals(trials.table)
    assert again.counts[0, 1] == 0
    np.testing.assert_array_equal(again.time, again.time.round())
    for span in ((0, 400), (400, 1000)):
        ours, theirs = (np.histogram(x.time, 1, span)[0][0] for x in (again, trials))
        assert abs(ours - theirs) < 4 * np.sqrt(3 * theirs)


def test_the_unit_of_time_changes_nothing():
    trials = bw.Trials.from_arrays(trains())
    in_ms = replace(trials, time=1000 * trials.time, table=1000 * trials.table)
    xr.testing.assert_allclose(bw.check(fitted(trials)), bw.check(fitted(in_ms)), atol=2e-3)


@given(st.floats(0, 1), st.floats(-5, 5), st.floats(0.001, 0.5))
def test_rounding_stays_inside_the_window_and_within_a_step(time, tick, step):
    moved = rounded(np.array([time]), np.zeros(1), np.ones(1), tick, step)[0]
    assert 0 <= moved <= 1
    assert abs(moved - time) <= step
