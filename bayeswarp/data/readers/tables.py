"""Events tables and trials tables, from text, workbooks and DataFrames."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import as_ids, listing
from bayeswarp.data.readers.cells import Cells
from bayeswarp.data.readers.decoding import read_text
from bayeswarp.data.readers.grids import sheet_cells, text_cells
from bayeswarp.data.readers.headers import (
    EVENT_ROLES,
    TRIAL_ROLES,
    find_roles,
    named,
    require_one_unit,
    time_unit,
    words,
)
from bayeswarp.data.readers.recording import Options, Recording
from bayeswarp.data.times import as_times
from bayeswarp.errors import InputError

WORKBOOKS = (".xlsx", ".xlsm")


@dataclass(frozen=True)
class TrialsTable:
    """A trials table, whose index is named "trial" if it holds the user's own ids."""

    table: pd.DataFrame
    time_unit: str | None = None
    notes: tuple[str, ...] = ()


def events_from(table: Cells | pd.DataFrame, options: Options) -> Recording:
    """Read a table with a row an event."""
    options.allow("a table with a header")
    if unknown := options.columns.keys() - {*EVENT_ROLES, *TRIAL_ROLES}:
        raise InputError(
            f"--column picks the time, trial, unit, start or stop, not {listing(sorted(unknown))}."
        )
    frame, source = _frame(table, "The events table")
    roles = find_roles(frame.columns, EVENT_ROLES, options.columns)
    for role in ("time", *({"unit"} & options.columns.keys())):
        if role not in roles:
            raise _no_column(source, role, frame, options)
    if frame.empty:
        raise InputError(f"{source} has no events below its header. Export it again.")
    events = pd.DataFrame({role: _column(table, name, role) for role, name in roles.items()})
    recording = Recording(events.reset_index(drop=True), time_unit=time_unit(roles["time"]))
    others = [name for name in frame if name not in roles.values()]
    if "trial" in roles:
        if named(frame.columns, wanted := options.columns.get("trial", roles["trial"])) is None:
            recording = recording.noting(
                f"The events have no column {wanted!r}, so {roles['trial']!r} names their trials."
            )
        by_trial = frame[others].astype(str).groupby(events["trial"].to_numpy())
        constant = [name for name in others if by_trial[name].nunique().max() <= 1]
        if constant:
            others = [name for name in others if name not in constant]
            first = frame.loc[~events["trial"].duplicated().to_numpy(), [roles["trial"], *constant]]
            own = replace(table, text=first) if isinstance(table, Cells) else first
            trials = trials_from(own, options, partial=True)
            require_one_unit({"the events": recording.time_unit, "the trials": trials.time_unit})
            recording = replace(recording, trials=trials.table.iloc[_sorting(trials.table.index)])
    if others and (absent := [role for role in EVENT_ROLES if role not in roles]):
        return recording.noting(
            f"The events' column {listing(others)} was not used. If it tells {absent[0]}s apart, "
            f"say so with --column {absent[0]}=NAME."
        )
    return recording


def trials_from(
    table: Cells | pd.DataFrame, options: Options, *, partial: bool = False
) -> TrialsTable:
    """Read a table with a row a trial. A `partial` one may lack columns that the user names."""
    frame, source = _frame(table, "The trials table")
    roles = find_roles(frame.columns, TRIAL_ROLES, options.columns)
    for role in ("start", "stop"):
        if role in options.columns and role not in roles and not partial:
            raise _no_column(source, role, frame, options)
    duration = named(frame.columns, "duration")
    ends = [end for end in ("start", "stop") if end in roles and end not in options.columns]
    if len(roles.keys() - {"trial"}) == len(ends) == 1 and duration is None:
        # An onset or an offset on its own is more often that of a stimulus than of the trial.
        roles = {r: x for r, x in roles.items() if not {"onset", "offset"} & set(words(x))}
    if "trial" not in roles and (name := named(frame.columns, "id")) is not None:
        roles["trial"] = name
    if not len(frame):
        raise InputError(f"{source} has no trials below its header. Give it a row for each.")
    columns = {role: _column(table, name, role) for role, name in roles.items()}
    for name in frame.columns.drop(list(roles.values())):
        displaced = f"{name}_original" if name in columns else str(name)
        columns[displaced] = table.values(name) if isinstance(table, Cells) else frame[name]
    trials = pd.DataFrame(columns)
    if "trial" in trials:
        trials = trials.drop(columns="trial").set_axis(as_ids(trials["trial"], "trial"))
    elif isinstance(table, Cells) or frame.index.equals(pd.RangeIndex(len(frame))):
        trials = trials.reset_index(drop=True)
    else:
        trials = trials.set_axis(as_ids(frame.index, "trial"))
    if "start" in trials and "stop" not in trials and duration is not None:
        trials["stop"] = trials["start"] + as_times(trials[str(duration)], "The duration column")
    units = {time_unit(roles[end]) for end in ("start", "stop") if end in roles} - {None}
    if len(units) > 1:
        raise InputError(f"{source} gives start and stop in different units. Convert one.")
    return TrialsTable(trials, next(iter(units), None))


def read_trials(path: Path, options: Options) -> TrialsTable:
    """Read a trials table from a file."""
    if path.suffix.lower() in WORKBOOKS:
        sheets = sheet_cells(path, options)
        fitting = _trial_sheets(sheets, options) or list(sheets)
        if len(fitting) != 1:
            raise InputError(
                f"{path} needs one sheet of trials, and has {listing(fitting) or 'none'}. "
                "Save the trials on their own."
            )
        return trials_from(sheets[fitting[0]], options)
    text, notes = read_text(path, options.encoding)
    if (cells := text_cells(text, str(path), options)) is None:
        raise InputError(f"{path} has no header. Add a first line such as: trial,start,stop")
    return replace(trials_from(cells, options), notes=notes)


def read_workbook(path: Path, options: Options) -> tuple[Recording, TrialsTable | None]:
    """Read the sheet of events and, if there is just one, the sheet of trials."""
    sheets = sheet_cells(path, options)
    fitting = [x for x in sheets if find_roles(sheets[x].text, ["time"], options.columns)]
    if options.sheet is not None:
        fitting = [name for name in sheets if name == named(sheets, options.sheet)]
    elif len(sheets) == 1:
        fitting = list(sheets)
    if len(fitting) != 1:
        raise InputError(
            f"Name the sheet of {path} that holds the events, under a header with a time column, "
            f"with --sheet. The sheets with a table are: {listing(sheets) or 'none'}."
        )
    recording = events_from(sheets.pop(fitting[0]), options)
    trial_sheets = _trial_sheets(sheets, options)
    if len(trial_sheets) != 1:
        return recording, None
    return recording, trials_from(sheets[trial_sheets[0]], options)


def _trial_sheets(sheets: dict[str, Cells], options: Options) -> list[str]:
    return [
        name
        for name, cells in sheets.items()
        if name.strip().lower() == "trials" or find_roles(cells.text, ["start"], options.columns)
    ]


def _frame(table: Cells | pd.DataFrame, description: str) -> tuple[pd.DataFrame, str]:
    if isinstance(table, Cells):
        return table.text, table.source
    as_ids(table.columns, "column")
    if any(name is not None and name not in table for name in table.index.names):
        table = table.reset_index()
    return table, description


def _column(table: Cells | pd.DataFrame, name: Any, role: str) -> pd.Series:
    is_id = role in {"trial", "unit"}
    if isinstance(table, Cells):
        return table.ids(name) if is_id else table.numbers(name, required=role == "time")
    values = _frame(table, "")[0][name]
    if not is_id:
        return pd.Series(as_times(values, f"The column {name!r}"), index=values.index)
    if values.hasnans:
        raise InputError(f"Row {values.isna().idxmax()} has no {role}. Fill it in, or remove it.")
    whole = values.dtype.kind == "f" and (values % 1 == 0).all()
    return values.astype(np.int64) if whole else values


def _sorting(ids: pd.Index) -> np.ndarray:
    return pd.factorize(ids, sort=True)[0].argsort()


def _no_column(source: str, role: str, frame: pd.DataFrame, options: Options) -> InputError:
    return InputError(
        f"{source} has no column {options.columns.get(role, role)!r}. Add it, or pick one with "
        f"--column {role}=NAME from: {listing(frame.columns, 40)}."
    )
