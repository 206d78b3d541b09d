"""NWB files, through pynwb, with the checks that its validator does not make."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import as_ids, counted, listing, locate
from bayeswarp.data.limits import check_limit
from bayeswarp.data.readers.recording import (
    Options,
    Recording,
    from_units,
    optional_library,
    parsing,
)
from bayeswarp.data.readers.tables import trials_from
from bayeswarp.errors import InputError


def read_nwb(path: Path, options: Options) -> Recording:
    """Read the chosen units, the trials, and the times that were not observed or are invalid."""
    options.allow("an NWB file", "intervals")
    pynwb = optional_library("pynwb", "NWB files")
    with (
        parsing(path, "an NWB file"),
        warnings.catch_warnings(action="ignore"),  # About metadata that is not used here.
        pynwb.NWBHDF5IO(path, "r") as io,
    ):
        file = io.read()
        recording = _read_units(file.units, path, options)
        if file.invalid_times is not None:
            ends = [file.invalid_times[end].data[:] for end in ("start_time", "stop_time")]
            recording = replace(recording, invalid=np.column_stack(ends).astype(np.float64))
        tables = {x: getattr(file, x) for x in ("trials", "epochs")} | dict(file.intervals or {})
        tables = {name: table for name, table in tables.items() if table is not None}
        name = options.intervals or "trials"
        if name in tables:
            return _with_trials(recording, tables[name], path, options)
        if options.intervals is not None:
            raise InputError(f"{path} has no intervals {name!r}. It has: {listing(tables)}.")
        return recording


def _read_units(units: Any, path: Path, options: Options) -> Recording:
    if units is None or "spike_times" not in units.colnames:
        raise InputError(f"{path} has no units with spike times. Give a file of sorted spikes.")
    check_limit("units", len(units), path)
    ids = as_ids(np.asarray(units.id.data[:], dtype=np.int64), "unit")
    rows = np.arange(len(ids)) if options.units is None else locate(ids, options.units, "unit")
    ids, trains = ids[rows], _ragged(units["spike_times"], rows, path)
    notes = []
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
    return from_units(trains, ids, observed=observed, time_unit="s", notes=tuple(notes))


def _ragged(column: Any, rows: np.ndarray, path: Path) -> list[np.ndarray]:
    """Load only the chosen rows of a ragged column."""
    ends = np.concatenate([[0], np.asarray(column.data[:], dtype=np.int64)])
    values = column.target.data
    if (np.diff(ends) < 0).any() or ends[-1] != len(values):
        raise InputError(f"The index of {column.target.name} in {path} is damaged. Write it again.")
    check_limit("events", int(np.diff(ends)[rows].sum()), path)
    return [np.asarray(values[ends[row] : ends[row + 1]], dtype=np.float64) for row in rows]


def _with_trials(recording: Recording, table: Any, path: Path, options: Options) -> Recording:
    check_limit("trials", len(table), path)
    if not len(table):
        return recording
    columns = {"trial": table.id.data[:]}
    for name in table.colnames:
        column = table[name]
        if hasattr(column, "target") or len(column.data.shape) != 1:
            continue
        values = [x.decode(errors="replace") if isinstance(x, bytes) else x for x in column.data[:]]
        if all(isinstance(x, str | np.number | np.bool_) for x in values):
            columns[f"{name}_original" if name in {"trial", "start", "stop"} else name] = values
    ends = {"start": "start_time", "stop": "stop_time"} | dict(options.columns)
    trials = trials_from(pd.DataFrame(columns), replace(options, columns=ends)).table
    if np.asarray(columns["start_time"]).dtype == np.float32:
        step = np.spacing(np.float32(trials["start"].abs().max()))
        recording = recording.noting(f"The trial times are float32, so exact only to {step:.1g} s.")
    return replace(recording, trials=trials)
