"""The log-likelihood of each trial under its warp, and the gradient of their sum."""

import numba
import numpy as np

from bayeswarp.model.kernel.arrays import IN_ALL, IN_WARPS, Data, Noise, Scores, Tables, zeros_like
from bayeswarp.model.kernel.events import add_bins, add_moments, add_times
from bayeswarp.model.kernel.gains import add_totals
from bayeswarp.model.kernel.jit import compiled, index, inner
from bayeswarp.model.kernel.polya import LEAN, SPREAD, add_splits, workspace
from bayeswarp.model.kernel.tables import gather, locate, scaled_tables, template_gradient
from bayeswarp.model.kernel.warps import (
    DILATION,
    KNOT,
    LOG_SLOPE,
    lay_warp,
    pin,
    pin_gradient,
    warp_gradient,
)


@inner
def _expected(
    rate: np.ndarray,
    cumulative: np.ndarray,
    panel: np.ndarray,
    weights: np.ndarray,
    dilation: np.ndarray,
) -> np.ndarray:
    """The expected count (unit, edge) before each edge."""
    expected = np.empty((len(rate), len(panel)))
    for u in range(len(rate)):
        count = previous = 0.0
        for s in range(len(panel)):
            p, q = panel[s], panel[s] + panel[s]
            integral = cumulative[u, p] + weights[s, 0] * rate[u, q]
            integral += (
                weights[s, 1] * rate[u, q + index(1)] + weights[s, 2] * rate[u, q + index(2)]
            )
            count, previous = count + dilation[s] * (integral - previous), integral
            expected[u, s] = count
    return expected


@inner
def _expose(
    rate: np.ndarray,
    panel: np.ndarray,
    weights: np.ndarray,
    dilation: np.ndarray,
    expected: np.ndarray,
    d_expected: np.ndarray,
    share: float,
    whole_panels: np.ndarray,
    exposure: np.ndarray,
) -> np.ndarray:
    """Add a `share` of the gradient to the rates', and return it in each edge and log-dilation."""
    gradient = np.zeros((len(panel), 2))
    for u in range(len(rate)):
        later = 0.0
        for s in range(len(panel) - 1, -1, -1):
            weight = dilation[s + 1] * later - dilation[s] * (later + d_expected[u, s])
            later += d_expected[u, s]
            p, q0 = panel[s], panel[s] + panel[s]
            q1, q2 = q0 + index(1), q0 + index(2)
            if len(exposure):
                whole_panels[u, p] += share * weight
                exposure[u, q0] += share * weight * weights[s, 0]
                exposure[u, q1] += share * weight * weights[s, 1]
                exposure[u, q2] += share * weight * weights[s, 2]
            at_edge = weights[s, 3] * rate[u, q0] + weights[s, 4] * rate[u, q1]
            gradient[s, 0] -= weight * (at_edge + weights[s, 5] * rate[u, q2])
            gradient[s, 1] += later * (expected[u, s] - expected[u, max(s - 1, 0)])
    return gradient


@inner
def _counts(
    data: Data,
    i: int,
    expected: np.ndarray,
    noise: Noise,
    room: tuple[np.ndarray, ...],
    value: np.ndarray,
    derivatives: bool,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Add to `value` all that depends on the `expected` counts (unit, edge) at a gain of 1.

    Returns the derivatives in those, in the noise as `add_splits` lays it out, and in the log of
    the mean gain.
    """
    n_units, own = len(value), min(i, len(data.leaves) - 1)
    d_expected, d_noise = (
        np.zeros(expected.shape),
        np.zeros((n_units + 1, noise.excess.shape[1] + 2)),
    )
    if len(data.bins):
        add_bins(data, i, data.clock[i], expected, value, d_expected)
    if noise.excess.size:
        edges, at_leaves, d_leaves = data.leaves[own], expected, d_expected
        finer = len(data.bins) > 0 or len(edges) != expected.shape[1]
        if finer:
            at_leaves, d_leaves = np.empty((n_units, len(edges))), np.zeros((n_units, len(edges)))
        for u in range(n_units * finer):
            for k in range(len(edges)):
                at_leaves[u, k] = expected[u, edges[k]]
        before, weight = data.events_before[i], data.leaf_weight
        add_splits(
            before,
            at_leaves,
            data.splits,
            weight,
            noise,
            room,
            value,
            d_leaves,
            d_noise,
            derivatives,
        )
        for u in range(n_units * finer):
            for k in range(len(edges)):
                d_expected[u, edges[k]] += d_leaves[u, k]
    return d_expected, d_noise, add_totals(data, i, expected, noise, value, d_expected, d_noise)


@inner
def _add_noise(total: Noise, i: int, d_noise: np.ndarray, d_gain: float, weight: float) -> None:
    for u in range(len(total.excess)):
        for level in range(total.excess.shape[1]):
            total.excess[u, level] += weight * d_noise[u, level]
    for level in range(len(total.shared_excess)):
        total.shared_excess[level] += weight * d_noise[-1, level]
    for u in range(len(total.lean)):
        total.lean[u] += weight * d_noise[u, LEAN]
    for u in range(len(total.gain_spread)):
        total.gain_spread[u] += weight * d_noise[u, SPREAD]
    if len(total.shared_gain):
        total.shared_gain[0] += weight * d_noise[-1, SPREAD]
    if len(total.mean_gain):
        total.mean_gain[i] += weight * d_gain


@inner
def _mix_with_baseline(
    data: Data,
    i: int,
    noise: Noise,
    room: tuple[np.ndarray, ...],
    value: np.ndarray,
    total: Noise,
    derivatives: bool,
) -> float:
    """Turn `value` into the mixture's log-likelihood, and return the probability of a response."""
    (n_units,), clock, odds = value.shape, data.clock[i], noise.lapse_odds[0]
    expected, steady, d_rate = np.empty((n_units, len(clock))), np.zeros(n_units), np.zeros(n_units)
    for u in range(n_units):
        for s in range(len(clock)):
            expected[u, s] = noise.baseline[u] * clock[s]
        if not len(data.bins):
            count = data.first_event[i * n_units + u + 1] - data.first_event[i * n_units + u]
            d_rate[u] = data.leaf_weight[u] * count
            steady[u] = d_rate[u] * np.log(noise.baseline[u])
    d_expected, d_noise, d_gain = _counts(data, i, expected, noise, room, steady, derivatives)
    gap = 0.0
    for u in range(n_units):
        gap += steady[u] - value[u]
    log_responds = -np.logaddexp(0.0, gap + np.log(odds))
    responds = np.exp(log_responds)
    entropy = -log_responds - np.log1p(odds) - (1 - responds) * gap
    for u in range(n_units):
        value[u] += (1 - responds) * (steady[u] - value[u]) + entropy / n_units
    if derivatives:
        _add_noise(total, i, d_noise, d_gain, 1 - responds)
        total.lapse_odds[0] += 1 / (1 + odds) - responds
        for u in range(n_units):
            for s in range(len(clock)):
                d_rate[u] += d_expected[u, s] * expected[u, s]
            total.baseline[u] += (1 - responds) * d_rate[u]
    return responds


@compiled
def score(
    tables: Tables, warps: np.ndarray, rows: np.ndarray, noise: Noise, data: Data, derivatives: int
) -> Scores:
    """Score trial `rows[b]` under the warp coefficients `warps[b]`, for each b.

    The log-likelihood and the expected counts are always given, and the `derivatives` asked for.
    """
    (cubics, rate, cumulative), to_parts = tables, data.warp_map
    n_units, n_panels, n_edges = cubics.shape[1], cumulative.shape[2], data.edges.shape[1]
    n_cells, intervals, exponent = data.cell_counts.shape[1], data.constants[1], data.constants[2]
    if len(noise.action_odds):
        exponent = noise.action_odds[0] / (1 + noise.action_odds[0])

    (value, means), responds = np.zeros((2, len(rows), n_units)), np.ones(len(rows))
    d_warps, d_noise = np.zeros(warps.shape), zeros_like(noise)
    templates = len(cubics), n_units * (derivatives == IN_ALL)
    moments, exposure = np.zeros(templates + cubics.shape[2:]), np.zeros(templates + rate.shape[2:])
    whole_panels, room = (
        np.zeros((*templates, n_panels)),
        workspace(n_units if noise.excess.size else 0),
    )
    (parts, d_parts, d_knot), warp = np.empty((3, n_cells + 2)), np.zeros((3, n_cells + 1))
    (edges, dilation), cell = np.zeros((2, n_edges + 1)), np.empty(n_edges, np.uint64)
    (knot, log_slope), one = (warp[KNOT], warp[LOG_SLOPE]), index(1)
    events = np.empty(0, np.uint32), np.empty(0)

    for b in range(len(rows)):
        i, c = rows[b], data.condition[rows[b]]
        for k in range(n_cells + 2):
            parts[k] = d_parts[k] = d_knot[k] = 0.0
        for p in range(len(to_parts)):
            for k in range(n_cells + 2):
                parts[k] += warps[b, p] * to_parts[p, k]
        pin(parts, data.widths, data.pinned[i])
        pivot = lay_warp(parts, data.placement[i], data.log_pace[i], data.constants, exponent, warp)
        if not len(data.bins):
            events = add_times(
                data, i, knot, log_slope, exponent, cubics[c], value[b], d_knot, derivatives > 0
            )
        place = data.edges[min(i, len(data.edges) - 1)]
        for s in range(n_edges):
            cell[s] = m = index(min(int(place[s]), n_cells - 1))
            edges[s] = knot[m] + (place[s] - m) * (knot[m + one] - knot[m])
            dilation[s + 1] = warp[DILATION, m]
        panel, weights = locate(edges[:-1], n_panels, intervals, n_panels // cubics.shape[2])
        expected = _expected(rate[c], cumulative[c], panel, weights, dilation)
        d_expected, d_own, d_gain = _counts(
            data, i, expected, noise, room, value[b], derivatives >= IN_WARPS
        )
        for u in range(n_units):
            mean_gain = noise.mean_gain[i] if len(noise.mean_gain) else 1.0
            means[b, u] = expected[u, -1] * mean_gain * data.observed[i, u]
        if len(noise.lapse_odds):
            responds[b] = _mix_with_baseline(
                data, i, noise, room, value[b], d_noise, derivatives == IN_ALL
            )
        if not derivatives:
            continue

        share = responds[b]
        d_spans = _expose(
            rate[c],
            panel,
            weights,
            dilation,
            expected,
            d_expected,
            share,
            whole_panels[c],
            exposure[c],
        )
        for k in range(n_cells):
            d_parts[k + 2] = exponent * data.cell_counts[i, k]
        d_action = 0.0
        for s in range(n_edges):
            m, d_edge = cell[s], d_spans[s, 0] / intervals
            d_knot[m] += d_edge * (1 - (place[s] - m))
            d_knot[m + one] += d_edge * (place[s] - m)
            if s + 1 < n_edges:
                d_parts[m + index(2)] -= (1 - exponent) * d_spans[s + 1, 1]
                d_action += log_slope[m] * d_spans[s + 1, 1]
        warp_gradient(knot, pivot, intervals, d_knot, d_parts)
        pin_gradient(parts, data.pinned[i], d_parts)
        for k in range(n_cells + 2):
            for p in range(len(to_parts)):
                d_warps[b, p] += share * d_parts[k] * to_parts[p, k]
        if derivatives == IN_ALL:
            add_moments(*events, share, moments[c].reshape(-1))
            _add_noise(d_noise, i, d_own, d_gain, share)
            for k in range(n_cells * len(noise.action_odds)):
                d_action += log_slope[k] * data.cell_counts[i, k]
            if len(noise.action_odds):
                d_noise.action_odds[0] += share * exponent * (1 - exponent) * d_action

    event_sums = gather(moments, data.leaf_weight, whole_panels, exposure, intervals)
    return Scores(value, means, responds, d_warps, event_sums, exposure, d_noise)


@compiled
def log_likelihood(
    log_density: np.ndarray, total: np.ndarray, warps: np.ndarray, noise: Noise, data: Data
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, Noise]:
    """The log-likelihood of all trials, then its gradient in each of the four arguments.

    `log_density` (condition, unit, coefficient) need not be normalised: each template is scaled
    so that its integral over [0, 1] is `total` (condition, unit). The gradients in `total` and
    in `noise` are in their logarithms.
    """
    tables, weights = scaled_tables(log_density, total, data.constants)
    scores = score(tables, warps, np.arange(len(warps)), noise, data, numba.int64(IN_ALL))
    d_density, d_total = template_gradient(scores, tables.rate, total, weights)
    value = scores.log_likelihood.sum()
    return value, d_density, d_total, scores.warp_gradient, scores.noise_gradient
