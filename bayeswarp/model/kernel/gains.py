"""The trains' counts on one trial, with the gains of `model.gains` integrated out."""

import numpy as np

from bayeswarp.model.kernel.arrays import Data, Noise
from bayeswarp.model.kernel.gamma import count_score
from bayeswarp.model.kernel.jit import inner
from bayeswarp.model.kernel.polya import SPREAD


@inner
def add_totals(
    data: Data,
    i: int,
    expected: np.ndarray,
    noise: Noise,
    value: np.ndarray,
    d_expected: np.ndarray,
    d_noise: np.ndarray,
) -> float:
    """Add the counts' terms and their gradient, and give the derivative in the log mean gain.

    The shared gain's `shape` and `rate` are summed over all units, and taken apart from the last.
    """
    n_units, gain = len(value), noise.mean_gain[i] if len(noise.mean_gain) else 1.0
    first, observed, spread = data.first_event[i * n_units :], data.observed[i], noise.gain_spread
    shared = noise.shared_gain[0] ** 2 if len(noise.shared_gain) else 0.0
    shape = rate = 1.0  # times the shared variance
    for u in range(n_units if shared else 0):
        mean = expected[u, -1] * gain
        weight = observed[u] * shared / (1 + mean * spread[u] ** 2)
        shape, rate = shape + weight * (first[u + 1] - first[u]), rate + weight * mean
    d_shape = d_rate = d_gain = 0.0
    for u in range(n_units - 1, -1, -1):
        if not observed[u]:
            continue
        count, mean = first[u + 1] - first[u], expected[u, -1] * gain
        own = spread[u] ** 2 if len(spread) else 0.0
        weight, by_weight = shared / (1 + mean * own), d_shape * count + d_rate * mean
        shape, rate = shape - weight * count, rate - weight * mean
        variance, factor = own + shared / shape, shape / rate
        term, posterior, d_variance = count_score(count, mean * factor, variance)
        tempered = count * (1 - data.leaf_weight[u])
        value[u] += term + (count * np.log(gain * factor) if gain * factor != 1 else 0.0)
        d_weight = by_weight * weight / (1 + mean * own)
        d_mean = d_rate * weight - d_weight * own - posterior * factor
        d_expected[u, -1] += d_mean * gain
        d_gain += count + d_mean * mean
        d_noise[u, SPREAD] = 2 * own * (d_variance - d_weight * mean)
        d_noise[-1, SPREAD] += 2 * (by_weight * weight + d_variance * shared / shape)
        surplus = count - posterior * mean * factor
        d_shape += (surplus - d_variance * shared / shape) / shape
        d_rate -= surplus / rate
        if tempered > 0:
            value[u] += tempered * np.log(expected[u, -1])
            d_expected[u, -1] += tempered / expected[u, -1]
    return d_gain
