"""A line search for many small problems at once."""

from collections.abc import Callable

import numpy as np


def climb(
    objective: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    step: np.ndarray,
    value: np.ndarray,
    tries: int = 6,
) -> tuple[np.ndarray, np.ndarray]:
    """Shorten each row's step until it does not lower that row's objective from `value`.

    Returns the points reached and their values. A row that finds no such step stays put.
    """
    length = np.ones(value.shape)
    for _ in range(tries):
        point = start + length[..., None] * step
        with np.errstate(all="ignore"):
            reached = objective(point)
        worse = ~(reached >= value - 1e-3)
        if not worse.any():
            break
        length[worse] /= 4
    return np.where(worse[..., None], start, point), np.where(worse, value, reached)
