"""Tables with a row a trial. Each is read as a `Recording` that has trials and no events."""

import shlex
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import as_ids, listing, words
from bayeswarp.data.limits import check_limit
from bayeswarp.data.readers.cells import Cells
from bayeswarp.data.readers.columns import TRIALS, Table, codes_of, combined_ids, is_constant_within
from bayeswarp.data.readers.headers import ENDS, named, qualifiers, role_of
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.times import as_times, carries_unit, time_unit
from bayeswarp.errors import InputError

ONSET = "onset"


def trials_from(columns: Any, options: Options, ids: pd.Index | None = None) -> Recording:
    """Read a table with a row a trial. One whose `ids` are known may lack a start and a stop.

    The index of the result's trials is named "trial" if it holds the user's own ids.
    """
    table = columns if isinstance(columns, Table) else Table.of(columns, TRIALS)
    if table.bare:
        return _without_header(table, options)
    frame, source = table.frame, table.source
    check_limit("trials", len(frame), source)
    roles = _roles(table, options, has_ids=ids is not None)
    if not len(frame):
        raise InputError(f"{source} has no trials below its header. Give it a row for each.")
    units = {time_unit(roles[end]) for end in ENDS if end in roles} - {None}
    if len(units) > 1:
        raise InputError(f"{source} gives start and stop in different units. Convert one.")
    quantities = [name for name in frame if carries_unit(frame[name])]
    unit = next(iter(units), (options.time_unit or "s") if quantities else None)
    trials = {end: table.times(roles[end], unit) for end in ENDS if end in roles}
    timed, notes = [], []
    for name in frame.columns.drop(list(roles.values())):
        header = f"{name}_original" if name in {*roles, "trial"} else str(name)
        trials[header] = table.times(name, unit) if name in quantities else table.values(name)
        timed += [header] * (name in quantities)
        if (alike := table.spelt_twice(name)) and named(options.groups, name) is not None:
            trials[header] = frame[name].astype(str).replace("", None)
        elif alike and trials[header].nunique() <= len(frame) / 2:
            notes.append(f"In {name!r}, {listing(alike)} were read as numbers, and so as equal.")
    duration = named(frame.columns, "duration")
    if "start" in trials and "stop" not in trials and duration is not None:
        trials["stop"] = trials["start"] + as_times(trials[str(duration)], "The duration column")
    if ids is None and "trial" in roles:
        ids = _trial_ids(table, roles["trial"], options)
    elif ids is None and not (isinstance(table, Cells) or frame.index.equals(_rows(frame))):
        ids = as_ids(frame.index, "trial")
    found = pd.DataFrame(trials, frame.index)
    found = found.set_axis(_rows(frame) if ids is None else ids.rename("trial"))
    return Recording(trials=found, time_unit=unit, timed=tuple(timed)).noting(*notes)


def _rows(frame: pd.DataFrame) -> pd.Index:
    return pd.RangeIndex(len(frame))


def _without_header(table: Table, options: Options) -> Recording:
    """Read onsets, or starts and stops, or else `column_1` and so on."""
    names = [f"column_{k + 1}" for k in range(len(table.names))]
    found = trials_from(table.headed(names if names[1:] else [ONSET]), options)
    pairs = found.table.select_dtypes("number")
    is_claimed = {options.align_to, *options.groups} & {*names}
    if len(names) != 2 or list(pairs) != names or is_claimed:
        return found
    start, stop = pairs.sort_values("column_1").to_numpy(dtype=float).T
    in_turn = (stop[:-1] <= start[1:] + 1e-6 * (stop - start)[1:]).all()
    if not ((start < stop).all() and (in_turn or np.ptp(start) == 0)):
        return found
    note = "The trials' two columns have no names, and were read as start and stop."
    return replace(found, trials=pairs.set_axis(ENDS, axis=1), timed=()).noting(note)


def _roles(table: Table, options: Options, has_ids: bool) -> dict[str, Any]:
    if has_ids:
        roles = table.take_roles(ENDS, options)
    else:
        roles = table.take_roles([*ENDS, "trial"], options, filter(options.columns.get, ENDS))
    ends = [end for end in ENDS if end in roles and end not in options.columns]
    if len(roles.keys() - {"trial"}) == len(ends) == 1 and named(table.names, "duration") is None:
        # An onset or an offset on its own is more often that of a stimulus than of the trial.
        roles = {r: x for r, x in roles.items() if not {"onset", "offset"} & set(words(x))}
    if "trial" not in roles and not has_ids and (name := named(table.names, "id")) is not None:
        roles["trial"] = name
    return roles


def _trial_ids(table: Table, header: Any, options: Options) -> pd.Index:
    """The ids, joined to the columns within which the user says that they are numbered."""
    frame, others = table.frame, table.names.drop(header)
    within = [named(others, name) for name in qualifiers(options.columns.get("trial"), header)]
    if within := [name for name in within if name is not None]:
        options.use_columns(["trial"])

    def joined() -> pd.Series:
        return combined_ids([*map(table.ids, [*within, header])]) if within else table.ids(header)

    for name in (named(others, group) for group in options.groups):
        if name is not None and not is_constant_within(frame[name], joined()):
            within.append(name)
    ids = joined()
    if (twice := ids.duplicated()).any():
        for name in sorted(others, key=lambda x: codes_of(frame[x]).max()):
            pairs = pd.DataFrame({"id": codes_of(ids), "group": codes_of(frame[name])})
            if role_of(name) is None and not pairs.duplicated().any():
                cure = shlex.quote("trial=" + "+".join(map(str, [*within, name, header])))
                raise InputError(
                    f"{table.source}: the trial id {listing(ids[twice].unique())} is used twice. "
                    f"If trials are numbered afresh in each {name!r}, say --column {cure}"
                )
    return as_ids(ids, "trial")
