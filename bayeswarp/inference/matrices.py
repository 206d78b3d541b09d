"""Stacks of positive definite matrices, by Cholesky's method. Each function spoils its argument.

NumPy's routines for stacks use neither symmetry nor triangles, and take several times as long.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack


def _factors(matrices: np.ndarray) -> Iterator[np.ndarray]:
    for matrix in matrices.reshape(-1, *matrices.shape[-2:], copy=False):
        lower, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("Matrix is not positive definite")
        yield lower


def inverse_root(matrices: np.ndarray) -> np.ndarray:
    """An upper triangular root of the inverse of each matrix."""
    for lower in _factors(matrices):
        lapack.dtrtri(lower, lower=True, overwrite_c=True)
    return matrices


def solve_positive(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Multiply each vector by the inverse of its matrix."""
    pairs = zip(_factors(matrices), vectors.reshape(-1, vectors.shape[-1]), strict=True)
    return np.reshape([lapack.dpotrs(*pair, lower=True)[0] for pair in pairs], vectors.shape)


def log_determinant(matrices: np.ndarray) -> np.ndarray:
    """The logarithm of each matrix's determinant."""
    diagonals = [lower.diagonal() for lower in _factors(matrices)]
    return 2 * np.log(diagonals).sum(axis=-1).reshape(matrices.shape[:-2])
