"""The integrator over one trial's warp, against quadrature."""

import arviz as az
import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import bayeswarp as bw
from bayeswarp.inference.particles import Mixture, Particles, Walkers, explore
from bayeswarp.inference.warp_modes import WarpPosterior
from bayeswarp.model.design import Design

ROWS = np.arange(2)
AXES = np.linspace(-0.6, 0.6, 241), np.linspace(-1, 1, 81)
GRID = np.stack(np.meshgrid(*AXES, indexing="ij"), axis=-1).reshape(-1, 2)


@pytest.fixture(scope="module")
def posterior():
    """One trial with a clear response, and one that is torn between two."""
    burst = stats.norm(0, 0.03).ppf([0.2, 0.4, 0.6, 0.8])
    trains = [0.55 + burst, np.append(0.4 + burst, 0.68 + burst)]
    design = Design.of(bw.Trials.from_arrays(trains, (0, 1)), bw.Model(warp="linear", gain=False))
    template = np.log(3 + 60 * np.exp(-((design.splines.centres - 0.5) ** 2) / 0.002))
    prior = np.zeros((2, 2)), np.array([0.1, 0.1])
    return WarpPosterior(design, template[None, None], *prior, design.poisson())


@pytest.fixture(scope="module")
def on_grid(posterior):
    return posterior.at_each(np.stack([GRID, GRID]), ROWS)


def test_the_mean_weight_is_the_marginal_likelihood(posterior, on_grid):
    rng = np.random.default_rng(0)
    mixture = explore(posterior, ROWS, posterior.modes_afresh(ROWS, rng), rng)
    particles = mixture.particles(posterior, ROWS, 4000, rng)
    exact = logsumexp(on_grid, axis=1) + np.log(np.prod([x[1] - x[0] for x in AXES]))
    assert (abs(particles.log_evidence - exact) < 3.5 * particles.error).all()
    assert (particles.ess > 2000).all()
    assert (particles.pareto_k < 0.7).all()


def test_a_proposal_that_is_too_narrow_fails_both_diagnostics():
    points = np.random.default_rng(0).normal(size=(1, 2000, 8))
    particles = Particles(points, (points**2).sum(axis=-1) * (1 - 1 / 25) / 2)
    assert particles.pareto_k > 0.7
    assert particles.ess < 100


def test_the_moves_keep_the_posterior_and_cross_between_modes(posterior, on_grid):
    rng = np.random.default_rng(0)
    modes = posterior.modes_afresh(ROWS, rng)
    mixture, walkers = Mixture.of(posterior, ROWS, modes), Walkers.at(ROWS, modes.warps[:, 0])
    visited = np.empty((4000, 2, 2))
    for warps in visited:
        walkers.move(posterior, mixture, rng)
        warps[:] = walkers.warps
    assert 0.05 < (visited[:, 1, 0] < 0).mean() < 0.5
    for power in (1, 2):
        gaps = (visited**power - softmax(on_grid, axis=1) @ GRID**power).reshape(-1, 4).T
        assert all(abs(gap.mean()) < 3.5 * az.mcse(gap[None]) for gap in gaps)
