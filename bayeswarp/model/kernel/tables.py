"""The templates: their values, their integrals, and gradients back to their coefficients.

A template's log-intensity is a cubic in each knot interval and is held constant beyond the outer
knots. It is integrated by Simpson's rule, on several panels an interval. Running integrals start
at the middle: in a margin that no trial reaches, the prior allows rates so high that all else would
be lost in their rounding.
"""

import numpy as np

from bayeswarp.model.kernel.arrays import Scores, Tables
from bayeswarp.model.kernel.jit import compiled, index, inner

# Row p holds the weights of r**p in the four B-splines that are not zero on an interval.
POWERS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_TRANSPOSED = POWERS.T.copy()
_TAYLOR = 1 / np.cumprod([1.0, *range(1, 15)])  # of the exponential


@inner
def exponentiate(values: np.ndarray) -> None:
    """Take exponentials in place, to 11 digits, in a form that runs on vectors as NumPy's does."""
    for q in range(len(values)):
        x = (-700.0 if values[q] < -700 else values[q]) / 1024
        even, odd = _TAYLOR[14], 0.0
        for k in range(12, -1, -2):
            even, odd = _TAYLOR[k] + x * x * even, _TAYLOR[k + 1] + x * x * odd
        values[q] = (even + x * odd) ** 1024


@inner
def _weighted(weights: np.ndarray, row: int, a: float, b: float, c: float, d: float) -> float:
    return weights[row, 0] * a + weights[row, 1] * b + weights[row, 2] * c + weights[row, 3] * d


@inner
def _simpson(rate: np.ndarray, panel: int) -> float:
    q = index(2 * panel)
    return rate[q] + 4 * rate[q + index(1)] + rate[q + index(2)]


@inner
def _add_simpson(exposure: np.ndarray, panel: int, weight: float) -> None:
    q = index(2 * panel)
    exposure[q] += weight
    exposure[q + index(1)] += 4 * weight
    exposure[q + index(2)] += weight


@compiled
def tabulate(coefficients: np.ndarray, intervals: float, panels: int) -> Tables:
    """Tabulate templates from coefficients of the log-intensity (condition, unit, coefficient)."""
    n_conditions, n_units, n_coefficients = coefficients.shape
    n, nodes, step = n_coefficients - 3, 2 * panels, 1 / (6 * panels * intervals)
    cubics = np.empty((n_conditions, n_units, n, 4))
    rate = np.empty((n_conditions, n_units, nodes * n + 1))
    cumulative, place = np.zeros((n_conditions, n_units, panels * n)), np.arange(nodes + 1) / nodes
    for c in range(n_conditions):
        for u in range(n_units):
            x, cubic, at = coefficients[c, u], cubics[c, u], rate[c, u]
            for j in range(n):
                for p in range(4):
                    cubic[j, p] = _weighted(POWERS, p, x[j], x[j + 1], x[j + 2], x[j + 3])
                a0, a1, a2, a3, here = (
                    cubic[j, 0],
                    cubic[j, 1],
                    cubic[j, 2],
                    cubic[j, 3],
                    at[nodes * j :],
                )
                for q in range(nodes + 1):
                    here[q] = a0 + place[q] * (a1 + place[q] * (a2 + place[q] * a3))
            exponentiate(at)
            integral = 0.0
            for p in range(panels * n // 2, panels * n - 1):
                cumulative[c, u, p + 1] = integral = integral + step * _simpson(at, p)
            integral = 0.0
            for p in range(panels * n // 2 - 1, -1, -1):
                cumulative[c, u, p] = integral = integral - step * _simpson(at, p)
    return Tables(cubics, rate, cumulative)


@inner
def locate(
    edges: np.ndarray, n_panels: int, intervals: float, panels: int
) -> tuple[np.ndarray, np.ndarray]:
    """Find the panel of each edge (in knot intervals), and weigh that panel's three nodes.

    The first three weights give the integral from the panel's start to the edge, and the last
    three the rate there.
    """
    panel, weights = np.empty(len(edges), np.uint64), np.empty((len(edges), 6))
    width = 1 / (panels * intervals)
    for s in range(len(edges)):
        inside = min(panels * edges[s], float(n_panels)) if edges[s] > 0 else 0.0
        panel[s] = min(int(inside), n_panels - 1)
        r, beyond = inside - panel[s], panels * edges[s] - inside
        first, last = (1 - r) * (1 - 2 * r), r * (2 * r - 1)
        weights[s, 0] = width * (r * (1 + r * (r * (2 / 3) - 1.5)) + beyond * first)
        weights[s, 1] = width * r * r * (2 - r * (4 / 3))
        weights[s, 2] = width * (r * r * (r * (2 / 3) - 0.5) + beyond * last)
        weights[s, 3], weights[s, 4], weights[s, 5] = first, 4 * r * (1 - r), last
    return panel, weights


@inner
def gather(
    moments: np.ndarray,
    weights: np.ndarray,
    whole_panels: np.ndarray,
    exposure: np.ndarray,
    intervals: float,
) -> np.ndarray:
    """Add the whole panels to `exposure`, and turn the events' moments into sums of B-splines."""
    (n_conditions, n_units, n, _), n_panels = moments.shape, whole_panels.shape[2]
    sums, step = np.zeros((n_conditions, n_units, n + 3)), n / (6 * n_panels * intervals)
    for c in range(n_conditions):
        for u in range(n_units):
            exposed, later, earlier = exposure[c, u], 0.0, 0.0
            for p in range(n_panels - 1, n_panels // 2, -1):
                later += whole_panels[c, u, p] * step
                _add_simpson(exposed, p - 1, later)
            for p in range(n_panels // 2):
                earlier -= whole_panels[c, u, p] * step
                _add_simpson(exposed, p, earlier)
            for j in range(n):
                for p in range(4):
                    for k in range(4):
                        sums[c, u, j + k] += weights[u] * POWERS[p, k] * moments[c, u, j, p]
    return sums


@inner
def _window_weights(n_nodes: int, first_knot: float, intervals: float, panels: int) -> np.ndarray:
    """Simpson's weights (node,) for the integral over [0, 1]."""
    weights, step = np.zeros(n_nodes), 1 / (6 * panels * intervals)
    first = panels * round(-first_knot * intervals)
    for panel in range(first, first + panels * round(intervals)):
        _add_simpson(weights, panel, step)
    return weights


@inner
def scaled_tables(
    log_density: np.ndarray, total: np.ndarray, constants: np.ndarray
) -> tuple[Tables, np.ndarray]:
    """Tabulate templates whose integrals are `total`, and give the weights of those integrals."""
    first_knot, intervals, panels = constants[0], constants[1], int(constants[3])
    cubics, rate, cumulative = tables = tabulate(log_density, intervals, panels)
    weights = _window_weights(rate.shape[2], first_knot, intervals, panels)
    for c in range(total.shape[0]):
        for u in range(total.shape[1]):
            area = 0.0
            for q in range(len(weights)):
                area += weights[q] * rate[c, u, q]
            factor = total[c, u] / area
            log_factor = np.log(factor)
            for q in range(len(weights)):
                rate[c, u, q] *= factor
            for j in range(cubics.shape[2]):
                cubics[c, u, j, 0] += log_factor
            for p in range(cumulative.shape[2]):
                cumulative[c, u, p] *= factor
    return tables, weights


@inner
def template_gradient(
    scores: Scores, rate: np.ndarray, total: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient in the log-density's coefficients, and in the logarithm of the totals."""
    d_density, exposure, d_total = scores.event_sums, scores.exposure, np.empty(total.shape)
    n = d_density.shape[2] - 3
    nodes = (len(weights) - 1) // n
    for c in range(total.shape[0]):
        for u in range(total.shape[1]):
            surplus, exposed, at = 0.0, exposure[c, u], rate[c, u]
            for j in range(n + 3):
                surplus += d_density[c, u, j]
            for q in range(len(weights)):
                surplus -= exposed[q] * at[q]
            d_total[c, u], level = surplus, surplus / total[c, u]
            for j in range(n):
                m0 = m1 = m2 = m3 = 0.0
                for k in range(nodes + (j == n - 1)):
                    q, r = index(nodes * j + k), k * (1 / nodes)
                    mass = at[q] * (exposed[q] + level * weights[q])
                    m0, m1, m2, m3 = m0 + mass, m1 + mass * r, m2 + mass * r**2, m3 + mass * r**3
                for k in range(4):
                    d_density[c, u, j + k] -= _weighted(_TRANSPOSED, k, m0, m1, m2, m3)
    return d_density, d_total
