import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayeswarp as bw
from bayeswarp.model.families import FAMILIES, WarpBasis
from bayeswarp.model.splines import Splines

TRIALS = bw.Trials.from_arrays([[2.1, 3.0, 3.5], [2.4], [], [3.9, 2.2]], window=(2, 4))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: bw.Model(warp="smoth"), "smooth, shift"),
        (lambda: bw.Model(action="energy"), "area, amplitude"),
        (lambda: bw.Model(knot_intervals=10**6), "intervals"),
        (lambda: bw.Model(cosines=2.5), "cosines"),
        (lambda: bw.Model(priors={}), "Priors"),
        (lambda: bw.Priors(shift=0.1), "LogNormal"),
        (lambda: bw.Priors(tails=0), "tails"),
        (lambda: bw.LogNormal(1.0, np.nan), "sigma"),
    ],
)
def test_bad_settings_name_their_cause(make, cause):
    with pytest.raises(bw.InputError, match=cause):
        make()


def test_prior_draws_follow_the_priors_that_were_given():
    priors = bw.Priors(total=bw.LogNormal(50, 0.2), roughness=bw.LogNormal(5, 0.3))
    drawn = bw.Model(priors=priors).sample_prior(TRIALS, draws=300, rng=0)
    totals = drawn.total.values.ravel()
    assert stats.kstest(totals, stats.lognorm(0.2, scale=50).cdf).pvalue > 0.001
    np.testing.assert_allclose(drawn.intensity.integrate("time")[0], totals, rtol=0.01)
    assert (drawn.warp.diff("time") >= 0).all()  # in the far tail, a slope rounds to zero
    np.testing.assert_allclose(drawn.warp.isel(time=-1), 4)


def test_a_covariate_enters_as_the_warps_prior_mean():
    covariate = np.array([-1.0, 0.0, 0.0, 1.0])
    priors = bw.Priors(shift=bw.LogNormal(1e-6, 0.01))
    model = bw.Model(warp="shift", priors=priors).build(
        TRIALS, warp_mean=lambda: pm.Normal("effect") * covariate[:, None]
    )
    variables = [model["effect"], model["warp_coefficients"]]
    effect, shifts = pm.draw(variables, random_seed=0, mode="FAST_COMPILE")
    np.testing.assert_allclose(shifts[:, 0], effect * covariate, atol=1e-4)


@given(st.integers(2, 60), st.integers(0, 9), st.integers(0, 2**32))
def test_splines_agree_with_scipy_and_differences_invert(intervals, margin, seed):
    splines, rng = Splines(intervals, margin, 2 * margin), np.random.default_rng(seed)
    coefficients, at = rng.normal(size=splines.size), rng.uniform(-3, 4, 50)
    expected = splines.curve(coefficients)(at.clip(*splines.domain))
    np.testing.assert_allclose(splines.evaluate(coefficients, at), expected, atol=1e-9)
    restored = coefficients @ splines.to_differences @ splines.from_differences
    np.testing.assert_allclose(restored, coefficients - coefficients.mean(), atol=1e-7)


@given(st.sampled_from(["smooth", "shift", "linear", "free"]), st.integers(0, 2**32))
def test_warps_increase_and_their_derivatives_match_differences(name, seed):
    basis, rng = WarpBasis(FAMILIES[name], 4 * FAMILIES[name].smooth), np.random.default_rng(seed)
    coefficients, placement = rng.normal(size=(1, basis.size)) * 0.5, np.array([[0.1, 0.8]])
    step = rng.normal(size=basis.size) * 1e-7
    edges, move, steepen = basis.derivatives(coefficients, placement)
    moved = basis.derivatives(coefficients + step, placement)[0]
    assert (np.diff(edges) > 0).all()
    change = (moved - edges)[0]
    np.testing.assert_allclose(move[0] @ step, (change[1:] + change[:-1]) / 2, atol=1e-11)
    np.testing.assert_allclose(steepen @ step, np.log(np.diff(moved) / np.diff(edges)), atol=1e-10)


def test_priors_take_numpy_integers_and_bends_that_do_not_decay():
    priors = bw.Priors(tails=np.int64(5), bend_decay=0, total=bw.LogNormal(np.int32(9), 1))
    scales = np.log(bw.Model(priors=priors).sample_prior(TRIALS, draws=400, rng=0).warp_scale[0])
    assert stats.ttest_rel(scales[:, 0], scales[:, -1]).pvalue > 0.001


def test_a_mean_for_the_warps_is_refused_without_warps():
    with pytest.raises(bw.InputError, match="warp_mean needs warps"):
        bw.Model(warp="none").build(TRIALS, warp_mean=lambda: 0.0)
