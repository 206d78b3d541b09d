"""What every reader is given and what it returns: options in, a recording out."""

import importlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeswarp.data.labels import locate, positions
from bayeswarp.errors import InputError


@dataclass(frozen=True)
class Options:
    """What the user says about a source. `read` documents each."""

    units: Any = None
    columns: Mapping[str, str] = field(default_factory=dict)
    variable: str | None = None
    axes: tuple[str, ...] | None = None
    sample_rate: float | None = None
    quality: tuple[str, ...] | None = None
    intervals: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    blank_lines: str | None = None

    def __post_init__(self) -> None:
        if self.sample_rate is not None and not 0 < self.sample_rate < np.inf:
            raise InputError(f"--sample-rate must be a positive number, not {self.sample_rate}.")
        if self.decimal not in {None, ".", ","}:
            raise InputError(f"--decimal takes '.' or ',', not {self.decimal!r}.")
        if self.blank_lines not in {None, "skip", "empty"}:
            raise InputError(f"--blank-lines takes 'skip' or 'empty', not {self.blank_lines!r}.")

    def allow(self, kind: str, *names: str) -> None:
        """Refuse the format-specific options, other than `names`, that would have no effect."""
        for name in ("variable", "axes", "quality", "intervals", "blank_lines"):
            if name not in names and getattr(self, name) is not None:
                flag = name.replace("_", "-")
                raise InputError(f"--{flag} does not apply to {kind}. Leave it out.")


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
    invalid : ndarray, shape (k, 2)
        Intervals to leave out.
    time_unit : str or None
        The unit of time, where the source states it.
    """

    events: pd.DataFrame
    trials: pd.DataFrame | None = None
    units: pd.Index | None = None
    numbered: bool = False
    observed: Mapping[Any, np.ndarray] = field(default_factory=dict)
    invalid: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    time_unit: str | None = None
    notes: tuple[str, ...] = ()

    def noting(self, *notes: str) -> Self:
        """Return a copy with further notes."""
        return replace(self, notes=(*self.notes, *notes))

    def with_units(self, wanted: Any) -> Self:
        """Keep the units with these ids, or list all units if `wanted` is None."""
        if "unit" not in self.events:
            if wanted is not None:
                raise InputError(
                    "The data has no units to select from. Leave out --unit, or name the column "
                    "that holds them with --column unit=NAME."
                )
            return self
        units = self.units
        if units is None:
            units = pd.Index(pd.factorize(self.events["unit"], sort=True)[1])
        if wanted is None:
            return replace(self, units=units)
        units = units[locate(units, wanted, "unit")]
        return replace(self, units=units, events=self.events[self.events["unit"].isin(units)])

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


def optional_library(name: str, purpose: str) -> ModuleType:
    """Import a library that only one format needs, or say how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"Reading {purpose} needs {name}. Run: pip install {name}") from None


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """Report whatever a format's library raises on a damaged file as bad input."""
    try:
        yield
    except (InputError, PermissionError):
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[-200:] or type(error).__name__
        raise InputError(
            f"{path} cannot be read as {kind} ({reason}). It may be cut short or of another "
            "format: copy or save it again."
        ) from error
