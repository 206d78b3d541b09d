"""NumPy's .npy and .npz files. Pickled objects are never loaded."""

import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib import format as npy

from bayeswarp.data.limits import check_limit
from bayeswarp.data.readers import variables
from bayeswarp.data.readers.columns import Table
from bayeswarp.data.readers.named_arrays import Variable, Variables, vector
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.recording import Recording, parsing
from bayeswarp.data.readers.splitting import with_labels
from bayeswarp.data.readers.tables import read_table
from bayeswarp.errors import InputError


def read_events(path: Path, options: Options) -> Recording:
    """Read one array, or an archive of named arrays."""
    with _opened(path, options.variable) as arrays:
        if path.suffix.lower() == ".npz" or options.numbers_columns:
            return variables.read_events(arrays, path, options)
    if (array := arrays[path.stem].load()).dtype.names:
        with parsing(path, "a table"):
            return read_table(Table(pd.DataFrame(array)), options)
    own = {role: x for role, x in options.columns.items() if role not in ("trial", "unit")}
    recording = variables.read_events(arrays, path, replace(options, columns=own))
    if options.axes is not None or not arrays[path.stem].length:
        return recording
    # The files in the same folder that have a label for each event.
    files = [x for x in sorted(path.parent.glob("*.npy")) if npy_length(x) == array.size]
    beside = {x.name: pd.Series(vector(load_npy(x))) for x in files if x.name != path.name}
    labels = {x: v for x, v in beside.items() if v.dtype.kind != "f" or (v % 1 == 0).all()}
    return with_labels(recording, Table(pd.DataFrame(labels)), options)


def read_trials(path: Path, options: Options) -> Recording:
    """Read one array, or an archive of named arrays, as a trials table."""
    with _opened(path) as arrays:
        return variables.read_trials(arrays, path, options)


@contextmanager
def _opened(path: Path, wanted: str | None = None) -> Iterator[Variables]:
    """A file's arrays. Pickled ones are left out, unless `wanted` or alone."""
    if path.suffix.lower() == ".npy":
        array = load_npy(path)
        yield {path.stem: Variable(array.shape, lambda: array)}
        return
    with parsing(path, "a NumPy archive"), zipfile.ZipFile(path) as archive:
        arrays = {}
        for member in archive.namelist():
            name, file = member.removesuffix(".npy"), zipfile.Path(archive, member)
            shape, dtype = _header(file)
            if not dtype.hasobject or name == wanted or len(archive.namelist()) == 1:
                arrays[name] = Variable(shape, partial(load_npy, file))
        yield arrays


def npy_length(path: Path) -> int | None:
    """The length of the vector of plain values in a file, or None for anything else."""
    try:
        shape, dtype = _header(path)
    except (InputError, OSError):
        return None
    return Variable(shape, partial(load_npy, path)).length if dtype.kind in "iufbUS" else None


def load_npy(path: Any, counts_as: str | None = None) -> np.ndarray:
    """Load a file, or a member of an archive, once its header shows it to be within the limits."""
    shape, dtype = _header(path)
    if dtype.hasobject:
        raise InputError(
            f"{path} holds pickled Python objects, which can run code when loaded. Save plain "
            "arrays instead: np.savez(file, time=..., trial=..., unit=...), a value an event."
        )
    check_limit("bytes of arrays", math.prod(shape) * dtype.itemsize, path)
    if counts_as or (len(shape) == 1 and dtype.kind == "f"):
        check_limit(counts_as or "events", math.prod(shape), path)
    with _reading(path) as file:
        return npy.read_array(file, allow_pickle=False)


def _header(path: Any) -> tuple[tuple[int, ...], np.dtype]:
    with _reading(path) as file:
        old = npy.read_magic(file) == (1, 0)
        return (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)[::2]


@contextmanager
def _reading(path: Any) -> Iterator[Any]:
    # NumPy warns that headers written by Python 2 are slower to parse.
    quiet = warnings.catch_warnings(action="ignore", category=UserWarning)
    with path.open("rb") as file, parsing(path, "a NumPy file"), quiet:
        yield file
