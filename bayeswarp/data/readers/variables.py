"""Files of named arrays, from MATLAB or NumPy: which holds the events, and which their labels."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bayeswarp.data.labels import as_ids, positions
from bayeswarp.data.readers.arrays import from_array
from bayeswarp.data.readers.columns import ids_in
from bayeswarp.data.readers.headers import require_one_unit, role_of
from bayeswarp.data.readers.named_arrays import (
    Variable,
    Variables,
    first_trial_column,
    leaf,
    menu,
    readable,
    trial_columns,
    unit_of,
    vector,
    with_role,
)
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.readers.splitting import with_labels
from bayeswarp.data.readers.tables import events_from, from_numbered_columns
from bayeswarp.errors import InputError

_IDS = ("trial", "unit")


def read_variables(variables: Variables, path: Path, options: Options, first_id: int) -> Recording:
    """Read the events from the variable that holds them, with what the others say of them."""
    variables, notes = readable(variables, path)
    # A trials table of the user's own may be the one that has the column of trial ids.
    asked = [x for role, x in options.columns.items() if role != "trial" or not options.has_table]
    asked = [] if options.numbers_columns else asked
    for name in filter(None, (options.use("variable"), *asked)):
        if name not in variables and not set(name.split("+")) <= variables.keys():
            raise InputError(f"{path} has no variable {name!r}. {menu(variables, notes)}")
    unnamed = InputError(
        f"Name the variable of {path} that holds the events with --variable. "
        + menu(variables, notes)
    )
    is_alone = len(variables) == 1
    name = options.variable or (next(iter(variables)) if is_alone else None)
    is_sure, name = name is not None, name or with_role("time", variables, options) or ""
    if name not in variables or (not is_sure and "time" in (options.axes or ())):
        raise unnamed
    array = variables[name].load()
    if options.numbers_columns and array.ndim == 2 and array.dtype != object:
        recording = from_numbered_columns(pd.DataFrame(array.astype(np.float64)), options)
        others = {x: v for x, v in variables.items() if x != name}
        return _with_trial_columns(recording, others, options, first_id).noting(*notes)
    beside = _beside(name, array, variables)
    if "trial" not in _id_columns(beside, options) and _has_as_many_trials(
        name, variables, options
    ):
        beside = {x: beside[x] for x in _id_columns(beside, options).values() if x in beside}
    has_ids = bool(_id_columns(beside, options))
    # With no ids beside it, a vector of times could as well be those of bins or of stimuli.
    if not (is_sure or has_ids or options.axes or "time" in options.columns):
        raise unnamed
    if has_ids and array.dtype != object and not options.axes:
        recording = _from_vectors(name, array, beside, options)
    else:
        recording = _from_one_array(name, array, beside, variables, options, first_id)
    unused = {x: v for x, v in variables.items() if x != name and x not in beside}
    return _with_trial_columns(recording, unused, options, first_id).noting(*notes)


def _beside(name: str, array: np.ndarray, variables: Variables) -> Variables:
    """Find the variables that hold a value for each event: vectors, or cells of equal lengths."""
    events, found = variables[name], {}
    sizes = [np.size(cell) for cell in array.flat] if array.dtype == object else None
    for other, variable in variables.items():
        if other == name or (role := role_of(leaf(other))) in {"time", "start", "stop"}:
            continue
        if sizes is None:
            alike = events.is_vector and variable.is_vector and variable.size == events.size
            values = vector(variable.load()) if alike else None
        elif variable.size == events.size and (role or max(sizes, default=0) > 1):
            values = _joined_cells(variable.load(), sizes)
        else:
            continue
        if values is not None:
            found[other] = Variable(values.shape, values.view)
    return found


def _has_as_many_trials(name: str, variables: Variables, options: Options) -> bool:
    """Whether a vector of the events' length is one of trials, so that others may be too."""
    chosen = {options.align_to, options.columns.get("start")}
    return any(
        (other in chosen or role_of(leaf(other)) == "start") and x.size == variables[name].size
        for other, x in variables.items()
        if x.is_vector and not options.axes
    )


def _joined_cells(cells: np.ndarray, sizes: list[int]) -> np.ndarray | None:
    if cells.dtype != object or [np.size(cell) for cell in cells.flat] != sizes:
        return None
    parts = [vector(np.asarray(cell)) for cell in cells.flat if np.size(cell)]
    plain = [part for part in parts if part is not None]
    return np.concatenate(plain) if plain and len(plain) == len(parts) else None


def _id_columns(beside: Variables, options: Options) -> dict[str, str]:
    """Name, as `--column` does, the trials and units among the variables beside the times."""
    found = {role: with_role(role, beside, options) for role in _IDS}
    return {
        role: wanted if (wanted := options.columns.get(role, name)).endswith(name) else name
        for role, name in found.items()
        if name is not None and name in beside
    }


def _from_vectors(name: str, times: np.ndarray, beside: Variables, options: Options) -> Recording:
    frame = pd.DataFrame({name: vector(times)} | {x: v.load() for x, v in beside.items()})
    ids = _id_columns(beside, options)
    own = replace(options, columns={"time": name, **ids}, used=set())
    recording = events_from(frame, own)
    options.use_columns(x for x in own.columns if own.columns[x] == options.columns.get(x))
    return replace(recording, time_unit=unit_of(name))


def _from_one_array(
    name: str,
    array: np.ndarray,
    beside: Variables,
    variables: Variables,
    options: Options,
    first_id: int,
) -> Recording:
    """Read cells, padded times or counts. Cells of ids may lie beside cells of times."""
    ids = _id_columns(beside, options)
    if len(ids) == 2 and not options.columns.get("unit", "").endswith(ids["unit"]):
        del ids["unit"]  # In FieldTrip a cell is a unit, whatever the sorter's numbers within it.
    if options.axes is None and array.dtype == object and ids:
        options = replace(options, axes=("unit",) if "trial" in ids else ("trial",))
    bins = options.columns.get("time")
    has_bins = bins is not None and "time" in (options.axes or ())
    if has_bins or bins == name:
        options.use_columns(["time"])
    bin_times = variables[str(bins)].load() if has_bins else None
    recording = from_array(array, repr(name), options, first_id, bin_times)
    recording = replace(recording, time_unit=unit_of(bins if has_bins else name))
    for role in _IDS:
        wanted = options.columns.get(role, "")
        if role in recording.events and wanted in variables and wanted not in beside:
            recording = _with_ids(recording, role, variables[wanted], wanted)
            options.use_columns([role])
    frame = pd.DataFrame({x: v.load() for x, v in beside.items()}).dropna(axis=1, how="all")
    if len(frame) != len(recording.events):
        return recording
    own = replace(options, columns={**options.columns, **ids}, used=set())
    recording = with_labels(recording, frame, own)
    options.used.update(own.used)
    limits = variables.get(f"{name.removesuffix(leaf(name))}trialtime")
    return recording if limits is None else _with_fieldtrip_windows(recording, limits.load())


def _with_ids(recording: Recording, role: str, variable: Variable, name: str) -> Recording:
    """Name the trials or units that are counted along an axis."""
    size = len(pd.Index(recording.units) if role == "unit" else pd.DataFrame(recording.trials))
    if variable.size != size or (labels := vector(variable.load())) is None:
        raise InputError(f"{name!r} needs one value for each of the {size} {role}s.")
    ids = as_ids(ids_in(pd.DataFrame({role: labels}), role), role)
    return replace(recording.renamed(role, ids), numbered=recording.numbered and role == "unit")


def _with_fieldtrip_windows(recording: Recording, limits: np.ndarray) -> Recording:
    """List all trials from FieldTrip's `trialtime`, which has a start and a stop a row."""
    if "trial" not in recording.events or limits.shape[1:] != (2,):
        return recording
    ids = pd.RangeIndex(1, len(limits) + 1, name="trial")
    if (positions(ids, recording.events["trial"]) < 0).any():
        return recording
    trials = pd.DataFrame(limits.astype(np.float64), index=ids, columns=["start", "stop"])
    if recording.trials is not None:
        trials = trials.join(recording.trials.drop(columns=["start", "stop"], errors="ignore"))
    return replace(recording, trials=trials, numbered=True, time_unit="s")


def _with_trial_columns(
    recording: Recording, variables: Variables, options: Options, first_id: int
) -> Recording:
    """Add the variables that have a value a trial, and those the user names, as trial columns."""
    if (trials := recording.listed().trials) is None:
        source = None if options.has_table else first_trial_column(variables, options)
        if source is None or source not in variables:
            return recording
        trials = pd.DataFrame(index=pd.RangeIndex(variables[source].size, name="trial") + first_id)
    ids = {options.columns.get(role) for role in ("time", *_IDS)}
    columns, unit = trial_columns(variables, len(trials), options, first_id, {*trials, *ids})
    if "trial" in columns:
        columns["trial_original"] = columns.pop("trial")
    require_one_unit({"the events": recording.time_unit, "the trials": unit})
    return replace(recording, trials=pd.DataFrame(dict(trials) | columns, index=trials.index))
