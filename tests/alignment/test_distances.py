import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from alignment import distances
from alignment.densities import karcher_mean_density, optimal_warp
from alignment.distances import extrinsic_distance
from alignment.examples import beta_densities, exponential_warps
from alignment.warps import act, evaluate, identity, integrate

TIME = identity(1001)
UNIFORM = np.ones_like(TIME)
OVERLAP = 4 / (3 * np.sqrt(2))

densities = st.lists(st.floats(0.1, 5), min_size=2, max_size=6).map(lambda v: evaluate(v, TIME))


@pytest.mark.parametrize(
    ("distance", "expected"),
    [
        (distances.extrinsic_distance, 0.338204),
        (distances.intrinsic_distance, 0.339837),
        (distances.wasserstein_distance, np.sqrt(1 / 30)),
        (distances.hellinger_distance, np.sqrt(1 - OVERLAP)),
        (distances.bhattacharyya_distance, -np.log(OVERLAP)),
        (distances.fisher_rao_distance, np.arccos(OVERLAP)),
        (distances.l2_distance, np.sqrt(1 / 3)),
    ],
)
def test_beta_2_1_against_the_uniform(distance, expected):
    time = identity(50_001)
    both = distance([2 * time, 7 * time], np.ones_like(time))
    assert_allclose(both, [expected, expected], atol=1e-6)


@given(densities, st.floats(0.2, 4))
def test_phase_distance_depends_on_the_warp_alone(density, a):
    warp = exponential_warps(a)
    warped = act(density, warp, "area")
    inner = 2 / a * np.expm1(a / 2) * np.sqrt(a / np.expm1(a))
    assert np.cos(distances.intrinsic_distance(warped, density)) == pytest.approx(inner, abs=1e-4)
    assert_allclose(optimal_warp(warped, density), warp, atol=1e-3)


@given(densities, densities, densities)
def test_extrinsic_distance_is_a_metric(f, g, h):
    assert extrinsic_distance(f, f) == 0
    assert extrinsic_distance(f, f + TIME**2) > 0
    assert extrinsic_distance(f, g) == pytest.approx(extrinsic_distance(g, f))
    assert extrinsic_distance(f, h) <= extrinsic_distance(f, g) + extrinsic_distance(g, h) + 1e-7


@given(densities, densities)
def test_wasserstein_is_at_most_twice_the_extrinsic(f, g):
    assert distances.wasserstein_distance(f, g) <= 2 * extrinsic_distance(f, g) + 1e-12


@given(st.lists(densities, min_size=2, max_size=5), st.integers(1, 6), st.sampled_from([-1, 1]))
def test_no_nearby_density_has_a_smaller_sum_of_squares(sample, frequency, sign):
    mean = karcher_mean_density(sample)
    nearby = mean * (1 + sign * 0.02 * np.cos(frequency * np.pi * TIME))
    at_mean, at_nearby = (np.sum(extrinsic_distance(sample, f) ** 2) for f in (mean, nearby))
    assert at_mean < at_nearby


def test_beta_example_with_vanishing_ends():
    sample = beta_densities()
    mean = karcher_mean_density(sample)
    assert integrate(mean) == pytest.approx(1)
    costs = [np.sum(extrinsic_distance(sample, f) ** 2) for f in (mean, sample.mean(0), *sample)]
    assert np.argmin(costs) == 0


@pytest.mark.parametrize("density", [[1, -1, 1], [0, 0, 0], [1, np.nan, 1], [1]])
def test_what_is_no_density_is_refused(density):
    with pytest.raises(ValueError, match="A density needs"):
        extrinsic_distance(density, [1, 1, 1])
