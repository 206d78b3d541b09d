"""Hand a path or an object to the reader of its format."""

import os
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

from bayeswarp.data.readers import numpy_files, nwb, objects, phy, text, variables, workbooks
from bayeswarp.data.readers.decoding import unsupported
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.recording import Recording
from bayeswarp.errors import InputError
from bayeswarp.files import FORMATS


def name_of(source: Any) -> str | None:
    """The name of a file or folder, or None for an object."""
    is_path = isinstance(source, str | os.PathLike)
    return Path(source).expanduser().absolute().name if is_path else None


def read_source(source: Any, options: Options, as_trials: bool = False) -> Recording:
    """Read a source's events, or else its table of trials."""
    if name_of(source) is None:
        return (objects.read_trials if as_trials else objects.read_events)(source, options)
    path = Path(source).expanduser()
    if not path.exists():
        raise InputError(f"There is no file {path}. Check the name and the folder.")
    reader: ModuleType = text
    if (suffix := path.suffix.lower()) == ".mat":
        from bayeswarp.data.readers.matlab import open_matlab  # SciPy and h5py are slow to import.

        with open_matlab(path) as arrays:
            read = variables.read_trials if as_trials else variables.read_events
            return read(arrays, path, replace(options, first_id=1))
    if nwb.is_nwb(path):
        reader = nwb
    elif phy.is_phy(path) and not as_trials:
        reader = phy
    elif suffix in (".xlsx", ".xlsm"):
        reader = workbooks
    elif suffix in (".npy", ".npz"):
        reader = numpy_files
    elif suffix in FORMATS - {".json"}:
        raise unsupported(path, f"is a {suffix} file")
    return (reader.read_trials if as_trials else reader.read_events)(path, options)
