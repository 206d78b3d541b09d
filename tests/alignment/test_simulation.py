import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from alignment import warps
from alignment.examples import exponential_warps, paper_simulation
from alignment.simulation import poisson_process, warped_trials


def test_events_follow_the_intensity_within_a_cell():
    events = poisson_process([0, 10_000], window=(3, 5), rng=0)
    assert abs(len(events) - 10_000) < 4 * 100
    assert stats.kstest((events - 3) / 2, stats.beta(2, 1).cdf).pvalue > 1e-3


def test_counts_are_poisson():
    counts = np.array(
        [len(train) for train in warped_trials([2, 6, 2], [[0, 0.1, 1]] * 2000, rng=0)]
    )
    assert abs(counts.mean() - 4) < 4 * np.sqrt(4 / 2000)
    assert abs(counts.var() - 4) < 4 * np.sqrt((4 + 2 * 4**2) / 2000)


def test_lemma_1():
    (train,) = warped_trials([0, 20_000], exponential_warps([3]), rng=0)
    assert stats.kstest(train, lambda t: (np.expm1(3 * t) / np.expm1(3)) ** 2).pvalue > 1e-3


def test_a_seed_repeats():
    assert_array_equal(poisson_process([5, 50], rng=1), poisson_process([5, 50], rng=1))


def test_zero_intensity_has_no_events():
    assert poisson_process([0, 0], rng=0).size == 0


@pytest.mark.parametrize("intensity", [[1], [1, -1], [1, np.nan], [[1, 2]]])
def test_bad_intensity_is_refused(intensity):
    with pytest.raises(ValueError, match="intensity must be"):
        poisson_process(intensity)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("mild", [41_700, 1_490, 79]),
        ("severe", [122_000, 4_350, 224]),
        ("triangle", [130_000, 6_520, 488]),
    ],
)
def test_error_of_a_perfect_estimator(name, expected):
    simulation = paper_simulation(name, rng=0)
    error = simulation.centred_intensity - simulation.intensity
    assert_allclose([np.linalg.norm(error, order) for order in (1, 2, np.inf)], expected, rtol=5e-3)


def test_centring_leaves_each_trials_intensity_alone():
    simulation = paper_simulation("mild", rng=0)
    assert_allclose(
        warps.act(simulation.centred_intensity, simulation.centred_warps, "area"),
        warps.act(simulation.intensity, simulation.warps, "area"),
        rtol=5e-3,
    )


def test_an_odd_number_of_trials_includes_the_identity():
    simulation = paper_simulation("severe", n_trials=5, total=40, rng=0)
    assert_allclose(simulation.warps[2], simulation.time)
    assert warps.integrate(simulation.intensity) == pytest.approx(40)
