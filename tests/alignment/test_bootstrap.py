import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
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


@pytest.mark.parametrize("band", ["sample", "population"])
@pytest.mark.parametrize("sparse", [False, True])
def test_bands_are_nested_around_the_estimate(trains, sparse, band):
    trains = [[], [0.4], []] if sparse else trains
    bands = bootstrap_intensity(trains, (-1, 2), band=band, n_resamples=100, n_points=51, rng=0)
    estimate = estimate_intensity(trains, (-1, 2), n_points=51)
    xr.testing.assert_equal(bands[list(estimate)], estimate)
    curves = ["lower_simultaneous", "lower", "intensity", "upper", "upper_simultaneous"]
    for names in (curves, ["warp_lower", "warp", "warp_upper"]):
        assert np.all(np.diff(bands[names].to_dataarray(), axis=0) >= 0)
    assert ("Only one trial" in bands.note) == sparse


def test_a_seed_repeats(trains):
    first, second = (bootstrap_intensity(trains, n_resamples=20, rng=1) for _ in range(2))
    xr.testing.assert_identical(first, second)


def held(bands, truth, prefix=""):
    inside = (bands[f"{prefix}lower"] <= truth) & (truth <= bands[f"{prefix}upper"])
    return inside.values[truth > 0.01 * truth.max()].mean()


def assert_near_level(coverage, level):
    """Holding the estimate as well can add the tail on its side, and no more."""
    mean, error = np.mean(coverage, axis=0), np.std(coverage, axis=0) / np.sqrt(len(coverage))
    assert np.all((level - 3.5 * error < mean) & (mean < (1 + level) / 2 + 3.5 * error))


@pytest.mark.parametrize("name", ["severe", "gap"])
def test_the_sample_band_holds_the_truth_that_the_estimate_misses(name):
    coverage = []
    for rng in np.random.default_rng(0).spawn(10):
        simulation = paper_simulation(name, rng=rng)
        bands = bootstrap_intensity(
            simulation.trains, level=0.9, band="sample", n_resamples=200, bandwidth=0.02, rng=rng
        )
        coverage.append(held(bands, simulation.centred_intensity))
    assert_near_level(coverage, 0.9)


def test_the_population_band_holds_its_template_and_warps():
    population = paper_simulation("mild", n_trials=1000, rng=0)
    template, centring = population.centred_intensity, centring_warp(population.warps)
    coverage = []
    for rng in np.random.default_rng(1).spawn(20):
        warps = exponential_warps(rng.uniform(-2, 2, 20))
        trains = warped_trials(population.intensity, warps, rng=rng)
        bands = bootstrap_intensity(trains, level=0.8, n_resamples=200, bandwidth=0.02, rng=rng)
        coverage.append([held(bands, template), held(bands, compose(centring, warps), "warp_")])
    assert_near_level(coverage, 0.8)


@given(
    st.lists(st.lists(st.floats(0, 1), max_size=12), min_size=2, max_size=4).filter(any),
    st.sampled_from(["sample", "population"]),
    st.sampled_from([2, 25]),
)
def test_bands_are_finite_for_any_trials(trains, band, n_resamples):
    bands = bootstrap_intensity(trains, band=band, n_resamples=n_resamples, n_points=21, rng=0)
    assert np.isfinite(bands.to_dataarray()).all()


@pytest.mark.parametrize(
    ("n_trials", "options", "message"),
    [
        (1, {}, "One trial"),
        (2, {"level": 95}, "level"),
        (2, {"n_resamples": 0}, "n_resamples"),
        (2, {"band": "trial"}, "band must be"),
    ],
)
def test_bad_input_gets_a_plain_message(n_trials, options, message):
    with pytest.raises(ValueError, match=message):
        bootstrap_intensity([[0.5]] * n_trials, **options)
