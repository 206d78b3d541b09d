"""Hand a path or an object to the reader of its format."""

import os
from pathlib import Path
from typing import Any

from bayeswarp.data.readers.decoding import unsupported
from bayeswarp.data.readers.named_arrays import trials_of_variables
from bayeswarp.data.readers.numpy_files import open_numpy, read_numpy
from bayeswarp.data.readers.nwb import is_nwb, nwb_trials, read_nwb
from bayeswarp.data.readers.objects import read_object, trials_of_object
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.phy import is_phy, read_phy
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.readers.text import read_text_file, text_trials
from bayeswarp.data.readers.trial_tables import TrialsTable
from bayeswarp.data.readers.variables import read_variables
from bayeswarp.data.readers.workbooks import WORKBOOKS, read_workbook, workbook_trials
from bayeswarp.errors import InputError
from bayeswarp.files import FORMATS

_NUMPY = (".npy", ".npz")


def name_of(source: Any) -> str | None:
    """Give the name of a file or folder, or None for an object."""
    if not isinstance(source, str | os.PathLike):
        return None
    return Path(source).expanduser().absolute().name


def read_events(source: Any, options: Options) -> tuple[Recording, TrialsTable | None]:
    """Read the events, with the trials table that a workbook may bring."""
    if (path := _path(source)) is None:
        return read_object(source, options), None
    suffix = path.suffix.lower()
    if is_nwb(path):
        recording = read_nwb(path, options)
    elif is_phy(path):
        recording = read_phy(path, options)
    elif suffix in WORKBOOKS:
        return read_workbook(path, options)
    elif suffix == ".mat":
        with _open_matlab(path) as variables:
            recording = read_variables(variables, path, options, first_id=1)
    elif suffix in _NUMPY:
        recording = read_numpy(path, options)
    else:
        recording = read_text_file(path, options)
    return recording, None


def read_trials(source: Any, options: Options) -> TrialsTable:
    """Read the user's own trials table."""
    if (path := _path(source)) is None:
        return trials_of_object(source, options)
    suffix = path.suffix.lower()
    if is_nwb(path):
        return nwb_trials(path, options)
    if suffix in WORKBOOKS:
        return workbook_trials(path, options)
    if suffix == ".mat" or suffix in _NUMPY:
        with (open_numpy if suffix in _NUMPY else _open_matlab)(path) as variables:
            return trials_of_variables(variables, path, options, first_id=int(suffix == ".mat"))
    return text_trials(path, options)


def _open_matlab(path: Path) -> Any:
    from bayeswarp.data.readers.matlab import open_matlab  # SciPy and h5py are slow to import.

    return open_matlab(path)


def _path(source: Any) -> Path | None:
    if not isinstance(source, str | os.PathLike):
        return None
    path = Path(source).expanduser()
    if not path.exists():
        raise InputError(f"There is no file {path}. Check the name and the folder.")
    suffix = path.suffix.lower()
    if suffix in FORMATS - {".nwb", ".mat", ".json", *_NUMPY, *WORKBOOKS} and path.is_file():
        raise unsupported(path, f"is a {suffix} file")
    return path
