"""Warps by penalised dynamic programming (Section 5.2), and Fisher-Rao registration.

Both match square-root velocity functions (SRVFs). The spike study's method matches those of the
CDFs, which are the square roots of the densities; Fisher-Rao matches those of the densities.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from alignment.densities import cdf, normalise, register
from alignment.distances import phase_distance
from alignment.warps import Array, centring_warp, compose, evaluate, identity, invert

PAPER_PENALTY = 0.01
STEEPEST = 7

_MAX_PASSES = 20
_TOLERANCE = 1e-3


def square_root_velocity(curve: ArrayLike, n_cells: int) -> Array:
    """Return the signed square root of the slope of a curve (..., n) in each of `n_cells` cells."""
    velocity = np.diff(evaluate(curve, identity(n_cells + 1))) * n_cells
    return np.sign(velocity) * np.sqrt(np.abs(velocity))


def elastic_match(first: ArrayLike, second: ArrayLike, penalty: float = 0.0) -> tuple[Array, Array]:
    r"""Find the warp that best turns the second SRVF into the first, by dynamic programming.

    Parameters
    ----------
    first, second : array_like, shape (..., n_cells)
        The SRVFs :math:`q_1` and :math:`q_2`, constant in each cell. Leading axes broadcast.
    penalty : float
        The weight :math:`p` of the warp's distance from the identity.

    Returns
    -------
    warp : ndarray, shape (..., n_cells + 1)
    distance : ndarray, shape (...)
        The square root of the minimum.

    Notes
    -----
    .. math:: \min_\gamma \|q_1 - (q_2 \circ \gamma) \sqrt{\dot\gamma}\|^2
        + p \|1 - \sqrt{\dot\gamma}\|^2

    The warps join grid points by steps of up to `STEEPEST` cells along each axis. The paper gives
    :math:`p = 0.01` and no cost function; this one is our choice.

    References
    ----------
    Schluck, Wu and Srivastava, Section 5.2.
    """
    from alignment._lattice import best_path

    first, second = np.broadcast_arrays(np.asarray(first, float), np.asarray(second, float))
    if not (np.isfinite(first + second).all() and 0 <= penalty < np.inf):
        raise ValueError("The curves must be finite, and the penalty finite and not negative.")
    *batch, n_cells = first.shape
    paths, rewards = np.empty((*batch, n_cells + 1)), np.empty(batch)
    for pair in np.ndindex(*batch):
        # A warp keeps both norms, so only the inner products depend on it.
        reward = (np.outer(first[pair], second[pair]) + penalty) / n_cells
        paths[pair], rewards[pair] = best_path(reward, *_steps())
    cost = np.mean(first**2 + second**2, axis=-1) + 2 * penalty - 2 * rewards
    return paths / n_cells, np.sqrt(np.maximum(cost, 0.0))


def penalised_distance(
    first: ArrayLike, second: ArrayLike, *, penalty: float = PAPER_PENALTY, n_cells: int = 100
) -> Array:
    """Return the distance of `elastic_match` between the square roots of two densities (..., n)."""
    roots = (square_root_velocity(cdf(density), n_cells) for density in (first, second))
    return elastic_match(next(roots), next(roots), penalty)[1]


def amplitude_distance(
    first: ArrayLike, second: ArrayLike, *, penalty: float = 0.0, n_cells: int = 100
) -> Array:
    """Return the distance of `elastic_match` between the SRVFs of two densities (..., n)."""
    srvfs = (square_root_velocity(normalise(density), n_cells) for density in (first, second))
    return elastic_match(next(srvfs), next(srvfs), penalty)[1]


def register_penalised(
    cdfs: Array, *, penalty: float = PAPER_PENALTY, n_cells: int = 100
) -> tuple[Array, Array]:
    """Run Algorithm 1 on CDFs (n_trials, n) with step 2 by dynamic programming.

    The penalty makes the result depend on the start, which is the trial nearest the closed-form
    mean. Returns the mean's CDF, and each warp onto it.
    """
    start = np.argmin(phase_distance(cdfs, register(cdfs)[0]))
    roots = square_root_velocity(cdfs, n_cells)
    warps, _ = elastic_match(roots, roots[start], penalty)
    centring, warps = _centre(warps, cdfs.shape[-1])
    return compose(cdfs[start], invert(centring)), warps


def register_fisher_rao(
    curves: Array, *, penalty: float = 0.0, n_cells: int = 100
) -> tuple[Array, Array]:
    """Align curves (n_trials, n) to the Karcher mean of their SRVFs, keeping their heights.

    Returns the mean of the aligned curves, and each warp onto it, centred by the paper's rule.
    """
    srvfs = square_root_velocity(curves, n_cells)
    template = srvfs[np.argmin(np.linalg.norm(srvfs - srvfs.mean(axis=0), axis=-1))]
    previous = np.inf
    for _ in range(_MAX_PASSES):
        warps, distances = elastic_match(srvfs, template, penalty)
        cost = np.sum(distances**2)
        if cost >= previous * (1 - _TOLERANCE):
            break
        aligned = evaluate(curves, invert(warps))
        template, previous = square_root_velocity(aligned, n_cells).mean(axis=0), cost
    _, warps = _centre(warps, curves.shape[-1])
    return evaluate(curves, invert(warps)).mean(axis=0), warps


def _centre(warps: Array, n_points: int) -> tuple[Array, Array]:
    centring = centring_warp(warps, n_points)
    return centring, compose(centring, evaluate(warps, identity(n_points)))


@cache
def _steps() -> tuple[NDArray[np.intp], Array]:
    """Return each step, and its time in each cell that it crosses times the root of its slope."""
    sizes = range(1, STEEPEST + 1)
    steps = [(down, across) for down in sizes for across in sizes if math.gcd(down, across) == 1]
    weights = np.zeros((len(steps), STEEPEST, STEEPEST))
    for weight, (down, across) in zip(weights, steps, strict=True):
        tick = np.arange(down * across)
        np.add.at(weight, (tick // across, tick // down), 1 / math.sqrt(down * across))
    return np.array(steps), weights
