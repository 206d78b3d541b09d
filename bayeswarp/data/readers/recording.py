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
from bayeswarp.data.times import precision, unit_after_dividing
from bayeswarp.errors import InputError


@dataclass(frozen=True)
class Recording:
    """Events as a source holds them, before they have windows; or a table of trials alone.

    `events` has `time`, and `trial` and `unit` where known. Without `trial`, all are on one clock.
    """

    events: pd.DataFrame = field(default_factory=lambda: pd.DataFrame({"time": []}))
    trials: pd.DataFrame | None = None  # by id, with or without `start` and `stop`
    units: pd.Index | None = None  # all ids, where the source can list silent ones
    numbered: bool = False  # whether trial ids are mere positions, which a table may replace
    sheet: "Recording | None" = None  # a workbook's table of trials, still to be joined
    # For a unit's id, or None for all units, the intervals (k, 2) in which it was recorded.
    observed: Mapping[Any, np.ndarray] = field(default_factory=dict)
    observed_by: str = ""  # what the source calls those, for notes
    leeway: float = 0.0  # how far the recording may have gone on beyond them
    invalid: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))  # intervals to leave out
    absent: pd.DataFrame | None = None  # the `trial` and `unit` of trains that the source lacks
    time_unit: str | None = None
    precision: float = 0.0  # how far floating point may have rounded a time
    grid: Grid = field(default_factory=Grid)  # the bins, where the events stand at their centres
    timed: tuple[str, ...] = ()  # the columns of `trials` that were quantities of time
    quality: pd.Series | None = None  # sorting labels, by unit id
    notes: tuple[str, ...] = ()

    @property
    def table(self) -> pd.DataFrame:
        """The trials; empty if none are listed."""
        return pd.DataFrame(self.trials)

    @property
    def on_one_clock(self) -> bool:
        """Whether the events name no trials."""
        return "trial" not in self.events

    def ids(self, role: str) -> pd.Index:
        """The listed ids of the trials or of the units."""
        return self.units if role == "unit" else self.table.index

    def divided(self, rate: float | None) -> Self:
        """Divide all times that the source holds by a sample rate, and record their precision."""
        ends = self.table.filter(["start", "stop"])
        step = precision(self.events["time"], *self.observed.values(), *ends.to_numpy().T)
        if rate is None:
            return replace(self, precision=max(self.precision, step))
        # A sheet whose headers give another unit than the events' has been converted already.
        sheet, unit = self.sheet, self.sheet.time_unit if self.sheet else None
        is_raw = unit in {None, "samples", self.time_unit} or unit_after_dividing(unit, rate) == "s"
        return replace(
            self,
            events=self.events.assign(time=self.events["time"] / rate),
            trials=None if self.trials is None else self.trials.assign(**ends / rate),
            sheet=sheet.divided(rate) if sheet and is_raw else sheet,
            observed={unit: spans / rate for unit, spans in self.observed.items()},
            invalid=self.invalid / rate,
            time_unit=unit_after_dividing(self.time_unit, rate),
            precision=max(self.precision, step) / rate,
            grid=self.grid._replace(step=self.grid.step / rate),
        )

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
        """Replace the ids of the listed trials or units, in the same order."""
        names = ids.rename(None)

        def relabelled(table: Any) -> Any:
            if table is None or role not in table:
                return table
            labels = pd.Categorical.from_codes(positions(self.ids(role), table[role]), names)
            return table.assign(**{role: labels})

        new = dict(zip(self.ids(role), ids, strict=True)) if role == "unit" else {}
        listed = {"units": ids} if role == "unit" else {"trials": self.table.set_axis(ids)}
        listed["observed"] = {new.get(unit, unit): x for unit, x in self.observed.items()}
        return replace(
            self, events=relabelled(self.events), absent=relabelled(self.absent), **listed
        )

    def with_trains(self, present: np.ndarray) -> Self:
        """Say which trains (trial, unit) the source has. The rest were not observed."""
        trial, unit = np.nonzero(~present)
        units = {} if self.units is None else {"unit": self.units[unit]}
        return replace(self, absent=pd.DataFrame({"trial": self.table.index[trial], **units}))


def from_units(trains: list[np.ndarray], ids: pd.Index | None, **details: Any) -> Recording:
    """A recording on one clock, from an array of times for each unit or from one with no id."""
    unit = {} if ids is None else {"unit": ids.repeat([len(train) for train in trains])}
    events = pd.DataFrame(unit | {"time": np.concatenate([np.empty(0), *trains])})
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
