"""The log-likelihood of each trial under its warp, and the gradient of their sum."""

import numba
import numpy as np

from bayeswarp.model.kernel.arrays import IN_ALL, IN_WARPS, Data, Noise, Scores, Tables, zeros_like
from bayeswarp.model.kernel.cascade import add_cascade, workspace
from bayeswarp.model.kernel.gamma import count_score
from bayeswarp.model.kernel.jit import compiled, index, inner
from bayeswarp.model.kernel.tables import (
    exponentiate,
    gather,
    locate,
    scaled_tables,
    template_gradient,
)
from bayeswarp.model.kernel.warps import lay_warp, pin, pin_gradient, warp_gradient


@inner
def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Multiply two small matrices, without BLAS and its threads."""
    result = np.zeros((len(left), right.shape[1]))
    for i in range(len(left)):
        for j in range(len(right)):
            weight = left[i, j]
            for k in range(right.shape[1]):
                result[i, k] += weight * right[j, k]
    return result


@inner
def _events(
    data: Data,
    trial: int,
    warp: np.ndarray,
    cubics: np.ndarray,
    moments: np.ndarray,
    value: np.ndarray,
    d_knot: np.ndarray,
    derivatives: int,
) -> None:
    """Sum the log-intensity over each unit's events, with their moments in each knot interval.

    The look-ups have a pass of their own, so that the next one runs on vectors.
    """
    n_units, n_intervals, _ = cubics.shape
    first, last = data.first_event[trial * n_units], data.first_event[(trial + 1) * n_units]
    cell, within, unit = data.cell[first:last], data.within[first:last], data.unit[first:last]
    knot, log_slope, n_events, one = warp[0], warp[2], last - first, index(1)
    interval = np.empty(n_events, np.uint32)
    place, moves = np.empty(n_events), np.empty(n_events)
    for e in range(n_events):
        left, right = knot[cell[e]], knot[cell[e] + one]
        place[e] = left + within[e] * (right - left)
    top = n_intervals * (1 - 1e-15)
    for e in range(n_events):
        x = place[e]
        inside = x if x > 0 else 0.0
        inside = inside if inside < top else top
        j = numba.int32(inside)
        interval[e], place[e] = 4 * (unit[e] * n_intervals + j), inside - j
        moves[e] = 1.0 if inside == x else 0.0

    cubic, moment, pull = cubics.reshape(-1), moments.reshape(-1), np.zeros(2 * len(knot))
    for u in range(n_units):
        train, total, weight = trial * n_units + u, 0.0, data.leaf_weight[u]
        begin, end = data.first_event[train] - first, data.first_event[train + 1] - first
        for i in range(index(begin), index(end)):
            k, m, r = index(interval[i]), index(2 * cell[i]), place[i]
            k1, k2, k3, m1 = k + one, k + index(2), k + index(3), m + one
            a1, a2, a3 = cubic[k1], cubic[k2], cubic[k3]
            total += log_slope[cell[i]] + cubic[k] + r * (a1 + r * (a2 + r * a3))
            if not derivatives:
                continue
            slope = weight * moves[i] * (a1 + r * (2 * a2 + 3 * r * a3))
            # All loads before any store, so that the compiler can pair them.
            pulls = pull[m] + slope, pull[m1] + slope * within[i]
            pull[m], pull[m1] = pulls
            if derivatives == IN_ALL:
                sums = moment[k] + 1, moment[k1] + r, moment[k2] + r * r, moment[k3] + r * r * r
                moment[k], moment[k1], moment[k2], moment[k3] = sums
        value[u] = weight * total
    d_knot[0] = 0.0
    for c in range(len(knot) - 1):
        d_knot[c] += pull[2 * c] - pull[2 * c + 1]
        d_knot[c + 1] = pull[2 * c + 1]


@inner
def _expected(
    rate: np.ndarray,
    cumulative: np.ndarray,
    panel: np.ndarray,
    weights: np.ndarray,
    dilation: np.ndarray,
) -> np.ndarray:
    """Give the expected count (unit, span + 1) before each edge."""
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
    whole_panels: np.ndarray,
    exposure: np.ndarray,
) -> np.ndarray:
    """Carry the gradient in `_expected` to the rates, and give it in each edge and log-dilation."""
    gradient = np.zeros((len(panel), 2))
    for u in range(len(rate)):
        later = 0.0
        for s in range(len(panel) - 1, -1, -1):
            weight = dilation[s + 1] * later - dilation[s] * (later + d_expected[u, s])
            later += d_expected[u, s]
            p, q0 = panel[s], panel[s] + panel[s]
            q1, q2 = q0 + index(1), q0 + index(2)
            if len(exposure):
                whole_panels[u, p] += weight
                exposure[u, q0] += weight * weights[s, 0]
                exposure[u, q1] += weight * weights[s, 1]
                exposure[u, q2] += weight * weights[s, 2]
            at_edge = weights[s, 3] * rate[u, q0] + weights[s, 4] * rate[u, q1]
            gradient[s, 0] -= weight * (at_edge + weights[s, 5] * rate[u, q2])
            gradient[s, 1] += later * (expected[u, s] - expected[u, max(s - 1, 0)])
    return gradient


@compiled
def score(
    tables: Tables, warps: np.ndarray, rows: np.ndarray, noise: Noise, data: Data, derivatives: int
) -> Scores:
    """Score trial `rows[b]` under the warp coefficients `warps[b]`, for each b.

    The log-likelihood and the expected counts are always given, and the `derivatives` asked for.
    """
    cubics, rate, cumulative = tables
    n_units, n_panels = cubics.shape[1], cumulative.shape[2]
    n_cells, intervals, exponent = data.cell_counts.shape[1], data.constants[1], data.constants[2]
    if len(noise.action_odds):
        exponent = noise.action_odds[0] / (1 + noise.action_odds[0])
    # Expected counts are wanted in each leaf of the cascade, and in each cell if rates are kept.
    n_leaves = data.events_before.shape[2] - 1 if noise.excess.size else 1
    n_spans = n_leaves if exponent == 1 else max(n_leaves, n_cells)
    span_cell, span_place = np.empty(n_spans + 1, np.uint64), np.empty(n_spans + 1)
    for s in range(n_spans + 1):
        span_cell[s] = min(s * n_cells // n_spans, n_cells - 1)
        span_place[s] = s * n_cells / n_spans - span_cell[s]

    value, means = np.empty((len(rows), n_units)), np.zeros((len(rows), n_units))
    parts, d_parts = product(warps, data.warp_map), np.zeros((len(rows), n_cells + 2))
    templates = len(cubics), n_units * (derivatives == IN_ALL)
    moments, exposure = np.zeros(templates + cubics.shape[2:]), np.zeros(templates + rate.shape[2:])
    whole_panels, d_noise = np.zeros((*templates, n_panels)), zeros_like(noise)
    warp, d_knot = np.zeros((4, n_cells + 1)), np.empty(n_cells + 1)
    edges, dilation, one = np.empty(n_spans + 1), np.zeros(n_spans + 2), index(1)
    room = workspace(n_units if n_leaves > 1 else 0)

    for b in range(len(rows)):
        i, c = rows[b], data.condition[rows[b]]
        pin(parts[b], data.widths, data.pinned[i])
        pivot = lay_warp(parts[b], data.placement[i], data.constants, exponent, warp)
        _events(data, i, warp, cubics[c], moments[c], value[b], d_knot, derivatives)

        if 0 < exponent < 1:
            for k in range(n_cells):
                warp[3, k] = warp[2, k]
            warp[3, n_cells] = 0.0
            exponentiate(warp[3])
        mean_gain = noise.mean_gain[i] if len(noise.mean_gain) else 1.0
        for s in range(n_spans + 1):
            m = span_cell[s]
            edges[s] = warp[0, m] + span_place[s] * (warp[0, m + one] - warp[0, m])
            if s < n_spans:
                dilation[s + 1] = mean_gain if exponent == 1 else mean_gain / warp[1, m]
                dilation[s + 1] *= warp[3, m] if 0 < exponent < 1 else 1.0
        panel, weights = locate(edges, n_panels, intervals, n_panels // cubics.shape[2])
        expected = _expected(rate[c], cumulative[c], panel, weights, dilation)
        d_expected = np.zeros(expected.shape)
        if n_leaves > 1:
            before = data.events_before[i]
            add_cascade(
                before,
                expected,
                data.splits,
                data.leaf_weight,
                noise,
                room,
                value[b],
                d_expected,
                d_noise,
                derivatives >= IN_WARPS,
            )
        for u in range(n_units):
            if data.observed[i, u]:
                count = data.first_event[i * n_units + u + 1] - data.first_event[i * n_units + u]
                means[b, u] = expected[u, n_spans]
                spread = noise.gain_spread[u] if len(noise.gain_spread) else 0.0
                term, gain, d_spread = count_score(count, means[b, u], spread)
                value[b, u] += term
                d_expected[u, n_spans] -= gain
                discounted = count * (1 - data.leaf_weight[u])
                if discounted > 0:
                    value[b, u] += discounted * np.log(means[b, u] / mean_gain)
                    d_expected[u, n_spans] += discounted / means[b, u]
                if len(noise.gain_spread):
                    d_noise.gain_spread[u] += d_spread
                if len(noise.mean_gain):
                    value[b, u] += count * np.log(mean_gain)
                    d_noise.mean_gain[i] += count - gain * means[b, u]
        if not derivatives:
            continue

        d_spans = _expose(
            rate[c], panel, weights, dilation, expected, d_expected, whole_panels[c], exposure[c]
        )
        d_action = 0.0
        for s in range(n_spans + 1):
            m, d_edge = span_cell[s], d_spans[s, 0] / intervals
            d_knot[m] += d_edge * (1 - span_place[s])
            d_knot[m + one] += d_edge * span_place[s]
            if s < n_spans:
                d_parts[b, m + index(2)] -= (1 - exponent) * d_spans[s + 1, 1]
                d_action += warp[2, m] * d_spans[s + 1, 1]
        for k in range(n_cells):
            d_parts[b, k + 2] += exponent * data.cell_counts[i, k]
            d_action += warp[2, k] * data.cell_counts[i, k]
        if len(noise.action_odds):
            d_noise.action_odds[0] += (1 - exponent) * d_action
        warp_gradient(warp[0], pivot, intervals, d_knot, d_parts[b])
        pin_gradient(parts[b], data.pinned[i], d_parts[b])

    d_warps = product(d_parts, data.warp_map.T)
    event_sums = gather(moments, data.leaf_weight, whole_panels, exposure, intervals)
    return Scores(value, means, d_warps, event_sums, exposure, d_noise)


@compiled
def log_likelihood(
    log_density: np.ndarray, total: np.ndarray, warps: np.ndarray, noise: Noise, data: Data
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, Noise]:
    """Give the log-likelihood of all trials, then its gradient in each of the four arguments.

    `log_density` (condition, unit, coefficient) need not be normalised: each template is scaled
    so that its integral over [0, 1] is `total` (condition, unit). The gradients in `total` and
    in `noise` are in their logarithms.
    """
    tables, weights = scaled_tables(log_density, total, data.constants)
    scores = score(tables, warps, np.arange(len(warps)), noise, data, numba.int64(IN_ALL))
    d_density, d_total = template_gradient(scores, tables.rate, total, weights)
    value = scores.log_likelihood.sum()
    return value, d_density, d_total, scores.warp_gradient, scores.noise_gradient
