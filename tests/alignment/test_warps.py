import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from alignment import warps
from alignment.examples import exponential_warps

TIME = warps.identity(2001)
NORMS = {
    "amplitude": lambda f: np.abs(f).max(),
    "area": lambda f: np.trapezoid(np.abs(f), TIME),
    "energy": lambda f: np.sqrt(np.trapezoid(f**2, TIME)),
}

functions = st.lists(st.floats(-1, 1), min_size=4, max_size=4).map(
    lambda weights: np.array(weights) @ np.cos(np.pi * np.arange(4)[:, None] * TIME)
)
smooth_warps = functions.map(lambda f: warps.from_increments(np.exp((f[1:] + f[:-1]) / 4)))


@pytest.mark.parametrize("action", NORMS)
@given(functions, smooth_warps, smooth_warps)
def test_action_is_associative(action, function, first, second):
    in_turn = warps.act(warps.act(function, first, action), second, action)
    at_once = warps.act(function, warps.compose(first, second), action)
    assert NORMS[action](in_turn - at_once) < 2e-3


@pytest.mark.parametrize("action", NORMS)
@given(functions, functions, smooth_warps)
def test_action_is_an_isometry(action, first, second, warp):
    difference = warps.act(first, warp, action) - warps.act(second, warp, action)
    assert NORMS[action](difference) == pytest.approx(NORMS[action](first - second), abs=1e-4)


@pytest.mark.parametrize(("action", "power"), [("amplitude", 0), ("area", 1), ("energy", 0.5)])
def test_action_follows_its_formula(action, power):
    warp = exponential_warps(2, len(TIME))
    expected = np.sin(3 * warp) * (2 * np.exp(2 * TIME) / np.expm1(2)) ** power
    assert_allclose(warps.act(np.sin(3 * TIME), warp, action), expected, atol=1e-3)


def test_unknown_action_is_refused():
    with pytest.raises(ValueError, match="'area'"):
        warps.act(TIME, TIME, "mass")


@given(smooth_warps)
def test_there_and_back_is_the_identity(warp):
    assert_allclose(warps.compose(warps.invert(warp), warp), TIME, atol=1e-5)


@given(st.lists(smooth_warps, min_size=1, max_size=4))
def test_centred_warps_obey_the_papers_rule(sample):
    centred = warps.compose(warps.centring_warp(sample), sample)
    assert_allclose(warps.karcher_mean(warps.invert(centred)), TIME, atol=1e-5)


def test_batches_agree_with_rows():
    rng = np.random.default_rng(0)
    batch = warps.from_increments(rng.gamma(2, size=(3, 4, 10)))
    at = rng.random((4, 5))
    grid = warps.identity(11)
    values, inverses = warps.evaluate(batch, at), warps.invert(batch, 31)
    for i, j in np.ndindex(3, 4):
        assert_allclose(values[i, j], np.interp(at[j], grid, batch[i, j]))
        assert_allclose(inverses[i, j], np.interp(warps.identity(31), batch[i, j], grid))
    for function in (warps.karcher_mean, warps.centring_warp):
        assert_allclose(function(batch), [function(sample) for sample in batch])


def test_centring_is_exact_on_a_coarse_grid():
    coarse = exponential_warps([-6, 1, 6], 21)
    resampled = warps.karcher_mean(warps.invert(coarse, 200_001))[::10_000]
    assert_allclose(warps.centring_warp(coarse), resampled, atol=1e-4)


def test_strong_warps_on_a_coarse_grid_stay_warps():
    strong = exponential_warps([6, -6], 21)
    for warp in (*warps.invert(strong), warps.karcher_mean(strong), warps.centring_warp(strong)):
        assert np.all(np.diff(warp) > 0)
        assert_array_equal(warp[[0, -1]], [0, 1])
    density = 2 * warps.identity(21)
    assert_allclose(warps.integrate(warps.act(density, strong, "area")), 1)


def test_flat_cells_give_finite_results():
    flat = np.array([[0, 0, 0.5, 1, 1], [0, 0.5, 0.5, 0.5, 1]])
    for result in (*warps.invert(flat), warps.centring_warp(flat)):
        assert np.all(np.diff(result) >= 0)
        assert_array_equal(result[[0, -1]], [0, 1])
