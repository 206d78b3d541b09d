"""A trial with two alignments, among thirty that have one."""

import arviz as az
import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

import bayeswarp as bw
from bayeswarp.result.fit import record_of

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
MODEL, TORN = bw.Model(warp="shift", knot_intervals=40), 30


@pytest.fixture(scope="module")
def trials():
    response = stats.norm(0, 0.02).ppf(np.linspace(0.05, 0.95, 12))
    rng = np.random.default_rng(0)
    trains = [np.append(rng.random(6), late + response) for late in np.linspace(0.3, 0.7, 30)]
    trains.append(np.add.outer([0.42, 0.69], response[::2]).ravel())
    return bw.Trials.from_arrays(trains, (0, 1))


@pytest.fixture(scope="module")
def sampled(trials):
    return bw.fit(trials, MODEL, method="bayes", draws=400, rng=0)


def test_the_sampled_odds_are_those_of_quadrature(sampled):
    """Given all else in a draw, the trial's shift has a density that a grid can integrate."""
    draws = record_of(sampled).posterior
    design, n = draws.design, sampled.trials.n_trials
    grid, others = np.linspace(-0.35, 0.25, 241), np.arange(n) != TORN
    shifts, tails = draws.sampled_coefficients()[..., 0], MODEL.priors.warp_tails
    boundary, expected = -0.055, []
    for d, template in enumerate(draws.log_intensity):
        scale, tables = draws.terms["warp_scale"][d], design.tabulate(template)
        scores = design.score(tables, grid[:, None], draws.noise(d), np.full(len(grid), TORN))
        # The prior's centre is not in the draws, and is integrated out.
        centres = shifts[d, others].mean() + scale * np.linspace(-0.8, 0.8, 17)[:, None]
        belief = softmax(stats.t.logpdf((shifts[d, others] - centres) / scale, tails).sum(axis=1))
        prior = belief @ stats.t.pdf((grid - centres) / scale, tails)
        expected.append(softmax(scores.log_likelihood[:, 0] + np.log(prior)) @ (grid < boundary))
    gap = ((shifts[:, TORN] < boundary) - np.array(expected)).reshape(4, -1)
    assert 0.05 < np.mean(expected) < 0.45, np.mean(expected)
    assert abs(gap.mean()) < 3.5 * az.mcse(gap) < 0.08


def test_the_warps_sum_to_zero_in_every_draw_by_both_methods(trials, sampled):
    for fit in (sampled, bw.fit(trials, MODEL, method="laplace", rng=0)):
        shifts, warps = fit.idata.posterior.warp_coefficients, fit.warp([0.5])
        assert np.ptp(shifts[:, :, TORN].quantile([0.03, 0.97]).values) > 0.2
        np.testing.assert_allclose(shifts.sum("trial"), 0, atol=1e-9)
        np.testing.assert_allclose(warps.mean("trial"), 0.5, atol=1e-9)
