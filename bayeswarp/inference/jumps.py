"""Trials whose warp has more than one mode, which a sampler's small steps do not cross.

Under the zero sum, one trial's jump would move every other against a template that stays put, and
would be refused. So while sampling, the sum is held over the other trials alone, the *anchors*.
The trials that jump are then independent given the rest, and `Draws` takes the mean off again.
"""

from dataclasses import dataclass

import numpy as np

from bayeswarp.inference.search import Found
from bayeswarp.inference.tuning import WORTH_A_JUMP


@dataclass(frozen=True, eq=False)
class Jumps:
    """The trials that jump, and where to."""

    rows: np.ndarray  # (row,)
    steps: np.ndarray  # (row, mode, warp basis) to each mode from the pilot's own
    probability: np.ndarray  # (row, mode) Laplace's estimate, largest first; zero for no mode

    @classmethod
    def of(cls, found: Found) -> "Jumps":
        """Choose the trials. The surer half of each condition stay anchors."""
        pilot, modes = found
        if modes is None:
            return cls(np.zeros(0, int), np.zeros((0, 1, pilot.warps.shape[1])), np.ones((0, 1)))
        elsewhere, jumps = modes.elsewhere(pilot.warps), np.zeros(len(pilot.warps), bool)
        for members in map(np.flatnonzero, pilot.design.membership):
            jumps[members[np.argsort(-elsewhere[members])[: len(members) // 2]]] = True
        rows = np.flatnonzero(jumps & (elsewhere > WORTH_A_JUMP))
        own = np.equal.outer(modes.nearest(pilot.warps), range(modes.warps.shape[1]))[rows]
        steps = np.where(own[..., None], 0, modes.warps[rows] - pilot.warps[rows, None])
        probability = modes.probability[rows]
        probability = np.where(own | (probability > WORTH_A_JUMP / 4), probability + 1e-12, 0)
        order = np.argsort(-probability, axis=1)
        probability = np.take_along_axis(probability, order, axis=1)
        steps = np.take_along_axis(steps, order[..., None], axis=1)
        return cls(rows, steps, probability / probability.sum(axis=1, keepdims=True))

    def drawn(self, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draw steps (draw, row, warp basis) to modes, each with its probability."""
        thresholds = self.probability.cumsum(axis=1)[:, :-1]
        return self._to((rng.random((n_draws, len(self.rows), 1)) > thresholds).sum(axis=-1))

    def scattered(self, rng: np.random.Generator) -> np.ndarray:
        """Draw steps (row, warp basis) to any mode, for chains to start from."""
        return self._to(rng.integers(np.count_nonzero(self.probability, axis=1)))

    def proposed(self, rng: np.random.Generator) -> np.ndarray:
        """Draw steps from one mode to another. Each is as likely as its reverse."""
        n_modes = np.count_nonzero(self.probability, axis=1)
        start, further = rng.random((2, len(n_modes)))
        start = (start * n_modes).astype(int)
        end = (start + 1 + (further * (n_modes - 1)).astype(int)) % n_modes
        return self._to(end) - self._to(start)

    def _to(self, mode: np.ndarray) -> np.ndarray:
        return self.steps[np.arange(len(self.rows)), mode]
