r"""The log-likelihood, stated in plain PyTensor operations.

For a train of :math:`n` events at the times :math:`t_j`, whose intensity :math:`\mu` is the warped
template and has the integral :math:`m`, the Poisson log-likelihood is
:math:`\sum_j \log \mu(t_j) - m`. The gain changes the last term, and the cascade adds one.
"""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayeswarp.model.design import Design
from bayeswarp.model.kernel.arrays import Noise
from bayeswarp.model.kernel.tables import POWERS
from bayeswarp.model.kernel.warps import FLATTEST
from bayeswarp.model.noise import Urn, deposit, leaned


def plain_log_likelihood(
    log_density: TensorVariable,
    total: TensorVariable,
    warps: TensorVariable,
    noise: Noise,
    design: Design,
) -> TensorVariable:
    """Give the log-likelihood of all trials, as a graph that PyTensor differentiates."""
    splines, data, trials = design.splines.even, design.data, design.trials
    rate = pt.exp(log_density @ splines.at_nodes.T)
    level = total / (rate @ splines.window_weights)
    rate, coefficients = rate * level[..., None], log_density + pt.log(level)[..., None]

    parts = warps @ data.warp_map if design.basis.size else pt.zeros((trials.n_trials, 3))
    log_slopes = design.pins.log_rises(parts[:, 2:], slice(None)) if design.pins else parts[:, 2:]
    start, length, duration = data.placement.T[..., None]
    widths = pt.exp(parts[:, 1:2]) * length * pt.special.softmax(log_slopes, axis=1)
    if not design.keeps_counts:
        widths = pt.maximum(widths, FLATTEST * duration / design.basis.cells)
    first = 0.5 + parts[:, :1] + pt.exp(parts[:, 1:2]) * (start - 0.5)
    edges = pt.cumsum(pt.concatenate([first, widths], axis=1), axis=1)
    slope = widths * design.basis.cells / duration

    cell = trials.trial_index, data.cell.astype(int)
    aligned = edges[cell] + data.within * widths[cell]
    value = (data.leaf_weight[trials.unit_index] * _log_rate(coefficients, aligned, design)).sum()
    exponent = design.exponent(noise.action_odds)
    value += exponent * (data.cell_counts * pt.log(slope)).sum()

    expected = _expected(rate, edges, slope ** (exponent - 1.0), design) * data.observed[:, None]
    if design.cascade.levels:
        value += _cascade(expected, noise, design)
    mean, counts = expected[:, -1], trials.counts
    value += ((1 - data.leaf_weight) * counts * pt.log(mean + (counts == 0))).sum()
    if design.sizes["effect"]:
        mean, value = (
            mean * noise.mean_gain[:, None],
            value + counts.sum(1) @ pt.log(noise.mean_gain),
        )
    if not design.model.gain:
        return value - mean.sum()
    return value + _negative_binomial(counts, mean, noise.gain_spread).sum()


def _rising(count: np.ndarray, first: TensorVariable, step: TensorVariable) -> TensorVariable:
    r"""Give :math:`\sum_{j<n} \log(a + j x)`, for n `count`, a `first` and x `step`."""
    return pt.gammaln(first / step + count) - pt.gammaln(first / step) + count * pt.log(step)


def _negative_binomial(
    count: np.ndarray, mean: TensorVariable, spread: TensorVariable
) -> TensorVariable:
    r"""Give :math:`\log E[g^n e^{-g m}]`, for a Gamma gain g of mean 1 and deviation `spread`."""
    return _rising(count, 1.0, spread**2) - (count + spread**-2) * pt.log1p(mean * spread**2)


def _cascade(expected: TensorVariable, noise: Noise, design: Design) -> TensorVariable:
    """Sum the log-ratio of beta-binomial to binomial probabilities, as `model.noise` describes."""
    cascade, n_units = design.cascade, design.trials.n_units
    counts, expected = cascade.spans(design.events_before.astype(float)), cascade.expected(expected)
    own, shared = cascade.excesses(counts.both, design.trials.counts[:, None], noise)
    share, earlier = leaned(counts, expected, own, shared, noise.lean), np.tri(n_units, k=-1).T
    deposits = Urn(*(x @ earlier for x in deposit(counts.left, counts.both, share, own)))
    urn = Urn.start(counts.both, share, shared).plus(deposits)
    mean, step = urn.mean(share), urn.dispersion(counts.both, own)
    sides = _rising(counts.left, mean, step) + _rising(counts.right, 1 - mean, step)
    binomial = sum(counts[k] * pt.log(expected[k] / expected.both) for k in (1, 2))
    return (sides - _rising(counts.both, 1.0, step) - design.data.leaf_weight * binomial).sum()


def _expected(
    rate: TensorVariable, edges: TensorVariable, dilation: TensorVariable, design: Design
) -> TensorVariable:
    """Give the expected count (trial, edge, unit) before each edge of the cascade's leaves."""
    cells = design.basis.cells
    spans = max(design.cascade.leaves, 1 if design.keeps_counts else cells)
    place = np.arange(spans + 1) * cells / spans
    cell = np.minimum(place.astype(int), cells - 1)
    at = edges[:, cell] + (place - cell) * (edges[:, cell + 1] - edges[:, cell])
    mass = pt.diff(_integral(rate, at, design), axis=-1)
    mass *= dilation[:, None, cell[:-1]]
    return (mass @ np.triu(np.ones((spans, spans + 1)), 1)).transpose(0, 2, 1)


def _locate(time: TensorVariable, design: Design, pieces: int) -> tuple[TensorVariable, ...]:
    """Give the piece of the domain that holds each time, and the place in it."""
    low, high = design.splines.domain
    place = (pt.clip(time, low, high) - low) * pieces / (high - low)
    piece = pt.clip(pt.floor(place).astype("int64"), 0, pieces - 1)
    return piece, place - piece


def _log_rate(
    coefficients: TensorVariable, aligned: TensorVariable, design: Design
) -> TensorVariable:
    n = design.splines.even.size - 3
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
    width = 1 / (design.splines.even.panels * design.splines.even.intervals)
    left, middle, right = rate[..., :-1:2], rate[..., 1::2], rate[..., 2::2]
    panels = width * (left + 4 * middle + right) / 6
    panel, r = _locate(
        edges[:, None], design, design.splines.even.panels * (design.splines.even.size - 3)
    )
    units = np.arange(design.trials.n_units)[:, None]
    at = design.condition[:, None, None], units, panel
    a = left[at]
    b, c = 4 * middle[at] - 3 * a - right[at], 2 * (a + right[at]) - 4 * middle[at]
    beyond = (edges - pt.clip(edges, *design.splines.domain))[:, None]
    inside = (pt.cumsum(panels, axis=-1) - panels)[at] + width * r * (a + r * (b / 2 + r * c / 3))
    return inside + beyond * (a + r * (b + r * c))
