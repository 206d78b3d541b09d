"""Optimal warps between densities, and Algorithm 1: their Karcher mean (Sections 2.3 and 2.4).

A density is an array ``(..., n)`` of its values on ``linspace(0, 1, n)``, and need not be
normalised. Its CDF is a warp. For densities that vanish on whole intervals, see `alignment.zeros`.
"""

import numpy as np
from numpy.typing import ArrayLike

from alignment.warps import (
    Array,
    from_increments,
    identity,
    integrate,
    interpolate,
    mean_of_inverses,
    pin_ends,
    slope,
    strictly_increasing,
    through_knots,
)


def normalise(density: ArrayLike) -> Array:
    """Check a density (..., n), and scale it to integrate to 1."""
    density = np.atleast_1d(np.asarray(density, dtype=float))
    valid = np.all(np.isfinite(density) & (density >= 0)) and np.all(density.any(axis=-1))
    if density.shape[-1] < 2 or not valid:
        raise ValueError("A density needs two or more finite, non-negative values, not all zero.")
    return density / integrate(density)[..., None]


def cdf(density: ArrayLike) -> Array:
    """Return the CDF of a density (..., n), by the trapezoid rule."""
    density = normalise(density)
    return from_increments(density[..., :-1] + density[..., 1:])


def quantiles(cdfs: Array, levels: ArrayLike) -> Array:
    """Return the times (..., m) at which CDFs (..., n) reach `levels` (..., m)."""
    return interpolate(levels, cdfs, identity(cdfs.shape[-1]))


def optimal_warp(first: ArrayLike, second: ArrayLike) -> Array:
    r"""Return the warp that turns the second density into the first.

    Parameters
    ----------
    first, second : array_like, shape (..., n)
        The densities :math:`f_1` and :math:`f_2`, whose CDFs are :math:`F_1` and :math:`F_2`.

    Returns
    -------
    ndarray, shape (..., n)
        The warp :math:`\gamma^*`.

    Notes
    -----
    .. math:: \gamma^* = F_2^{-1} \circ F_1

    For positive densities, no other warp has :math:`f_1 = (f_2 \circ \gamma) \dot\gamma`.

    References
    ----------
    Schluck, Wu and Srivastava, Section 2.3, Equation 2.

    Examples
    --------
    >>> optimal_warp([0, 1, 2], [1, 1, 1]).round(6)
    array([0.  , 0.25, 1.  ])
    """
    return quantiles(strictly_increasing(cdf(second)), strictly_increasing(cdf(first)))


def karcher_mean_density(densities: ArrayLike) -> Array:
    r"""Run Algorithm 1: find the density with the least sum of squared extrinsic distances.

    Parameters
    ----------
    densities : array_like, shape (n_densities, n)
        The densities :math:`f_i`, whose CDFs are :math:`F_i`.

    Returns
    -------
    ndarray, shape (n,)
        Their Karcher mean :math:`\hat f`.

    Notes
    -----
    .. math:: \hat f = \arg\min_\mu \sum_i d_{ext}(\mu, f_i)^2

    1. Take any of the densities as :math:`f_0`.
    2. Warp each onto it: :math:`\gamma_i = F_0^{-1} \circ F_i`.
    3. Let :math:`\bar\gamma` be the Karcher mean of the inverses :math:`\gamma_i^{-1}`.
    4. Then :math:`\hat f = (f_0; \bar\gamma^{-1})`, by the action that preserves area.

    The choice of :math:`f_0` cancels, so `register` takes the four steps as one.

    References
    ----------
    Schluck, Wu and Srivastava, Section 2.4, Equation 5 and Algorithm 1.
    """
    return slope(register(cdf(np.atleast_2d(densities)))[0])


def register(cdfs: Array, *, power: float = 0.5) -> tuple[Array, Array]:
    """Run Algorithm 1 on CDFs (n_trials, n): return the mean's CDF, and each warp onto it.

    Whichever density it starts from, the algorithm returns the one whose quantile function is the
    Karcher mean of the quantile functions. That is computed directly. With ``power=1`` the
    quantile functions are averaged instead, which gives the Wasserstein mean.
    """
    levels, times = mean_of_inverses(cdfs, power=power)
    mean = through_knots(times, levels, cdfs.shape[-1])
    return mean, pin_ends(interpolate(strictly_increasing(cdfs), levels, times))
