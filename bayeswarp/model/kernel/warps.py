"""One trial's warp from its shift, stretch and log-slopes, and the gradient on the way back."""

import numpy as np

from bayeswarp.model.kernel.jit import inner
from bayeswarp.model.kernel.tables import exponentiate

# Where rates are kept, a cell's expected count is a difference of running integrals over the warp's
# slope. No slope is taken to be less than this, or rounding would be all that is left of it.
FLATTEST = 1e-6
KNOT, LOG_SLOPE, DILATION = range(3)  # the rows of a warp


@inner
def lay_warp(
    parts: np.ndarray,
    placement: np.ndarray,
    log_pace: np.ndarray,
    constants: np.ndarray,
    exponent: float,
    warp: np.ndarray,
) -> float:
    """Turn a shift, a log-stretch and log-slopes into a `warp`, and return its stretch's pivot.

    It has the cells' edges (in knot intervals from the first knot), their log-slopes on the trial's
    own clock, and the slopes to the power `exponent` - 1, which multiply their expected counts.
    """
    n_cells, first_knot, intervals = len(parts) - 2, constants[0], constants[1]
    start, length, duration = placement[0], placement[1], placement[2]
    rise, normaliser, stretch = warp[DILATION, :n_cells], 0.0, np.exp(parts[1])
    for m in range(n_cells):
        rise[m] = parts[m + 2]
    exponentiate(rise)
    for m in range(n_cells):
        normaliser += rise[m]
    factor, least = stretch * length / duration * n_cells / normaliser, FLATTEST * (exponent < 1)
    pivot, log_factor = (0.5 + parts[0] - first_knot) * intervals, np.log(factor)
    width, log_least = duration * intervals / n_cells, np.log(least)
    warp[KNOT, 0] = pivot + stretch * (start - 0.5) * intervals
    for m in range(n_cells):
        warp[KNOT, m + 1] = warp[KNOT, m] + width * max(rise[m] * factor, least)
        log_slope = max(parts[m + 2] + log_factor, log_least)
        warp[LOG_SLOPE, m] = log_slope + (log_pace[m] if len(log_pace) else 0.0)
        rise[m] = (exponent - 1) * warp[LOG_SLOPE, m] if exponent < 1 else 1.0
    if exponent < 1:
        exponentiate(rise)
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
