"""One trial's warp from its shift, stretch and log-slopes, and the gradient on the way back."""

import numpy as np

from bayeswarp.model.kernel.jit import inner
from bayeswarp.model.kernel.tables import exponentiate

# Where rates are kept, a cell's expected count is a difference of running integrals over the warp's
# slope. No slope is taken to be less than this, or rounding would be all that is left of it.
FLATTEST = 1e-6


@inner
def lay_warp(
    parts: np.ndarray,
    placement: np.ndarray,
    constants: np.ndarray,
    exponent: float,
    out: np.ndarray,
) -> float:
    """Turn a shift, a log-stretch and log-slopes into a warp, and give its stretch's pivot.

    The rows of `out` get the cells' edges (in knot intervals from the first knot), their slopes,
    and what each adds to an event's log-intensity.
    """
    n_cells, first_knot, intervals = len(parts) - 2, constants[0], constants[1]
    start, length, duration = placement[0], placement[1], placement[2]
    slope, normaliser, stretch = out[1], 0.0, np.exp(parts[1])
    for m in range(n_cells):
        slope[m] = parts[m + 2]
    slope[n_cells] = 0.0
    exponentiate(slope)
    for m in range(n_cells):
        normaliser += slope[m]
    factor = stretch * length / duration * n_cells / normaliser
    pivot, log_factor = (0.5 + parts[0] - first_knot) * intervals, np.log(factor)
    width = duration * intervals / n_cells
    out[0, 0] = pivot + stretch * (start - 0.5) * intervals
    for m in range(n_cells):
        slope[m] = max(slope[m] * factor, FLATTEST * (exponent < 1))
        out[0, m + 1] = out[0, m] + width * slope[m]
        out[2, m] = exponent * (parts[m + 2] + log_factor)
    return pivot


@inner
def warp_gradient(
    knot: np.ndarray, pivot: float, intervals: float, d_knot: np.ndarray, d_parts: np.ndarray
) -> None:
    """Add the gradient in the cells' edges to that in their log-slopes, which `d_parts` holds."""
    n_cells = len(knot) - 1
    for m in range(n_cells + 1):
        d_parts[0] += d_knot[m] * intervals
        d_parts[1] += d_knot[m] * (knot[m] - pivot)
    later = through_normaliser = 0.0
    for m in range(n_cells - 1, -1, -1):
        later += d_knot[m + 1]
        d_parts[1] += d_parts[m + 2]
        d_parts[m + 2] += later * (knot[m + 1] - knot[m])
        through_normaliser += d_parts[m + 2]
    through_normaliser /= knot[n_cells] - knot[0]
    for m in range(n_cells):
        d_parts[m + 2] -= through_normaliser * (knot[m + 1] - knot[m])


@inner
def pin(parts: np.ndarray, widths: np.ndarray, pinned: np.ndarray) -> None:
    """Normalise the log-slopes between measured landmarks, as `model.landmarks` describes."""
    first, due, reached = 0, 0.0, 0.0
    for m in range(len(widths)):
        due, reached = due + widths[m], reached + widths[m] * np.exp(parts[m + 2])
        if pinned[m]:
            for k in range(first, m + 1):
                parts[k + 2] += np.log(widths[k] * due / reached)
            first, due, reached = m + 1, 0.0, 0.0


@inner
def pin_gradient(parts: np.ndarray, pinned: np.ndarray, d_parts: np.ndarray) -> None:
    """Carry the gradient back through `pin`, given what that made of the log-slopes."""
    first, total, rise = 0, 0.0, 0.0
    for m in range(len(pinned)):
        total, rise = total + d_parts[m + 2], rise + np.exp(parts[m + 2])
        if pinned[m]:
            for k in range(first, m + 1):
                d_parts[k + 2] -= total * np.exp(parts[k + 2]) / rise
            first, total, rise = m + 1, 0.0, 0.0
