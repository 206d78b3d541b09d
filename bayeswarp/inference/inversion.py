"""Inverse regression: the posterior of a covariate that new trials lack, given their events.

Each trial has one Markov chain on the covariate and its warp. The chain runs under one of the fit's
draws after another, so the new trials change neither the fit nor each other.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.stats import iqr

from bayeswarp.inference.particles import Walkers, explore
from bayeswarp.inference.warp_modes import WarpPosterior
from bayeswarp.model.design import Design
from bayeswarp.model.draws import Draws

DRAWS, SWEEPS, DISCARDED, STEPS = 40, 8, 2, 4  # sweeps under each draw, and steps in each sweep
# A step's size is log-uniform, up to so many deviations of the prior and down to a share of that.
LONGEST, SHORTEST = 3.0, 0.01
KERNELS, STARTS, TAILS = 200, 32, 5.0


class Empirical(NamedTuple):
    """A kernel density of the fitted trials' values, about their condition's mean."""

    centre: np.ndarray  # (trial,) of the new trials
    residuals: np.ndarray  # (kernel,) in order
    bandwidth: float

    @classmethod
    def of(cls, values: np.ndarray, fitted: Design, condition: np.ndarray) -> "Empirical":
        """With Silverman's bandwidth, for new trials in these conditions."""
        centres = fitted.averaging @ values
        residuals, n = values - centres[fitted.condition], min(len(values), KERNELS)
        spread = min(residuals.std(), iqr(residuals, scale="normal") or np.inf)
        kept = np.quantile(residuals, (np.arange(n) + 0.5) / n, method="hazen")
        return cls(centres[condition], kept, 0.9 * spread * len(values) ** -0.2)

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """To a constant, (trial,). The kernel is Student's t, so a new value may be a record."""
        gaps = ((values - self.centre)[:, None] - self.residuals) / self.bandwidth
        return np.log(np.sum((1 + gaps**2 / TAILS) ** (-(TAILS + 1) / 2), axis=1))


def draw_covariate(
    draws: Draws,
    new: Design,
    supposing: Callable[[np.ndarray], Design],
    prior: Empirical,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draws (draw, trial) of the covariate. `supposing(values)` is `new` with those values."""
    rows, kept = np.arange(new.trials.n_trials), []

    def given(draws: Draws, values: np.ndarray) -> WarpPosterior:
        posterior = WarpPosterior.typical(draws, supposing(values))
        centre = np.mean(draws.offset + draws.mean_warp, axis=0)[new.condition]
        return replace(posterior, design=new, mean=posterior.mean + centre)

    def log_density(posterior: WarpPosterior, warps: np.ndarray, values: np.ndarray) -> np.ndarray:
        return posterior.at_each(warps[:, None], rows)[:, 0] + prior.log_density(values)

    draws = draws[rng.choice(len(draws), DRAWS, replace=len(draws) < DRAWS)]
    tried = prior.centre + np.linspace(prior.residuals[0], prior.residuals[-1], STARTS)[:, None]
    scores = [log_density(at := given(draws, x), at.mean, x) for x in tried]
    values = tried[np.argmax(scores, axis=0), rows]
    here = given(draws, values)
    walkers, mixture, follows = Walkers.at(rows, here.mean), None, np.zeros((0, 0))
    if new.basis.size:
        modes = here.modes_afresh(rows, rng)
        walkers, mixture = Walkers.at(rows, modes.warps[:, 0]), explore(here, rows, modes, rng)
        # A warp follows its prior's mean as far as events let it, as a normal posterior's would.
        pull = here.prior_precision(walkers.warps, rows)[:, None]
        follows = np.linalg.inv(modes.precision[:, 0]) * pull

    for d in range(DRAWS):
        draw, before = draws[d : d + 1], here.mean
        here = given(draw, values)
        walkers.warps[:] += np.matvec(follows, here.mean - before)
        for sweep in range(SWEEPS):
            if mixture:
                walkers.move(here, mixture, rng, adaptation=0.3 * (d == 0))
            density = log_density(here, walkers.warps, values)
            for _ in range(STEPS):
                size = prior.residuals.std() * LONGEST * SHORTEST ** rng.random(len(rows))
                proposed = rng.normal(values, size)
                there = given(draw, proposed)
                warps = walkers.warps + np.matvec(follows, there.mean - here.mean)
                reached = log_density(there, warps, proposed)
                moved = reached + rng.exponential(size=len(rows)) > density
                values, density = np.where(moved, [proposed, reached], [values, density])
                walkers.warps[moved], here = warps[moved], given(draw, values)
                kept += [values] * (d > 0 and sweep >= DISCARDED)
    return np.array(kept)
