"""NumPy's .npy and .npz files. Pickled objects are never loaded."""

import math
import warnings
import zipfile
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
from numpy.lib import format as npy

from bayeswarp.data.limits import check_limit
from bayeswarp.data.readers.recording import Options, Recording, parsing
from bayeswarp.data.readers.tables import events_from
from bayeswarp.data.readers.variables import Variable, read_variables
from bayeswarp.errors import InputError


def read_numpy(path: Path, options: Options) -> Recording:
    """Read one array, or an archive of named arrays."""
    if path.suffix.lower() == ".npy":
        array = load_npy(path)
        if array.dtype.names:
            with parsing(path, "a table"):
                return events_from(pd.DataFrame(array), options)
        return read_variables({path.stem: Variable(array.shape, lambda: array)}, path, options, 0)
    with parsing(path, "a NumPy archive"), zipfile.ZipFile(path) as archive:
        variables = {}
        for member in archive.namelist():
            name = member.removesuffix(".npy")
            with archive.open(member) as file:
                shape, dtype = _header(file)
            if not dtype.hasobject or name == options.variable or len(archive.namelist()) == 1:
                variables[name] = Variable(shape, partial(_load_member, archive, member))
        return read_variables(variables, path, options, first_id=0)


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
