"""Section 4: densities that vanish on whole intervals.

One step reduces them to the positive case. Give each flat stretch a uniform fill, of the same mass
in every density. The filled CDFs are strictly increasing, and the warp between two of them is the
paper's: it matches levels outside the stretches, and is linear across them.

Stretches are arrays ``(..., K, 2)`` of their starts and stops in [0, 1].
"""

import numpy as np
from numpy.typing import ArrayLike

from alignment.densities import cdf, normalise, quantiles, register
from alignment.distances import phase_distance
from alignment.warps import Array, evaluate, from_increments, interpolate, pin_ends, slope

LEVEL_TOLERANCE = 0.01


def flat_stretches(density: ArrayLike) -> Array:
    """Return the intervals on which a density's CDF is constant.

    Parameters
    ----------
    density : array_like, shape (n,)

    Returns
    -------
    ndarray, shape (K, 2)
        The intervals :math:`[a_k, b_k]`, in order.

    References
    ----------
    Schluck, Wu and Srivastava, Section 4.1.

    Examples
    --------
    >>> flat_stretches([0, 0, 1, 0, 0])
    array([[0.  , 0.25],
           [0.75, 1.  ]])
    """
    flat = _flat_cells(normalise(density))
    if flat.ndim != 1:
        raise ValueError("Pass one density at a time: each has its own number of flat stretches.")
    return np.flatnonzero(np.diff(flat, prepend=False, append=False)).reshape(-1, 2) / len(flat)


def nonnegative_warp(first: ArrayLike, second: ArrayLike) -> Array:
    r"""Return the warp nearest the identity that turns the second density into the first.

    Parameters
    ----------
    first, second : array_like, shape (n,)
        The densities :math:`h` and :math:`g`. Their CDFs :math:`H` and :math:`G` are flat on
        :math:`[a_k, b_k]` and :math:`[c_k, d_k]`. They must be of one class: these stretches agree
        in number, and in CDF level to within `LEVEL_TOLERANCE`.

    Returns
    -------
    ndarray, shape (n,)
        The warp :math:`\gamma^*`.

    Notes
    -----
    Between stretches :math:`G` has an inverse, and :math:`\gamma^* = G^{-1} \circ H`. Across
    :math:`[a_k, b_k]` any warp onto :math:`[c_k, d_k]` would do, and the straight one costs least:

    .. math:: \gamma^*(t) = c_k + \frac{d_k - c_k}{b_k - a_k} (t - a_k)

    References
    ----------
    Schluck, Wu and Srivastava, Section 4.2, Equation 7.
    """
    (first_filled, second_filled), _, _ = _fill_class(np.stack([first, second]))
    return pin_ends(quantiles(second_filled, first_filled))


def nonnegative_distance(first: ArrayLike, second: ArrayLike) -> float:
    r"""Return the phase distance between two densities that may vanish.

    Parameters
    ----------
    first, second : array_like, shape (n,)
        The densities :math:`h` and :math:`g`, of one class, as in `nonnegative_warp`.

    Returns
    -------
    float

    Notes
    -----
    .. math:: D(h, g) = \inf \{ \|1 - \sqrt{\dot\gamma}\| : h = (g \circ \gamma) \dot\gamma \}

    `nonnegative_warp` attains the infimum. For positive densities :math:`D = d_{ext}`.

    References
    ----------
    Schluck, Wu and Srivastava, Section 4.2, Equation 6.
    """
    filled, _, _ = _fill_class(np.stack([first, second]))
    return float(phase_distance(*filled))


def nonnegative_karcher_mean(densities: ArrayLike) -> Array:
    r"""Return the Karcher mean of densities that may vanish.

    Parameters
    ----------
    densities : array_like, shape (n_densities, n)
        The densities :math:`f_i`, of one class, as in `nonnegative_warp`.

    Returns
    -------
    ndarray, shape (n,)
        Their mean :math:`\hat f`, which has flat stretches at the same levels.

    Notes
    -----
    .. math:: \hat f = \arg\min_\mu \sum_i D(\mu, f_i)^2

    This is Algorithm 1 with the warps of Equation 7 in its second step.

    References
    ----------
    Schluck, Wu and Srivastava, Section 4.2.
    """
    return slope(_register_filled(*_fill_class(densities))[0])


def register_across(cdfs: Array, stretches: Array) -> tuple[Array, Array]:
    """Run Algorithm 1 with matched stretches: return the mean's CDF, and each warp onto it.

    Parameters
    ----------
    cdfs : ndarray, shape (n_trials, n)
        Strictly increasing, and linear across the stretches. The mass there counts as fill.
    stretches : ndarray, shape (n_trials, K, 2)
        In order. A stretch may have no length.
    """
    return _register_filled(*_match_levels(cdfs, stretches))


def _register_filled(filled: Array, levels: Array, true_levels: Array) -> tuple[Array, Array]:
    mean, warps = register(filled)
    return pin_ends(interpolate(mean, levels, true_levels)), warps


def _match_levels(cdfs: Array, stretches: Array) -> tuple[Array, Array, Array]:
    """Rescale the mass in each stretch, and between stretches, to its mean over the CDFs.

    Returns the new CDFs, and their common levels at the stretches' ends with and without the fill.
    """
    edges = np.pad(stretches.reshape(len(cdfs), -1), [(0, 0), (1, 1)], constant_values=(0, 1))
    own_levels = evaluate(cdfs, edges)
    levels = own_levels.mean(axis=0)
    mass = np.diff(levels)
    mass[1::2] = 0
    return pin_ends(interpolate(cdfs, own_levels, levels)), levels, from_increments(mass)


def _fill_class(densities: ArrayLike) -> tuple[Array, Array, Array]:
    densities = normalise(np.atleast_2d(densities))
    stretches = [flat_stretches(density) for density in densities]
    cdfs = cdf(densities)
    levels = [evaluate(one, flat[:, 0]) for one, flat in zip(cdfs, stretches, strict=True)]
    if len({len(own) for own in levels}) > 1 or np.any(np.ptp(levels, axis=0) > LEVEL_TOLERANCE):
        raise ValueError(
            "No warp turns these densities into each other: their CDFs are flat at different "
            f"levels, {[own.round(3).tolist() for own in levels]}. For event times, use "
            "estimate_intensity(..., method='nonnegative'), which matches the stretches first."
        )
    flat = _flat_cells(densities)
    filled = from_increments(np.diff(cdfs) + flat / flat.shape[-1])
    return _match_levels(filled, np.array(stretches))


def _flat_cells(density: Array) -> np.ndarray:
    return density[..., :-1] + density[..., 1:] == 0
