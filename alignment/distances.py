r"""Distances between densities on [0, 1] (Section 2.3).

Each takes two arrays ``(..., n)`` of values on the same uniform grid, normalises them, and
broadcasts their leading axes. :math:`F` is the CDF of :math:`f`, and :math:`\|\cdot\|` is the L2
norm on [0, 1].
"""

import numpy as np
from numpy.typing import ArrayLike

from alignment.densities import cdf, normalise, quantiles
from alignment.warps import Array, integrate, strictly_increasing


def extrinsic_distance(first: ArrayLike, second: ArrayLike) -> Array:
    r"""Return the paper's phase distance: how far the warp between two densities is from none.

    Parameters
    ----------
    first, second : array_like, shape (..., n)
        The densities :math:`f_1` and :math:`f_2`.

    Returns
    -------
    ndarray, shape (...)

    Notes
    -----
    .. math:: d_{ext}(f_1, f_2) = \|1 - \sqrt{\dot\gamma}\|, \qquad \gamma = F_2^{-1} \circ F_1

    With the quantile functions :math:`Q = F^{-1}` it is :math:`\|\sqrt{\dot Q_1} -
    \sqrt{\dot Q_2}\|`, which is how it is computed.

    References
    ----------
    Schluck, Wu and Srivastava, Section 2.3, Equation 4.

    Examples
    --------
    >>> time = np.linspace(0, 1, 1001)
    >>> print(extrinsic_distance(2 * time, np.ones(1001)).round(4))
    0.3382
    """
    return phase_distance(cdf(first), cdf(second))


def intrinsic_distance(first: ArrayLike, second: ArrayLike) -> Array:
    r"""Return the phase distance measured along the unit sphere.

    Parameters
    ----------
    first, second : array_like, shape (..., n)
        The densities :math:`f_1` and :math:`f_2`.

    Returns
    -------
    ndarray, shape (...)

    Notes
    -----
    .. math:: d_{int}(f_1, f_2) = \arccos \langle 1, \sqrt{\dot\gamma} \rangle

    Here :math:`\gamma = F_2^{-1} \circ F_1`. It is the arc whose chord is the extrinsic distance.

    References
    ----------
    Schluck, Wu and Srivastava, Section 2.3, Equation 3.
    """
    return _arc(extrinsic_distance(first, second))


def wasserstein_distance(first: ArrayLike, second: ArrayLike) -> Array:
    r"""Return the L2 distance between two densities' quantile functions.

    Parameters
    ----------
    first, second : array_like, shape (..., n)
        The densities :math:`f_1` and :math:`f_2`.

    Returns
    -------
    ndarray, shape (...)

    Notes
    -----
    .. math:: d_W(f_1, f_2) = \|F_1^{-1} - F_2^{-1}\|

    It is at most twice the extrinsic distance.

    References
    ----------
    Schluck, Wu and Srivastava, Section 2.3.
    """
    levels, first_times, second_times = _joint_quantiles(cdf(first), cdf(second))
    gap = first_times - second_times
    left, right = gap[..., :-1], gap[..., 1:]
    return np.sqrt(np.sum(np.diff(levels) * (left**2 + left * right + right**2) / 3, axis=-1))


def hellinger_distance(first: ArrayLike, second: ArrayLike) -> Array:
    r"""Return the Hellinger distance, which lies between 0 and 1.

    Parameters
    ----------
    first, second : array_like, shape (..., n)
        The densities :math:`f_1` and :math:`f_2`.

    Returns
    -------
    ndarray, shape (...)

    Notes
    -----
    .. math:: d_H(f_1, f_2) = \|\sqrt{f_1} - \sqrt{f_2}\| / \sqrt 2

    References
    ----------
    Schluck, Wu and Srivastava, Section 2.3.
    """
    return np.sqrt(integrate((np.sqrt(normalise(first)) - np.sqrt(normalise(second))) ** 2) / 2)


def bhattacharyya_distance(first: ArrayLike, second: ArrayLike) -> Array:
    r"""Return the Bhattacharyya distance, which is infinite if the densities do not overlap.

    Parameters
    ----------
    first, second : array_like, shape (..., n)
        The densities :math:`f_1` and :math:`f_2`.

    Returns
    -------
    ndarray, shape (...)

    Notes
    -----
    .. math:: d_B(f_1, f_2) = -\log \int_0^1 \sqrt{f_1(t) f_2(t)} \, dt

    References
    ----------
    Schluck, Wu and Srivastava, Section 2.3.
    """
    with np.errstate(divide="ignore"):
        return np.abs(np.log(integrate(np.sqrt(normalise(first) * normalise(second)))))


def fisher_rao_distance(first: ArrayLike, second: ArrayLike) -> Array:
    r"""Return the angle between the square roots of two densities.

    Parameters
    ----------
    first, second : array_like, shape (..., n)
        The densities :math:`f_1` and :math:`f_2`.

    Returns
    -------
    ndarray, shape (...)

    Notes
    -----
    .. math:: d_{FR}(f_1, f_2) = \arccos \int_0^1 \sqrt{f_1(t) f_2(t)} \, dt

    It is the arc whose chord is :math:`\sqrt 2 \, d_H`.

    References
    ----------
    Schluck, Wu and Srivastava, Section 2.3.
    """
    return _arc(np.sqrt(2) * hellinger_distance(first, second))


def l2_distance(first: ArrayLike, second: ArrayLike) -> Array:
    r"""Return :math:`\|f_1 - f_2\|`, whose mean is the cross-sectional one."""
    return np.sqrt(integrate((normalise(first) - normalise(second)) ** 2))


def phase_distance(first_cdf: Array, second_cdf: Array) -> Array:
    """Return the extrinsic distance from two CDFs; it is exact if they are piecewise linear."""
    _, *times = _joint_quantiles(first_cdf, second_cdf)
    first_root, second_root = np.sqrt(np.maximum(np.diff(times), 0.0))
    return np.linalg.norm(first_root - second_root, axis=-1)


def _joint_quantiles(first_cdf: Array, second_cdf: Array) -> tuple[Array, Array, Array]:
    """Return levels between which both quantile functions are linear, and their values there."""
    first, second = strictly_increasing(first_cdf), strictly_increasing(second_cdf)
    levels = np.sort(np.concatenate(np.broadcast_arrays(first, second), axis=-1), axis=-1)
    return levels, quantiles(first, levels), quantiles(second, levels)


def _arc(chord: Array) -> Array:
    return 2 * np.arcsin(chord / 2)
