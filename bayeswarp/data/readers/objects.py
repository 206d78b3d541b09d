"""Python objects: DataFrames, lists and arrays, and which reader a library's object needs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.readers import neo_objects, pynapple_objects
from bayeswarp.data.readers.arrays import from_array, from_trains
from bayeswarp.data.readers.columns import EVENTS, Table
from bayeswarp.data.readers.named_arrays import array_trials
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.readers.tables import from_numbered_columns, read_table
from bayeswarp.data.readers.trial_tables import ONSET, trials_from
from bayeswarp.data.times import as_times, carries_unit
from bayeswarp.errors import InputError

_SERIES = ("Ts", "Tsd", "TsdFrame")


def read_events(source: Any, options: Options) -> Recording:
    """Read the events in an object."""
    if isinstance(source, pd.DataFrame):
        return read_table(Table.of(source, EVENTS), options)
    if _is(source, "neo", "Block", "Segment", "SpikeTrain"):
        return neo_objects.from_object(source, options)
    if _is(source, "pynapple", "TsGroup"):
        return pynapple_objects.from_group(source, options)
    if _is(source, "pynapple", *_SERIES):
        return pynapple_objects.from_series(source, options)
    if isinstance(source, Mapping):
        raise InputError(
            "A dict does not say what its keys are. Give pd.DataFrame(source) if they are columns, "
            "or Trials.from_arrays(source.values(), trial_ids=source.keys()) if they are trials."
        )
    if not pd.api.types.is_list_like(source):
        raise InputError(
            f"Events cannot be read from a {type(source).__name__}. Give a path, a DataFrame, a "
            "list of arrays, or a Neo or pynapple object."
        )
    if isinstance(source, np.ndarray) and source.dtype != object:
        return _from_numbers(source, "The array", options)
    return _from_list(list(source), options)


def read_trials(source: Any, options: Options) -> Recording:
    """Read trials from a table, a dict of columns, onsets, or Neo's or pynapple's intervals."""
    if _is(source, "pynapple", "IntervalSet"):
        return pynapple_objects.interval_trials(source, options)
    if _is(source, "neo", "Epoch", "Event"):
        return neo_objects.epoch_trials(source, options)
    if _is(source, "pynapple", "Ts", "Tsd"):
        values = {"values": source.values} if hasattr(source, "values") else {}
        source = {"start": pd.to_timedelta(source.t, unit="s").to_numpy(), **values}
    elif isinstance(source, pd.Series):
        source = source.to_frame(source.name or ONSET)
    elif isinstance(source, np.ndarray | list | tuple):
        unit = (options.time_unit or "s") if carries_unit(source) else None
        is_plain = isinstance(source, np.ndarray) and unit is None
        array = np.asarray(source) if is_plain else as_times(source, "The trials", unit)
        table = array_trials(array, "The array of trials", options)
        return replace(table, time_unit=unit or table.time_unit)
    is_dict = isinstance(source, Mapping) and len({np.size(x) for x in source.values()}) == 1
    if not (is_dict or isinstance(source, pd.DataFrame)):
        raise InputError(
            "Give the trials as a path, a DataFrame, a dict of equally long columns, an array of "
            "onsets, a Neo Epoch or a pynapple IntervalSet."
        )
    return trials_from(source, options)


def _is(source: Any, library: str, *classes: str) -> bool:
    return any(
        base.__module__.partition(".")[0] == library and base.__name__ in classes
        for base in type(source).__mro__
    )


def _are(items: Any, library: str, *classes: str) -> bool:
    is_sized = hasattr(items, "__len__") and getattr(items, "ndim", 1) > 0
    return is_sized and len(items) > 0 and all(_is(item, library, *classes) for item in items)


def _from_numbers(numbers: Any, name: str, options: Options) -> Recording:
    if options.numbers_columns and np.ndim(numbers) == 2:
        return from_numbered_columns(np.asarray(numbers), options)
    if not (carries_unit(numbers) or hasattr(numbers, "units")):
        return from_array(np.asarray(numbers), name, options)
    return replace(from_array(as_times(numbers, name), name, options), time_unit="s")


def _from_list(items: list[Any], options: Options) -> Recording:
    if _are(items, "neo", "Segment"):
        return neo_objects.from_segments(items, options)
    if _are(items, "neo", "SpikeTrain"):
        return neo_objects.from_list(items, options.use_axes("trial", "unit") or "trial", options)
    if items and all(_are(row, "neo", "SpikeTrain") for row in items):
        return neo_objects.from_nested_lists([list(row) for row in items], options)
    if items and all(np.isscalar(item) or getattr(item, "ndim", 1) == 0 for item in items):
        return _from_numbers(items, "The list", options)
    axes = options.use("axes") or ("trial",)
    if _are(items, "pynapple", *_SERIES):
        recording = replace(from_trains(items, axes), time_unit="s")
        return pynapple_objects.with_values(recording, items, options)
    if {"time", "event"} & set(axes) and len({np.size(train) for train in items}) == 1:
        return _from_numbers(items, "The list", options)
    return replace(from_trains(items, axes), time_unit="s" if carries_unit(items) else None)
