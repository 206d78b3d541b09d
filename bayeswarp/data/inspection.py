"""Show what was read, before anything is fitted."""

import json
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.bins import MEANINGS
from bayeswarp.data.clocks import CLOCK_ZERO
from bayeswarp.data.doubts import REPEAT, repeated
from bayeswarp.data.labels import listing
from bayeswarp.data.readers import read
from bayeswarp.data.trials import Trials, timetable_of
from bayeswarp.errors import InputError

_ROWS_SHOWN = 12


@dataclass(frozen=True, repr=False)
class Inspection:
    """The trials as they were read. Prints as a summary; `to_dict` gives every trial and unit."""

    trials: Trials

    @property
    def notes(self) -> tuple[str, ...]:
        """The reader's notes, then what the events themselves give cause to doubt."""
        return (*self.trials.notes, *_doubts(self.trials))

    def to_dict(self) -> dict[str, Any]:
        """Counts, windows and notes as plain values that JSON can hold."""
        data = self.trials
        per_trial = data.table[["start", "stop"]].assign(n_events=data.counts.sum(axis=1))
        if data.conditions is not None:
            per_trial["condition"] = data.conditions[data.condition_index]
        summary = {
            "n_trials": data.n_trials,
            "n_units": data.n_units,
            "n_events": data.n_events,
            "first_event": float(data.time.min()) if data.n_events else None,
            "last_event": float(data.time.max()) if data.n_events else None,
            "columns": list(data.table.columns[2:]),
            "clocks": {name: clock for name, (clock, _) in _readings(data).items()},
            "by": data.by,
            "resolution": data.resolution,
            "trials": per_trial.reset_index().to_dict("records"),
            "units": None if data.units is None else _per_unit(data).to_dict("records"),
            "notes": self.notes,
        }
        return json.loads(json.dumps(summary, default=str))

    def __repr__(self) -> str:
        data = self.trials
        table = data.table.copy()
        table.insert(2, "n_events", data.counts.sum(axis=1), allow_duplicates=True)
        parts = [str(data), _shown(table.reset_index(allow_duplicates=True))]
        if data.resolution:
            parts.insert(1, MEANINGS[data._timing.ticks].format(data.resolution))
        if table.shape[1] > 7:
            parts.append(textwrap.fill(f"Columns: {listing(data.table.columns, 100)}", 100))
        if readings := _readings(data):
            lines = (f"- {name!r}: {words}" for name, (_, words) in readings.items())
            parts.append("\n".join(["Columns of numbers, as a formula reads them", *lines]))
        if data.units is not None:
            parts.append(_shown(_per_unit(data)))
        if data.conditions is not None:
            counts = {"condition": data.conditions, "n_trials": np.bincount(data.condition_index)}
            parts.append(_shown(pd.DataFrame(counts)))
        notes = (
            textwrap.fill(f"- {note}", 100, subsequent_indent="  ", break_on_hyphens=False)
            for note in self.notes
        )
        parts.append("\n".join(["Notes", *notes]) if self.notes else "Nothing was left out.")
        text = "\n\n".join(parts)
        return "".join(x if x.isprintable() or x == "\n" else ascii(x)[1:-1] for x in text)


def inspect(source: Any, **options: Any) -> Inspection:
    """Summarise what is read from `source`, what is left out and why, and what looks wrong.

    Parameters
    ----------
    source : Trials, or anything that `read` takes
    **options
        Passed to `read`.

    Examples
    --------
    >>> inspect([[0.1, 0.7], []], window=(0, 1)).to_dict()["trials"][1]
    {'trial': 1, 'start': 0.0, 'stop': 1.0, 'n_events': 0}
    """
    already_read = isinstance(source, Trials) and not options
    return Inspection(source if already_read else read(source, **options))


def _shown(table: pd.DataFrame) -> str:
    return table.to_string(index=False, max_rows=_ROWS_SHOWN, max_cols=8, max_colwidth=24)


def _readings(data: Trials) -> dict[str, tuple[str | None, str]]:
    """Say how each column of numbers is read: its clock, or None if that is open, and in words."""
    times, found = timetable_of(data), dict[str, tuple[str | None, str]]()
    numeric = data.table.select_dtypes(["integer", "floating"], exclude="timedelta")
    for name in numeric.columns.drop(["start", "stop", CLOCK_ZERO], errors="ignore"):
        try:
            reading = times.read(name)
            found[name] = reading.clock, str(reading)
        except InputError as error:
            found[name] = None, str(error)
    return found


def _per_unit(data: Trials) -> pd.DataFrame:
    columns = {"n_events": data.counts.sum(axis=0), "n_trials_observed": data.observed.sum(axis=0)}
    return pd.DataFrame({"unit": data.units, **columns})


def _doubts(data: Trials) -> list[str]:
    doubts = []
    if (empty := data.counts.sum(axis=1) == 0).any():
        doubts.append(f"No events in trial {listing(data.table.index[empty])}.")
    if data.units is not None and (silent := data.counts.sum(axis=0) == 0).any():
        doubts.append(f"No events from unit {listing(data.units[silent])}.")
    if (n_repeated := repeated(data).sum()) and not any(REPEAT in note for note in data.notes):
        doubts.append(f"Events at the same time as another of their train: {n_repeated:,}.")
    length = data.stop - data.start
    if (odd := np.abs(np.log(length / np.median(length))) > np.log(3)).any():
        doubts.append(
            f"Trial {listing(data.table.index[odd])} is over 3 times longer or shorter than the "
            f"median, {np.median(length):g}."
        )
    return doubts
