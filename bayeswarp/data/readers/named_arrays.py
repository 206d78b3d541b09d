"""Named arrays, from MATLAB or NumPy, and what they say of each trial."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import counted, listing, words
from bayeswarp.data.limits import check_limit
from bayeswarp.data.readers.headers import EVENT_ROLES, role_of
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.trial_tables import TrialsTable, bare_trials, trials_from
from bayeswarp.data.times import as_times, time_unit
from bayeswarp.errors import InputError

WIDEST_TRIAL_MATRIX = 64


@dataclass(frozen=True)
class Variable:
    """An array in a file, loaded only when it is needed; or the `opaque` class of an object."""

    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]
    opaque: str | None = None

    @property
    def size(self) -> int:
        """Number of elements."""
        return math.prod(self.shape)

    @property
    def is_vector(self) -> bool:
        """Whether it is a row or a column."""
        return self.size == max(self.shape, default=1)


type Variables = Mapping[str, Variable]


def readable(variables: Variables, path: Path) -> tuple[Variables, list[str]]:
    """Set aside the objects that only MATLAB can open, and say how to convert them."""
    objects = [f"{name} ({x.opaque})" for name, x in variables.items() if x.opaque]
    note = (
        f"{path.name} holds {counted(len(objects), 'MATLAB object')} that cannot be read: "
        f"{', '.join(objects[:12])}. In MATLAB, export a table with writetable(T, 'T.csv'), or "
        "save strings and categories as cellstr(x)."
    )
    return {name: x for name, x in variables.items() if not x.opaque}, [note] if objects else []


def menu(variables: Variables, notes: list[str]) -> str:
    """List the variables for a message, the likeliest to hold events first."""

    def promise(name: str) -> tuple[bool, bool, int]:
        is_time = role_of(leaf(name)) == "time"
        return is_time, bool(re.search("spike|time", name, re.I)), variables[name].size

    names = sorted(variables, key=promise, reverse=True)
    shown = [f"{name} ({'x'.join(map(str, variables[name].shape)) or 1})" for name in names[:20]]
    listed = ", ".join(shown) + (f" and {len(names) - 20} more" if names[20:] else "")
    return " ".join([f"It has: {listed}."] * bool(names) + notes) or "It is empty."


def leaf(name: str) -> str:
    """Give a variable's name without the structs that hold it."""
    return name.rpartition(".")[2]


def unit_of(name: str | None) -> str | None:
    """Give the unit of time that ends a variable's name. One called just `s` states none."""
    return time_unit(name) if len(words(leaf(name or ""))) > 1 else None


def with_role(role: str, variables: Variables, options: Options) -> str | None:
    """Find the variable that the user chose for a role, or else the one that is named for it."""
    if (wanted := options.columns.get(role)) is not None:
        spellings = (x for x in (wanted, wanted.split("+")[-1]) if x in variables)
        if (name := next(spellings, None)) is not None or not options.has_table:
            return name or wanted
    names = [name for name in variables if role_of(leaf(name)) == role]
    names = [name for name in names if words(leaf(name)) == [role]] or names
    if len(names) > 1 and role != "time":
        raise InputError(f"{listing(names)} could each be the {role}. Say --column {role}=NAME.")
    return names[0] if len(names) == 1 else None


def trials_of_variables(
    variables: Variables, path: Path, options: Options, first_id: int
) -> TrialsTable:
    """Read a file of arrays as a trials table: one bare array, or vectors with a value a trial."""
    variables, notes = readable(variables, path)
    if len(variables) == 1:
        ((name, only),) = variables.items()
        check_limit("trials", max(only.shape, default=1), path)
        is_known = name in {*options.columns.values(), options.align_to} or role_of(name) == "start"
        if not (is_known and only.is_vector):
            table = array_trials(only.load(), path, options)
            return replace(table, notes=(*table.notes, *notes))
    sizes = {x.size for x in variables.values() if x.is_vector}
    sizes = sizes - {1} or sizes
    if (source := first_trial_column(variables, options)) and source in variables:
        sizes = {variables[source].size}
    if len(sizes) != 1:
        raise InputError(
            f"Name the variable of {path} that holds the trials' starts with --column start=NAME. "
            + menu(variables, notes)
        )
    check_limit("trials", size := sizes.pop(), path)
    fitting = {x: v for x, v in variables.items() if v.is_vector and v.size == size}
    columns, unit = trial_columns(variables, size, options, first_id)
    if (ids := with_role("trial", fitting, options)) and ids in columns:
        columns["trial"] = columns.pop(ids)
        options.use_columns(["trial"] if ids == options.columns.get("trial") else [])
    table = trials_from(pd.DataFrame(columns), replace(options, columns={}))
    return replace(table, time_unit=unit, notes=tuple(notes))


def array_trials(array: np.ndarray, source: Any, options: Options) -> TrialsTable:
    """Read an array with a row a trial."""
    if array.dtype.names:
        return trials_from(pd.DataFrame({x: vector(array[x]) for x in array.dtype.names}), options)
    if array.size == max(array.shape, default=1) and array.shape != (1, 2):
        array = array.reshape(-1, 1)
    if array.ndim == 2 and array.shape[0] == 2 < array.shape[1]:
        array = array.T
    is_matrix = array.ndim == 2 and array.shape[1] <= WIDEST_TRIAL_MATRIX
    columns = [vector(column) for column in array.T] if is_matrix else [None]
    if any(column is None for column in columns):
        raise InputError(
            f"{source} has the shape {array.shape}. Give the trials as a vector of onsets, or as "
            "a matrix with a row a trial."
        )
    return bare_trials(pd.DataFrame(dict(enumerate(columns))), options)


def first_trial_column(variables: Variables, options: Options) -> str | None:
    """Find a variable that has a value a trial, by its name or by the user's choice."""
    anchor = (options.align_to or "").split("+")[0].strip()
    if anchor in variables and "start" not in options.columns:
        return anchor
    start = with_role("start", {x: v for x, v in variables.items() if v.size > 1}, options)
    return start or next((x for r, x in options.columns.items() if r not in EVENT_ROLES), None)


def trial_columns(
    variables: Variables, n_trials: int, options: Options, first_id: int, known: Any = ()
) -> tuple[dict[str, np.ndarray], str | None]:
    """Give the variables that the user names or that have a value a trial, and their unit of time.

    A start or a stop is not looked for if it is among the `known` columns.
    """
    chosen = {name: x for name, x in options.columns.items() if name not in EVENT_ROLES}
    options.use_columns(chosen)
    fitting = {x: v for x, v in variables.items() if v.is_vector and v.size in {1, n_trials}}
    for end in ("start", "stop"):
        if end not in known and (source := with_role(end, fitting, options)):
            chosen[end] = source
    columns = {}
    for name, source in chosen.items():
        values = vector(variables[source].load()) if source in fitting else None
        if values is None:
            raise InputError(f"{source!r} needs one value for each of the {n_trials} trials.")
        values = as_times(values, repr(source)) if name in {"start", "stop"} else values
        columns[name] = np.broadcast_to(values, n_trials)
    taken = {*chosen, *(options.columns.get(name) for name in chosen), *known}
    for name, variable in variables.items():
        if name not in taken and (n_trials > 1 or name == options.align_to):
            columns |= _columns_of(name, variable, n_trials, first_id)
    return columns, unit_of(chosen.get("start"))


def _columns_of(name: str, variable: Variable, n_trials: int, first: int) -> dict[str, np.ndarray]:
    if variable.is_vector and variable.size == n_trials:
        values = vector(variable.load())
        return {} if values is None else {name: values}
    shape = variable.shape
    if len(shape) == 2 and shape[0] == n_trials and shape[1] <= WIDEST_TRIAL_MATRIX:
        columns = enumerate(map(vector, variable.load().T), start=first)
        return {f"{name}_{k}": values for k, values in columns if values is not None}
    return {}


def vector(array: np.ndarray) -> np.ndarray | None:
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
