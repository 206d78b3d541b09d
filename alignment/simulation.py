"""Draws of a Poisson process, and of trials warped in time (Section 2.2)."""

import numpy as np
from numpy.typing import ArrayLike

from alignment.trains import Window, checked_window
from alignment.warps import Array, identity

type Seed = int | np.random.SeedSequence | np.random.Generator | None


def poisson_process(intensity: ArrayLike, window: Window = (0, 1), *, rng: Seed = None) -> Array:
    r"""Draw one realisation of a Poisson process.

    Parameters
    ----------
    intensity : array_like, shape (n,)
        Events per unit of time on a uniform grid over the window, linear in between.
    window : (float, float)
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    ndarray
        Sorted event times.

    Notes
    -----
    With :math:`\lambda` the `intensity`, the count in :math:`(a, b)` is Poisson with mean
    :math:`\int_a^b \lambda(t) \, dt`, and counts in disjoint intervals are independent.

    References
    ----------
    Schluck, Wu and Srivastava, Section 2.1.

    Examples
    --------
    >>> events = poisson_process([0, 0, 50], window=(0, 2), rng=0)
    >>> bool(events.min() > 1)
    True
    """
    start, stop = checked_window(window)
    rate = np.asarray(intensity, dtype=float)
    if rate.ndim != 1 or rate.size < 2 or not np.all(np.isfinite(rate) & (rate >= 0)):
        raise ValueError("intensity must be a row of two or more finite, non-negative values.")
    rng = np.random.default_rng(rng)
    step = (stop - start) / (rate.size - 1)
    # A linear cell is the sum of a falling and a rising triangle, and each is easy to draw from.
    mass = np.cumsum(np.concatenate([rate[:-1], rate[1:]])) * step / 2
    n_events = rng.poisson(mass[-1])
    triangle = np.searchsorted(mass, np.sort(rng.random(n_events)) * mass[-1], side="right")
    rising, cell = np.divmod(triangle, rate.size - 1)
    offset = np.sqrt(rng.random(n_events))
    times = start + step * (cell + np.where(rising, offset, 1 - offset))
    return np.sort(np.minimum(times, stop))


def warped_trials(intensity: ArrayLike, warps: ArrayLike, *, rng: Seed = None) -> list[Array]:
    r"""Draw a Poisson process on [0, 1] for each warp, and move its events by the inverse warp.

    Parameters
    ----------
    intensity : array_like, shape (n,)
        The template :math:`\lambda`, on a uniform grid over [0, 1].
    warps : array_like, shape (n_trials, m)
        The warps :math:`\gamma_i`.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    list of ndarray
        The sorted event times :math:`S_i` of each trial.

    Notes
    -----
    .. math:: S_i = \gamma_i^{-1}(R^i), \qquad R^i \sim PP(\lambda)

    Given its warp, :math:`S_i` is Poisson with intensity :math:`(\lambda \circ \gamma_i)
    \dot\gamma_i`, so every trial has the same expected count.

    References
    ----------
    Schluck, Wu and Srivastava, Section 2.2, Equation 1 and Lemma 1.
    """
    warps = np.asarray(warps, dtype=float)
    if warps.ndim != 2 or not np.all(np.diff(warps) >= 0):
        raise ValueError("warps must have an increasing row for each trial.")
    rng = np.random.default_rng(rng)
    grid = identity(warps.shape[-1])
    return [np.interp(poisson_process(intensity, rng=rng), warp, grid) for warp in warps]
