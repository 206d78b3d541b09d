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
from alignment.warps import slope
from bayeswarp.benchmark.ingredients import (
    FAMILY_WARPS,
    bursty_spikes,
    no_warps,
    refractory_spikes,
    two_bumps,
)
from bayeswarp.benchmark.scenarios import STRAINS, TIME, Scenario
from bayeswarp.checks import events, verdicts, warnings_from
from bayeswarp.checks.variation import unresolved_timing, variation
from bayeswarp.data.bins import nearest_ticks
from bayeswarp.result.fit import record_of

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
SHAPE = two_bumps(np.linspace(0, 1, 201)) / two_bumps(np.linspace(0, 1, 201)).mean()


def trains(spikes=poisson_process, count=40, n=20, gain=0.0, seed=0):
    rng = np.random.default_rng(seed)
    return [spikes(count * SHAPE * rng.lognormal(0, gain), (0, 1), rng=rng) for _ in range(n)]


def fitted(data, seed=0, **model):
    trials = data if isinstance(data, bw.Trials) else bw.Trials.from_arrays(data)
    model = bw.Model(**{"warp": "none", "knot_intervals": 20} | model)
    return bw.fit(trials, model, method="laplace", draws=200, rng=seed)


def test_sparse_poisson_data_seldom_draws_a_warning():
    fits = (fitted(trains(count=5, n=45, seed=seed), seed=seed) for seed in range(10))
    assert sum(bool(warnings_from(bw.check(fit))) for fit in fits) <= binom.ppf(0.99, 10, 0.1)


def test_coarse_rounding_is_not_taken_for_bursts():
    coarse = [np.floor(train * 100) / 100 for train in trains(count=100)]
    checks = bw.check(fitted(coarse))
    assert checks["rescaled"][1] > 0.3  # the ties
    assert verdicts(checks)["intervals"]["verdict"] == "ok"


@pytest.mark.parametrize("warp", ["none", pytest.param("smooth", marks=pytest.mark.slow)])
def test_bursts_make_the_bands_too_narrow_only_for_the_poisson_model(warp):
    data = trains(bursty_spikes, n=30)
    poisson, auto = (bw.check(fitted(data, warp=warp, noise=x)) for x in ("poisson", "auto"))
    assert verdicts(poisson)["intervals"]["verdict"] == "bursty"
    assert "too narrow" in warnings_from(poisson)[0]
    assert verdicts(auto)["passed"]
    assert not warnings_from(auto)


def test_regular_events_draw_no_claim_about_the_bands():
    checks = bw.check(fitted(trains(refractory_spikes), noise="poisson"))
    assert verdicts(checks)["intervals"]["verdict"] == "regular"
    assert verdicts(checks)["bands"]["verdict"] == "ok"
    assert not any("band" in warning for warning in warnings_from(checks))


def test_events_that_are_counted_four_times_double_the_scatter():
    data = [np.repeat(train, 4) for train in trains(count=400, n=40)]
    checks = bw.check(fitted(data, gain=False, knot_intervals=8))
    assert abs(np.log(checks["scatter"] / 2)) < 2 * np.log(
        checks["scatter_upper"] / checks["scatter"]
    )


def test_a_shared_fluctuation_is_expected_only_where_it_was_fitted():
    trials = replace(STRAINS["shared"], warps=no_warps, units=3)(0).trials
    poisson, auto = (bw.check(fitted(trials, noise=x)) for x in ("poisson", "auto"))
    assert verdicts(poisson)["correlation"]["verdict"] == "correlated"
    assert (auto["correlation_lower"] + auto["correlation_upper"]) / 2 > poisson[
        "correlation_upper"
    ]


def test_independent_units_are_not_called_correlated():
    checks = bw.check(fitted(Scenario(warps=no_warps, units=3)(0).trials, noise="poisson"))
    assert verdicts(checks)["correlation"]["verdict"] == "ok"


@pytest.mark.parametrize("action", ["area", "amplitude"])
def test_the_shares_of_the_variation_are_those_of_the_simulation(action):
    model = bw.Model(warp="linear", action=action)
    case = Scenario(warps=FAMILY_WARPS["linear"], model=model, events=300, gain=0.2)(0)
    trials = case.trials
    rates = two_bumps(case.truths["generating"].warps) * 300 / two_bumps(TIME).mean()
    rates *= slope(case.truths["generating"].warps) ** (action == "area")
    means = rates[:, :-1].reshape(trials.n_trials, 10, -1).mean(axis=-1) / 10
    gains = trials.counts / means.sum(axis=1, keepdims=True)
    parts = np.array([means.var(0).sum(), ((gains - 1) ** 2 * means**2).mean(0).sum(), 300])
    draws = record_of(fitted(trials, warp="linear", action=action)).draws
    found = variation(draws, 0.95, np.random.default_rng(0))
    expected = [*parts / parts.sum(), 1]
    assert (np.abs(found["mean"] - expected) < found["upper"] - found["lower"]).all()
    assert unresolved_timing(draws) < 0.2


def test_unequal_lengths_are_not_counted_as_timing():
    draws = record_of(fitted(Scenario(lengths=0.3)(0).trials)).draws
    assert variation(draws, 0.95, np.random.default_rng(0)).loc["timing", "upper"] == 0
    assert np.isnan(unresolved_timing(draws))


def test_varied_counts_are_a_fault_only_without_gain():
    data = trains(gain=0.5)
    assert verdicts(bw.check(fitted(data)))["counts"]["verdict"] == "ok"
    assert "Fit with a gain" in warnings_from(bw.check(fitted(data, gain=False)))[-1]


def test_fixed_counts_are_too_steady():
    data = np.random.default_rng(0).random((20, 30))
    assert verdicts(bw.check(fitted(data)))["counts"]["verdict"] == "underdispersed"


def test_the_unit_at_fault_is_named_and_a_silent_one_is_not_judged():
    data = list(zip(trains(), trains(bursty_spikes), [[]] * 20, strict=True))
    fit = fitted(bw.Trials.from_arrays(data, unit_ids=["a", "b", "silent"]), noise="poisson")
    checks = bw.check(fit)
    assert verdicts(checks)["intervals"]["units"] == {"bursty": ["b"]}
    assert verdicts(checks)["bands"]["units"] == {"narrow": ["b"]}
    assert "unit 'b'" in warnings_from(checks)[0]
    assert checks["unit_rescaled"].sel(unit="silent").isnull().all()
    xr.testing.assert_identical(checks, bw.check(fit))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_too_few_events_are_untested():
    judged = json.loads(json.dumps(verdicts(bw.check(fitted([[0.5], []]))), allow_nan=False))
    assert judged["intervals"]["verdict"] == judged["counts"]["verdict"] == "untested"
    assert judged["bands"] == {"verdict": "untested", "scatter": None, "units": {}}


@pytest.mark.parametrize(
    ("spikes", "verdict"), [(poisson_process, "ok"), (bursty_spikes, "bursty")]
)
def test_very_long_trains_are_sampled(monkeypatch, spikes, verdict):
    monkeypatch.setattr(events, "MOST_EVENTS", 300)
    checks = bw.check(fitted(trains(spikes, count=3000, n=3), noise="poisson"))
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
    moved = nearest_ticks(np.array([time]), np.zeros(1), np.ones(1), tick, step)[0]
    assert 0 <= moved <= 1
    assert abs(moved - time) <= step
