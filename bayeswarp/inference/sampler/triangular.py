"""What `model.whitening` does, for one trial at a time and in place."""

import numpy as np

from bayeswarp.model.kernel.jit import inner


@inner
def solve(lower: np.ndarray, vector: np.ndarray, transposed: bool) -> None:
    """Solve a triangular system."""
    n = len(vector)
    for k in range(n):
        p = n - 1 - k if transposed else k
        value = vector[p]
        for q in range(p + 1, n) if transposed else range(p):
            value -= (lower[q, p] if transposed else lower[p, q]) * vector[q]
        vector[p] = value / lower[p, p]


@inner
def add_prior(
    lower: np.ndarray, centre: np.ndarray, weight: np.ndarray, mean: np.ndarray, scale: np.ndarray
) -> None:
    """Turn the information into the precision's Cholesky factor, and the pull into the centre."""
    for p in range(len(centre)):
        prior = weight[p] / scale[p] ** 2
        centre[p] += prior * mean[p]
        lower[p, p] += prior
        for q in range(p + 1):
            value = lower[p, q]
            for k in range(q):
                value -= lower[p, k] * lower[q, k]
            lower[p, q] = np.sqrt(value) if q == p else value / lower[q, q]
    solve(lower, centre, False)
    solve(lower, centre, True)


@inner
def invert(lower: np.ndarray, root: np.ndarray) -> None:
    """Fill the upper triangle of `root` with the transposed inverse."""
    for p in range(len(lower)):
        root[p, p] = 1 / lower[p, p]
        for q in range(p):
            value = 0.0
            for k in range(q, p):
                value -= lower[p, k] * root[q, k]
            root[q, p] = value * root[p, p]
