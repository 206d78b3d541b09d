"""Account for the labels that lie beside the times, in any format.

Each is part of an id, or describes a trial or a unit, or is named in a note as unused.
"""

import re
import shlex
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import distinct, listing, merge_alike, positions, words
from bayeswarp.data.readers.columns import (
    Table,
    codes_of,
    combined_ids,
    frame_of,
    ids_in,
    is_constant_within,
    part_of,
)
from bayeswarp.data.readers.headers import named, qualifiers, require_one_unit
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.quality import quality_among
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.readers.trial_tables import trials_from
from bayeswarp.errors import InputError

NUMBER_IN_GROUP = "trial_in_group"

_ROWS_SAMPLED = 10_000
_OF_A_UNIT = (
    "area|region|structure|layer|depth|(ch|chan|channel)|electrode|tetrode|shank|probe|type"
    "|quality|kslabel|snr|hemisphere|unit"
)
_OF_A_SESSION = "session|recording|animal|subject|mouse|rat|monkey|bird"


def with_labels(
    recording: Recording, beside: Table, options: Options, headers: Mapping[str, Any] | None = None
) -> Recording:
    """Use, or name as unused, each column of `beside`, which has a row for each event.

    `headers` holds the names that the source has for the recording's `trial` and `unit`.
    """
    frame = frame_of(beside)
    spelt = {x: [(headers or {}).get(x, x)] for x in ("trial", "unit") if x in recording.events}
    for role in ("trial", "unit"):
        for name in reversed(_chosen(role, spelt.get(role), frame, options)):
            recording = _split(recording, role, ids_in(beside, name))
            spelt[role] = [name, *spelt.get(role, [])]
    events = recording.events
    labels = {x: merge_alike(frame[x]) for x in frame if not _is_measured(frame[x], events)}
    for name in (named(labels, group) for group in options.groups if "trial" in events):
        if name is not None and not is_constant_within(labels[name], recording.events["trial"]):
            _require_of_trials(name, labels[name], recording.events, spelt)
            recording = recording.noting(*_splits_few(name, labels[name], recording.events))
            recording = _split(recording, "trial", ids_in(beside, name))
            spelt["trial"].insert(-1, name)
    events = recording.events
    of_trial, of_unit = (
        [x for x in labels if role in events and is_constant_within(labels[x], events[role])]
        for role in ("trial", "unit")
    )
    taken = [name for names in spelt.values() for name in names]
    if of_trial:
        recording = _with_trial_columns(recording, part_of(beside, of_trial), options)
    if of_unit:
        of_each = pd.DataFrame({x: _first_of_each(labels[x], events["unit"]) for x in of_unit})
        if (quality := quality_among(of_each)) is not None:
            recording, taken = replace(recording, quality=quality), [*taken, quality.name]
    unused = [x for x in labels if x not in taken and codes_of(labels[x]).any()]
    notes = [
        *(_splits_both(x, spelt) for x in unused if x not in of_trial and x not in of_unit),
        *(_groups_units(x) for x in unused if x in of_unit and x not in of_trial),
        *(_groups_trials(x, spelt) for x in unused if x in of_trial and x not in of_unit),
    ]
    return recording.noting(*filter(None, notes))


def _chosen(role: str, present: list[Any] | None, frame: pd.DataFrame, options: Options) -> list:
    """Find the columns that `--column role=a+b` adds to the ids that the events already have."""
    if (wanted := options.columns.get(role)) is None:
        return []
    if present is None and (whole := named(frame.columns, wanted)) is not None:
        names = [whole]
    else:
        parts = wanted.split("+") if present is None else qualifiers(wanted, present[0])
        names = [named(frame.columns, part) for part in parts]
    if not names or None in names:
        return []
    options.use_columns([role])
    return names


def _split(recording: Recording, role: str, labels: pd.Series) -> Recording:
    """Make `labels` the ids, or tell apart by them the events that share an id."""
    events, trials = recording.events, recording.trials
    labels = labels.set_axis(events.index)
    ids = combined_ids([labels, events[role]]) if role in events else labels
    recording = replace(recording, events=events.assign(**{role: ids}))
    earlier = _first_of_each(events[role], ids) if role in events else None
    if role == "unit":
        spans = {} if earlier is None else earlier.map(recording.observed.get).dropna().to_dict()
        return replace(recording, units=None, observed={**recording.observed, **spans})
    if earlier is None:
        return replace(recording, trials=None)
    table = pd.DataFrame({NUMBER_IN_GROUP: earlier})
    if trials is not None:
        table = table.assign(**trials.iloc[positions(trials.index, earlier)].set_axis(table.index))
    return replace(recording, trials=table.rename_axis("trial"), numbered=False)


def _first_rows(ids: pd.Series) -> np.ndarray:
    """Give the first row of each id, in the order of the ids."""
    rows = np.flatnonzero(~ids.duplicated().to_numpy())
    return rows[pd.factorize(ids.iloc[rows], sort=True)[0].argsort()]


def _first_of_each(values: pd.Series, ids: pd.Series) -> pd.Series:
    return pd.Series(values.iloc[_first_rows(ids)].tolist(), index=distinct(ids))


def _with_trial_columns(recording: Recording, columns: Table, options: Options) -> Recording:
    ids = recording.events["trial"]
    unit = recording.time_unit or options.time_unit
    first = part_of(columns, frame_of(columns).columns, _first_rows(ids))
    found = trials_from(first, replace(options, time_unit=unit), distinct(ids))
    require_one_unit({"the events": recording.time_unit, "the trials": found.time_unit})
    table = found.table
    if recording.trials is not None:
        table = recording.trials.join(table.drop(columns=recording.trials.columns, errors="ignore"))
    return replace(recording, trials=table, timed=(*recording.timed, *found.timed)).noting(
        *found.notes
    )


def _is_measured(values: pd.Series, events: pd.DataFrame) -> bool:
    """Whether a column holds a measurement of each event, such as its amplitude, not labels."""
    sample = values.iloc[:_ROWS_SAMPLED].astype(str)
    if "trial" in events and is_constant_within(sample, events["trial"].iloc[:_ROWS_SAMPLED]):
        return False
    has_fractions = sample.str.fullmatch(r"-?\d*[.,]\d*[1-9].*").any()
    return sample.nunique() > max(len(sample) / 2, 0 if has_fractions else 20)


def _require_of_trials(name: Any, values: pd.Series, events: pd.DataFrame, spelt: dict) -> None:
    if "unit" in events and is_constant_within(values, events["unit"]):
        raise InputError(
            f"{name!r} describes units, not trials. Choose units with --unit; or, if each "
            f"{name!r} had trials of its own, add {_cure('trial', name, spelt)}"
        )


def _splits_few(name: Any, values: pd.Series, events: pd.DataFrame) -> list[str]:
    """Name the trials that a label splits, if they are so few that it may be misspelt."""
    is_split = pd.Series(codes_of(values)).groupby(events["trial"].to_numpy()).nunique() > 1
    note = (
        f"The events of trial {listing(is_split.index[is_split])} differ in {name!r}, and were "
        "taken for separate trials. If that is a slip, correct those cells."
    )
    return [note] if is_split.mean() < 1 / 2 else []


def _cure(role: str, name: Any, spelt: dict[str, list[Any]]) -> str:
    parts = spelt.get(role, [])
    return "--column " + shlex.quote(
        f"{role}=" + "+".join(map(str, [*parts[:-1], name, *parts[-1:]]))
    )


def _is_called(name: Any, pattern: str) -> bool:
    return any(re.fullmatch(f"({pattern})s?", word) for word in words(name))


def _splits_both(name: Any, spelt: dict[str, list[Any]]) -> str:
    return (
        f"The events' label {name!r} was not used, so events that differ in it are pooled. "
        f"If it tells trials apart, say {_cure('trial', name, spelt)} and if units, "
        f"{_cure('unit', name, spelt)}"
    )


def _groups_units(name: Any) -> str | None:
    if _is_called(name, _OF_A_UNIT):
        return None
    return (
        f"The units differ in {name!r}, which was not used. If they were not recorded together, "
        "they share no trials: choose one group with --unit."
    )


def _groups_trials(name: Any, spelt: dict[str, list[Any]]) -> str | None:
    if "unit" not in spelt or not _is_called(name, _OF_A_SESSION):
        return None
    return (
        f"A unit id is taken for the same unit in each {name!r}. If units are numbered afresh, "
        f"say {_cure('unit', name, spelt)}"
    )


def restarts(events: pd.DataFrame) -> list[str]:
    """Note the trains that are listed twice, each time from their start: two trains, one id."""
    if "trial" not in events:
        return []
    keys = [codes_of(events[role]) for role in ("trial", "unit") if role in events]
    opens = np.r_[True, np.any([key[1:] != key[:-1] for key in keys], axis=0)]
    if opens.mean() > 1 / 3:  # The rows do not come train by train.
        return []
    first, time = np.flatnonzero(opens), events["time"].to_numpy()
    last = pd.Series(time[np.r_[first[1:], len(time)] - 1])
    again = time[first] < last.groupby([key[first] for key in keys]).shift().to_numpy()
    if again.mean() < 1 / 4:
        return []
    return [
        f"The times of trial {listing(events['trial'].iloc[first[again]].unique())} start again "
        "further down, and were pooled. If these are other trials or units, add a column that "
        "tells them apart."
    ]
