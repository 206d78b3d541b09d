"""Checks on what the user passes in, and the step from clock time to [0, 1]."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from alignment.warps import Array

type Window = tuple[float, float]


def checked_window(window: Window) -> Window:
    """Return a window as two floats, or say what is wrong with it."""
    try:
        start, stop = map(float, window)
    except (TypeError, ValueError):
        raise ValueError(f"window must be two numbers, (start, stop), not {window!r}.") from None
    if not (np.isfinite(stop - start) and start < stop):
        raise ValueError(f"window must be finite and end after it starts, not {window!r}.")
    return start, stop


def to_unit_window(trains: Iterable[ArrayLike], window: Window) -> list[Array]:
    """Check each train against the window, and return it sorted and rescaled to [0, 1]."""
    start, stop = checked_window(window)
    scaled = []
    for trial, train in enumerate(trains):
        times = _as_times(train, trial)
        # Rounding makes the result the same in every time unit, and forgives a last-digit miss.
        position = np.round((times - start) / (stop - start), 12)
        outside = ~((position >= 0) & (position <= 1))
        if outside.any():
            raise ValueError(
                f"Trial {trial} has an event at {times[outside][0]}, which is not in the window "
                f"({start}, {stop}). Pass a window that holds every event, or remove the event."
            )
        scaled.append(np.sort(position))
    if not scaled:
        raise ValueError("There are no trials. Pass a list with an array of times for each trial.")
    return scaled


def event_counts(trains: list[Array]) -> Array:
    """Return the number of events in each train."""
    return np.array([len(train) for train in trains], dtype=float)


def _as_times(train: ArrayLike, trial: int) -> Array:
    cure = "Pass a list with a one-dimensional array of times for each trial."
    try:
        times = np.asarray(train, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"Trial {trial} is not an array of numbers. {cure}") from None
    if times.ndim != 1:
        raise ValueError(f"Trial {trial} has shape {times.shape}. {cure}")
    return times
