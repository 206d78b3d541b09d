"""Python objects: DataFrames, lists and arrays, Neo and pynapple. Neither library is imported."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import as_ids
from bayeswarp.data.readers.arrays import from_array, from_trains
from bayeswarp.data.readers.recording import Options, Recording, from_units
from bayeswarp.data.readers.tables import TrialsTable, events_from, trials_from
from bayeswarp.data.times import as_times
from bayeswarp.errors import InputError


def read_object(source: Any, options: Options) -> Recording:
    """Read the events in an object."""
    if isinstance(source, pd.DataFrame):
        return events_from(source, options)
    options.allow("this object", "axes")
    if _is(source, "neo", "Block"):
        if len(source.segments) == 1:
            return read_object(source.segments[0], options)
        return _from_segments(list(source.segments))
    if _is(source, "neo", "Segment"):
        recording = _from_neo_units(list(source.spiketrains))
        if len(source.epochs) != 1:
            return recording
        return replace(recording, trials=trials_of_object(source.epochs[0], options).table)
    if _is(source, "neo", "SpikeTrain"):
        events = pd.DataFrame({"time": as_times(source, "The train")})
        return Recording(events, observed={None: np.array([_span(source)])}, time_unit="s")
    if _is(source, "pynapple", "TsGroup", "Ts", "Tsd"):
        return _from_pynapple(source)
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
        plain = as_times(source, "The array") if hasattr(source, "rescale") else source
        return from_array(plain, "The array", options)
    return _from_list(list(source), options)


def trials_of_object(source: Any, options: Options) -> TrialsTable:
    """Read trials from a DataFrame or a dict of columns, a Neo Epoch or a pynapple IntervalSet."""
    if _is(source, "pynapple", "IntervalSet"):
        note = (
            "An IntervalSet merges trials that overlap and drops those with a missing end. "
            "If yours had any, give them as a DataFrame."
        )
        return replace(trials_from(source.as_dataframe(), options), time_unit="s", notes=(note,))
    if _is(source, "neo", "Epoch"):
        start = as_times(source.times, "The epoch")
        stop = start + as_times(source.durations, "The epoch")
        labels = {"label": source.labels} if len(source.labels) else {}
        frame = pd.DataFrame({**source.array_annotations, **labels, "start": start, "stop": stop})
        return replace(trials_from(frame, options), time_unit="s")
    if isinstance(source, Mapping) and len({np.shape(x) for x in source.values()}) == 1:
        source = pd.DataFrame({name: np.ravel(values) for name, values in source.items()})
    if not isinstance(source, pd.DataFrame):
        raise InputError(
            "Give the trials as a path, a DataFrame, a dict of equally long columns, a Neo Epoch "
            "or a pynapple IntervalSet."
        )
    return trials_from(source, options)


def _is(source: Any, library: str, *classes: str) -> bool:
    return any(
        base.__module__.partition(".")[0] == library and base.__name__ in classes
        for base in type(source).__mro__
    )


def _from_list(items: list[Any], options: Options) -> Recording:
    if items and all(_is(item, "neo", "Segment") for item in items):
        return _from_segments(items)
    if items and all(np.isscalar(item) for item in items):
        return from_array(np.asarray(items), "The list", options)
    if options.axes == ("unit",) and items and all(_is(x, "neo", "SpikeTrain") for x in items):
        return _from_neo_units(items)
    trains = [item.t if _is(item, "pynapple", "Ts", "Tsd") else item for item in items]
    axes = options.axes or ("trial",)
    recording = from_trains(trains, axes)
    rows = [[x] if _is(x, "neo", "SpikeTrain") else list(x) for x in trains]
    if not all(row and all(_is(x, "neo", "SpikeTrain") for x in row) for row in rows):
        return recording
    by_trial = rows if axes[0] == "trial" else list(zip(*rows, strict=True))
    return _with_neo_windows(recording, by_trial)


def _span(train: Any) -> tuple[float, float]:
    return float(as_times(train.t_start, "t_start")), float(as_times(train.t_stop, "t_stop"))


def _neo_ids(trains: list[Any]) -> pd.Index:
    names = [train.name for train in trains]
    distinct = all(names) and len(set(names)) == len(names)
    return as_ids(names if distinct else range(len(trains)), "unit")


def _from_neo_units(trains: list[Any]) -> Recording:
    ids = _neo_ids(trains)
    observed = {unit: np.array([_span(train)]) for unit, train in zip(ids, trains, strict=True)}
    times = [as_times(train, "Each train") for train in trains]
    return from_units(times, ids, observed=observed, time_unit="s")


def _from_segments(segments: list[Any]) -> Recording:
    rows = [list(segment.spiketrains) for segment in segments]
    if not rows or not all(rows):
        raise InputError("Each segment needs spike trains. Give a silent unit an empty one.")
    ids, names = _neo_ids(rows[0]), [_neo_ids(row) for row in rows]
    if all(set(own) == set(ids) for own in names):
        rows = [
            [row[k] for k in own.get_indexer(ids)] for row, own in zip(rows, names, strict=True)
        ]
    else:
        ids = pd.RangeIndex(len(ids))
    recording = _with_neo_windows(from_trains(rows, ("trial", "unit")), rows)
    events = recording.events.assign(unit=ids[recording.events["unit"]])
    labels = pd.DataFrame([segment.annotations for segment in segments])
    labels = labels.loc[:, labels.map(np.isscalar).any()].drop(
        columns=["trial", "start", "stop"], errors="ignore"
    )
    return replace(recording, events=events, units=ids, trials=labels.join(recording.trials))


def _with_neo_windows(recording: Recording, rows: list[Any]) -> Recording:
    """Take each trial's window from its trains. Slices of one recording restart at 0."""
    spans = [np.array([_span(train) for train in row]) for row in rows]
    if differing := [k for k, own in enumerate(spans) if not np.allclose(own, own[0], 1e-12, 0)]:
        raise InputError(
            f"The trains of trial {differing[0]} differ in t_start or t_stop. "
            "Cut them to one window with time_slice."
        )
    start, stop = np.array([(own[:, 0].min(), own[:, 1].max()) for own in spans]).T
    events, trials = recording.events, pd.DataFrame({"start": start, "stop": stop})
    if start.max() >= stop.min():
        events = events.assign(time=events["time"] - start[events["trial"]])
        trials = pd.DataFrame({"start": 0.0, "stop": stop - start, "clock_zero": start})
    return replace(recording, events=events, trials=trials, time_unit="s")


def _from_pynapple(source: Any) -> Recording:
    if _is(source, "pynapple", "TsGroup"):
        ids = as_ids(source.keys(), "unit")
        recording = from_units([np.asarray(source[unit].t) for unit in ids], ids, time_unit="s")
    else:
        recording = Recording(pd.DataFrame({"time": np.asarray(source.t)}), time_unit="s")
    support = np.asarray(source.time_support.values)
    # By default the support runs from spike to spike, which says nothing of what was observed.
    if np.isin(support, recording.events["time"]).all():
        return recording
    return replace(recording, observed={None: support})
