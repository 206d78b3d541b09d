"""Where trials lie on the template's time axis, with and without their warps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayeswarp.data.trials import Trials
from bayeswarp.model.clock import Clock, place_in_trial, warp_times
from bayeswarp.model.families import CELLS, WarpBasis
from bayeswarp.model.landmarks import Landmarks


@dataclass(frozen=True, eq=False, kw_only=True)
class Geometry:
    """The maps from trials' own times to template time: the clock, any landmarks, and the warps."""

    trials: Trials
    clock: Clock
    basis: WarpBasis
    landmarks: Landmarks | None = None

    @cached_property
    def placement(self) -> np.ndarray:
        """Each trial's start and length when unwarped, and its duration: (trial, 3)."""
        return self.clock.placement(self.trials, self.fills_window)

    @property
    def fills_window(self) -> bool:
        """Whether every trial is stretched over the whole of the template's window."""
        return self.basis.family.fills_window or self.landmarks is not None

    def warps(self, coefficients: np.ndarray, rows: Any) -> np.ndarray:
        """Template times (..., row, cell + 1) at evenly spaced positions in some trials."""
        if self.landmarks:
            return self.landmarks.warps(coefficients @ self.basis.map[:, 2:], rows)
        return self.basis.warps(coefficients, self.placement[rows])

    def derivatives(
        self, warps: np.ndarray, rows: np.ndarray, pieces: int
    ) -> tuple[np.ndarray, ...]:
        """Differentiate the warps of some trials, as `WarpBasis.derivatives` describes."""
        if self.landmarks:
            return self.landmarks.derivatives(self.basis, warps, rows, pieces)
        return self.basis.derivatives(warps, self.placement[rows], pieces)

    def carried(self, place: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, Any]:
        """The positions of places in trials, and their slope. Only landmarks part the two."""
        return self.landmarks.position(place, rows) if self.landmarks else (place, 1.0)

    def uncarried(self, position: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The places of positions in trials."""
        return self.landmarks.place(position, rows) if self.landmarks else position

    def aligned(self, warps: np.ndarray, time: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Send clock times in the trials `rows` through warps (trial, position)."""
        trials = self.trials
        if self.landmarks:
            position = self.carried(place_in_trial(trials, time, rows), rows)[0]
            time = trials.start[rows] + position * (trials.stop - trials.start)[rows]
        return warp_times(trials, warps, time, rows)

    @property
    def position(self) -> np.ndarray:
        """Each event's place in its own trial, from 0 to 1, as any landmarks carry it."""
        rows = self.trials.trial_index
        return self.carried(place_in_trial(self.trials, self.trials.time, rows), rows)[0]

    @cached_property
    def log_pace(self) -> np.ndarray:
        """The log-slope (trial, cell) with which landmarks carry places; no cells without them."""
        middles = (np.arange(CELLS if self.landmarks else 0) + 0.5) / CELLS
        rows = np.arange(self.trials.n_trials)[:, None]
        slope = self.carried(self.uncarried(middles, rows), rows)[1]
        return np.log(slope) + np.zeros((len(rows), len(middles)))

    def slopes(self, edges: np.ndarray, rows: Any) -> np.ndarray:
        """The slopes (row, cell) on the trials' own clocks, of warps at even positions."""
        slopes = np.diff(edges) * (edges.shape[-1] - 1) / self.placement[rows, 2:]
        if self.landmarks:
            slopes *= np.exp(self.log_pace[rows]).repeat(slopes.shape[-1] // CELLS, axis=-1)
        return slopes
