"""Trials whose warp has more than one mode, which a sampler's small steps do not cross."""

from dataclasses import replace

import numpy as np

from bayeswarp.inference.warp_modes import Modes, distance
from bayeswarp.model.draws import Draws

AMBIGUOUS = 0.05  # probability outside the main mode from which a trial is named


def ambiguous(modes: Modes) -> np.ndarray:
    """Say which trials (trial,) could well be aligned another way."""
    return modes.probability[:, 0] < 1 - AMBIGUOUS


def with_missed_modes(draws: Draws, modes: Modes, rng: np.random.Generator) -> Draws:
    """Give each mode that the draws never visit its share of that trial's draws.

    The shares and the modes' widths are Laplace's. The templates keep their draws.
    """
    size = draws.design.basis.size
    likely = np.argwhere(modes.probability >= AMBIGUOUS / 5)
    reach = np.sqrt(size) + 2  # holds nearly all of a normal distribution
    warps, lot = draws.warp_coefficients.copy(), rng.random(draws.warp_coefficients.shape[:2])
    for trial, mode in likely:
        centre, precision, share = (x[trial, mode] for x in (*modes[:2], modes.probability))
        visits = distance(draws.warp_coefficients[:, trial] - centre, precision) < reach
        if visits.mean() < share / 20 and ambiguous(modes)[trial]:
            chosen = (lot[:, trial] >= 0) & (lot[:, trial] < share)
            lot[:, trial] -= share
            covariance = np.linalg.inv(precision)
            warps[chosen, trial] = rng.multivariate_normal(centre, covariance, chosen.sum())
    return replace(draws, warp_coefficients=warps)
