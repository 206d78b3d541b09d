"""Means and credible bands of curves, from their draws."""

import numpy as np

from bayeswarp.errors import InputError

PARTS = ("mean", "lower", "upper", "lower_simultaneous", "upper_simultaneous")
LEAST_WIDTH = 0.05  # where a band closes, a small error in the basis would count as a miss


def require_level(level: float) -> None:
    """Refuse a level that is not a probability."""
    if not (isinstance(level, float | np.floating) and 0 < level < 1):
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")


def interval(draws: np.ndarray, level: float) -> np.ndarray:
    """Stack the mean and the ends of the equal-tailed interval, over the first axis."""
    return np.stack([draws.mean(axis=0), *np.quantile(draws, _tails(level), axis=0)])


def bands(draws: np.ndarray, level: float) -> np.ndarray:
    """Stack `PARTS` for curves (draw, ..., time).

    The simultaneous band is the pointwise one, widened about the median by one factor until it
    holds `level` of the curves from end to end. Before that, no part of it is left narrower than
    `LEAST_WIDTH` of its widest.
    """
    lower, upper, median = _quantiles(draws, [*_tails(level), 0.5])
    below, above = median - lower, upper - median
    floor = LEAST_WIDTH * np.maximum(below, above).max(axis=-1, keepdims=True) + 1e-300
    below, above = np.maximum(below, floor), np.maximum(above, floor)
    departure = draws - median
    reach = np.maximum((departure / above).max(axis=-1), (departure / -below).max(axis=-1))
    factor = np.maximum(np.quantile(reach, level, axis=0), 1)[..., None]
    moves = upper > lower
    simultaneous = median - factor * below * moves, median + factor * above * moves
    return np.stack([draws.mean(axis=0), lower, upper, *simultaneous])


def rate_bands(draws: np.ndarray, level: float) -> np.ndarray:
    """Stack `PARTS` for rates, which are widened on the square-root scale, where noise is even."""
    result = np.maximum(bands(np.sqrt(draws), level), 0) ** 2
    result[0] = draws.mean(axis=0)
    return result


def _tails(level: float) -> list[float]:
    return [(1 - level) / 2, (1 + level) / 2]


def _quantiles(draws: np.ndarray, shares: list[float]) -> np.ndarray:
    # One sort along contiguous memory is several times quicker than numpy.quantile's partitions.
    ordered = np.sort(np.ascontiguousarray(np.moveaxis(draws, 0, -1)))
    below, fraction = np.divmod(np.multiply(shares, len(draws) - 1), 1)
    low, high = ordered[..., below.astype(int)], ordered[..., below.astype(int) + 1]
    return np.moveaxis(low + fraction * (high - low), -1, 0)
