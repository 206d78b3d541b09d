"""Coordinates in which each trial's warp is nearly standard normal, whatever its prior's scales."""

from typing import NamedTuple

import numpy as np


class Axes(NamedTuple):
    """The map from whitened coordinates z to warp coefficients: ``centre + root @ z``."""

    centre: np.ndarray  # (row, warp basis)
    root: np.ndarray  # (row, warp basis, warp basis) of the covariance; upper triangular

    def of(self, rows: np.ndarray) -> "Axes":
        """The axes of some rows."""
        return Axes(self.centre[rows], self.root[rows])

    def warps(self, points: np.ndarray) -> np.ndarray:
        """The coefficients at points (..., row, warp basis)."""
        return self.centre + np.matvec(self.root, points)

    def points(self, warps: np.ndarray) -> np.ndarray:
        """The inverse of `warps`."""
        return np.matvec(np.linalg.inv(self.root), warps - self.centre)

    @property
    def log_volume(self) -> np.ndarray:
        """The log-Jacobian (row,) of `warps`."""
        return np.log(self.root.diagonal(axis1=1, axis2=2)).sum(axis=-1)


class Whitening(NamedTuple):
    r"""A quadratic that stands for each trial's log-likelihood: :math:`h^\top w - w^\top J w / 2`.

    With a normal prior it has a normal posterior, whose axes follow the prior's mean and scales.
    They are the centred form where events decide and the non-centred one where they say nothing
    (Papaspiliopoulos, Roberts and Sköld 2007).
    """

    information: np.ndarray  # (row, warp basis, warp basis) J
    pull: np.ndarray  # (row, warp basis) h

    def given(self, mean: np.ndarray, scale: np.ndarray) -> Axes:
        """The axes under a prior with this mean (row, warp basis) and scale (warp basis,)."""
        root = np.linalg.inv(np.linalg.cholesky(self.information + np.diag(scale**-2))).mT
        return Axes(np.matvec(root, np.vecmat(self.pull + mean / scale**2, root)), root)


def pulled_back(
    axes: Axes, points: np.ndarray, gradient: np.ndarray, mean: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Carry a gradient in whitened `points` through `Whitening.given`, with its log-Jacobian.

    Returns the gradients (row, warp basis) in the prior's mean and in its log-scales.
    """
    root, along = axes.root, axes.root * gradient[:, None]
    before = along.cumsum(axis=-1) - along / 2  # Cholesky's factor has a triangular derivative
    spread = 2 * np.vecdot(root * points[:, None], before) + np.vecdot(root, root)
    to_mean = along.sum(axis=-1) / scale**2
    return to_mean, 2 * to_mean * (axes.centre - mean) + spread / scale**2
