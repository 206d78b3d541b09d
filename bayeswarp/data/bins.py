"""Counts in bins, and times on a coarse clock. In both, an event stands at its bin's centre."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

COUNTS, START, CENTRE, END, CROPPED, ROUNDED = "counts", "start", "centre", "end", "cropped", ""
MEANINGS = {
    COUNTS: "The events were counted in bins of {:g}, and stand at their centres.",
    START: "The times are the starts of bins of {:g}, and were moved to their centres.",
    END: "The times are the ends of bins of {:g}, and were moved to their centres.",
    CENTRE: "The times are the centres of bins of {:g}.",
    CROPPED: "The times are the centres of bins of {:g}. The windows were widened to whole bins.",
    ROUNDED: "The times are rounded to {:g}, and are taken as they stand.",
}
COARSE = 250  # ticks in a window; on a finer clock, half a tick is not worth moving a time for

_TELLING = 50_000  # events that are enough to show how times were rounded
_FEWEST_GAPS = 20
_OFF_TICK = 0.02  # of a step, as when 1/30 is written with four decimals
# For each meaning of a tick: the share of a bin's events on a window's start and on its stop, and
# the prior odds, which leave the user's numbers alone unless the events speak clearly.
_ON_THE_ENDS = {ROUNDED: (0.5, 0.5, 100), START: (1, 0, 1), END: (0, 1, 1), CROPPED: (1, 1, 1)}


class Grid(NamedTuple):
    """The step of a clock, 0 if it shows none, and which of `MEANINGS` its ticks have."""

    step: float = 0.0
    meaning: str = ROUNDED

    @property
    def to_centre(self) -> float:
        """What to add to a time, to put it at the centre of its bin."""
        return self.step * {START: 0.5, END: -0.5}.get(self.meaning, 0)

    @property
    def margin(self) -> float:
        """How far the bins reach past each end of a window."""
        return self.step / 2 * (self.meaning == CROPPED)

    def holds(self, since: np.ndarray) -> bool:
        """Whether times, from the starts of their windows, lie on the ticks."""
        ticks = since / (self.step or np.nan) - (self.meaning in (COUNTS, CENTRE)) / 2
        return bool(np.all(np.abs(ticks - np.rint(ticks)) < _OFF_TICK))


def step_of(time: np.ndarray, trial: np.ndarray) -> float:
    """Find the step that times were rounded to, or 0 where they show none.

    The grid may be one for all trials, or have an offset in each, as after aligning to a cue.

    Examples
    --------
    >>> step_of(np.arange(40) ** 2 / 8, np.zeros(40)), step_of(np.arange(40) / 8, np.zeros(40))
    (0.125, 0.0)
    """
    time, trial = time[:_TELLING], trial[:_TELLING]
    order = np.lexsort((time, trial))
    in_one_trial = np.diff(time[order])[np.diff(trial[order]) == 0]
    if len(in_one_trial) and np.allclose(in_one_trial, in_one_trial[0], atol=0):
        return 0.0  # Evenly spaced events are a regular train, and say nothing of the clock.
    for gaps in (np.diff(np.sort(time)), in_one_trial):
        gaps = gaps[gaps > 1e-9 * np.ptp(time)] if len(gaps) else gaps
        if len(gaps) >= _FEWEST_GAPS:
            ticks = np.rint(gaps / gaps[gaps < 1.5 * gaps.min()].mean())
            step = gaps.sum() / ticks.sum()
            if np.abs(gaps / step - ticks).max() < _OFF_TICK:
                return float(f"{step:.9g}")
    return 0.0


def grid_of(time: np.ndarray, trial: np.ndarray, start: np.ndarray, stop: np.ndarray) -> Grid:
    """Find the clock of some events, and what its ticks mean, from where they lie in the windows.

    Ticks that miss the windows' ends are centres. Where they lie on the ends, the events there
    decide, against those one tick further in: rounding leaves half a bin's events on each end,
    and rounding down a whole bin's on the start and none on the stop.
    """
    step = step_of(time, trial)
    if not step or not np.median(stop - start) / step <= COARSE:
        return Grid(step)
    since, until = time - start[trial], stop[trial] - time
    if not Grid(step).holds(since):
        return Grid(step, CENTRE if Grid(step, CENTRE).holds(since) else ROUNDED)
    on_end, inside = (
        np.array([np.sum(np.abs(x / step - k) < _OFF_TICK) for x in (since, until)]) for k in (0, 1)
    )

    def log_odds(meaning: str) -> float:
        *shares, prior = _ON_THE_ENDS[meaning]
        return np.log(prior) + np.sum(xlogy(on_end, shares) - (on_end + inside) * np.log1p(shares))

    return Grid(step, max(_ON_THE_ENDS, key=log_odds) if on_end.any() else ROUNDED)


def nearest_ticks(
    time: np.ndarray, start: np.ndarray, stop: np.ndarray, tick: np.ndarray, step: float
) -> np.ndarray:
    """Move times to the nearest tick inside their windows, on clocks that have one at `tick`."""
    if step:
        first = np.ceil((start - tick) / step - 1e-3)
        last = np.floor((stop - tick) / step + 1e-3)
        time = tick + step * np.clip(np.rint((time - tick) / step), first, last)
    return np.clip(time, start, stop)
