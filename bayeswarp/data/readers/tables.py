"""Tables of events: a row an event, a column a train, or a row of counts a train."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import as_ids, listing
from bayeswarp.data.readers.arrays import from_array, from_counts
from bayeswarp.data.readers.cells import Cells
from bayeswarp.data.readers.columns import (
    Table,
    frame_of,
    ids_in,
    no_column,
    part_of,
    plain_table,
    source_of,
    times_in,
)
from bayeswarp.data.readers.headers import (
    EVENT_ROLES,
    TRIAL_ROLES,
    bin_starts,
    find_roles,
    named,
    numbered_role,
)
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.readers.splitting import restarts, with_labels
from bayeswarp.data.times import carries_unit, time_unit
from bayeswarp.errors import InputError

_ROWS_SAMPLED = 10_000


def read_table(table: Table, options: Options) -> Recording:
    """Read a table under a header, in whichever layout it has."""
    table = plain_table(table)
    frame, source = frame_of(table), source_of(table, "The events table")
    if unknown := options.columns.keys() - {*EVENT_ROLES, *TRIAL_ROLES}:
        raise InputError(
            f"--column picks the time, trial, unit, start or stop, not {listing(sorted(unknown))}."
        )
    roles = find_roles(frame.columns, EVENT_ROLES, options.columns)
    if not frame.empty and "time" not in roles:
        if (bins := bin_starts(frame.columns)) is not None and _holds_counts(table, bins.index):
            return _from_raster(table, bins, source, options)
        if "time" in (options.axes or ()):
            raise InputError(
                f"The header of {source} does not say which columns are bins. Head each with its "
                "time or its number, as in: label,t0,t1,t2,t3"
            )
        if not roles and bins is not None:
            _matrix(table, bins.index)  # Names the cell that keeps these from being counts.
        is_numeric = numbered_role(frame.columns) or _sample(table, frame.columns) is not None
        if not roles and frame.shape[1] > 1 and is_numeric:
            return _from_columns(table, source, options)
    if list(roles) == ["time"] and frame.shape[1] > 1 and (options.axes or ("",))[0] == "time":
        return _from_rows_of_bins(table, roles["time"], source, options)
    if list(roles) == ["time"] and _has_blanks(table, roles["time"]) and _are_trains(table):
        return _from_columns(table, source, options)
    recording = events_from(table, options)
    _refuse_bins(table, recording, roles, source)
    return recording


def events_from(table: Table, options: Options) -> Recording:
    """Read a table with a row an event."""
    frame, source = frame_of(table), source_of(table, "The events table")
    roles = find_roles(frame.columns, EVENT_ROLES, options.columns)
    for role in ("time", *({"unit"} & options.columns.keys())):
        if role not in roles:
            raise no_column(source, role, frame, options)
    if frame.empty:
        raise InputError(f"{source} has no events below its header. Export it again.")
    options.use_columns(x for x in roles if named([roles[x]], options.columns.get(x, "")))
    is_pairs = frame.shape[1] == 2 and len(roles) == 1 and "trial" not in options.columns
    if is_pairs and (name := named(frame.columns, "name")) is not None:
        roles["unit"] = name
    header = roles.pop("time")
    unit = "s" if carries_unit(frame[header]) else time_unit(header)
    columns = {role: ids_in(table, name).array for role, name in roles.items()}
    columns["time"] = times_in(table, header, required=True).to_numpy()
    recording = Recording(pd.DataFrame(columns, copy=False), time_unit=unit)
    wanted = options.columns.get("trial", "")
    if "trial" in roles and wanted and "+" not in wanted and not named(frame.columns, wanted):
        recording = recording.noting(
            f"The events have no column {wanted!r}, so {roles['trial']!r} names their trials."
        )
    beside = part_of(table, frame.columns.drop([header, *roles.values()]))
    labelled = with_labels(recording, beside, options, roles)
    return labelled if labelled.notes else labelled.noting(*restarts(labelled.events))


def from_numbered_columns(table: Table, options: Options) -> Recording:
    """Read a row an event from columns with no header, which the user picks by their numbers."""
    if isinstance(table, pd.DataFrame):
        table = table.T if table.shape[0] < min(table.shape[1], 4) else table
        table = table.set_axis([str(k + 1) for k in range(table.shape[1])], axis=1)
    own = {role: x.replace("column_", "") for role, x in options.columns.items()}
    return events_from(table, replace(options, columns=own))


def _matrix(table: Table, names: Any) -> np.ndarray:
    return np.column_stack([times_in(table, name) for name in names])


def _sample(table: Table, names: Any) -> np.ndarray | None:
    """Give the first rows of these columns as numbers, or None if they hold anything else."""
    try:
        return _matrix(part_of(table, names, slice(_ROWS_SAMPLED)), names)
    except InputError:
        return None


def _has_blanks(table: Table, name: Any) -> bool:
    last = _sample(part_of(table, [name], slice(-1, None)), [name])
    return last is not None and bool(np.isnan(last).any())


def _are_trains(table: Table) -> bool:
    """Whether there are several columns, and each holds increasing times."""
    times = _sample(table, frame_of(table).columns)
    return times is not None and times.shape[1] > 1 and not (np.diff(times, axis=0) < 0).any()


def _holds_counts(table: Table, names: Any) -> bool:
    first = _sample(part_of(table, names, slice(50)), names[:50])
    return first is not None and not np.any(first % 1 > 0) and bool((first == 0).any())


def _from_columns(table: Table, source: str, options: Options) -> Recording:
    """Read a table with a column of times for each unit, or for each trial."""
    names = frame_of(table).columns
    times = _matrix(table, names)
    ragged = np.isnan(times).any()
    if ragged and isinstance(table, Cells) and table.spaced:
        raise InputError(
            f"{source} has columns of different lengths between spaces, so a number's column is "
            "uncertain. Save it with commas or tabs."
        )
    axes = options.use_axes("unit", "trial", "event,unit", "event,trial") or numbered_role(names)
    notes = []
    if (gaps := (np.diff(np.isnan(times).astype(np.int8), axis=0) < 0).any(axis=0)).any():
        notes.append(f"Skipped empty cells between the times of {listing(names[gaps])}.")
    if axes is None and ragged and options.has_table and _are_trains(table):
        axes = "unit"
        notes.append("Each column was read as a unit. If each is a trial, say --axes trial")
    if axes is None:
        raise InputError(
            f"{source} has no column {options.columns.get('time', 'time')!r}. If each column is a "
            "train of times, say --axes unit or --axes trial. Else pick one with "
            f"--column time=NAME from: {listing(names, 40)}."
        )
    role = axes.removeprefix("event,")
    recording = from_array(times, source, replace(options, axes=("event", role)))
    units = {"s" if carries_unit(frame_of(table)[x]) else time_unit(x) for x in names}
    recording = replace(recording, time_unit=units.pop() if len(units) == 1 else None)
    return recording.renamed(role, as_ids(names, role)).noting(*notes)


def _from_rows_of_bins(table: Table, header: Any, source: str, options: Options) -> Recording:
    """Read a row for each bin of time, with a column of counts for each unit or trial."""
    role = str(options.use_axes("time,unit", "time,trial")).removeprefix("time,")
    options.use_columns(["time"])
    names = frame_of(table).columns.drop(header)
    recording = from_array(
        _matrix(table, names), source, options, bin_times=times_in(table, header)
    )
    return replace(recording.renamed(role, as_ids(names, role)), time_unit=time_unit(header))


def _from_raster(table: Table, bins: pd.Series, source: str, options: Options) -> Recording:
    """Read a row of counts for each train, beside columns that label it."""
    axes = options.use_axes("trial,time", "unit,time", "trial,unit,time", "unit,trial,time")
    rows = _raster_rows(part_of(table, frame_of(table).columns.drop(bins.index)), axes, options)
    if (twice := rows.events.duplicated()).any():
        raise InputError(
            f"{source} has two rows for one train (row {twice.argmax() + 1}). "
            + (" ".join(rows.notes) or "Give each its own trial or unit.")
        )
    recording = from_counts(_matrix(table, bins.index), rows, bins.to_numpy(), source)
    unit = time_unit(bins.name)
    if bins.iloc[1] - bins.iloc[0] == 1 and not (unit or options.sample_rate or options.time_unit):
        recording = recording.noting("Times are in bins. For seconds, give --sample-rate.")
    return replace(recording, time_unit=unit)


def _raster_rows(labels: Table, axes: str | None, options: Options) -> Recording:
    """Read the labels of a raster as one event a row. Rows are trials unless something says not."""
    frame = frame_of(labels)
    roles = find_roles(frame.columns, EVENT_ROLES[1:], options.columns)
    options.use_columns(x for x in roles if named([roles[x]], options.columns.get(x, "")))
    events = pd.DataFrame(
        {role: ids_in(labels, name).array for role, name in roles.items()}
        | {"time": np.zeros(len(frame))}
    )
    counted = "unit" if axes == "unit,time" else "trial"
    if counted not in events:
        other = [events[role] for role in roles] or [events["time"]]
        events[counted] = events.groupby(other, observed=True).cumcount()
    rows = Recording(events, numbered=counted == "trial" and "trial" not in roles)
    beside = part_of(labels, frame.columns.drop(list(roles.values())))
    return with_labels(rows, beside, options, roles)


def _refuse_bins(table: Table, recording: Recording, roles: dict[str, Any], source: str) -> None:
    """Refuse a row for every bin, beside a column of counts: it would be read as steady firing."""
    times = np.unique_counts(recording.events["time"].iloc[:_ROWS_SAMPLED])
    steps = np.diff(times.values)
    if len(steps) < 20 or np.ptp(steps) > steps[0] / 100 or np.ptp(times.counts) > 1:
        return
    for name in frame_of(table).columns.drop(list(roles.values())):
        if not _holds_counts(table, [name]) or (counts := _sample(table, [name])) is None:
            continue
        if (counts == 0).mean() > 0.5 and np.count_nonzero(np.diff(counts.ravel())) > 2:
            cure = "Say --axes time,unit" if len(roles) == 1 else "Keep one row for each event"
            raise InputError(
                f"{source} has a row for every bin of time, and {name!r} seems to count the events "
                f"in it. {cure} or, if every row is one, remove that column."
            )
