r"""The group of time warps, its three actions and its Karcher mean (Sections 2.1 and 2.4).

The warps :math:`\Gamma = \{\gamma : \gamma(0) = 0, \gamma(1) = 1, 0 < \dot\gamma < \infty\}` are a
group under composition.

A warp is an array ``(..., n)`` of its values on ``linspace(0, 1, n)``, linear in between. It
takes clock time to template time. Every function here is vectorised over the leading axes.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

type Array = NDArray[np.float64]
type Action = Literal["amplitude", "area", "energy"]


def identity(n_points: int) -> Array:
    """Return the identity warp, which is also the grid that every warp is stored on."""
    return np.linspace(0.0, 1.0, n_points)


def evaluate(function: ArrayLike, at: ArrayLike) -> Array:
    """Interpolate linearly between a function's values on the uniform grid.

    Parameters
    ----------
    function : array_like, shape (..., n)
    at : array_like, shape (..., m)
        Points in [0, 1]; one outside takes the value at the nearer end. Leading axes broadcast
        against those of `function`.

    Returns
    -------
    ndarray, shape (..., m)

    Examples
    --------
    >>> evaluate([0.0, 0.2, 1.0], [0.25, 0.75])
    array([0.1, 0.6])
    """
    function = np.asarray(function, dtype=float)
    n_cells = function.shape[-1] - 1
    position = np.clip(np.asarray(at, dtype=float), 0.0, 1.0) * n_cells
    cell = np.minimum(position.astype(np.intp), n_cells - 1)
    return _blend(function, cell, position - cell)


def interpolate(at: ArrayLike, knots: ArrayLike, values: ArrayLike) -> Array:
    """Do `numpy.interp` along the last axis, for non-decreasing knots in [0, 1].

    Parameters
    ----------
    at : array_like, shape (..., m)
    knots, values : array_like, shape (..., n)

    Returns
    -------
    ndarray, shape (..., m)
    """
    at, knots = np.clip(np.asarray(at, dtype=float), 0.0, 1.0), np.asarray(knots, dtype=float)
    values = np.asarray(values, dtype=float)
    if knots.ndim == values.ndim == 1:
        return np.interp(at, knots, values)
    n_knots = knots.shape[-1]
    row = _row_numbers(knots)
    # Rows laid end to end on one axis need only one search.
    found = np.searchsorted((knots + 2 * row).ravel(), at + 2 * row, side="right")
    cell = np.clip(found - 1 - row * n_knots, 0, n_knots - 2)
    left, right = _cell_ends(knots, cell)
    fraction = np.divide(at - left, right - left, out=np.ones(cell.shape), where=right > left)
    return _blend(values, cell, np.clip(fraction, 0.0, 1.0))


def compose(outer: ArrayLike, inner: ArrayLike) -> Array:
    """Return the warp ``t -> outer(inner(t))``, on the grid of `inner`."""
    return evaluate(outer, inner)


def invert(warp: ArrayLike, n_points: int | None = None) -> Array:
    """Return the inverse of a warp, on `n_points` points (by default as many as it has).

    Examples
    --------
    >>> invert([0.0, 0.2, 1.0])
    array([0.    , 0.6875, 1.    ])
    """
    warp = np.asarray(warp, dtype=float)
    return through_knots(warp, identity(warp.shape[-1]), n_points or warp.shape[-1])


def through_knots(knots: ArrayLike, values: ArrayLike, n_points: int) -> Array:
    """Return the warp, on `n_points` points, that takes `values` at `knots`, both (..., n)."""
    return pin_ends(interpolate(identity(n_points), knots, values))


def pin_ends(warp: Array) -> Array:
    """Set a warp's ends to exactly 0 and 1, in place, and return it."""
    warp[..., 0], warp[..., -1] = 0.0, 1.0
    return warp


def strictly_increasing(warp: ArrayLike) -> Array:
    """Mix in a trace of the identity, so that a warp with flat cells has an inverse."""
    warp = np.asarray(warp, dtype=float)
    return warp + 1e-9 * (identity(warp.shape[-1]) - warp)


def from_increments(increments: ArrayLike) -> Array:
    """Return the warp (..., n) that rises in proportion to `increments` (..., n - 1)."""
    rise = np.cumsum(increments, axis=-1, dtype=float)
    return np.concatenate([np.zeros_like(rise[..., :1]), rise / rise[..., -1:]], axis=-1)


def slope(warp: ArrayLike) -> Array:
    """Return the slope at each grid point; the trapezoid rule integrates it to exactly 1."""
    warp = np.asarray(warp, dtype=float)
    return np.maximum(np.gradient(warp, axis=-1), 0.0) * (warp.shape[-1] - 1)


def square_root_slope(warp: ArrayLike) -> Array:
    """Return the square root of the slope in each cell, shape (..., n - 1): the warp's SRVF."""
    rise = np.diff(np.asarray(warp, dtype=float), axis=-1)
    return np.sqrt(np.maximum(rise, 0.0) * rise.shape[-1])


def karcher_mean(warps: ArrayLike) -> Array:
    r"""Return the warp whose square-root slope is nearest to those of `warps`.

    Parameters
    ----------
    warps : array_like, shape (..., n_warps, n)
        The warps :math:`\gamma_i`.

    Returns
    -------
    ndarray, shape (..., n)
        Their Karcher mean :math:`\bar\gamma`.

    Notes
    -----
    The sum :math:`\sum_i \|\sqrt{\dot\gamma} - \sqrt{\dot\gamma_i}\|^2` is least at

    .. math:: \sqrt{\dot{\bar\gamma}} = \sum_i \sqrt{\dot\gamma_i} \Big/
        \Big\| \sum_i \sqrt{\dot\gamma_i} \Big\|

    References
    ----------
    Schluck, Wu and Srivastava, Section 2.4.
    """
    return from_increments(square_root_slope(warps).sum(axis=-2) ** 2)


def mean_of_inverses(warps: ArrayLike, *, power: float = 0.5) -> tuple[Array, Array]:
    """Return the Karcher mean of the inverses of `warps`, exactly, as knots and values.

    Each inverse has a square-root slope that is a step function. Their sum steps wherever one of
    them does, so nothing is resampled, however steep an inverse is.

    Parameters
    ----------
    warps : array_like, shape (..., n_warps, n)
    power : float
        The power of the slopes that is averaged. 1 gives the arithmetic mean instead.

    Returns
    -------
    knots, values : ndarray, shape (..., n_warps * (n - 1) + 1)
    """
    warps = strictly_increasing(warps)
    merged = (*warps.shape[:-2], -1)
    steps = np.diff(1 / np.diff(warps) ** power, axis=-1, prepend=0.0).reshape(merged)
    knots = warps[..., :-1].reshape(merged)
    order = np.argsort(knots, axis=-1)
    total = np.cumsum(np.take_along_axis(steps, order, axis=-1), axis=-1)
    knots = np.take_along_axis(knots, order, axis=-1)
    knots = np.concatenate([knots, np.ones_like(knots[..., :1])], axis=-1)
    return knots, from_increments(total ** (1 / power) * np.diff(knots, axis=-1))


def centring_warp(warps: ArrayLike, n_points: int | None = None) -> Array:
    r"""Return the Karcher mean of the inverse warps.

    The warps ``compose(centring, warp)`` obey the paper's identifiability rule: the Karcher mean
    of their inverses is the identity. Their template is ``act(template, invert(centring), ...)``.

    Parameters
    ----------
    warps : array_like, shape (..., n_warps, n)
    n_points : int, optional
        Size of the result's grid; `n` by default.

    Returns
    -------
    ndarray, shape (..., n_points)

    Notes
    -----
    Warping the template one way and every trial the other leaves the data as they were. The paper
    settles this by asking that :math:`E \sqrt{(\gamma_i^{-1})'(t)}` be constant in :math:`t`; here
    the mean is over the given warps :math:`\gamma_i`.

    References
    ----------
    Schluck, Wu and Srivastava, Section 3, Assumption 3.
    """
    return through_knots(*mean_of_inverses(warps), n_points or np.shape(warps)[-1])


def act(function: ArrayLike, warp: ArrayLike, action: Action) -> Array:
    r"""Warp a function by one of the three group actions.

    Parameters
    ----------
    function : array_like, shape (..., n)
        The function :math:`f`.
    warp : array_like, shape (..., m)
        The warp :math:`\gamma`.
    action : {"amplitude", "area", "energy"}
        What is preserved.

    Returns
    -------
    ndarray, shape (..., m)
        On the grid of `warp`. Area and energy, by the trapezoid rule, are kept exactly: the
        result is rescaled by the grid's error, a factor of :math:`1 + O(m^{-2})`.

    Notes
    -----
    - "amplitude" is :math:`f \circ \gamma`, and keeps the largest value.
    - "area" is :math:`(f; \gamma) = (f \circ \gamma) \dot\gamma`, and keeps the L1 norm.
    - "energy" is :math:`(f, \gamma) = (f \circ \gamma) \sqrt{\dot\gamma}`, and keeps the L2 norm.

    References
    ----------
    Schluck, Wu and Srivastava, Section 2.1.
    """
    if action not in ("amplitude", "area", "energy"):
        raise ValueError(f"action must be 'amplitude', 'area' or 'energy', not {action!r}.")
    warped = evaluate(function, warp)
    if action == "amplitude":
        return warped
    power = 1 if action == "area" else 2
    warped *= slope(warp) ** (1 / power)
    before, after = (integrate(np.abs(f) ** power)[..., None] for f in (function, warped))
    return warped * (before / np.where(after > 0, after, 1.0)) ** (1 / power)


def integrate(function: ArrayLike) -> Array:
    """Integrate grid values (..., n) over [0, 1] by the trapezoid rule."""
    function = np.asarray(function, dtype=float)
    return np.asarray(np.trapezoid(function, dx=1 / (function.shape[-1] - 1), axis=-1))


def _row_numbers(array: Array) -> NDArray[np.intp]:
    return np.arange(array.size // array.shape[-1]).reshape(*array.shape[:-1], 1)


def _cell_ends(values: Array, cell: NDArray[np.intp]) -> tuple[Array, Array]:
    if cell.ndim == 1:
        return values.take(cell, axis=-1), values.take(cell + 1, axis=-1)
    flat, index = values.ravel(), cell + _row_numbers(values) * values.shape[-1]
    return flat[index], flat[index + 1]


def _blend(values: Array, cell: NDArray[np.intp], fraction: Array) -> Array:
    left, right = _cell_ends(values, cell)
    return np.where(fraction < 1, left + fraction * (right - left), right)
