"""NWB files, through pynwb, with the checks that its validator does not make."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import as_ids, counted, listing, locate
from bayeswarp.data.limits import check_limit
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.quality import names_quality, quality_among
from bayeswarp.data.readers.recording import Recording, from_units, optional_library, parsing
from bayeswarp.data.readers.trial_tables import trials_from
from bayeswarp.errors import InputError

_ZARR_MARKS = (".zgroup", "zarr.json")


def is_nwb(path: Path) -> bool:
    """Whether `path` is an NWB file, or a Zarr folder that may be one."""
    return path.suffix.lower() == ".nwb" or any((path / mark).is_file() for mark in _ZARR_MARKS)


def read_events(path: Path, options: Options) -> Recording:
    """Read the chosen units, the trials, and the times that were not observed or are invalid."""
    with _opened(path) as file:
        tables = _tables(file, "Units")
        tables = {name: x for name, x in tables.items() if "spike_times" in x.colnames and len(x)}
        if not tables:
            raise InputError(f"{path} has no units with spike times. Give a file of sorted spikes.")
        name = _choose(tables, options.use("variable"), "units", "--variable", path)
        recording = _read_units(tables.pop(name), path, options)
        if tables and options.variable is None:
            recording = recording.noting(
                f"The units in {listing(tables)} were not read. Choose a table with --variable."
            )
        if file.invalid_times is not None:
            ends = [file.invalid_times[end].data[:] for end in ("start_time", "stop_time")]
            recording = replace(recording, invalid=np.column_stack(ends).astype(np.float64))
        if options.has_table:
            return recording
        trials = _read_trials(file, path, options)
        return replace(recording, trials=trials.table).noting(*trials.notes)


def read_trials(path: Path, options: Options) -> Recording:
    """Read only the trials."""
    with _opened(path) as file:
        return _read_trials(file, path, options)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    if path.is_dir():
        raise InputError(
            f"{path} is stored as Zarr, which is not read, since it can hold pickled objects. If "
            "it is NWB that you trust, convert it to HDF5 with hdmf-zarr and pynwb: "
            "NWBHDF5IO(new, 'w').export(NWBZarrIO(old, 'r'), write_args={'link_data': False})"
        )
    pynwb = optional_library("pynwb", "NWB files")
    with (
        parsing(path, "an NWB file"),
        warnings.catch_warnings(action="ignore"),  # About metadata that is not used here.
        pynwb.NWBHDF5IO(path, "r") as io,
    ):
        yield io.read()


def _tables(file: Any, kind: str) -> dict[str, Any]:
    """Find the tables of a kind. One in a processing module is named 'module/table'."""
    return {
        x.name if x.parent is file else f"{x.parent.name}/{x.name}": x
        for x in file.objects.values()
        if any(base.__name__ == kind for base in type(x).__mro__)
    }


def _choose(tables: dict[str, Any], wanted: str | None, usual: str, flag: str, path: Path) -> str:
    name = wanted or usual
    fitting = [name] if name in tables else [x for x in tables if x.endswith(f"/{name}")]
    if wanted is None and usual == "units":
        fitting = fitting or list(tables)
    if len(fitting) != 1:
        raise InputError(
            f"{path} has no single table {name!r}. Choose one with {flag} NAME from: "
            f"{listing(sorted(tables), 40)}."
        )
    return fitting[0]


def _distinct_ids(table: Any, noun: str) -> tuple[pd.Index, list[str]]:
    """The rows' ids. One that is used again gains a suffix, since its row is another's."""
    ids = pd.Series(np.asarray(table.id.data[:], dtype=np.int64))
    if not (again := ids.duplicated()).any():
        return as_ids(ids, noun), []
    suffix = "_" + (ids.groupby(ids).cumcount() + 1).astype(str)
    names = ids.astype(str) + suffix.where(again, "")
    note = (
        f"The {noun} id {listing(ids[again].unique())} is used twice. Each row is kept as its own "
        f"{noun}, the later ones as {listing(names[again])}."
    )
    return as_ids(names, noun), [note]


def _read_units(units: Any, path: Path, options: Options) -> Recording:
    check_limit("units", len(units), path)
    ids, notes = _distinct_ids(units, "unit")
    labels = {x: _plain_column(units[x]) for x in filter(names_quality, units.colnames)}
    quality = quality_among(pd.DataFrame({x: v for x, v in labels.items() if v is not None}, ids))
    rows = np.arange(len(ids)) if options.units is None else locate(ids, options.units, "unit")
    ids, trains = ids[rows], _ragged(units["spike_times"], rows, path)
    if n_missing := sum(np.isnan(train).sum() for train in trains):
        notes.append(f"Left out {counted(n_missing, 'event')} whose time is NaN.")
        trains = [train[~np.isnan(train)] for train in trains]
    if unsorted := [x for x, train in zip(ids, trains, strict=True) if (np.diff(train) < 0).any()]:
        notes.append(
            f"The spike times of unit {listing(unsorted)} were out of order. If they restart in "
            "each trial, they are not on the trials' clock and this reading is wrong."
        )
    observed = {}
    if "obs_intervals" in units.colnames:
        intervals = zip(ids, trains, _ragged(units["obs_intervals"], rows, path), strict=True)
        # A unit with spikes and no intervals was observed; the file just does not say when.
        observed = {x: spans for x, train, spans in intervals if len(spans) or not len(train)}
    recording = from_units(trains, ids, observed=observed, time_unit="s", quality=quality)
    return recording.noting(*notes)


def _ragged(column: Any, rows: np.ndarray, path: Path) -> list[np.ndarray]:
    """Load only the chosen rows of a ragged column."""
    ends = np.concatenate([[0], np.asarray(column.data[:], dtype=np.int64)])
    values = column.target.data
    if (np.diff(ends) < 0).any() or ends[-1] != len(values):
        raise InputError(f"The index of {column.target.name} in {path} is damaged. Write it again.")
    check_limit("events", int(np.diff(ends)[rows].sum()), path)
    return [np.asarray(values[ends[row] : ends[row + 1]], dtype=np.float64) for row in rows]


def _plain_column(column: Any) -> list[Any] | None:
    """A column's values, if it has one number or one text a row."""
    if hasattr(column, "target") or len(column.data.shape) != 1:
        return None
    cells = column[:] if hasattr(column, "elements") else column.data[:]  # EnumData, or plain.
    values = [x.decode(errors="replace") if isinstance(x, bytes) else x for x in cells]
    return values if all(isinstance(x, str | np.number | np.bool_) for x in values) else None


def _read_trials(file: Any, path: Path, options: Options) -> Recording:
    tables = {name: x for name, x in _tables(file, "TimeIntervals").items() if len(x)}
    if not tables:
        raise InputError(f"{path} has no trials or other intervals. Give them with --trials FILE.")
    table = tables[_choose(tables, options.use("intervals"), "trials", "--intervals", path)]
    check_limit("trials", len(table), path)
    ids, notes = _distinct_ids(table, "trial")
    columns = {"trial": ids.tolist()}
    for name in table.colnames:
        if (values := _plain_column(table[name])) is not None:
            columns[f"{name}_original" if name in {"trial", "start", "stop"} else name] = values
    ends = {"start": "start_time", "stop": "stop_time"} | dict(options.columns)
    trials = trials_from(pd.DataFrame(columns), replace(options, columns=ends)).table
    if np.asarray(columns["start_time"]).dtype == np.float32:
        step = np.spacing(np.float32(trials["start"].abs().max()))
        notes.append(f"The trial times are float32, so exact only to {step:.1g} s.")
    return Recording(trials=trials, time_unit="s").noting(*notes)
