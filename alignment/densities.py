"""Optimal warps between densities, and Algorithm 1: their Karcher mean (Sections 2.3 and 2.4).

A density is an array ``(..., n)`` of its values on ``linspace(0, 1, n)``. Its CDF is a warp.
"""

import numpy as np
from numpy.typing import ArrayLike

from alignment.warps import (
    Array,
    from_increments,
    interpolate,
    mean_of_inverses,
    pin_ends,
    through_knots,
)


def cdf(density: ArrayLike) -> Array:
    """Return the CDF of a density (..., n), by the trapezoid rule, scaled to end at 1."""
    density = np.atleast_1d(np.asarray(density, dtype=float))
    valid = np.all(np.isfinite(density) & (density >= 0)) and np.all(density.any(axis=-1))
    if density.shape[-1] < 2 or not valid:
        raise ValueError("A density needs two or more finite, non-negative values, not all zero.")
    return from_increments(density[..., :-1] + density[..., 1:])


def register(cdfs: Array) -> tuple[Array, Array]:
    """Run Algorithm 1 on CDFs (n_trials, n): return the mean's CDF, and each warp onto it.

    Whichever density it starts from, the algorithm returns the one whose quantile function is the
    Karcher mean of the quantile functions. That is computed directly.
    """
    levels, quantiles = mean_of_inverses(cdfs)
    mean = through_knots(quantiles, levels, cdfs.shape[-1])
    return mean, pin_ends(interpolate(cdfs, levels, quantiles))
