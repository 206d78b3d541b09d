"""The compiled core of `alignment.elastic`, apart so that Numba is loaded only when needed."""

import numba
import numpy as np
from numpy.typing import NDArray

from alignment._caching import with_cache
from alignment.warps import Array


@with_cache
@numba.njit(nogil=True)
def best_path(reward: Array, steps: NDArray[np.intp], weights: Array) -> tuple[Array, float]:
    """Find the path across a square lattice, corner to corner, that collects the most reward.

    A step ``steps[s]`` from node (i, j) collects ``weights[s, a, b] * reward[i + a, j + b]`` over
    all a and b. Ties go to the earlier step. Returns the path's column in each row, and its total.
    """
    n = len(reward) + 1
    total = np.full((n, n), -np.inf)
    total[0, 0] = 0.0
    choice = np.zeros((n, n), dtype=np.intp)
    candidate = np.empty(n)
    for row in range(1, n):
        for s in range(len(steps)):
            down, across = steps[s]
            if down > row:
                continue
            n_starts = n - across
            for j in range(n_starts):
                candidate[j] = total[row - down, j]
            for a in range(down):
                for b in range(across):
                    weight = weights[s, a, b]
                    if weight > 0:
                        cells = reward[row - down + a, b:]
                        for j in range(n_starts):
                            candidate[j] += weight * cells[j]
            for j in range(n_starts):
                if candidate[j] > total[row, j + across] + 1e-13:
                    total[row, j + across] = candidate[j]
                    choice[row, j + across] = s
    path = np.zeros(n)
    row = column = n - 1
    while row > 0:
        down, across = steps[choice[row, column]]
        for a in range(down):
            path[row - a] = column - a * across / down
        row, column = row - down, column - across
    return path, total[-1, -1]
