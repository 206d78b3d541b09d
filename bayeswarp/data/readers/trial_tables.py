"""Tables with a row a trial."""

import shlex
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import as_ids, listing, words
from bayeswarp.data.limits import check_limit
from bayeswarp.data.readers.cells import Cells
from bayeswarp.data.readers.columns import (
    Table,
    codes_of,
    combined_ids,
    frame_of,
    ids_in,
    is_constant_within,
    no_column,
    plain_table,
    source_of,
    times_in,
)
from bayeswarp.data.readers.headers import TRIAL_ROLES, find_roles, named, qualifiers, role_of
from bayeswarp.data.readers.options import Options
from bayeswarp.data.times import as_times, carries_unit, time_unit
from bayeswarp.errors import InputError

ONSET = "onset"


@dataclass(frozen=True)
class TrialsTable:
    """A trials table, whose index is named "trial" if it holds the user's own ids.

    Attributes
    ----------
    timed : tuple of str
        The columns, other than start and stop, that were quantities of time.
    """

    table: pd.DataFrame
    time_unit: str | None = None
    notes: tuple[str, ...] = ()
    timed: tuple[str, ...] = ()


def trials_from(table: Table, options: Options, ids: pd.Index | None = None) -> TrialsTable:
    """Read a table with a row a trial. One whose `ids` are known may lack a start and a stop."""
    table = plain_table(table)
    frame, source = frame_of(table), source_of(table, "The trials table")
    check_limit("trials", len(frame), source)
    roles = _roles(frame, source, options, has_ids=ids is not None)
    if not len(frame):
        raise InputError(f"{source} has no trials below its header. Give it a row for each.")
    units = {time_unit(roles[end]) for end in ("start", "stop") if end in roles} - {None}
    if len(units) > 1:
        raise InputError(f"{source} gives start and stop in different units. Convert one.")
    quantities = [name for name in frame if carries_unit(frame[name])]
    unit = next(iter(units), (options.time_unit or "s") if quantities else None)
    columns = {end: times_in(table, name, unit) for end, name in roles.items() if end != "trial"}
    timed, notes = [], []
    for name in frame.columns.drop(list(roles.values())):
        header = f"{name}_original" if name in {*roles, "trial"} else str(name)
        if name in quantities:
            columns[header] = times_in(table, name, unit)
            timed.append(header)
        elif not isinstance(table, Cells):
            columns[header] = frame[name]
        elif (alike := table.spelt_twice(name)) and named(options.groups, name) is not None:
            columns[header] = frame[name].astype(str).replace("", None)
        else:
            columns[header] = table.values(name)
            if alike and columns[header].nunique() <= len(frame) / 2:
                notes.append(
                    f"In {name!r}, {listing(alike)} were read as numbers, and so as equal."
                )
    trials = pd.DataFrame(columns, index=frame.index)
    if ids is not None:
        trials = trials.set_axis(ids.rename("trial"))
    elif "trial" in roles:
        trials = trials.set_axis(_trial_ids(table, roles["trial"], source, options))
    elif isinstance(table, Cells) or frame.index.equals(pd.RangeIndex(len(frame))):
        trials = trials.reset_index(drop=True)
    else:
        trials = trials.set_axis(as_ids(frame.index, "trial"))
    duration = named(frame.columns, "duration")
    if "start" in trials and "stop" not in trials and duration is not None:
        trials["stop"] = trials["start"] + as_times(trials[str(duration)], "The duration column")
    return TrialsTable(trials, unit, tuple(notes), tuple(timed))


def bare_trials(table: Table, options: Options) -> TrialsTable:
    """Read trials whose columns have no names: onsets, or starts and stops, or `column_1` on."""
    frame = frame_of(table)
    names = [ONSET] if frame.shape[1] == 1 else [f"column_{k + 1}" for k in range(frame.shape[1])]
    frame = frame.set_axis(names, axis=1)
    trials = trials_from(replace(table, text=frame) if isinstance(table, Cells) else frame, options)
    notes = list(trials.notes)
    unclaimed = list(trials.table) == names and not {options.align_to, *options.groups} & {*names}
    if len(names) == 2 and unclaimed and _are_windows(trials.table):
        trials = replace(trials, table=trials.table.set_axis(["start", "stop"], axis=1))
        notes.append("The trials' two columns have no names, and were read as start and stop.")
    return replace(trials, notes=tuple(notes), timed=tuple(set(trials.timed) & set(trials.table)))


def _are_windows(pairs: pd.DataFrame) -> bool:
    """Whether the pairs follow one another on a clock, or all start together."""
    if any(dtype.kind not in "iuf" for dtype in pairs.dtypes):
        return False
    start, stop = pairs.sort_values("column_1").to_numpy(dtype=float).T
    in_turn = (stop[:-1] <= start[1:] + 1e-6 * (stop - start)[1:]).all()
    return bool((start < stop).all() and (in_turn or np.ptp(start) == 0))


def _roles(frame: pd.DataFrame, source: str, options: Options, has_ids: bool) -> dict[str, Any]:
    roles = find_roles(
        frame.columns, ("start", "stop") if has_ids else TRIAL_ROLES, options.columns
    )
    for role in ("start", "stop"):
        if role in options.columns and role not in roles and not has_ids:
            raise no_column(source, role, frame, options)
    options.use_columns(x for x in roles if named([roles[x]], options.columns.get(x, "")))
    ends = [end for end in ("start", "stop") if end in roles and end not in options.columns]
    if len(roles.keys() - {"trial"}) == len(ends) == 1 and named(frame.columns, "duration") is None:
        # An onset or an offset on its own is more often that of a stimulus than of the trial.
        roles = {r: x for r, x in roles.items() if not {"onset", "offset"} & set(words(x))}
    if "trial" not in roles and not has_ids and (name := named(frame.columns, "id")) is not None:
        roles["trial"] = name
    return roles


def _trial_ids(table: Table, header: Any, source: str, options: Options) -> pd.Index:
    """Give the ids, joined to the columns within which the user says that they are numbered."""
    frame, ids = frame_of(table), ids_in(table, header)
    others = frame.columns.drop(header)
    within = [named(others, name) for name in qualifiers(options.columns.get("trial"), header)]
    if within := [name for name in within if name is not None]:
        options.use_columns(["trial"])
    for name in (named(others, group) for group in options.groups if ids.duplicated().any()):
        known = combined_ids([*(ids_in(table, x) for x in within), ids]) if within else ids
        if name is not None and not is_constant_within(frame[name], known):
            within.append(name)
    if within:
        ids = combined_ids([*(ids_in(table, name) for name in within), ids])
    if (twice := ids.duplicated()).any():
        for name in sorted(others, key=lambda x: codes_of(frame[x]).max()):
            pairs = pd.DataFrame({"id": codes_of(ids), "group": codes_of(frame[name])})
            if role_of(name) is None and not pairs.duplicated().any():
                cure = shlex.quote("trial=" + "+".join(map(str, [*within, name, header])))
                raise InputError(
                    f"{source}: the trial id {listing(ids[twice].unique())} is used twice. If "
                    f"trials are numbered afresh in each {name!r}, say --column {cure}"
                )
    return as_ids(ids, "trial")
