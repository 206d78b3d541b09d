"""Neo's blocks, segments, trains and epochs. Neo itself is not imported.

Across segments, trains are matched by group, name or annotated id, or else by position, and are
masked where absent. A lone segment is cut by its epoch, if it has just one.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import as_ids, listing
from bayeswarp.data.readers.arrays import from_trains
from bayeswarp.data.readers.columns import Table
from bayeswarp.data.readers.headers import role_of
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.quality import quality_among
from bayeswarp.data.readers.recording import Recording, from_units
from bayeswarp.data.readers.splitting import with_labels
from bayeswarp.data.readers.trial_tables import trials_from
from bayeswarp.data.times import as_times, carries_unit, precision
from bayeswarp.errors import InputError

_BY_ENDS = ", by the trains' t_start and t_stop"

type Rows = list[list[Any]]


def from_object(source: Any, options: Options) -> Recording:
    """Read a trial a segment of a block; or, from one segment or train, units on one clock."""
    if hasattr(source, "t_start") and not hasattr(source, "spiketrains"):
        return _on_one_clock([source], None, options)
    segments = list(getattr(source, "segments", [source]))
    if len(segments) != 1 or (options.axes == ("trial", "unit") and segments[0] is not source):
        return from_segments(segments, options)
    role, epochs = options.use_axes("unit", "trial") or "unit", segments[0].epochs
    recording = from_list(list(segments[0].spiketrains), role, options)
    if role == "trial" or len(epochs) != 1 or options.has_table:
        return recording
    trials = epoch_trials(epochs[0], replace(options, time_unit="s"))
    return replace(recording, trials=trials.table, timed=trials.timed)


def from_list(trains: list[Any], role: str, options: Options) -> Recording:
    """Read a train a unit; or a train a trial, with its annotations as the trial's columns."""
    if role == "unit":
        return _on_one_clock(trains, as_ids(_names(trains) or range(len(trains)), "unit"), options)
    recording = _with_windows(from_trains(trains, ("trial",)), [[x] for x in trains], trains)
    if 1 < len(names := {train.name for train in trains} - {None}) < len(trains):
        recording = recording.noting(
            f"The trains are named {listing(sorted(names))}, and were all read as trials of one "
            "unit. If they are several units, give a list of trains for each trial."
        )
    return _with_marks(recording, trains, options)


def _on_one_clock(trains: list[Any], ids: pd.Index | None, options: Options) -> Recording:
    observed = dict(zip([None] if ids is None else ids, map(_span, trains), strict=True))
    recording = from_units([as_times(x, "Each train") for x in trains], ids, observed=observed)
    quality = None if ids is None else _quality(trains, ids)
    recording = replace(recording, observed_by=_BY_ENDS, time_unit="s", quality=quality)
    return _with_marks(recording, trains, options)


def from_segments(segments: list[Any], options: Options) -> Recording:
    """Read a trial a segment, with its annotations as the trial's columns."""
    options.use_axes("trial,unit", "trial")
    rows = [list(segment.spiketrains) for segment in segments]
    if not rows or not all(rows):
        raise InputError("Each segment needs spike trains. Give a silent unit an empty one.")
    groups = getattr(segments[0].block, "groups", ())
    return _from_rows(rows, *_identities(rows, groups), segments, options)


def from_nested_lists(rows: Rows, options: Options) -> Recording:
    """Read a list of trains for each trial. Units are numbered, unless their names disagree."""
    if options.use_axes("trial,unit", "unit,trial", "trial") == "unit,trial":
        if len({len(row) for row in rows}) > 1:
            raise InputError("Each unit needs a train for each trial. Give empty ones too.")
        rows = [list(row) for row in zip(*rows, strict=True)]
    keys, notes = _identities(rows, ())
    if all(own == keys[0] for own in keys):
        keys = [list(range(len(row))) for row in rows]
    return _from_rows(rows, keys, notes, [], options)


def epoch_trials(epoch: Any, options: Options) -> Recording:
    """Read an Epoch as starts and stops, or an Event as onsets."""
    columns = dict(epoch.array_annotations) | ({"label": epoch.labels} if len(epoch.labels) else {})
    stop = {"stop": epoch.times + epoch.durations} if hasattr(epoch, "durations") else {}
    return trials_from(columns | {"start": epoch.times} | stop, options)


def _span(train: Any) -> np.ndarray:
    return as_times([train.t_start, train.t_stop], "t_start and t_stop")


def _distinct(labels: list[Any]) -> list[Any] | None:
    usable = all(np.isscalar(label) and label != "" for label in labels)
    return labels if usable and len(set(labels)) == len(labels) else None


def _names(trains: list[Any]) -> list[Any] | None:
    return _distinct([train.name for train in trains])


def _annotated_ids(trains: list[Any]) -> list[Any] | None:
    keys = [key for key in trains[0].annotations if key == "id" or role_of(key) == "unit"]
    found = (_distinct([train.annotations.get(key) for train in trains]) for key in keys)
    return next(filter(None, found), None)


def _identities(rows: Rows, groups: Sequence[Any]) -> tuple[Rows, list[str]]:
    """Say which unit each train is: by its group, its name, an annotated id, or else its place."""
    grouped = _group_ids(rows, groups)
    named = [_names(row) for row in rows]
    for keys in (named, [_annotated_ids(row) for row in rows]):
        if not all(keys):
            continue
        flat = [key for own in keys for key in own or ()]
        if grouped is not None:
            pairs = set(zip(flat, (key for own in grouped for key in own), strict=True))
            agrees = len(pairs) == len(set(flat)) == len({group for _, group in pairs})
        else:  # Names that never recur are those of trains, not of units.
            agrees = len(set(flat)) < len(flat) or len(rows) == 1
        if agrees:
            return [own or [] for own in keys], []
    if grouped is not None:
        return grouped, []
    if len({len(row) for row in rows}) > 1:
        raise InputError(
            "The trials have different numbers of trains, and nothing says which unit each is. "
            "Give each unit's trains one name, or put them in a Group."
        )
    differ = len({tuple(train.name for train in row) for row in rows}) > 1
    note = (
        "The trains' names do not match from trial to trial, so units were matched by position. "
        "If that is wrong, give each unit's trains one name."
    )
    return [list(range(len(row))) for row in rows], [note] if differ else []


def _group_ids(rows: Rows, groups: Sequence[Any]) -> Rows | None:
    """Each train's group, among those that have at most one train in each trial."""
    trial_of = {id(train): k for k, row in enumerate(rows) for train in row}
    units = []
    for group in (inner for outer in groups for inner in outer.walk()):
        members = [id(train) for train in group.spiketrains if id(train) in trial_of]
        if members and len({trial_of[x] for x in members}) == len(members):
            units.append((group, members))
    names = _distinct([group.name for group, _ in units]) or range(len(units))
    unit_of = {x: name for name, (_, members) in zip(names, units, strict=True) for x in members}
    if not any(len(members) > 1 for _, members in units):
        return None
    keys = [[unit_of.get(id(train), train.name) for train in row] for row in rows]
    if not all(map(_distinct, keys)):
        raise InputError(
            "The block's groups tie some trains into units, but others have neither a group nor "
            "a name of their own. Put each in its unit's Group."
        )
    return keys


def _from_rows(
    rows: Rows, keys: Rows, notes: list[str], described: list[Any], options: Options
) -> Recording:
    ids = as_ids(dict.fromkeys(key for own in keys for key in own), "unit")
    by_id = [dict(zip(own, row, strict=True)) for own, row in zip(keys, rows, strict=True)]
    grid = [[trains.get(unit, ()) for unit in ids] for trains in by_id]
    recording = from_trains(grid, ("trial", "unit")).renamed("unit", ids)
    recording = recording.with_trains(np.array([[x in own for x in ids] for own in by_id]))
    firsts = [next(own[unit] for own in by_id if unit in own) for unit in ids]
    recording = replace(_with_windows(recording, rows, described), quality=_quality(firsts, ids))
    trains = [train for row in grid for train in row if len(train)]
    return _with_marks(recording, trains, options).noting(*notes)


def _quality(trains: list[Any], ids: pd.Index) -> pd.Series | None:
    return quality_among(pd.DataFrame([train.annotations for train in trains], ids))


def _with_marks(recording: Recording, trains: list[Any], options: Options) -> Recording:
    """Account for the annotations that have a value for each spike."""
    marks = [pd.DataFrame(dict(x.array_annotations), index=range(len(x))) for x in trains if len(x)]
    return with_labels(recording, Table(pd.concat(marks)), options) if marks else recording


def _with_windows(recording: Recording, rows: Rows, described: list[Any]) -> Recording:
    """Take each trial's window from its trains. Slices of one recording restart at 0."""
    spans = [np.array([_span(train) for train in row]) for row in rows]
    step = precision(recording.events["time"], np.concatenate(spans))
    if differing := [k for k, x in enumerate(spans) if not np.allclose(x, x[0], 1e-12, step)]:
        raise InputError(
            f"The trains of trial {differing[0]} differ in t_start or t_stop. "
            "Cut them to one window with time_slice."
        )
    start, stop = np.array([(own[:, 0].min(), own[:, 1].max()) for own in spans]).T
    events, (trials, timed) = recording.events, _annotations(described, len(rows))
    trials = trials.assign(start=start, stop=stop)
    if start.max() >= stop.min() - step:
        events = events.assign(time=events["time"] - start[events["trial"]])
        trials = trials.assign(start=0.0, stop=stop - start, clock_zero=start)
    return replace(
        recording, events=events, trials=trials, time_unit="s", precision=step, timed=timed
    )


def _annotations(described: list[Any], n_trials: int) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The annotations that have one value a trial, and the names of those that are times."""
    columns, timed = {}, []
    for key in dict.fromkeys(key for item in described for key in item.annotations):
        values = [item.annotations.get(key) for item in described]
        name = f"{key}_original" if key in {"trial", "start", "stop"} else key
        if carries_unit(values) and all(np.size(value) == 1 for value in values):
            columns[name] = [as_times([value], repr(key)).item() for value in values]
            timed.append(name)
        elif all(value is None or np.isscalar(value) for value in values):
            columns[name] = values
        elif all(hasattr(value, "units") and np.size(value) == 1 for value in values):
            columns[name] = [value.rescale(values[0].units).item() for value in values]
    return pd.DataFrame(columns, index=range(n_trials)), tuple(timed)
