"""Neo's blocks, segments, trains and epochs. Neo itself is not imported."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import as_ids, listing
from bayeswarp.data.readers.arrays import from_trains
from bayeswarp.data.readers.columns import table_of
from bayeswarp.data.readers.headers import role_of
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.quality import quality_among
from bayeswarp.data.readers.recording import Recording, from_units
from bayeswarp.data.readers.splitting import with_labels
from bayeswarp.data.readers.trial_tables import TrialsTable, trials_from
from bayeswarp.data.times import as_times, carries_unit, precision
from bayeswarp.errors import InputError

_BY_ENDS = ", by the trains' t_start and t_stop"

type Rows = list[list[Any]]


def from_block(block: Any, options: Options) -> Recording:
    """Read a trial a segment; or, from a single segment, units on one clock."""
    if len(block.segments) == 1 and options.axes != ("trial", "unit"):
        return from_segment(block.segments[0], options)
    return from_segments(list(block.segments), options)


def from_segment(segment: Any, options: Options) -> Recording:
    """Read units on one clock, with the trials of the segment's epoch if it has just one."""
    trains = list(segment.spiketrains)
    if options.use_axes("unit", "trial") == "trial":
        return from_trial_trains(trains, options)
    recording = from_unit_trains(trains, options)
    if len(segment.epochs) != 1 or options.has_table:
        return recording
    trials = epoch_trials(segment.epochs[0], replace(options, time_unit="s"))
    return replace(recording, trials=trials.table, timed=trials.timed)


def from_train(train: Any, options: Options) -> Recording:
    """Read one train on its own clock."""
    events = pd.DataFrame({"time": as_times(train, "The train")})
    recording = Recording(
        events, observed={None: np.array([_span(train)])}, observed_by=_BY_ENDS, time_unit="s"
    )
    return _with_marks(recording, [train], options)


def from_unit_trains(trains: list[Any], options: Options) -> Recording:
    """Read a train a unit, on one clock."""
    ids = as_ids(_names(trains) or range(len(trains)), "unit")
    observed = {unit: np.array([_span(train)]) for unit, train in zip(ids, trains, strict=True)}
    times = [as_times(train, "Each train") for train in trains]
    recording = from_units(times, ids, observed=observed, observed_by=_BY_ENDS, time_unit="s")
    return _with_marks(replace(recording, quality=_quality(trains, ids)), trains, options)


def from_trial_trains(trains: list[Any], options: Options) -> Recording:
    """Read a train a trial, with its annotations as the trial's columns."""
    recording = _with_windows(from_trains(trains, ("trial",)), [[x] for x in trains], trains)
    if 1 < len(names := {train.name for train in trains} - {None}) < len(trains):
        recording = recording.noting(
            f"The trains are named {listing(sorted(names))}, and were all read as trials of one "
            "unit. If they are several units, give a list of trains for each trial."
        )
    return _with_marks(recording, trains, options)


def from_segments(segments: list[Any], options: Options) -> Recording:
    """Read a trial a segment, with its annotations as the trial's columns."""
    options.use_axes("trial,unit", "trial")
    rows = [list(segment.spiketrains) for segment in segments]
    if not rows or not all(rows):
        raise InputError("Each segment needs spike trains. Give a silent unit an empty one.")
    groups = getattr(segments[0].block, "groups", ())
    return _from_rows(rows, *_identities(rows, groups), segments, options)


def from_nested_trains(rows: Rows, options: Options) -> Recording:
    """Read a list of trains for each trial. Units are numbered, unless their names disagree."""
    keys, notes = _identities(rows, ())
    if all(own == keys[0] for own in keys):
        keys = [list(range(len(row))) for row in rows]
    return _from_rows(rows, keys, notes, [], options)


def epoch_trials(epoch: Any, options: Options) -> TrialsTable:
    """Read an Epoch as starts and stops, or an Event as onsets."""
    columns = dict(epoch.array_annotations) | ({"label": epoch.labels} if len(epoch.labels) else {})
    if not hasattr(epoch, "durations"):
        return trials_from(table_of(columns | {"start": epoch.times}), options)
    ends = {"start": epoch.times, "stop": epoch.times + epoch.durations}
    return trials_from(table_of(columns | ends), options)


def _span(train: Any) -> tuple[float, float]:
    return float(as_times(train.t_start, "t_start")), float(as_times(train.t_stop, "t_stop"))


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
    """Give each train's group, among those that have at most one train in each trial."""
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
    return with_labels(recording, pd.concat(marks), options) if marks else recording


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
    """Give the annotations that have one value a trial, and name those that are times."""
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
