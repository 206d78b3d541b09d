"""The templates' curvature, which is banded but for a few outer products."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky_banded
from scipy.linalg.lapack import dtbtrs

RIDGE = 1e-6  # without events the bands alone are singular: they leave level and trend free


@dataclass(frozen=True, eq=False)
class Curvature:
    """A stack of precision matrices, each a banded matrix plus ``vectors @ vectors.T``.

    The banded parts lie end to end in one long matrix, so that one call to LAPACK serves them
    all, and the Woodbury identity adds the vectors.
    """

    bands: np.ndarray  # (band, ..., n) with entry (j + band, j) at j, and zero past the end
    vectors: np.ndarray  # (..., n, vector)

    def __add__(self, other: "Curvature") -> "Curvature":
        vectors = np.concatenate([self.vectors, other.vectors], axis=-1)
        return Curvature(self.bands + other.bands, vectors)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Multiply (..., n, m) by the inverses."""
        whitened, (axes, shares) = self._whitened(right), self._explained
        return self._whitened(whitened - axes @ (shares[..., None] * (axes.mT @ whitened)), "T")

    def variances(self, directions: np.ndarray) -> np.ndarray:
        """Give the variance (..., m) along each column of `directions` (n, m)."""
        whitened, (axes, shares) = self._whitened(directions), self._explained
        removed = (shares[..., None] * (axes.mT @ whitened) ** 2).sum(axis=-2)
        return np.vecdot(whitened.mT, whitened.mT) - removed

    @property
    def log_determinant(self) -> np.ndarray:
        """The log-determinant of each matrix."""
        diagonal = self._root[0].reshape(self.bands.shape[1:])
        return 2 * np.log(diagonal).sum(-1) - np.log1p(-self._explained[1]).sum(-1)

    @cached_property
    def _root(self) -> np.ndarray:
        bands = self.bands.reshape(len(self.bands), -1).copy()
        bands[0] += RIDGE + 1e-14 * bands[0]
        return cholesky_banded(bands, lower=True)

    @cached_property
    def _explained(self) -> tuple[np.ndarray, np.ndarray]:
        """The whitened axes on which the vectors act, and the share of variance they remove."""
        axes, lengths, _ = np.linalg.svd(self._whitened(self.vectors), full_matrices=False)
        return axes, lengths**2 / (1 + lengths**2)

    def _whitened(self, right: np.ndarray, transposed: str = "N") -> np.ndarray:
        shape = *self.bands.shape[1:], right.shape[-1]
        columns = np.moveaxis(np.broadcast_to(right, shape), -1, 0).reshape(shape[-1], -1).T
        return dtbtrs(self._root, columns, uplo="L", trans=transposed)[0].reshape(shape)
