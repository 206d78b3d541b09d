from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from alignment import warps as algebra
from bayeswarp import InputError
from bayeswarp.benchmark import ingredients, real_noise
from bayeswarp.benchmark.scenarios import MODELS, PAPER, STRAINS, TIME
from bayeswarp.model.clock import place_in_trial
from bayeswarp.model.families import FAMILIES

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
    family, lengths = FAMILIES[case.model.warp], np.ptp(warps, axis=1, keepdims=True)
    slack = 0.01 if family.smooth and family.shift else 1e-9  # bends and shifts do not commute
    bends = (warps - warps[:, :1]) / lengths
    np.testing.assert_allclose(algebra.centring_warp(bends), TIME, atol=1e-3 + slack)
    assert warps[:, [0, -1]].mean() == pytest.approx(0.5, abs=slack)
    assert np.log(lengths).mean() == pytest.approx(0, abs=slack)


def test_the_samples_template_tends_to_the_populations():
    def gap(trials):
        cases = (replace(STRAINS["corners"], trials=trials)(seed).truths for seed in range(5))
        return np.mean(
            [np.linalg.norm(x["sample"].intensity - x["population"].intensity) for x in cases]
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


@pytest.mark.parametrize("kind", ["still", "smooth", "shift"])
def test_real_noise_follows_its_truth(kind):
    rng = np.random.default_rng(0)
    units = [rng.uniform(100, 700, n) for n in (60_000, 30_000)]
    case = real_noise(units, 3, kind)(0)
    trials, truth = case.trials, case.truths["sample"]
    aligned = np.concatenate(list(map(algebra.evaluate, truth.warps, trials.trains(1))))
    for low, high in [(200, 350), (350, 500), (500, 800)]:
        expected = 40 * np.trapezoid(truth.intensity[0, 1, low : high + 1], dx=0.001)
        count = np.sum((aligned > TIME[low]) & (aligned <= TIME[high]))
        assert abs(count - expected) < norm.isf(1e-6) * np.sqrt(expected)
    assert (np.abs(truth.warps - TIME).max() < 1e-6) == (kind == "still")


@pytest.mark.parametrize(
    ("units", "length", "words"),
    [
        (np.arange(100.0), 1, "For one unit"),
        ([np.arange(100.0), []], 1, "empty"),
        ([[0, np.nan, 99]], 1, "finite"),
        ([np.arange(100.0)], 3, "shorter length"),
        ([np.arange(100.0)], 0, "positive"),
    ],
)
def test_an_unusable_recording_is_refused(units, length, words):
    with pytest.raises(InputError, match=words):
        real_noise(units, length)
