"""What every reader returns, and how it reports a file that it cannot read."""

import errno
import importlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeswarp.data.bins import Grid
from bayeswarp.data.labels import distinct, locate, positions
from bayeswarp.data.limits import check_limit
from bayeswarp.errors import InputError


@dataclass(frozen=True)
class Recording:
    """Events as a source holds them, before they have windows.

    Attributes
    ----------
    events : DataFrame
        `time`, and `trial` and `unit` where known. Without `trial`, all are on one clock.
    trials : DataFrame or None
        The source's own trials, indexed by id, with or without `start` and `stop`.
    units : Index or None
        All unit ids, where the source can list silent ones.
    numbered : bool
        Whether the trial ids are mere positions, which a trials table may replace.
    observed : mapping
        For a unit id, or None for all units, the (k, 2) intervals in which it was recorded.
    observed_by : str
        What the source calls those intervals, for the note on trials that fall outside them.
    invalid : ndarray, shape (k, 2)
        Intervals to leave out.
    time_unit : str or None
        The unit of time, where the source states it.
    precision : float
        How far the source may have rounded a time.
    grid : Grid
        The bins at whose centres the events stand, where that is known.
    timed : tuple of str
        The columns of `trials` that were quantities of time.
    clocks : mapping
        The clocks that the user states for columns of `trials`.
    absent : DataFrame or None
        The `trial` and `unit` of each train that the source does not have.
    quality : Series or None
        Sorting labels, by unit id.
    """

    events: pd.DataFrame
    trials: pd.DataFrame | None = None
    units: pd.Index | None = None
    numbered: bool = False
    observed: Mapping[Any, np.ndarray] = field(default_factory=dict)
    observed_by: str = ""
    invalid: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    time_unit: str | None = None
    precision: float = 0.0
    grid: Grid = field(default_factory=Grid)
    timed: tuple[str, ...] = ()
    clocks: Mapping[str, str] = field(default_factory=dict)
    absent: pd.DataFrame | None = None
    quality: pd.Series | None = None
    notes: tuple[str, ...] = ()

    def noting(self, *notes: str) -> Self:
        """Return a copy with further notes."""
        return replace(self, notes=(*self.notes, *notes))

    def with_units(self, wanted: Any) -> Self:
        """Keep the units with these ids, or all if `wanted` is None."""
        if wanted is None:
            return self
        if (units := self.listed().units) is None:
            raise InputError(
                "The data has no units to select from. Leave out --unit, or name the column that "
                "holds them with --column unit=NAME."
            )
        units = units[locate(units, wanted, "unit")]
        return replace(self, units=units, events=self.events[self.events["unit"].isin(units)])

    def listed(self) -> Self:
        """List the trials and the units that the events name, unless the source has."""
        trials, units = self.trials, self.units
        if trials is None and "trial" in self.events:
            check_limit("trials", len(ids := distinct(self.events["trial"])))
            trials = pd.DataFrame(index=ids.rename("trial"))
        if units is None and "unit" in self.events:
            units = distinct(self.events["unit"])
        return replace(self, trials=trials, units=units)

    def with_times(self, rows: np.ndarray, time: np.ndarray) -> Self:
        """Make events at these times, labelled as the present events in `rows` are."""
        labels = {role: x.array.take(rows) for role, x in self.events.items() if role != "time"}
        return replace(self, events=pd.DataFrame(labels | {"time": time}, copy=False))

    def renamed(self, role: str, ids: pd.Index) -> Self:
        """Give the listed trials or units other ids, in the same order."""
        old = self.units if role == "unit" else pd.DataFrame(self.trials).index

        def relabelled(table: pd.DataFrame) -> pd.DataFrame:
            if role not in table:
                return table
            labels = pd.Categorical.from_codes(positions(old, table[role]), ids.rename(None))
            return table.assign(**{role: labels})

        absent = None if self.absent is None else relabelled(self.absent)
        recording = replace(self, events=relabelled(self.events), absent=absent)
        if role == "unit":
            return replace(recording, units=ids)
        return replace(recording, trials=pd.DataFrame(self.trials).set_axis(ids))

    def with_trains(self, present: np.ndarray) -> Self:
        """Say which trains (trial, unit) the source has. The rest were not observed."""
        trial, unit = np.nonzero(~present)
        absent = pd.DataFrame({"trial": pd.DataFrame(self.trials).index[trial]})
        return replace(
            self, absent=absent if self.units is None else absent.assign(unit=self.units[unit])
        )

    def with_trials(self, table: pd.DataFrame) -> Self:
        """Keep the trials in `table`, a subset of the present ones, and their events."""
        events = self.events
        if "trial" in events:
            events = events[positions(table.index, events["trial"]) >= 0]
        return replace(self, events=events, trials=table)


def from_units(trains: list[np.ndarray], ids: pd.Index, **details: Any) -> Recording:
    """Make a recording on one clock from an array of times a unit."""
    unit = ids.repeat([len(train) for train in trains])
    events = pd.DataFrame({"unit": unit, "time": np.concatenate([np.empty(0), *trains])})
    return Recording(events, units=ids, **details)


def optional_library(name: str, purpose: str, verb: str = "Reading") -> ModuleType:
    """Import a library that only one format needs, or say how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"{verb} {purpose} needs {name}. Run: pip install {name}") from None


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """Report whatever a format's library raises on a damaged file as bad input."""
    try:
        yield
    except (InputError, PermissionError, MemoryError):
        raise
    except Exception as error:
        if getattr(error, "errno", None) == errno.EAGAIN or "unable to lock" in str(error).lower():
            raise InputError(
                f"{path} is locked: another program has it open for writing, or its disk has no "
                "locks. Close it there, or read a copy on a local disk."
            ) from error
        reason = " ".join(str(error).split())[-200:] or type(error).__name__
        raise InputError(
            f"{path} cannot be read as {kind} ({reason}). It may be cut short or of another "
            "format: copy or save it again."
        ) from error
