"""Tables of events: a row an event, a column a train, or a row of counts a train."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import as_ids, listing
from bayeswarp.data.readers.arrays import from_array, from_counts
from bayeswarp.data.readers.columns import Table
from bayeswarp.data.readers.headers import EVENT_ROLES, bin_starts, find_roles, named, numbered_role
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.readers.splitting import ROWS_SAMPLED, with_labels
from bayeswarp.data.times import time_unit
from bayeswarp.errors import InputError


def read_table(table: Table, options: Options) -> Recording:
    """Read a table under a header, in whichever layout it has."""
    if unknown := options.columns.keys() - {*EVENT_ROLES, "start", "stop"}:
        raise InputError(
            f"--column picks the time, trial, unit, start or stop, not {listing(sorted(unknown))}."
        )
    names, axes = table.names, options.axes or ("",)
    roles = find_roles(names, EVENT_ROLES, options.columns)
    if not table.frame.empty and "time" not in roles:
        if (bins := bin_starts(names)) is not None and _holds_counts(table, bins.index):
            return _from_raster(table, bins, options)
        if "time" in axes:
            raise InputError(
                f"The header of {table.source} does not say which columns are bins. Head each with "
                "its time or its number, as in: label,t0,t1,t2,t3"
            )
        if not roles and bins is not None:
            table.matrix(bins.index)  # Names the cell that keeps these from being counts.
        if not roles and len(names) > 1 and (numbered_role(names) or _sample(table, names).size):
            return _from_columns(table, options)
    if list(roles) == ["time"] and len(names) > 1:
        if axes[0] == "time":
            return _from_rows_of_bins(table, options)
        if np.isnan(_sample(table, [roles["time"]], slice(-1, None))).any() and _are_trains(table):
            return _from_columns(table, options)
    recording = events_from(table, options)
    _refuse_bins(table, recording, roles)
    return recording


def events_from(table: Table, options: Options) -> Recording:
    """Read a table with a row an event."""
    roles = table.take_roles(EVENT_ROLES, options, ["time", *{"unit"} & options.columns.keys()])
    if table.frame.empty:
        raise InputError(f"{table.source} has no events below its header. Export it again.")
    is_pairs = len(table.names) == 2 and len(roles) == 1 and "trial" not in options.columns
    if is_pairs and (name := named(table.names, "name")) is not None:
        roles["unit"] = name
    header = roles.pop("time")
    columns = {role: table.ids(name).array for role, name in roles.items()}
    columns["time"] = table.times(header, required=True).to_numpy()
    recording = Recording(pd.DataFrame(columns, copy=False), time_unit=table.unit_of(header))
    wanted = options.columns.get("trial", "")
    if "trial" in roles and wanted and "+" not in wanted and not named(table.names, wanted):
        recording = recording.noting(
            f"The events have no column {wanted!r}, so {roles['trial']!r} names their trials."
        )
    beside = table.part(table.names.drop([header, *roles.values()]))
    return with_labels(recording, beside, options, roles)


def from_numbered_columns(table: Table | np.ndarray, options: Options) -> Recording:
    """Read a row an event from columns with no header, which the user picks by their numbers."""
    if not isinstance(table, Table):
        frame = pd.DataFrame(table.T if len(table) < min(table.shape[1], 4) else table)
        table = Table(frame.rename(columns=lambda k: str(k + 1)))
    own = {role: x.replace("column_", "") for role, x in options.columns.items()}
    return events_from(table, replace(options, columns=own))


def _sample(table: Table, names: Any, rows: slice = slice(ROWS_SAMPLED)) -> np.ndarray:
    """Some rows of these columns as numbers; none, if they hold anything else."""
    try:
        return table.part(names, rows).matrix(names)
    except InputError:
        return np.empty((0, len(names)))


def _are_trains(table: Table) -> bool:
    """Whether each column holds increasing times."""
    times = _sample(table, table.names)
    return times.size > 0 and not (np.diff(times, axis=0) < 0).any()


def _holds_counts(table: Table, names: Any) -> bool:
    first = _sample(table, names[:50], slice(50))
    return not np.any(first % 1 > 0) and bool((first == 0).any())


def _from_columns(table: Table, options: Options) -> Recording:
    """Read a table with a column of times for each unit, or for each trial."""
    names, times, notes = table.names, table.matrix(table.names), []
    ragged = np.isnan(times).any()
    if ragged and getattr(table, "separator", None) == " ":
        raise InputError(
            f"{table.source} has columns of different lengths between spaces, so a number's column "
            "is uncertain. Save it with commas or tabs."
        )
    axes = options.use_axes("unit", "trial", "event,unit", "event,trial") or numbered_role(names)
    if (gaps := (np.diff(np.isnan(times).astype(np.int8), axis=0) < 0).any(axis=0)).any():
        notes.append(f"Skipped empty cells between the times of {listing(names[gaps])}.")
    if axes is None and ragged and options.has_table and _are_trains(table):
        axes = "unit"
        notes.append("Each column was read as a unit. If each is a trial, say --axes trial")
    if axes is None:
        raise InputError(
            f"{table.source} has no column {options.columns.get('time', 'time')!r}. If each column "
            "is a train of times, say --axes unit or --axes trial. Else pick one with "
            f"--column time=NAME from: {listing(names, 40)}."
        )
    role, units = axes.removeprefix("event,"), set(map(table.unit_of, names))
    recording = from_array(times, table.source, replace(options, axes=("event", role)))
    recording = replace(recording, time_unit=units.pop() if len(units) == 1 else None)
    return recording.renamed(role, as_ids(names, role)).noting(*notes)


def _from_rows_of_bins(table: Table, options: Options) -> Recording:
    """Read a row for each bin of time, with a column of counts for each unit or trial."""
    role = str(options.use_axes("time,unit", "time,trial")).removeprefix("time,")
    names = table.names.drop(header := table.take_roles(["time"], options)["time"])
    recording = from_array(table.matrix(names), table.source, options, table.times(header))
    return replace(recording.renamed(role, as_ids(names, role)), time_unit=table.unit_of(header))


def _from_raster(table: Table, bins: pd.Series, options: Options) -> Recording:
    """Read a row of counts for each train. Rows are trials, unless their labels say otherwise."""
    axes = options.use_axes("trial,time", "unit,time", "trial,unit,time", "unit,trial,time")
    labels = table.part(table.names.drop(bins.index))
    roles = labels.take_roles(EVENT_ROLES[1:], options)
    ids = {role: labels.ids(name).array for role, name in roles.items()}
    events = pd.DataFrame(ids | {"time": np.zeros(len(table.frame))})
    if (counted := "unit" if axes == "unit,time" else "trial") not in events:
        events[counted] = events.groupby(list(events), observed=True).cumcount()
    rows = Recording(events, numbered=counted == "trial" and "trial" not in roles)
    rows = with_labels(rows, labels.part(labels.names.drop(list(roles.values()))), options, roles)
    if (twice := rows.events.duplicated()).any():
        raise InputError(
            f"{table.source} has two rows for one train (row {twice.argmax() + 1}). "
            + (" ".join(rows.notes) or "Give each its own trial or unit.")
        )
    recording = from_counts(table.matrix(bins.index), rows, bins.to_numpy(), table.source)
    unit = time_unit(bins.name)
    if bins.iloc[1] - bins.iloc[0] == 1 and not (unit or options.sample_rate or options.time_unit):
        recording = recording.noting("Times are in bins. For seconds, give --sample-rate.")
    return replace(recording, time_unit=unit)


def _refuse_bins(table: Table, recording: Recording, roles: dict[str, Any]) -> None:
    """Refuse a row for every bin, beside a column of counts: it would be read as steady firing."""
    times = np.unique_counts(recording.events["time"].iloc[:ROWS_SAMPLED])
    steps = np.diff(times.values)
    if len(steps) < 20 or np.ptp(steps) > steps[0] / 100 or np.ptp(times.counts) > 1:
        return
    for name in (x for x in table.names.drop(list(roles.values())) if _holds_counts(table, [x])):
        counts = _sample(table, [name]).ravel()
        if np.count_nonzero(np.diff(counts)) > 2 and (counts == 0).mean() > 0.5:
            cure = "Say --axes time,unit" if len(roles) == 1 else "Keep one row for each event"
            raise InputError(
                f"{table.source} has a row for every bin of time, and {name!r} seems to count the "
                f"events in it. {cure} or, if every row is one, remove that column."
            )
