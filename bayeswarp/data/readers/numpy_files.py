"""NumPy's .npy and .npz files. Pickled objects are never loaded."""

import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
from numpy.lib import format as npy

from bayeswarp.data.limits import check_limit
from bayeswarp.data.readers.named_arrays import Variable, Variables, vector
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.recording import Recording, parsing
from bayeswarp.data.readers.splitting import with_labels
from bayeswarp.data.readers.tables import read_table
from bayeswarp.data.readers.variables import read_variables
from bayeswarp.errors import InputError


def read_numpy(path: Path, options: Options) -> Recording:
    """Read one array, or an archive of named arrays."""
    with open_numpy(path, options.variable) as variables:
        if path.suffix.lower() == ".npz" or options.numbers_columns:
            return read_variables(variables, path, options, first_id=0)
    if (array := variables[path.stem].load()).dtype.names:
        with parsing(path, "a table"):
            return read_table(pd.DataFrame(array), options)
    own = {role: x for role, x in options.columns.items() if role not in ("trial", "unit")}
    recording = read_variables(variables, path, replace(options, columns=own), first_id=0)
    if options.axes is not None or not variables[path.stem].is_vector:
        return recording
    return with_labels(recording, _neighbours(path, array.size), options)


@contextmanager
def open_numpy(path: Path, wanted: str | None = None) -> Iterator[Variables]:
    """Give a file's arrays. Pickled ones are left out, unless `wanted` or alone."""
    if path.suffix.lower() == ".npy":
        array = load_npy(path)
        yield {path.stem: Variable(array.shape, lambda: array)}
        return
    with parsing(path, "a NumPy archive"), zipfile.ZipFile(path) as archive:
        variables = {}
        for member in archive.namelist():
            name = member.removesuffix(".npy")
            with archive.open(member) as file:
                shape, dtype = _header(file)
            if not dtype.hasobject or name == wanted or len(archive.namelist()) == 1:
                variables[name] = Variable(shape, partial(_load_member, archive, member))
        yield variables


def npy_size(path: Path) -> int | None:
    """Give the length of the vector of plain values in a file, or None for anything else."""
    try:
        with path.open("rb") as file, parsing(path, "a NumPy file"):
            shape, dtype = _header(file)
    except (InputError, OSError):
        return None
    is_plain = dtype.kind in "iufbUS" and math.prod(shape) == max(shape, default=1)
    return math.prod(shape) if is_plain else None


def _neighbours(path: Path, n_events: int) -> pd.DataFrame:
    """Load the files in the same folder that have a label for each event."""
    columns = {}
    for file in sorted(path.parent.glob("*.npy")):
        if file.name != path.name and npy_size(file) == n_events:
            values = pd.Series(vector(load_npy(file)))
            if values.dtype.kind != "f" or (values % 1 == 0).all():
                columns[file.name] = values
    return pd.DataFrame(columns)


def load_npy(path: Path, counts_as: str | None = None) -> np.ndarray:
    """Load an array once its header shows it to be within the limits."""
    with path.open("rb") as file, parsing(path, "a NumPy file"):
        return _load(file, path, counts_as)


def _load_member(archive: zipfile.ZipFile, member: str) -> np.ndarray:
    with archive.open(member) as file:
        return _load(file, f"{archive.filename} ({member})")


def _load(file: IO[bytes], source: object, counts_as: str | None = None) -> np.ndarray:
    shape, dtype = _header(file)
    if dtype.hasobject:
        raise InputError(
            f"{source} holds pickled Python objects, which can run code when loaded. Save plain "
            "arrays instead: np.savez(file, time=..., trial=..., unit=...), a value an event."
        )
    check_limit("bytes of arrays", math.prod(shape) * dtype.itemsize, source)
    if counts_as or (len(shape) == 1 and dtype.kind == "f"):
        check_limit(counts_as or "events", math.prod(shape), source)
    file.seek(0)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return npy.read_array(file, allow_pickle=False)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    old = npy.read_magic(file) == (1, 0)
    # NumPy warns that headers written by Python 2 are slower to parse.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    return shape, dtype
