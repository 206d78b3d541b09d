from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from studies.scenarios import MODELS, PAPER, STRAINS, TIME, Truth

from alignment import warps as algebra
from bayeswarp.model.clock import place_in_trial
from bayeswarp.model.families import FAMILIES
from studies import consistency, ingredients, ranks, scores

SCENARIOS = STRAINS | MODELS


@pytest.mark.parametrize("name", [name for name in SCENARIOS if name not in ("gain", "bursty")])
def test_events_follow_the_samples_truth(name):
    scenario = replace(SCENARIOS[name], trials=6, events=20_000, gain=0, drift=0, shared=0)
    case = scenario(0)
    trials, truth = case.trials, case.truths["sample"]
    place = place_in_trial(trials, trials.time, trials.trial_index)
    for i, warp in enumerate(truth.warps):
        duration = trials.stop[i]
        slope = (algebra.slope(warp) / duration) ** (case.model.action == "area")
        rate = algebra.evaluate(truth.intensity[trials.condition_index[i], -1], warp) * slope
        mine = place[(trials.trial_index == i) & (trials.unit_index == trials.n_units - 1)]
        for low, high in [(200, 400), (400, 600), (600, 800)]:  # inside the window in any trial
            expected = np.trapezoid(rate[low : high + 1], dx=duration / 1000)
            count = np.sum((mine > TIME[low]) & (mine <= TIME[high]))
            assert abs(count - expected) < norm.isf(1e-6) * np.sqrt(expected)


@given(st.sampled_from(list(SCENARIOS)), st.integers(0, 2**32))
def test_the_sample_truth_obeys_its_models_rule(name, seed):
    case = replace(SCENARIOS[name], lengths=0)(seed)
    warps = case.truths["sample"].warps[case.trials.condition_index == 0]
    if FAMILIES[case.model.warp].fills_window:
        np.testing.assert_allclose(algebra.centring_warp(warps), TIME, atol=1e-3)
    else:
        assert warps[:, [0, -1]].mean() == pytest.approx(0.5)
        assert np.log(warps[:, -1] - warps[:, 0]).mean() == pytest.approx(0, abs=1e-9)


def test_the_samples_template_tends_to_the_populations():
    def gap(trials):
        cases = (replace(STRAINS["corners"], trials=trials)(seed).truths for seed in range(5))
        return np.mean(
            [scores.errors(x["sample"].intensity, x["population"].intensity) for x in cases]
        )

    assert gap(400) < gap(10) / 3  # a sixth in expectation


def test_the_beta_example_is_already_centred():
    truths = PAPER["beta"](0).truths
    assert np.abs(truths["sample"].warps - truths["generating"].warps).max() < 0.005


@pytest.mark.parametrize(
    ("spikes", "low", "high"),
    [(ingredients.refractory_spikes, 0, 0.5), (ingredients.bursty_spikes, 2, np.inf)],
)
def test_other_spikes_keep_the_rate_and_change_the_variance(spikes, low, high):
    rng = np.random.default_rng(0)
    counts = np.array([np.sum(spikes(80 * TIME, (0, 2), rng=rng) < 1) for _ in range(1000)])
    assert abs(counts.mean() - 20) < 4 * counts.std() / np.sqrt(len(counts))
    assert low < counts.var() / counts.mean() < high


def early_counts(name):
    """The counts (trial, unit) in the first third of unwarped trials, and their true means."""
    case = replace(STRAINS[name], warps=ingredients.no_warps, trials=500, units=2)(0)
    trials, counts = case.trials, np.zeros((500, 2))
    np.add.at(counts, (trials.trial_index, trials.unit_index), trials.time < TIME[333])
    return counts, np.trapezoid(case.truths["sample"].intensity[0, :, :334], TIME[:334])


@pytest.mark.parametrize(("name", "together"), [("drift", False), ("shared", True)])
def test_swings_keep_the_mean_rate_and_only_shared_ones_correlate_units(name, together):
    counts, means = early_counts(name)
    error = 1 / np.sqrt(len(counts))
    assert (np.abs(counts.mean(axis=0) - means) < 4 * error * counts.std(axis=0)).all()
    assert (counts.var(axis=0) / means > 1 + 4 * np.sqrt(2) * error).all()
    assert (abs(np.corrcoef(counts.T)[0, 1]) > 4 * error) == together


def test_a_fluctuation_has_its_stated_mean_and_time_scale():
    rng = np.random.default_rng(0)
    ends = np.array([ingredients.fluctuations(1, 0.5, 0.2, rng)[0, [0, 200]] for _ in range(400)])
    z = np.log(ends) / 0.5 + 0.25
    for values, mean in (ends[:, 1], 1), (z[:, 1] ** 2, 1), (z.prod(axis=1), np.exp(-0.5)):
        assert abs(values.mean() - mean) < 4 * values.std() / np.sqrt(len(values))


def test_bands_are_scored_only_where_the_truth_is_not_silent():
    template = np.where(TIME > 0.1, 10.0, 0.0)
    lower, upper = np.array([5.0, 8, 8, 8, 11]), np.array([6.0, 12, 12, 12, 15])
    bands = {"lower": lower, "upper": upper, "lower_simultaneous": lower - 2}
    summary = xr.Dataset({k: ("time", x) for k, x in bands.items()}, {"time": np.linspace(0, 1, 5)})
    truth = Truth(template[None, None], TIME[None])
    assert scores.score_band(summary, truth, "template", "pointwise") == (0.75, 0.4)
    for top, coverage in [(upper, 1), (upper - 3, 0)]:
        summary["upper_simultaneous"] = "time", top
        assert scores.score_band(summary, truth, "template", "simultaneous")[0] == coverage
    assert scores.band_in_silence(summary, template) == 0.6


def test_the_distance_between_triangles_is_that_of_their_warp():
    corners = [0, 0.3, 0.5, 0.7, 1]
    narrow = np.interp(TIME, corners, [0, 0, 1, 0, 0])
    exact = np.sqrt(2 * (0.25**0.5 - 0.3**0.5) ** 2 + (0.5**0.5 - 0.4**0.5) ** 2)
    found = consistency.distance(narrow + 1e-6, ingredients.triangle(TIME))
    assert found == pytest.approx(exact, rel=0.1)


def test_the_rank_band_holds_uniform_ranks_and_not_overconfident_ones():
    def inside(spread, n):
        draws = norm.cdf(spread * np.random.default_rng(1).normal(size=(200, n)))
        coords = {"replicate": range(200), "quantity": range(n)}
        return ranks.rank_distribution(xr.DataArray((100 * draws).astype(int), coords))["inside"]

    assert abs(inside(1, 1000).mean() - 0.99) < 4 * np.sqrt(0.99 * 0.01 / 1000)
    assert not inside(1.8, 20).any()
