"""The log-intensity at one trial's events, at their exact times or over their bins."""

import numba
import numpy as np

from bayeswarp.model.kernel.arrays import Data
from bayeswarp.model.kernel.jit import index, inner
from bayeswarp.model.kernel.polya import LEAST_SHARE


@inner
def add_times(
    data: Data,
    trial: int,
    knot: np.ndarray,
    log_slope: np.ndarray,
    exponent: float,
    cubics: np.ndarray,
    value: np.ndarray,
    d_knot: np.ndarray,
    derivatives: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Sum the log-intensity over each unit's events, and return their cubics and places in them.

    The look-ups have a pass of their own, so that the next one runs on vectors.
    """
    n_units, n_intervals, _ = cubics.shape
    first, last = data.first_event[trial * n_units], data.first_event[(trial + 1) * n_units]
    cell, within, unit = data.cell[first:last], data.within[first:last], data.unit[first:last]
    n_events, one = last - first, index(1)
    interval, (place, moves) = np.empty(n_events, np.uint32), np.empty((2, n_events))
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

    cubic, pull = cubics.reshape(-1), np.zeros(2 * len(knot))
    for u in range(n_units):
        train, total, weight = trial * n_units + u, 0.0, data.leaf_weight[u]
        begin, end = data.first_event[train] - first, data.first_event[train + 1] - first
        for i in range(index(begin), index(end)):
            k, m, r = index(interval[i]), index(2 * cell[i]), place[i]
            a1, a2, a3 = cubic[k + one], cubic[k + index(2)], cubic[k + index(3)]
            total += exponent * log_slope[cell[i]] + cubic[k] + r * (a1 + r * (a2 + r * a3))
            if derivatives:
                slope = weight * moves[i] * (a1 + r * (2 * a2 + 3 * r * a3))
                # Both loads before any store, so that the compiler can pair them.
                pulls = pull[m] + slope, pull[m + one] + slope * within[i]
                pull[m], pull[m + one] = pulls
        value[u] += weight * total
    for c in range(len(knot) - 1):
        d_knot[c] += pull[2 * c] - pull[2 * c + 1]
        d_knot[c + 1] += pull[2 * c + 1]
    return interval, place


@inner
def add_moments(interval: np.ndarray, place: np.ndarray, weight: float, moment: np.ndarray) -> None:
    """Add the powers of the events' places to their cubics' flat `moment`."""
    for i in range(len(place)):
        k, r = index(interval[i]), place[i]
        k1, k2, k3, once = k + index(1), k + index(2), k + index(3), weight * r
        sums = (
            moment[k] + weight,
            moment[k1] + once,
            moment[k2] + once * r,
            moment[k3] + once * r * r,
        )
        moment[k], moment[k1], moment[k2], moment[k3] = sums


@inner
def add_bins(
    data: Data,
    trial: int,
    clock: np.ndarray,
    expected: np.ndarray,
    value: np.ndarray,
    d_expected: np.ndarray,
) -> None:
    """Sum the log of the mean intensity over each event's bin, whose edges are at `clock`."""
    n_units = len(value)
    for e in range(data.first_event[trial * n_units], data.first_event[(trial + 1) * n_units]):
        u, low, high = data.unit[e], data.bins[e, 0], data.bins[e, 1]
        mass = max(expected[u, high] - expected[u, low], 0.0) + LEAST_SHARE * expected[u, -1]
        value[u] += data.leaf_weight[u] * np.log(mass / (clock[high] - clock[low]))
        d_expected[u, low] -= data.leaf_weight[u] / mass
        d_expected[u, high] += data.leaf_weight[u] / mass
