"""Files of named arrays, from MATLAB or NumPy: which holds the events, and which their labels."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bayeswarp.data.labels import as_ids, positions
from bayeswarp.data.limits import check_limit
from bayeswarp.data.readers import named_arrays as named
from bayeswarp.data.readers.arrays import from_array
from bayeswarp.data.readers.columns import Table
from bayeswarp.data.readers.headers import ENDS, IDS, require_one_unit
from bayeswarp.data.readers.named_arrays import Variable, Variables, vector
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.readers.splitting import with_labels
from bayeswarp.data.readers.tables import from_numbered_columns
from bayeswarp.data.readers.trial_tables import trials_from
from bayeswarp.errors import InputError


def read_events(variables: Variables, path: Path, options: Options) -> Recording:
    """Read the events from the variable that holds them, with what the others say of them."""
    variables, notes, menu = named.readable(variables, path.name)
    # A trials table of the user's own may be the one that has the column of trial ids.
    asked = [x for role, x in options.columns.items() if role != "trial" or not options.has_table]
    for name in filter(None, (options.use("variable"), *asked * (not options.numbers_columns))):
        if name not in variables and not set(name.split("+")) <= variables.keys():
            raise InputError(f"{path} has no variable {name!r}. {menu}")
    unnamed = f"Name the variable of {path} that holds the events with --variable. {menu}"
    sure = options.variable or (next(iter(variables)) if len(variables) == 1 else None)
    name = sure or named.with_role("time", variables, options) or ""
    if name not in variables or (not sure and "time" in (options.axes or ())):
        raise InputError(unnamed)
    array, beside = variables[name].load(), {}
    if options.numbers_columns and array.ndim == 2 and array.dtype != object:
        recording = from_numbered_columns(array.astype(np.float64), options)
    else:
        beside = _beside(name, array, variables, options)
        # With no ids beside it, a vector of times could as well be those of bins or of stimuli.
        if not (sure or _id_columns(beside, options) or options.axes or "time" in options.columns):
            raise InputError(unnamed)
        recording = _labelled(name, array, beside, variables, options)
    unused = {x: v for x, v in variables.items() if x != name and x not in beside}
    return _with_trial_columns(recording, unused, options).noting(*notes)


def read_trials(variables: Variables, path: Path, options: Options) -> Recording:
    """Read a trials table: one bare array, or vectors with a value a trial."""
    variables, notes, menu = named.readable(variables, path.name)
    for name, only in variables.items() if len(variables) == 1 else ():
        check_limit("trials", max(only.shape, default=1), path)
        chosen = {*options.columns.values(), options.align_to}
        if only.length is None or not (name in chosen or named.role(name) == "start"):
            return named.array_trials(only.load(), path, options).noting(*notes)
    sizes = {x.length for x in variables.values() if x.length is not None}
    sizes = {size} if (size := named.count_trials(variables, options)) else sizes - {1} or sizes
    if len(sizes) != 1:
        raise InputError(
            f"Name the variable of {path} that holds the trials' starts with --column start=NAME. "
            + menu
        )
    check_limit("trials", size := sizes.pop(), path)
    columns, unit = named.trial_columns(variables, size, options)
    fitting = [x for x in variables if variables[x].length == size]
    if (ids := named.with_role("trial", fitting, options)) and ids in columns:
        columns["trial"] = columns.pop(ids)
        options.use_columns(["trial"] if ids == options.columns.get("trial") else [])
    table = trials_from(pd.DataFrame(columns), replace(options, columns={}))
    return replace(table, time_unit=unit, notes=tuple(notes))


def _beside(
    name: str, array: np.ndarray, variables: Variables, options: Options
) -> dict[str, np.ndarray]:
    """Load the variables that hold a value for each event: vectors, or cells of equal lengths."""
    sizes = [np.size(cell) for cell in array.flat] if array.dtype == object else None
    found, length = dict[str, np.ndarray](), variables[name].length
    for other, variable in variables.items():
        role, values = named.role(other), None
        if other == name or role in {"time", *ENDS} or variable.size != array.size:
            continue
        if sizes is None and None not in (length, variable.length):
            values = vector(variable.load())
        elif sizes is not None and (role or max(sizes, default=0) > 1):
            values = _joined_cells(variable.load(), sizes)
        found |= {} if values is None else {other: values}
    ids, chosen = _id_columns(found, options), {options.align_to, options.columns.get("start")}
    starts = [x.length for y, x in variables.items() if y in chosen or named.role(y) == "start"]
    if array.size in starts and not options.axes and "trial" not in ids:
        # There are as many trials as events, so the other vectors may be of the trials.
        return {x: found[x] for x in ids.values() if x in found}
    return found


def _joined_cells(cells: np.ndarray, sizes: list[int]) -> np.ndarray | None:
    if cells.dtype != object or [np.size(cell) for cell in cells.flat] != sizes:
        return None
    parts = [vector(np.asarray(cell)) for cell in cells.flat if np.size(cell)]
    plain = [part for part in parts if part is not None]
    return np.concatenate(plain) if plain and len(plain) == len(parts) else None


def _id_columns(beside: Collection[str], options: Options) -> dict[str, str]:
    """Name, as `--column` does, the trials and units among the variables beside the times."""
    return {
        role: wanted if (wanted := options.columns.get(role, name)).endswith(name) else name
        for role in IDS
        if (name := named.with_role(role, beside, options)) and name in beside
    }


def _labelled(
    name: str, array: np.ndarray, beside: dict, variables: Variables, options: Options
) -> Recording:
    """Read a vector or cells of times with the labels beside them, or padded times, or counts."""
    ids, chosen = _id_columns(beside, options), options.columns
    if array.dtype == object and ids:
        if len(ids) == 2 and not chosen.get("unit", "").endswith(ids["unit"]):
            del ids["unit"]  # In FieldTrip a cell is a unit, whatever the sorter's numbers in it.
        options = replace(options, axes=options.axes or ("unit" if "trial" in ids else "trial",))
    bins = chosen.get("time") if "time" in (options.axes or ()) else None
    options.use_columns(["time"] if chosen.get("time") == (bins or name) else [])
    recording = from_array(array, repr(name), options, variables[bins].load() if bins else None)
    recording = replace(recording, time_unit=named.unit_of(bins or name))
    for role, wanted in chosen.items():
        if role in IDS and role in recording.events and wanted in variables.keys() - beside:
            recording = _with_ids(recording, role, variables[wanted], wanted)
            options.use_columns([role])
    frame = pd.DataFrame(beside).dropna(axis=1, how="all")
    if len(frame) != len(recording.events):
        return recording
    recording = with_labels(recording, Table(frame), replace(options, columns={**chosen, **ids}))
    options.used.difference_update(f"column {x}" for x in ids if ids[x] != chosen.get(x))
    limits = variables.get(f"{name.removesuffix(named.leaf(name))}trialtime")
    return recording if limits is None else _with_fieldtrip_windows(recording, limits.load())


def _with_ids(recording: Recording, role: str, variable: Variable, name: str) -> Recording:
    """Name the trials or units that are counted along an axis."""
    size = len(recording.ids(role))
    if variable.size != size or (labels := vector(variable.load())) is None:
        raise InputError(f"{name!r} needs one value for each of the {size} {role}s.")
    ids = as_ids(Table(pd.DataFrame({role: labels})).ids(role), role)
    return replace(recording.renamed(role, ids), numbered=recording.numbered and role == "unit")


def _with_fieldtrip_windows(recording: Recording, limits: np.ndarray) -> Recording:
    """List all trials from FieldTrip's `trialtime`, which has a start and a stop a row."""
    ids = pd.RangeIndex(1, len(limits) + 1, name="trial")
    fits = limits.shape[1:] == (2,) and not recording.on_one_clock
    if not fits or (positions(ids, recording.events["trial"]) < 0).any():
        return recording
    trials = pd.DataFrame(limits.astype(np.float64), ids, ENDS)
    trials = trials.join(recording.table.drop(columns=ENDS, errors="ignore"))
    return replace(recording, trials=trials, numbered=True, time_unit="s")


def _with_trial_columns(recording: Recording, variables: Variables, options: Options) -> Recording:
    """Add the variables that have a value a trial, and those the user names, as trial columns."""
    if (trials := recording.listed().trials) is None:
        if options.has_table or (size := named.count_trials(variables, options)) is None:
            return recording
        trials = pd.DataFrame(index=pd.RangeIndex(size, name="trial") + options.first_id)
    ids = {options.columns.get(role) for role in ("time", *IDS)}
    columns, unit = named.trial_columns(variables, len(trials), options, {*trials, *ids})
    require_one_unit(recording.time_unit, unit)
    table = pd.DataFrame(dict(trials) | columns, trials.index)
    return replace(recording, trials=table.rename(columns={"trial": "trial_original"}))
