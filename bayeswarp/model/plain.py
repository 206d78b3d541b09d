"""The kernel's log-likelihood again, in plain PyTensor operations."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayeswarp.model.design import Design
from bayeswarp.model.kernel import FLATTEST, POWERS


def plain_log_likelihood(
    log_density: TensorVariable,
    total: TensorVariable,
    warps: TensorVariable,
    spread: TensorVariable,
    design: Design,
) -> TensorVariable:
    """Give the value of `kernel.log_likelihood`, as a graph that PyTensor differentiates."""
    splines, data, trials = design.splines, design.data, design.trials
    rate = pt.exp(log_density @ splines.at_nodes.T)
    level = total / (rate @ splines.window_weights)
    rate, coefficients = rate * level[..., None], log_density + pt.log(level)[..., None]

    parts = warps @ data.warp_map if design.basis.size else pt.zeros((trials.n_trials, 3))
    start, length, duration = data.placement.T[..., None]
    widths = pt.exp(parts[:, 1:2]) * length * pt.special.softmax(parts[:, 2:], axis=1)
    if design.exponent != 1:
        widths = pt.maximum(widths, FLATTEST * duration / design.basis.cells)
    first = 0.5 + parts[:, :1] + pt.exp(parts[:, 1:2]) * (start - 0.5)
    edges = pt.cumsum(pt.concatenate([first, widths], axis=1), axis=1)
    slope = widths * design.basis.cells / duration

    cell = trials.trial_index, data.cell.astype(int)
    aligned = edges[cell] + data.within * widths[cell]
    value = _log_rate(coefficients, aligned, design).sum()
    value += design.exponent * (data.cell_counts * pt.log(slope)).sum()

    if design.exponent == 1:
        expected = pt.diff(_integral(rate, edges[:, [0, -1]], design), axis=-1)[..., 0]
    else:
        expected = (pt.diff(_integral(rate, edges, design), axis=-1) / slope[:, None]).sum(-1)
    expected, counts, shape = expected * data.observed, trials.counts, spread**-2
    if not design.model.gain:
        return value - expected.sum()
    mixing = pt.gammaln(counts + shape) - pt.gammaln(shape) - counts * pt.log(shape)
    return value + (mixing - (counts + shape) * pt.log1p(expected / shape)).sum()


def _locate(time: TensorVariable, design: Design, pieces: int) -> tuple[TensorVariable, ...]:
    """Give the piece of the domain that holds each time, and the place in it."""
    low, high = design.splines.domain
    place = (pt.clip(time, low, high) - low) * pieces / (high - low)
    piece = pt.clip(pt.floor(place).astype("int64"), 0, pieces - 1)
    return piece, place - piece


def _log_rate(
    coefficients: TensorVariable, aligned: TensorVariable, design: Design
) -> TensorVariable:
    n = design.splines.size - 3
    trials = design.trials
    template = design.condition[trials.trial_index] * trials.n_units + trials.unit_index
    interval, r = _locate(aligned, design, n)
    a, b, c, d = (
        sum(weight * coefficients[..., k : k + n] for k, weight in enumerate(power)).ravel()[  # type: ignore[union-attr]
            template * n + interval
        ]
        for power in POWERS
    )
    return a + r * (b + r * (c + r * d))


def _integral(rate: TensorVariable, edges: TensorVariable, design: Design) -> TensorVariable:
    """Integrate each unit's template up to each trial's edges: (trial, unit, edge)."""
    width = 0.5 / design.splines.intervals
    left, middle, right = rate[..., :-1:2], rate[..., 1::2], rate[..., 2::2]
    panels = width * (left + 4 * middle + right) / 6
    panel, r = _locate(edges[:, None], design, 2 * (design.splines.size - 3))
    units = np.arange(design.trials.n_units)[:, None]
    at = design.condition[:, None, None], units, panel
    a = left[at]
    b, c = 4 * middle[at] - 3 * a - right[at], 2 * (a + right[at]) - 4 * middle[at]
    beyond = (edges - pt.clip(edges, *design.splines.domain))[:, None]
    inside = (pt.cumsum(panels, axis=-1) - panels)[at] + width * r * (a + r * (b / 2 + r * c / 3))
    return inside + beyond * (a + r * (b + r * c))
