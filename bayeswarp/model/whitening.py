"""Coordinates in which a trial's warp is nearly standard normal, whatever its prior's scales.

The whole covariance follows the scales, since events often tell only the sum of what several parts
do: as the scale of one part falls, the others must take over from it.
"""

from typing import NamedTuple

import numpy as np


class Axes(NamedTuple):
    """A normal distribution of warp coefficients: ``centre + root @ z``, for standard normal z."""

    centre: np.ndarray  # (..., warp basis)
    root: np.ndarray  # (..., warp basis, warp basis) of the covariance; upper triangular
    inverse_root: np.ndarray

    def warps(self, points: np.ndarray) -> np.ndarray:
        """The coefficients at whitened points (..., warp basis)."""
        return self.centre + np.matvec(self.root, points)

    def points(self, warps: np.ndarray) -> np.ndarray:
        """The inverse of `warps`."""
        return np.matvec(self.inverse_root, warps - self.centre)

    @property
    def log_volume(self) -> np.ndarray:
        """The log-Jacobian (...) of `warps`."""
        return np.log(self.root.diagonal(axis1=-2, axis2=-1)).sum(axis=-1)


class Whitening(NamedTuple):
    r"""A quadratic that stands for a trial's log-likelihood: :math:`h^\top w - w^\top J w / 2`.

    With a normal prior it has a normal posterior, whose axes follow the prior's mean and scales.
    They are the centred form where events decide and the non-centred one where they say nothing
    (Papaspiliopoulos, Roberts and Sköld 2007).
    """

    information: np.ndarray  # (..., warp basis, warp basis) J
    pull: np.ndarray  # (..., warp basis) h
    weight: np.ndarray  # (..., warp basis) of the prior's precision: less in its heavy tails

    def given(self, mean: np.ndarray, scale: np.ndarray) -> Axes:
        """The axes under a prior with this mean and scale (..., warp basis)."""
        prior = self.weight / scale**2
        upper = np.linalg.cholesky(self.information + prior[..., None] * np.eye(prior.shape[-1])).mT
        root = np.linalg.inv(upper)
        return Axes(np.matvec(root, np.vecmat(self.pull + prior * mean, root)), root, upper)

    def pulled_back(
        self,
        axes: Axes,
        warps: np.ndarray,
        gradient: np.ndarray,
        mean: np.ndarray,
        scale: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Carry a gradient in `warps` to the prior's mean and log-scales, at fixed whitened points.

        The log-Jacobian's gradient is included.
        """
        root, prior = axes.root, self.weight / scale**2
        along = root * np.vecmat(gradient, root)[..., None, :]
        before = along.cumsum(axis=-1) - along / 2  # Cholesky's factor has a triangular derivative
        spread = np.vecdot(root, root + 2 * before * axes.points(warps)[..., None, :])
        to_mean = along.sum(axis=-1) * prior
        return to_mean, 2 * to_mean * (axes.centre - mean) + spread * prior
