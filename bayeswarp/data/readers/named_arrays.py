"""Named arrays, from MATLAB or NumPy, and what they say of each trial."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import counted, listing, words
from bayeswarp.data.readers.columns import TRIALS, Table
from bayeswarp.data.readers.headers import ENDS, EVENT_ROLES, role_of
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.readers.trial_tables import trials_from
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
    def length(self) -> int | None:
        """Number of elements, if it is a row or a column."""
        return self.size if self.size == max(self.shape, default=1) else None


type Variables = Mapping[str, Variable]


def readable(variables: Variables, file: str) -> tuple[Variables, list[str], str]:
    """The variables but for MATLAB's own objects, a note on those, and a list for messages."""
    objects = [f"{name} ({x.opaque})" for name, x in variables.items() if x.opaque]
    notes = bool(objects) * [
        f"{file} holds {counted(len(objects), 'MATLAB object')} that cannot be read: "
        f"{', '.join(objects[:12])}. In MATLAB, export a table with writetable(T, 'T.csv'), or "
        "save strings and categories as cellstr(x)."
    ]
    variables = {name: x for name, x in variables.items() if not x.opaque}

    def promise(name: str) -> tuple[bool, bool, int]:
        return role(name) == "time", bool(re.search("spike|time", name, re.I)), variables[name].size

    names = sorted(variables, key=promise, reverse=True)
    shown = [f"{name} ({'x'.join(map(str, variables[name].shape)) or 1})" for name in names[:20]]
    listed = ", ".join(shown) + (f" and {len(names) - 20} more" if names[20:] else "")
    return (
        variables,
        notes,
        " ".join([f"It has: {listed}."] * bool(names) + notes) or "It is empty.",
    )


def leaf(name: str) -> str:
    """A variable's name without the structs that hold it."""
    return name.rpartition(".")[2]


def role(name: str) -> str | None:
    """Which of time, trial, unit, start and stop a variable is named for, if any."""
    return role_of(leaf(name))


def unit_of(name: str | None) -> str | None:
    """The unit of time that ends a variable's name. One called just `s` states none."""
    return time_unit(name) if len(words(leaf(name or ""))) > 1 else None


def with_role(wanted: str, names: Collection[str], options: Options) -> str | None:
    """Find the variable that the user chose for a role, or else the one that is named for it."""
    if (chosen := options.columns.get(wanted)) is not None:
        name = next((x for x in (chosen, chosen.split("+")[-1]) if x in names), None)
        if name is not None or not options.has_table:
            return name or chosen
    names = [name for name in names if role(name) == wanted]
    names = [name for name in names if words(leaf(name)) == [wanted]] or names
    if len(names) > 1 and wanted != "time":
        raise InputError(
            f"{listing(names)} could each be the {wanted}. Say --column {wanted}=NAME."
        )
    return names[0] if len(names) == 1 else None


def array_trials(array: np.ndarray, source: Any, options: Options) -> Recording:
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
    return trials_from(Table(pd.DataFrame(dict(enumerate(columns))), TRIALS, bare=True), options)


def count_trials(variables: Variables, options: Options) -> int | None:
    """The size of a variable that has a value a trial, by its name or by the user's choice."""
    name: str | None = (options.align_to or "").split("+")[0].strip()
    if name not in variables or "start" in options.columns:
        name = with_role("start", [x for x in variables if variables[x].size > 1], options)
    name = name or next((x for r, x in options.columns.items() if r not in EVENT_ROLES), "")
    return variables[name].size if name in variables else None


def trial_columns(
    variables: Variables, n_trials: int, options: Options, known: Any = ()
) -> tuple[dict[str, np.ndarray], str | None]:
    """The variables that the user names or that have a value a trial, and their unit of time.

    A start or a stop is not looked for if it is among the `known` columns.
    """
    chosen = {name: x for name, x in options.columns.items() if name not in EVENT_ROLES}
    options.use_columns(chosen)
    fitting = [x for x in variables if variables[x].length in {1, n_trials}]
    chosen |= {x: y for x in ENDS if x not in known and (y := with_role(x, fitting, options))}
    columns: dict[str, Any] = {}
    for name, source in chosen.items():
        values = vector(variables[source].load()) if source in fitting else None
        if values is None:
            raise InputError(f"{source!r} needs one value for each of the {n_trials} trials.")
        values = as_times(values, repr(source)) if name in ENDS else values
        columns[name] = np.broadcast_to(values, n_trials)
    taken = {*chosen, *(options.columns.get(name) for name in chosen), *known}
    for name, x in variables.items():
        if name in taken or (n_trials < 2 and name != options.align_to):
            continue
        if x.length == n_trials:
            columns[name] = vector(x.load())
        elif len(x.shape) == 2 and x.shape[0] == n_trials and x.shape[1] <= WIDEST_TRIAL_MATRIX:
            columns |= {
                f"{name}_{k}": vector(v) for k, v in enumerate(x.load().T, options.first_id)
            }
    return {name: x for name, x in columns.items() if x is not None}, unit_of(chosen.get("start"))


def vector(array: np.ndarray) -> np.ndarray | None:
    """Flatten numbers, or cells of one value each, in this machine's byte order. Else None."""
    if array.dtype == object:
        cells = [np.asarray(cell) for cell in array.ravel()]
        if any(cell.size > 1 or cell.dtype.kind not in "iufbU" for cell in cells):
            return None
        return pd.Series([cell.item() if cell.size else np.nan for cell in cells]).to_numpy()
    if array.dtype.kind == "S":
        return np.char.decode(array.ravel(), errors="replace")
    is_plain = array.dtype.kind in "iufbU"
    return array.ravel().astype(array.dtype.newbyteorder("=")) if is_plain else None
