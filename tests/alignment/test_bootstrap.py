import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from alignment import bootstrap_intensity, estimate_intensity
from alignment.bootstrap import template_shifts
from alignment.estimator import fit
from alignment.examples import exponential_warps, paper_simulation
from alignment.simulation import warped_trials
from alignment.warps import centring_warp, compose


@pytest.fixture(scope="module")
def trains():
    return [*paper_simulation("mild", n_trials=5, rng=0).trains, []]


def test_a_resample_agrees_with_a_fresh_fit(trains):
    estimate = fit(trains, (0, 1), "karcher", 0.02, "gaussian", None, 1001)
    (shift,) = template_shifts(estimate, np.array([[3, 0, 1, 0, 1, 1]]) / 6)
    chosen = [0, 0, 0, 2, 4]
    fresh = estimate_intensity([trains[i] for i in chosen], bandwidth=0.02)
    assert_allclose(compose(shift, estimate.registration.warps[chosen]), fresh.warp, atol=2e-4)


@pytest.mark.parametrize("sparse", [False, True])
def test_bands_are_nested_around_the_estimate(trains, sparse):
    trains = [[], [0.4], []] if sparse else trains
    bands = bootstrap_intensity(trains, (-1, 2), n_resamples=100, n_points=51, rng=0)
    estimate = estimate_intensity(trains, (-1, 2), n_points=51)
    xr.testing.assert_equal(bands[list(estimate)], estimate)
    curves = ["lower_simultaneous", "lower", "intensity", "upper", "upper_simultaneous"]
    for names in (curves, ["warp_lower", "warp", "warp_upper"]):
        assert np.all(np.diff(bands[names].to_dataarray(), axis=0) >= 0)
    assert ("Only one trial" in bands.note) == sparse


def test_a_seed_repeats(trains):
    first, second = (bootstrap_intensity(trains, n_resamples=20, rng=1) for _ in range(2))
    xr.testing.assert_identical(first, second)


def test_bands_cover_the_estimators_limit_and_the_true_warps():
    population = paper_simulation("mild", n_trials=1000, rng=0)
    limit = estimate_intensity(population.trains, bandwidth=0.02).intensity
    centring = centring_warp(population.warps)
    covered = []
    for rng in np.random.default_rng(1).spawn(40):
        warps = exponential_warps(rng.uniform(-2, 2, 40))
        trains = warped_trials(population.intensity, warps, rng=rng)
        bands = bootstrap_intensity(trains, level=0.8, n_resamples=100, bandwidth=0.02, rng=rng)
        truth = compose(centring, warps)
        covered.append(
            [
                np.mean((bands.lower <= limit) & (limit <= bands.upper)),
                np.all((bands.lower_simultaneous <= limit) & (limit <= bands.upper_simultaneous)),
                np.mean((bands.warp_lower <= truth) & (truth <= bands.warp_upper)),
            ]
        )
    error = np.std(covered, axis=0) / np.sqrt(len(covered))
    assert np.all(np.abs(np.mean(covered, axis=0) - 0.8) < 3.5 * error)


@pytest.mark.parametrize(
    ("n_trials", "options", "message"),
    [(1, {}, "One trial"), (2, {"level": 95}, "level"), (2, {"n_resamples": 0}, "n_resamples")],
)
def test_bad_input_gets_a_plain_message(n_trials, options, message):
    with pytest.raises(ValueError, match=message):
        bootstrap_intensity([[0.5]] * n_trials, **options)
