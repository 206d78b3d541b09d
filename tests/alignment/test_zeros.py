import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from alignment import estimate_intensity
from alignment.distances import extrinsic_distance
from alignment.examples import paper_simulation
from alignment.silences import shared_silences
from alignment.warps import identity
from alignment.zeros import (
    flat_stretches,
    nonnegative_distance,
    nonnegative_karcher_mean,
    nonnegative_warp,
)

TIME = identity(1001)


def with_gap(start, stop, level=0.5):
    """A density that is uniform on each side of a gap."""
    sides = [start - 1e-9 > TIME, stop + 1e-9 < TIME]
    return np.select(sides, [level / start, (1 - level) / (1 - stop)])


def lengths(start, stop):
    return np.diff([0, start, stop, 1])


one_class = st.tuples(st.integers(15, 45), st.integers(55, 85)).map(
    lambda ends: with_gap(ends[0] / 100, ends[1] / 100)
)


def test_warp_is_linear_across_a_gap():
    warp = nonnegative_warp(with_gap(0.2, 0.6), with_gap(0.5, 0.6))
    assert_allclose(warp, np.interp(TIME, [0, 0.2, 0.6, 1], [0, 0.5, 0.6, 1]), atol=2e-3)


def test_distance_and_mean_have_closed_forms():
    pair = with_gap(0.2, 0.6), with_gap(0.5, 0.6)
    first, second = np.sqrt(lengths(0.2, 0.6)), np.sqrt(lengths(0.5, 0.6))
    assert nonnegative_distance(*pair) == pytest.approx(np.linalg.norm(first - second), abs=2e-3)
    edges = np.cumsum((first + second) ** 2) / np.sum((first + second) ** 2)
    assert_allclose(flat_stretches(nonnegative_karcher_mean(pair)), [edges[:2]], atol=3e-3)


@given(one_class, one_class, one_class)
def test_distance_is_a_metric_within_a_class(f, g, h):
    distance = nonnegative_distance
    assert (distance(f, g) == 0) == np.array_equal(f, g)
    assert distance(f, g) == pytest.approx(distance(g, f))
    assert distance(f, h) <= distance(f, g) + distance(g, h) + 1e-6


def test_distance_generalises_the_extrinsic():
    assert nonnegative_distance(1 + TIME, 2 - TIME) == pytest.approx(
        extrinsic_distance(1 + TIME, 2 - TIME)
    )


@pytest.mark.parametrize("other", [with_gap(0.4, 0.6, level=0.3), 1 + TIME])
def test_densities_of_two_classes_are_refused(other):
    with pytest.raises(ValueError, match="flat at different levels"):
        nonnegative_distance(with_gap(0.4, 0.6), other)


@pytest.mark.parametrize("bandwidth", [0.01, "auto"])
@pytest.mark.parametrize(
    ("name", "silent"),
    [("triangle", np.abs(TIME - 0.5) > 0.36), ("gap", np.abs(TIME - 0.5) < 0.015)],
)
@pytest.mark.slow
def test_true_zeros_and_no_worse_than_the_positive_estimator(name, silent, bandwidth):
    errors = []
    for seed in range(10):
        simulation = paper_simulation(name, rng=seed)
        truth = simulation.centred_intensity
        nonnegative, positive = (
            estimate_intensity(simulation.trains, method=m, bandwidth=bandwidth).intensity.values
            for m in ("nonnegative", "karcher")
        )
        assert np.all(nonnegative[silent] == 0)
        assert np.all(nonnegative[truth > 0] > 0)
        errors.append(np.linalg.norm([nonnegative - truth, positive - truth], axis=1))
    assert np.less(*np.median(errors, axis=0))


@pytest.mark.parametrize("name", ["mild", "severe"])
@pytest.mark.parametrize("seed", range(3))
def test_troughs_are_not_taken_for_silences(name, seed):
    trains = paper_simulation(name, rng=seed).trains
    nonnegative = estimate_intensity(trains, method="nonnegative")
    assert_allclose(nonnegative.intensity, estimate_intensity(trains).intensity, rtol=1e-6)


def test_trials_whose_stretches_differ_in_number_and_level():
    events = (np.arange(200) + 0.5) / 200

    def without(*gaps):
        return events[~np.any([(start < events) & (events < stop) for start, stop in gaps], axis=0)]

    usual = [without((0.38 + shift, 0.58 + shift)) for shift in np.linspace(0, 0.04, 8)]
    trains = [*usual, without((0.4, 0.6), (0.8, 0.9)), events]
    silences = shared_silences(trains)
    assert silences.shape == (10, 1, 2)
    assert_allclose(silences[-2:, 0], [[0.4, 0.6], [0.5, 0.5]], atol=0.01)
    estimate = estimate_intensity(trains, method="nonnegative", bandwidth=0.01)
    assert_allclose(flat_stretches(estimate.intensity), [[0.45, 0.55]], atol=0.015)
    assert np.all(np.diff(estimate.warp) > 0)


def test_events_on_the_windows_edges_keep_their_mass():
    estimate = estimate_intensity([[0, 0, 0, 1]] * 2, method="nonnegative", bandwidth=0.02)
    assert estimate.intensity[:500].integrate("time") == pytest.approx(3, abs=0.1)
    assert estimate.intensity[500] == 0


def test_a_kernel_wider_than_the_gap_leaves_no_zeros():
    estimate = estimate_intensity(
        paper_simulation("gap", rng=0).trains, method="nonnegative", bandwidth=0.1
    )
    assert np.all(estimate.intensity > 0)
