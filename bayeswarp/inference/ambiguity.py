"""Trials whose warp has more than one mode, which a sampler's small steps do not cross."""

from dataclasses import replace

import numpy as np

from bayeswarp.inference.warp_modes import Modes, distance
from bayeswarp.model.draws import Draws

AMBIGUOUS = 0.02  # probability elsewhere that names a trial: about one tail of a 95% band


def ambiguous(modes: Modes, fitted: np.ndarray | None = None) -> np.ndarray:
    """Say which trials (trial,) could well lie elsewhere than at their `fitted` warps.

    Without those, each trial is taken to lie at its most probable mode.
    """
    probability = modes.probability
    if fitted is None:
        return probability[:, 0] < 1 - AMBIGUOUS
    gap = distance(modes.warps - fitted[:, None], modes.precision)
    own = np.where(np.isfinite(modes.log_mass), gap, np.inf).argmin(axis=1)
    return probability[np.arange(len(own)), own] < 1 - AMBIGUOUS


def with_missed_modes(
    draws: Draws, modes: Modes, named: np.ndarray, rng: np.random.Generator
) -> Draws:
    """Give each mode of a `named` trial that the draws never visit its share of them.

    The shares and the modes' widths are Laplace's, and no share passes a half, since the fit as a
    whole preferred the mode that it is in. The templates keep their draws.
    """
    shares = np.minimum(modes.probability, 0.5) * named[:, None]
    reach = np.sqrt(draws.design.basis.size) + 2  # holds nearly all of a normal distribution
    warps, lot = draws.warp_coefficients.copy(), rng.random(draws.warp_coefficients.shape[:2])
    for trial, mode in np.argwhere(shares >= AMBIGUOUS / 5):
        centre, precision, share = (x[trial, mode] for x in (modes.warps, modes.precision, shares))
        visits = distance(draws.warp_coefficients[:, trial] - centre, precision) < reach
        if visits.mean() < share / 20:
            chosen = (lot[:, trial] >= 0) & (lot[:, trial] < share)
            lot[:, trial] -= share
            covariance = np.linalg.inv(precision)
            warps[chosen, trial] = rng.multivariate_normal(centre, covariance, chosen.sum())
    return replace(draws, warp_coefficients=warps)
