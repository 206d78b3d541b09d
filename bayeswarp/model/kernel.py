"""The log-likelihood of the event times and its gradient, compiled.

Every compiled function of the model lives in this one file: both Numba's cache and the key
of PyTensor's follow this file alone, so neither can serve a stale kernel.

Times are in template units (the template's window is [0, 1]). A template's log-intensity is a
cubic in each knot interval and is held constant beyond the outer knots. It is integrated by
Simpson's rule, on two panels an interval.
"""

from typing import NamedTuple

import numba
import numpy as np

NODES_PER_INTERVAL = 4

# Where rates are kept, a cell's expected count is a difference of running integrals over the warp's
# slope. No slope is taken to be less than this, or rounding would be all that is left of it.
FLATTEST = 1e-6

# Row p holds the weights of r**p in the four B-splines that are not zero on an interval.
POWERS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_AT_NODES = np.vander(np.linspace(0, 1, NODES_PER_INTERVAL + 1), 4, increasing=True) @ POWERS
_TAYLOR = 1 / np.cumprod([1.0, *range(1, 15)])  # of the exponential

# No fastmath: it lets code that was just compiled round otherwise than the same code from the
# cache, and a seed would then give one result on the first run and another ever after.
_compiled = numba.njit(cache=True, nogil=True, error_model="numpy")
_index = numba.uint64  # unsigned, so that Numba adds no check for negative indices


class Data(NamedTuple):
    """All that the likelihood needs besides the parameters."""

    cell: np.ndarray  # (event,) of its trial's warp, by trial and then unit
    within: np.ndarray  # (event,) place in that cell, 0 to 1
    unit: np.ndarray  # (event,)
    first_event: np.ndarray  # (trial * unit + 1,) where each train's events start
    cell_counts: np.ndarray  # (trial, cell) events in each cell of the warp
    condition: np.ndarray  # (trial,)
    observed: np.ndarray  # (trial, unit)
    placement: np.ndarray  # (trial, 3) start and length when unwarped, and duration on the clock
    warp_map: np.ndarray  # (warp basis, 2 + cell) coefficients to shift, log-stretch, log-slopes
    constants: np.ndarray  # (3,) first knot, knot intervals in [0, 1], the action's exponent


class Tables(NamedTuple):
    """Templates made ready for look-up; the leading axes are (condition, unit)."""

    cubics: np.ndarray  # (..., interval, 4) log-intensity in powers of the place in the interval
    rate: np.ndarray  # (..., node) intensity at the quadrature nodes
    cumulative: np.ndarray  # (..., panel) its integral up to each panel


class Scores(NamedTuple):
    """The log-likelihood of rows, each a trial under one warp, and its derivatives."""

    log_likelihood: np.ndarray  # (row, unit), without `count_terms`
    expected: np.ndarray  # (row, unit) expected counts at a gain of 1
    warp_gradient: np.ndarray  # (row, warp basis)
    event_sums: np.ndarray  # (condition, unit, coefficient) each B-spline, summed over events
    exposure: np.ndarray  # (condition, unit, node) minus the derivative in `Tables.rate`
    spread_gradient: np.ndarray  # (unit,)


@_compiled
def _exponentiate(values: np.ndarray) -> None:
    """Take exponentials in place, to 11 digits, in a form that runs on vectors as NumPy's does."""
    for q in range(len(values)):
        x = (-700.0 if values[q] < -700 else values[q]) / 1024
        even, odd = _TAYLOR[14], 0.0
        for k in range(12, -1, -2):
            even, odd = _TAYLOR[k] + x * x * even, _TAYLOR[k + 1] + x * x * odd
        values[q] = (even + x * odd) ** 1024


@_compiled
def _weighted(weights: np.ndarray, x: np.ndarray) -> float:
    return weights[0] * x[0] + weights[1] * x[1] + weights[2] * x[2] + weights[3] * x[3]


@_compiled
def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Multiply two small matrices, without BLAS and its threads."""
    product = np.zeros((len(left), right.shape[1]))
    for i in range(len(left)):
        for j in range(len(right)):
            weight = left[i, j]
            for k in range(right.shape[1]):
                product[i, k] += weight * right[j, k]
    return product


@_compiled
def tabulate(coefficients: np.ndarray, intervals: float) -> Tables:
    """Tabulate templates from coefficients of the log-intensity (condition, unit, coefficient)."""
    n_conditions, n_units, n_coefficients = coefficients.shape
    n = n_coefficients - 3
    cubics = np.empty((n_conditions, n_units, n, 4))
    rate = np.empty((n_conditions, n_units, NODES_PER_INTERVAL * n + 1))
    cumulative, step = np.zeros((n_conditions, n_units, 2 * n)), 1 / (12 * intervals)
    for c in range(n_conditions):
        for u in range(n_units):
            for j in range(n):
                for p in range(4):
                    cubics[c, u, j, p] = _weighted(POWERS[p], coefficients[c, u, j:])
                for q in range(NODES_PER_INTERVAL + 1):
                    node = _index(NODES_PER_INTERVAL * j + q)
                    rate[c, u, node] = _weighted(_AT_NODES[q], coefficients[c, u, j:])
            _exponentiate(rate[c, u])
            for p in range(1, 2 * n):
                panel = rate[c, u, 2 * p - 2] + 4 * rate[c, u, 2 * p - 1] + rate[c, u, 2 * p]
                cumulative[c, u, p] = cumulative[c, u, p - 1] + panel * step
    return Tables(cubics, rate, cumulative)


@_compiled
def _locate(x: float, n_panels: int, intervals: float, weights: np.ndarray) -> int:
    """Find the panel of x (in knot intervals), and weigh its three nodes.

    `weights[:3]` give the integral from the panel's start to x, and `weights[3:]` the rate at x.
    """
    inside = min(2 * x, float(n_panels)) if x > 0 else 0.0
    panel = min(int(inside), n_panels - 1)
    r = inside - panel
    beyond = 2 * x - inside
    weights[3] = (1 - r) * (1 - 2 * r)
    weights[4] = 4 * r * (1 - r)
    weights[5] = r * (2 * r - 1)
    width = 0.5 / intervals
    weights[0] = width * (r * (1 + r * (2 * r / 3 - 1.5)) + beyond * weights[3])
    weights[1] = width * r * r * (2 - 4 * r / 3)
    weights[2] = width * (r * r * (2 * r / 3 - 0.5) + beyond * weights[5])
    return panel


@_compiled
def _place_events(
    cell: np.ndarray,
    within: np.ndarray,
    unit: np.ndarray,
    knot: np.ndarray,
    n_intervals: int,
    interval: np.ndarray,
    remainder: np.ndarray,
    moves: np.ndarray,
) -> None:
    """Warp one trial's events. The look-ups have a pass of their own, so the rest runs on vectors.

    Fills in where the cubic of each event's unit and knot interval starts, its place in that
    interval, and whether it is inside the outer knots, where moving it changes the rate.
    """
    for e in range(len(cell)):
        left, right = knot[cell[e]], knot[cell[e] + _index(1)]
        remainder[e] = left + within[e] * (right - left)
    top = n_intervals * (1 - 1e-15)
    for e in range(len(cell)):
        x = remainder[e]
        inside = x if x > 0 else 0.0
        inside = inside if inside < top else top
        k = numba.int32(inside)
        interval[e], remainder[e] = 4 * (unit[e] * n_intervals + k), inside - k
        moves[e] = 1.0 if inside == x else 0.0


@_compiled
def score(
    tables: Tables, warps: np.ndarray, rows: np.ndarray, spread: np.ndarray, data: Data
) -> Scores:
    """Score trial `rows[b]` under the warp coefficients `warps[b]`, for each b.

    `spread` (unit,) is the standard deviation of the gain, which is integrated out.
    """
    cubics, rate, cumulative = tables
    n_conditions, n_units, n, _ = cubics.shape
    n_cells = data.warp_map.shape[1] - 2
    first_knot, intervals, exponent = data.constants[0], data.constants[1], data.constants[2]
    # Where area is kept, a trial's integral depends on the ends of its warp alone.
    n_spans = 1 if exponent == 1 else n_cells
    span = n_cells // n_spans

    log_likelihood = np.zeros((len(rows), n_units))
    expected = np.zeros((len(rows), n_units))
    d_row_parts = np.empty((n_cells + 2, len(rows)))
    moments = np.zeros((n_conditions, n_units, n, 4))
    exposure = np.zeros(rate.shape)
    whole_panels = np.zeros(cumulative.shape)
    spread_gradient = np.zeros(n_units)

    row_parts, d_parts = _product(warps, data.warp_map), np.empty(n_cells + 2)
    share = np.empty(n_cells)
    knot, d_knot = np.empty(n_cells + 1), np.empty(n_cells + 1)
    panel, weights = np.empty(n_spans + 1, np.uint64), np.empty((n_spans + 1, 6))
    integral, dilation = np.empty((n_spans + 1, n_units)), np.zeros(n_spans + 2)
    gain = np.empty(n_units)

    most = 0
    for i in rows:
        most = max(most, data.first_event[(i + 1) * n_units] - data.first_event[i * n_units])
    interval, remainder, moves = np.empty(most, np.uint32), np.empty(most), np.empty(most)
    running, pull = np.zeros(most + 1), np.empty(2 * n_cells)

    for b in range(len(rows)):
        i = rows[b]
        c = _index(data.condition[i])

        # The warp at the edges of its cells, in knot intervals from the first knot.
        parts = row_parts[b]
        for m in range(n_cells):
            share[m] = parts[m + 2]
        _exponentiate(share)
        normaliser = share.sum()
        stretch = np.exp(parts[1])
        start, length, duration = data.placement[i, 0], data.placement[i, 1], data.placement[i, 2]
        pivot = (0.5 + parts[0] - first_knot) * intervals
        reach = stretch * length * intervals
        mean_slope = stretch * length / duration
        log_slope_offset = np.log(mean_slope * n_cells / normaliser)
        knot[0] = pivot + stretch * (start - 0.5) * intervals
        least_share = 0.0 if exponent == 1 else FLATTEST / (mean_slope * n_cells)
        slope_term = 0.0
        for m in range(n_cells):
            share[m] = max(share[m] / normaliser, least_share)
            knot[m + 1] = knot[m] + reach * share[m]
            d_parts[m + 2] = exponent * data.cell_counts[i, m]
            slope_term += d_parts[m + 2] * (parts[m + 2] + log_slope_offset)
        for s in range(n_spans + 1):
            panel[s] = _locate(knot[s * span], 2 * n, intervals, weights[s])
        for s in range(n_spans):
            dilation[s + 1] = 1.0 if exponent == 1 else 1 / (mean_slope * n_cells * share[s])

        first, last = data.first_event[i * n_units], data.first_event[(i + 1) * n_units]
        cell, within, unit = data.cell[first:last], data.within[first:last], data.unit[first:last]
        _place_events(cell, within, unit, knot, n, interval, remainder, moves)
        cubic, moment = cubics[c].reshape(-1), moments[c].reshape(-1)
        pull[:] = value = 0.0
        for e in range(_index(last - first)):
            k, m, r = _index(interval[e]), _index(2 * cell[e]), remainder[e]
            k1, k2, k3, m1 = k + _index(1), k + _index(2), k + _index(3), m + _index(1)
            a1, a2, a3 = cubic[k1], cubic[k2], cubic[k3]
            value += cubic[k] + r * (a1 + r * (a2 + r * a3))
            slope = moves[e] * (a1 + r * (2 * a2 + 3 * r * a3))
            # All loads before any store, so that the compiler can pair them.
            sums = moment[k] + 1, moment[k1] + r, moment[k2] + r * r, moment[k3] + r * r * r
            pulls = pull[m] + slope, pull[m1] + slope * within[e]
            moment[k], moment[k1], moment[k2], moment[k3] = sums
            pull[m], pull[m1] = pulls
            running[e + _index(1)] = value
        d_knot[0] = 0.0
        for m in range(n_cells):
            d_knot[m] += pull[2 * m] - pull[2 * m + 1]
            d_knot[m + 1] = pull[2 * m + 1]

        # The units are innermost here and below, since they share the panels and weights.
        for s in range(n_spans + 1):
            p, w0, w1, w2 = panel[s], weights[s, 0], weights[s, 1], weights[s, 2]
            q0, q1, q2 = p + p, p + p + _index(1), p + p + _index(2)
            change = dilation[s] - dilation[s + 1]
            for u in range(n_units):
                partial = w0 * rate[c, u, q0] + w1 * rate[c, u, q1] + w2 * rate[c, u, q2]
                integral[s, u] = cumulative[c, u, p] + partial
                expected[b, u] += change * integral[s, u]

        for u in range(n_units):
            if not data.observed[i, u]:
                expected[b, u] = gain[u] = 0.0
                continue
            train = _index(i * n_units + u)
            begin, end = data.first_event[train], data.first_event[train + _index(1)]
            value = running[_index(end - first)] - running[_index(begin - first)]
            count, mean, variance = end - begin, expected[b, u], spread[u] ** 2
            gain[u] = (1 + count * variance) / (1 + mean * variance)
            if variance > 0:
                log_odds, shape = np.log1p(mean * variance), 1 / variance
                value -= (count + shape) * log_odds
                spread_gradient[u] += 2 * (log_odds * shape - gain[u] * mean) * shape * spread[u]
            else:
                value -= mean
            log_likelihood[b, u] = value

        for s in range(n_spans + 1):
            p, w0, w1, w2 = panel[s], weights[s, 0], weights[s, 1], weights[s, 2]
            q0, q1, q2 = p + p, p + p + _index(1), p + p + _index(2)
            change = dilation[s] - dilation[s + 1]
            r0 = r1 = r2 = 0.0
            for u in range(n_units):
                weight = gain[u] * change
                whole_panels[c, u, p] += weight
                exposure[c, u, q0] += weight * w0
                exposure[c, u, q1] += weight * w1
                exposure[c, u, q2] += weight * w2
                r0 += weight * rate[c, u, q0]
                r1 += weight * rate[c, u, q1]
                r2 += weight * rate[c, u, q2]
            at_edge = weights[s, 3] * r0 + weights[s, 4] * r1 + weights[s, 5] * r2
            d_knot[s * span] -= at_edge / intervals
        if exponent != 1:
            for s in range(n_spans):
                for u in range(n_units):
                    in_span = integral[s + 1, u] - integral[s, u]
                    d_parts[s + 2] += gain[u] * dilation[s + 1] * in_span
        log_likelihood[b, 0] += slope_term

        # Back from the cells' edges and log-slopes to the parts of the warp.
        d_parts[0] = d_parts[1] = 0.0
        for m in range(n_cells + 1):
            d_parts[0] += d_knot[m] * intervals
            d_parts[1] += d_knot[m] * (knot[m] - pivot)
        later = through_normaliser = 0.0
        for m in range(n_cells - 1, -1, -1):
            later += d_knot[m + 1]
            d_parts[1] += d_parts[m + 2]
            d_parts[m + 2] += later * reach * share[m]
            through_normaliser += d_parts[m + 2]
        for m in range(n_cells):
            d_parts[m + 2] -= through_normaliser * share[m]
        for m in range(n_cells + 2):
            d_row_parts[m, b] = d_parts[m]

    warp_gradient = _product(data.warp_map, d_row_parts).T.copy()
    event_sums = _gather(moments, whole_panels, exposure, intervals)
    return Scores(log_likelihood, expected, warp_gradient, event_sums, exposure, spread_gradient)


@_compiled
def _gather(
    moments: np.ndarray, whole_panels: np.ndarray, exposure: np.ndarray, intervals: float
) -> np.ndarray:
    """Add the whole panels to `exposure`, and turn the events' moments into sums of B-splines."""
    n_conditions, n_units, n, _ = moments.shape
    sums, step = np.zeros((n_conditions, n_units, n + 3)), 1 / (12 * intervals)
    for c in range(n_conditions):
        for u in range(n_units):
            weight = 0.0
            for p in range(2 * n - 1, 0, -1):
                weight += whole_panels[c, u, p] * step
                exposure[c, u, 2 * p - 2] += weight
                exposure[c, u, 2 * p - 1] += 4 * weight
                exposure[c, u, 2 * p] += weight
            for j in range(n):
                for p in range(4):
                    for k in range(4):
                        sums[c, u, j + k] += POWERS[p, k] * moments[c, u, j, p]
    return sums


@_compiled
def count_terms(first_event: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the gain's terms that depend on counts alone (trial, unit), and their gradient."""
    n_units = len(spread)
    terms = np.zeros(((len(first_event) - 1) // n_units, n_units))
    gradient = np.zeros(n_units)
    for u in range(n_units):
        most = 0
        for train in range(u, len(first_event) - 1, n_units):
            most = max(most, first_event[train + 1] - first_event[train])
        running = np.zeros((most + 1, 2))
        for j in range(most if spread[u] > 0 else 0):
            factor = 1 + j * spread[u] ** 2
            running[j + 1, 0] = running[j, 0] + np.log(factor)
            running[j + 1, 1] = running[j, 1] + 2 * j * spread[u] / factor
        for i in range(len(terms)):
            count = first_event[i * n_units + u + 1] - first_event[i * n_units + u]
            terms[i, u] = running[count, 0]
            gradient[u] += running[count, 1]
    return terms, gradient


@_compiled
def log_likelihood(
    log_density: np.ndarray, total: np.ndarray, warps: np.ndarray, spread: np.ndarray, data: Data
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Give the log-likelihood of all trials, then its gradient in each of the four parameters.

    `log_density` (condition, unit, coefficient) need not be normalised: each template is
    scaled so that its integral over [0, 1] is `total` (condition, unit).
    """
    intervals = data.constants[1]
    low = NODES_PER_INTERVAL * round(-data.constants[0] * intervals)
    high = low + NODES_PER_INTERVAL * round(intervals)
    tables = tabulate(log_density, intervals)
    cubics, rate, cumulative = tables
    n_conditions, n_units, n, _ = cubics.shape

    simpson = np.zeros(rate.shape[2])
    for q in range(low, high, 2):
        simpson[q] += 1 / (12 * intervals)
        simpson[q + 1] += 4 / (12 * intervals)
        simpson[q + 2] += 1 / (12 * intervals)
    for c in range(n_conditions):
        for u in range(n_units):
            area = 0.0
            for q in range(low, high + 1):
                area += simpson[q] * rate[c, u, q]
            factor = total[c, u] / area
            log_factor = np.log(factor)
            for q in range(rate.shape[2]):
                rate[c, u, q] *= factor
            for j in range(n):
                cubics[c, u, j, 0] += log_factor
                cumulative[c, u, 2 * j] *= factor
                cumulative[c, u, 2 * j + 1] *= factor

    scores = score(tables, warps, np.arange(len(warps)), spread, data)
    terms, d_spread = count_terms(data.first_event, spread)

    d_density, d_total, mass = scores.event_sums, np.empty(total.shape), np.empty(len(simpson))
    for c in range(n_conditions):
        for u in range(n_units):
            surplus = d_density[c, u].sum()
            for q in range(rate.shape[2]):
                surplus -= scores.exposure[c, u, q] * rate[c, u, q]
            d_total[c, u] = surplus / total[c, u]
            for q in range(len(mass)):
                mass[q] = rate[c, u, q] * (scores.exposure[c, u, q] + d_total[c, u] * simpson[q])
            for k in range(4):
                for j in range(n):
                    nodes = mass[NODES_PER_INTERVAL * j :]
                    d_density[c, u, j + k] -= _weighted(_AT_NODES[:, k], nodes)
                d_density[c, u, n - 1 + k] -= _AT_NODES[-1, k] * mass[-1]
    for u in range(n_units):
        d_spread[u] += scores.spread_gradient[u]
    value = scores.log_likelihood.sum() + terms.sum()
    return value, d_density, d_total, scores.warp_gradient, d_spread
