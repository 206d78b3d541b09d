r"""Rising products, :math:`\prod_{j<n} (a + j x)`, for the gain and the Pólya tree."""

import math

import numpy as np

from bayeswarp.model.kernel.jit import inner

LANES = 40
FEW = 12  # factors that are quicker to multiply out than to take from Stirling's series
RISING = np.dtype(
    [(name, float, 3 * LANES) for name in ("n", "first", "step", "value", "slope")]
    + [("logs", float, 9 * LANES), ("low", float, 3 * LANES), ("per_step", float, 3 * LANES)]
)
_ROOT_HALF = np.float64(np.sqrt(0.5)).view(np.int64)
_TWO_TO_52 = np.float64(2.0**52).view(np.int64)


@inner
def logarithm(x: float) -> float:
    """Take the logarithm of a positive number, to 13 digits, in a form that runs on vectors."""
    bits = np.float64(x).view(np.int64)
    exponent = np.int64(np.uint64(bits - _ROOT_HALF + (1023 << 52)) >> np.uint64(52))
    mantissa = np.int64(bits - ((exponent - 1023) << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    w = z * z
    series = (2 + z * (2 / 3)) + w * (2 / 5 + z * (2 / 7))
    series += w * w * ((2 / 9 + z * (2 / 11)) + w * (2 / 13 + z * (2 / 15)))
    power = np.int64(exponent | _TWO_TO_52).view(np.float64) - (2.0**52 + 1023)
    return power * math.log(2) + s * series + 0 * x  # which passes on what is not finite


@inner
def _stirling(t: float) -> float:
    """The tail of Stirling's series for the log-gamma function at 1 / t."""
    return t * (1 / 12 - t * t * (1 / 360 - t * t * (1 / 1260 - t * t * (1 / 2500))))


@inner
def _digamma(t: float) -> float:
    """That of its derivative."""
    return -t * (0.5 + t * (1 / 12 - t * t * (1 / 120 - t * t * (1 / 252 - t * t * (7 / 2500)))))


@inner
def log_rising(r: np.void) -> None:
    r"""Fill in `value`, :math:`\sum_{j<n} \log(a + j x)`, and its derivative in a, `slope`.

    Here a is `first` and x is `step`. The sum is a difference of log-gamma
    functions. Two steps up, Stirling's series gives those to six digits.
    """
    size = 3 * LANES
    for j in range(size):
        a, x = r.first[j], r.step[j]
        b = a + r.n[j] * x
        head, tail, low, high = a * (a + x), b * (b + x), a + 2 * x, b + 2 * x
        per_ends, per_products = 1 / (low * high), 1 / (head * tail)
        r.logs[j], r.logs[size + j] = high * high * per_ends, high
        r.logs[2 * size + j] = head * head * per_products
        r.low[j], r.per_step[j] = low, 1 / x
        t_low, t_high = x * high * per_ends, x * low * per_ends
        r.value[j] = _stirling(t_high) - _stirling(t_low)
        ends = ((2 * a + x) * tail - (2 * b + x) * head) * per_products
        r.slope[j] = ends + (_digamma(t_high) - _digamma(t_low)) * r.per_step[j]
    for j in range(3 * size):
        r.logs[j] = logarithm(r.logs[j])
    for j in range(size):
        growth = r.logs[j] * min(r.n[j], 1.0)
        r.value[j] += (r.low[j] * r.per_step[j] - 0.5) * growth + r.logs[2 * size + j]
        r.value[j] += r.n[j] * (r.logs[size + j] - 1)
        r.slope[j] += growth * r.per_step[j]


@inner
def log_short_rising(r: np.void, most: int) -> None:
    """Do the same for counts up to `most`, by multiplying out."""
    for j in range(3 * LANES):
        r.value[j], r.slope[j] = 1.0, 0.0
    for k in range(most):
        for j in range(3 * LANES):
            used = min(max(r.n[j] - k, 0.0), 1.0)
            factor = used * (r.first[j] + k * r.step[j]) + (1 - used)
            r.slope[j] = r.slope[j] * factor + used * r.value[j]
            r.value[j] *= factor
    for j in range(3 * LANES):
        r.slope[j], r.value[j] = r.slope[j] / r.value[j], logarithm(r.value[j])


@inner
def count_score(count: int, mean: float, x: float) -> tuple[float, float, float]:
    """What takes the place of a Poisson process's ``-mean`` once its gain is integrated out.

    Also gives the gain's posterior mean, and the derivative in its variance `x`.
    """
    if x == 0:
        return -mean, 1.0, 0.0
    head, product, slope = min(count, FEW), 1.0, 0.0
    for j in range(head):
        product, slope = product * (1 + j * x), slope * (1 + j * x) + product
    value, slope = np.log(product), slope / product
    if count > head:
        low, high = 1 + head * x, 1 + count * x
        growth = np.log1p((count - head) * x / low)
        value += (low / x - 0.5) * growth + (count - head) * (np.log(high) - 1)
        value += _stirling(x / high) - _stirling(x / low)
        slope += (growth + _digamma(x / high) - _digamma(x / low)) / x
    gain, log_odds = (1 + count * x) / (1 + mean * x), np.log1p(mean * x)
    value -= (count + 1 / x) * log_odds
    return value, gain, (count - slope + log_odds / x - gain * mean) / x
