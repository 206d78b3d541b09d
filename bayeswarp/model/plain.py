r"""The log-likelihood, stated in plain PyTensor operations.

For a train of :math:`n` events at the times :math:`t_j`, whose intensity :math:`\mu` is the warped
template and has the integral :math:`m`, the Poisson log-likelihood is
:math:`\sum_j \log \mu(t_j) - m`. The gain changes the last term, and the Pólya tree adds one.
"""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayeswarp.model.design import Design
from bayeswarp.model.gains import updates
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
    """The log-likelihood of all trials, as a graph that PyTensor differentiates."""
    splines, data, trials = design.splines.even, design.data, design.trials
    rate = pt.exp(log_density @ splines.at_nodes.T)
    level = total / (rate @ splines.window_weights)
    rate, coefficients = rate * level[..., None], log_density + pt.log(level)[..., None]

    parts = warps @ data.warp_map if design.basis.size else pt.zeros((trials.n_trials, 3))
    pins = design.landmarks
    log_slopes = pins.log_rises(parts[:, 2:], slice(None)) if pins else parts[:, 2:]
    start, length, duration = data.placement.T[..., None]
    widths = pt.exp(parts[:, 1:2]) * length * pt.special.softmax(log_slopes, axis=1)
    if not design.keeps_counts:
        widths = pt.maximum(widths, FLATTEST * duration / design.basis.cells)
    first = 0.5 + parts[:, :1] + pt.exp(parts[:, 1:2]) * (start - 0.5)
    edges = pt.cumsum(pt.concatenate([first, widths], axis=1), axis=1)
    log_slope = pt.log(widths * design.basis.cells / duration) + (design.log_pace if pins else 0)

    cell, exponent = (trials.trial_index, data.cell.astype(int)), design.exponent(noise.action_odds)
    at_events = _log_rate(coefficients, edges[cell] + data.within * widths[cell], design)
    expected = _expected(rate, edges, pt.exp((exponent - 1.0) * log_slope), design)
    value = _of_trials(at_events + exponent * log_slope[cell], expected, noise, design)
    if design.lapses:
        at_events, odds = pt.log(noise.baseline)[trials.unit_index], noise.lapse_odds[0]
        steady = _of_trials(at_events, data.clock[..., None] * noise.baseline, noise, design)
        value = pt.logaddexp(value, steady + pt.log(odds)) - pt.log1p(odds)
    return value.sum()


def _of_trials(
    at_events: TensorVariable, expected: TensorVariable, noise: Noise, design: Design
) -> TensorVariable:
    """Each trial's log-likelihood, from its events' log-intensity and its `_expected` counts."""
    data, trials = design.data, design.trials
    trial, unit, counts = trials.trial_index, trials.unit_index, trials.counts
    if len(data.bins):
        low, high = data.bins.T.astype(int)
        mass = expected[trial, high, unit] - expected[trial, low, unit]
        at_events = pt.log(mass / (data.clock[trial, high] - data.clock[trial, low]))
    value = pt.zeros(trials.n_trials)[trial].inc(data.leaf_weight[unit] * at_events)
    expected = expected[np.arange(trials.n_trials)[:, None], data.leaves.astype(int)]
    expected *= data.observed[:, None]
    if design.polya.levels:
        value += _splits(expected, noise, design).sum(axis=(1, 2))
    mean = expected[:, -1]
    value += ((1 - data.leaf_weight) * counts * pt.log(mean + (counts == 0))).sum(axis=1)
    if design.sizes["effect"] or pt.as_tensor(noise.mean_gain).type.shape[0]:
        mean, value = (
            mean * noise.mean_gain[:, None],
            value + counts.sum(1) * pt.log(noise.mean_gain),
        )
    of_counts = _negative_binomial(counts, mean, noise, design) if design.model.gain else -mean
    return value + of_counts.sum(axis=1)


def _rising(count: np.ndarray, first: TensorVariable, step: TensorVariable) -> TensorVariable:
    r""":math:`\sum_{j<n} \log(a + j x)`, for n `count`, a `first` and x `step`."""
    return pt.gammaln(first / step + count) - pt.gammaln(first / step) + count * pt.log(step)


def _negative_binomial(
    count: np.ndarray, mean: TensorVariable, noise: Noise, design: Design
) -> TensorVariable:
    r""":math:`\log E[g^n e^{-g m}]`, for each unit's Gamma gain g, given the units before it."""
    variance, factor = noise.gain_spread**2, 1.0
    if design.sizes["shared"]:
        shared, earlier = noise.shared_gain[0] ** 2, np.tri(count.shape[1], k=-1).T
        a, b = (1 + x @ earlier for x in updates(count, mean, variance, shared))
        variance, factor = variance + shared / a, a / b
    rising = _rising(count, factor, factor * variance)
    return rising - (count + 1 / variance) * pt.log1p(mean * factor * variance)


def _splits(expected: TensorVariable, noise: Noise, design: Design) -> TensorVariable:
    """The log-ratio of beta-binomial to binomial probabilities, as `model.noise` describes."""
    polya, n_units = design.polya, design.trials.n_units
    counts, expected = polya.spans(design.events_before.astype(float)), polya.expected(expected)
    own, shared = polya.excesses(counts.both, design.trials.counts[:, None], noise)
    share, earlier = leaned(counts, expected, own, shared, noise.lean), np.tri(n_units, k=-1).T
    deposits = Urn(*(x @ earlier for x in deposit(counts.left, counts.both, share, own)))
    urn = Urn.start(counts.both, share, shared).plus(deposits)
    mean, step = urn.mean(share), urn.dispersion(counts.both, own)
    sides = _rising(counts.left, mean, step) + _rising(counts.right, 1 - mean, step)
    binomial = sum(counts[k] * pt.log(expected[k] / expected.both) for k in (1, 2))
    return sides - _rising(counts.both, 1.0, step) - design.data.leaf_weight * binomial


def _expected(
    rate: TensorVariable, edges: TensorVariable, dilation: TensorVariable, design: Design
) -> TensorVariable:
    """The expected count (trial, edge, unit) before each edge of the `Partition`."""
    place, rows = design.data.edges, np.arange(design.trials.n_trials)[:, None]
    cell, spans = np.minimum(place.astype(int), design.basis.cells - 1), place.shape[1] - 1
    at = edges[rows, cell] + (place - cell) * (edges[rows, cell + 1] - edges[rows, cell])
    mass = pt.diff(_integral(rate, at, design), axis=-1) * dilation[rows, cell[:, :-1]][:, None]
    return (mass @ np.triu(np.ones((spans, spans + 1)), 1)).transpose(0, 2, 1)


def _locate(time: TensorVariable, design: Design, pieces: int) -> tuple[TensorVariable, ...]:
    """The piece of the domain that holds each time, and the place in it."""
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
    """Integrate each unit's template from its middle to each trial's edges: (trial, unit, edge)."""
    width = 1 / (design.splines.even.panels * design.splines.even.intervals)
    left, middle, right = rate[..., :-1:2], rate[..., 1::2], rate[..., 2::2]
    panels = width * (left + 4 * middle + right) / 6
    n = design.splines.even.panels * (design.splines.even.size - 3)
    panel, r = _locate(edges[:, None], design, n)
    units = np.arange(design.trials.n_units)[:, None]
    at = design.condition[:, None, None], units, panel
    a = left[at]
    b, c = 4 * middle[at] - 3 * a - right[at], 2 * (a + right[at]) - 4 * middle[at]
    beyond = (edges - pt.clip(edges, *design.splines.domain))[:, None]
    before = -pt.cumsum(panels[..., : n // 2][..., ::-1], axis=-1)[..., ::-1]
    after = pt.cumsum(panels[..., n // 2 :], axis=-1)
    running = pt.concatenate([before, pt.zeros((*design.shape, 1)), after], axis=-1)
    inside = running[at] + width * r * (a + r * (b / 2 + r * c / 3))
    return inside + beyond * (a + r * (b + r * c))
