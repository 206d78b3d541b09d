"""Files of named arrays, from MATLAB or NumPy: which holds the events, and which the trials."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bayeswarp.data.labels import listing
from bayeswarp.data.readers.arrays import from_array
from bayeswarp.data.readers.headers import EVENT_ROLES, role_of
from bayeswarp.data.readers.recording import Options, Recording
from bayeswarp.data.readers.tables import events_from
from bayeswarp.data.times import as_times
from bayeswarp.errors import InputError

WIDEST_TRIAL_MATRIX = 64


@dataclass(frozen=True)
class Variable:
    """An array in a file, loaded only when it is needed."""

    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]

    @property
    def size(self) -> int:
        """Number of elements."""
        return math.prod(self.shape)

    @property
    def is_vector(self) -> bool:
        """Whether it is a row or a column."""
        return self.size == max(self.shape, default=1)


def read_variables(
    variables: Mapping[str, Variable], path: Path, options: Options, first_id: int
) -> Recording:
    """Read the events from the variable that holds them, with what the others say of each trial."""
    options.allow("MATLAB and NumPy files", "variable", "axes")
    for name in (options.variable, *options.columns.values()):
        if name is not None and name not in variables:
            raise InputError(f"{path} has no variable {name!r}. It has: {_menu(variables)}.")
    parallel = _parallel_vectors(variables, options)
    if parallel:
        frame = pd.DataFrame({role: _vector(variables[x].load()) for role, x in parallel.items()})
        recording, used = events_from(frame, Options()), list(parallel.values())
    elif options.variable is not None or len(variables) == 1:
        used = [options.variable or next(iter(variables))]
        times = variables[options.columns["time"]].load() if "time" in options.columns else None
        recording = from_array(variables[used[0]].load(), repr(used[0]), options, first_id, times)
    else:
        raise InputError(
            f"Name the variable of {path} that holds the events with --variable. "
            f"It has: {_menu(variables)}."
        )
    unused = (variables.keys() - used) | set(options.columns.values())
    others = {name: variable for name, variable in variables.items() if name in unused}
    return _with_trial_columns(recording, others, options, first_id)


def _menu(variables: Mapping[str, Variable]) -> str:
    def promise(name: str) -> tuple[bool, bool, int]:
        is_time = role_of(name.rpartition(".")[2]) == "time"
        return is_time, bool(re.search("spike|time", name, re.I)), variables[name].size

    names = sorted(variables, key=promise, reverse=True)
    shown = [f"{name} ({'x'.join(map(str, variables[name].shape)) or 1})" for name in names[:20]]
    return ", ".join(shown) + (f" and {len(names) - 20} more" if names[20:] else "") or "none"


def _with_role(role: str, variables: Mapping[str, Variable], options: Options) -> str | None:
    if role in options.columns:
        return options.columns[role]
    names = [name for name in variables if role_of(name.rpartition(".")[2]) == role]
    if len(names) > 1 and role != "time":
        raise InputError(f"{listing(names)} could each be the {role}. Say --column {role}=NAME.")
    return names[0] if len(names) == 1 else None


def _parallel_vectors(variables: Mapping[str, Variable], options: Options) -> dict[str, str]:
    """Find a vector of times and, of its length, vectors of trials or units."""
    time = options.variable or _with_role("time", variables, options)
    if options.axes or time is None or not variables[time].is_vector:
        return {}
    size = variables[time].size
    alike = {x: v for x, v in variables.items() if v.is_vector and v.size == size and x != time}
    found = {role: _with_role(role, alike, options) for role in EVENT_ROLES[1:]}
    labels = {role: name for role, name in found.items() if name is not None}
    if misfits := [name for name in labels.values() if name not in alike]:
        raise InputError(f"{listing(misfits)} needs a value for each of the {size} in {time!r}.")
    if not labels or variables[time].load().dtype == object:
        return {}
    return {"time": time, **labels}


def _with_trial_columns(
    recording: Recording, variables: Mapping[str, Variable], options: Options, first_id: int
) -> Recording:
    """Add the variables that have a value a trial, and those the user names, as trial columns."""
    chosen = {name: x for name, x in options.columns.items() if name not in EVENT_ROLES}
    trials, on_one_clock = recording.trials, "trial" not in recording.events
    if trials is None and on_one_clock:
        start = _with_role("start", {x: v for x, v in variables.items() if v.size > 1}, options)
        if (source := start or next(iter(chosen.values()), None)) is None:
            return recording
        trials = pd.DataFrame(index=pd.RangeIndex(variables[source].size, name="trial") + first_id)
    elif trials is None:
        trials = pd.DataFrame(index=np.unique(recording.events["trial"])).rename_axis("trial")
    fitting = {x: v for x, v in variables.items() if v.is_vector and v.size in {1, len(trials)}}
    for end in ("start", "stop"):
        if end not in trials and (source := _with_role(end, fitting, options)):
            chosen[end] = source
    columns = {}
    for name, source in chosen.items():
        values = _vector(variables[source].load()) if source in fitting else None
        if values is None:
            raise InputError(f"{source!r} needs one value for each of the {len(trials)} trials.")
        values = as_times(values, repr(source)) if name in {"start", "stop"} else values
        columns[name] = np.broadcast_to(values, len(trials))
    for name, variable in variables.items():
        if name not in {*chosen, *options.columns.values(), *trials, "trial"} and len(trials) > 1:
            columns |= _columns_of(name, variable, len(trials), first_id)
    return replace(recording, trials=pd.DataFrame(dict(trials) | columns, index=trials.index))


def _columns_of(name: str, variable: Variable, n_trials: int, first: int) -> dict[str, np.ndarray]:
    if variable.is_vector and variable.size == n_trials:
        values = _vector(variable.load())
        return {} if values is None else {name: values}
    shape = variable.shape
    if len(shape) == 2 and shape[0] == n_trials and shape[1] <= WIDEST_TRIAL_MATRIX:
        columns = enumerate(map(_vector, variable.load().T), start=first)
        return {f"{name}_{k}": values for k, values in columns if values is not None}
    return {}


def _vector(array: np.ndarray) -> np.ndarray | None:
    """Flatten numbers, or cells of one value each, in this machine's byte order. Else None."""
    if array.dtype == object:
        cells = [np.asarray(cell) for cell in array.ravel()]
        if any(cell.size > 1 or cell.dtype.kind not in "iufbU" for cell in cells):
            return None
        return pd.Series([cell.item() if cell.size else np.nan for cell in cells]).to_numpy()
    if array.dtype.kind == "S":
        return np.char.decode(array.ravel(), errors="replace")
    if array.dtype.kind not in "iufbU":
        return None
    return array.ravel().astype(array.dtype.newbyteorder("="))
