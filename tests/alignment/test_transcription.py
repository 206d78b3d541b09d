"""The fast code against the paper's three algorithms, written out step by step."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import cumulative_trapezoid

from alignment import estimate_intensity
from alignment.bandwidth import CANDIDATES, cross_validation_scores
from alignment.densities import karcher_mean_density
from alignment.examples import paper_simulation
from alignment.kernels import modified_kernel_densities

# The transcription resamples at each step, so it needs a far finer grid than the fast code.
TIME = np.linspace(0, 1, 32_001)
KERNELS = {"gaussian": stats.truncnorm(-4, 4, scale=1 / 4), "beta": stats.beta(3, 3, -1, 2)}


def inverse(warp):
    return np.interp(TIME, warp, TIME)


def algorithm_1(densities, start):
    cdfs = cumulative_trapezoid(densities, TIME, initial=0)
    f_0, cdf_0 = densities[start], cdfs[start]
    warps = [np.interp(cdf, cdf_0, TIME) for cdf in cdfs]
    root = sum(np.sqrt(np.gradient(inverse(warp), TIME)) for warp in warps)
    root /= np.sqrt(np.trapezoid(root**2, TIME))
    mean_inverse = inverse(cumulative_trapezoid(root**2, TIME, initial=0))
    return np.interp(mean_inverse, TIME, f_0) * np.gradient(mean_inverse, TIME)


def algorithm_2(events, bandwidth, kernel, at=TIME):
    m, h = len(events), bandwidth / KERNELS[kernel].std()

    def standard(t):
        return KERNELS[kernel].pdf((t[:, None] - events) / h).sum(axis=1) / (m * h)

    reflected = standard(at) + standard(-at) + standard(2 - at)
    return reflected * m / (m + 1) + 1 / (m + 1)


def algorithm_3(trains, bandwidth, kernel):
    total = np.mean([len(train) for train in trains])
    densities = np.array([algorithm_2(train, bandwidth, kernel) for train in trains])
    return total * algorithm_1(densities, 0), total * densities


@pytest.fixture(scope="module")
def trains():
    return paper_simulation("mild", n_trials=4, total=40, rng=0).trains


def test_algorithm_1_gives_one_answer_from_every_start(trains):
    densities = modified_kernel_densities(trains, 0.04, n_points=len(TIME))
    fast = karcher_mean_density(densities)
    for start in range(len(trains)):
        assert np.abs(algorithm_1(densities, start) / fast - 1).mean() < 5e-4


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("bandwidth", [0.02, 0.24])
def test_algorithm_2(kernel, bandwidth):
    events = np.array([0, 0.01234, 0.4, 0.4, 0.9876, 1])
    (fast,) = modified_kernel_densities([events], bandwidth, kernel=kernel, n_points=len(TIME))
    assert_allclose(fast, algorithm_2(events, bandwidth, kernel), atol=2e-3)


@pytest.mark.parametrize("kernel", KERNELS)
def test_algorithm_3(trains, kernel):
    intensity, trial_intensity = algorithm_3(trains, 0.04, kernel)
    fast = estimate_intensity(trains, bandwidth=0.04, kernel=kernel)
    assert np.abs(fast.intensity / intensity[::32] - 1).mean() < 1e-3
    assert_allclose(fast.trial_intensity, trial_intensity[:, ::32], atol=0.05)
    template = cumulative_trapezoid(intensity, TIME, initial=0)
    warps = np.interp(cumulative_trapezoid(trial_intensity, TIME, initial=0), template, TIME)
    assert_allclose(fast.warp, warps[:, ::32], atol=5e-4)


@pytest.mark.parametrize("kernel", KERNELS)
def test_cross_validation_leaves_each_event_out(kernel):
    rng = np.random.default_rng(0)
    trains = [np.sort(rng.integers(2048, size=size) + 0.5) / 2048 for size in (3, 9)]

    def score(train, width):
        left_out = sum(
            algorithm_2(np.delete(train, j), width, kernel, train[[j]])[0]
            for j in range(len(train))
        )
        squared = np.trapezoid(algorithm_2(train, width, kernel) ** 2, TIME)
        return len(train) * (squared + 1) - 2 * left_out

    slow = [sum(score(train, width) for train in trains) for width in CANDIDATES[30:80:20]]
    assert_allclose(cross_validation_scores(trains, kernel)[30:80:20], slow, atol=0.01)
