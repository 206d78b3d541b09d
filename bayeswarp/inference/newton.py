"""A line search for many small problems at once."""

from collections.abc import Callable

import numpy as np


def step_lengths(
    gain: Callable[[np.ndarray, np.ndarray], np.ndarray], n_rows: int, tries: int = 6
) -> np.ndarray:
    """Shorten each row's step until it loses nothing. A row that finds no such step gets zero.

    `gain(length, rows)` gives what some rows gain by steps of these lengths.
    """
    length, worse = np.ones(n_rows), np.arange(n_rows)
    for _ in range(tries):
        with np.errstate(all="ignore"):
            worse = worse[~(gain(length[worse], worse) >= -1e-3)]
        if not worse.size:
            break
        length[worse] /= 4
    length[worse] = 0
    return length
