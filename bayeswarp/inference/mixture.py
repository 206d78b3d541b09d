"""The proposal for single trials' warps: a mixture of Student's t, in whitened coordinates."""

from typing import NamedTuple

import numpy as np

from bayeswarp.model.student import student_log_density

TAILS = 7  # degrees of freedom of each coordinate


def picked(weight: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """Resample n indices (n, row) along the first axis of weights (choice, row), systematically."""
    running = weight.cumsum(axis=0)
    at = (np.arange(n)[:, None] + rng.random(weight.shape[1])) / n * running[-1]
    return (at[:, None] > running[:-1]).sum(axis=1)


class Mixture(NamedTuple):
    """Components of equal weight and unit scale. A mode's weight is its number of centres."""

    centres: np.ndarray  # (component, row, warp basis)

    def of(self, rows: np.ndarray) -> "Mixture":
        """The mixture of some rows."""
        return Mixture(self.centres[:, rows])

    def _kernels(self, points: np.ndarray) -> np.ndarray:
        spread = np.prod(1 + (points - self.centres) ** 2 / TAILS, axis=-1)
        return spread ** (-(TAILS + 1) / 2) + 1e-300

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """The log-density (particle, row) at points (particle, row, warp basis)."""
        peak = self.centres.shape[-1] * student_log_density(np.zeros(1), np.ones(1), TAILS)
        return peak + np.log([self._kernels(point).mean(axis=0) for point in points])

    def drawn(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw points (n, row, warp basis), from each component in turn."""
        centres = self.centres[np.resize(rng.permutation(len(self.centres)), n)]
        return centres + rng.standard_t(TAILS, centres.shape)

    def jump(
        self, point: np.ndarray, renewed: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Propose to move each point from its component to any other, with Hastings's log-ratio.

        It keeps its distance from the centre, but for coordinates that are drawn afresh, each
        with the probability `renewed` (row,).
        """
        rows, here = np.arange(len(point)), self._kernels(point)
        gap = point - self.centres[picked(here, 1, rng)[0], rows]
        afresh = rng.random(gap.shape) < renewed[:, None]
        gap = np.where(afresh, rng.standard_t(TAILS, gap.shape), gap)
        point = self.centres[rng.integers(len(here), size=len(rows)), rows] + gap
        return point, np.log(here.sum(axis=0) / self._kernels(point).sum(axis=0))
