"""The one place where the user's times become the model's, and come back."""

from dataclasses import dataclass

import numpy as np

from bayeswarp.data.trials import Trials, timetable_of


@dataclass(frozen=True)
class Clock:
    """The template's window in the user's times; the model calls it [0, 1].

    Attributes
    ----------
    origin, length : float
        The window's start and length: those of the median trial.
    common : bool
        Whether the trials' times already share a zero. If not, as with times on one clock for
        a whole recording, each trial is timed from its own start.
    """

    origin: float
    length: float
    common: bool

    @classmethod
    def of(cls, trials: Trials) -> "Clock":
        """Choose the template's window for these trials."""
        start, stop = trials.start, trials.stop
        common = timetable_of(trials).shared_zero
        origin = float(np.median(start)) if common else 0.0
        return cls(origin, float(np.median(stop - start)), common)

    def to_model(self, time: np.ndarray) -> np.ndarray:
        """Convert template times from the user's units."""
        return (time - self.origin) / self.length

    def to_user(self, time: np.ndarray) -> np.ndarray:
        """Convert template times to the user's units."""
        return self.origin + self.length * time

    def zeros(self, trials: Trials) -> np.ndarray:
        """The time (trial,) that each trial is counted from."""
        return np.zeros(trials.n_trials) if self.common else trials.start

    def placement(self, trials: Trials, fills_window: bool) -> np.ndarray:
        """Each trial's start and length when unwarped, and its duration: (trial, 3)."""
        duration = (trials.stop - trials.start) / self.length
        if fills_window:
            return np.column_stack([np.zeros_like(duration), np.ones_like(duration), duration])
        start = self.to_model(trials.start - self.zeros(trials))
        return np.column_stack([start, duration, duration])


def place_in_trial(trials: Trials, time: np.ndarray, trial_index: np.ndarray) -> np.ndarray:
    """Each time's place in its own trial: 0 at the start and 1 at the stop."""
    start, stop = trials.start[trial_index], trials.stop[trial_index]
    return (time - start) / (stop - start)


def warp_times(
    trials: Trials, warps: np.ndarray, time: np.ndarray, trial_index: np.ndarray
) -> np.ndarray:
    """Send times through their trials' warps (trial, place), straight on past the ends."""
    cells = warps.shape[1] - 1
    place = place_in_trial(trials, time, trial_index) * cells
    cell = np.clip(np.floor(place), 0, cells - 1).astype(int)
    within = place - cell
    return warps[trial_index, cell] * (1 - within) + warps[trial_index, cell + 1] * within
