"""Account for the labels that lie beside the times, in any format.

Each is part of an id, or describes a trial or a unit, or is named in a note as unused.
"""

import re
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import distinct, listing, merge_alike, positions, words
from bayeswarp.data.readers.columns import (
    Table,
    codes_of,
    combined_ids,
    first_rows,
    is_constant_within,
)
from bayeswarp.data.readers.headers import IDS, named, qualifiers, require_one_unit
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.quality import quality_among
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.readers.trial_tables import trials_from
from bayeswarp.errors import InputError

NUMBER_IN_GROUP = "trial_in_group"
ROWS_SAMPLED = 10_000

_OF_A_UNIT = (
    "area|region|structure|layer|depth|(ch|chan|channel)|electrode|tetrode|shank|probe|type"
    "|quality|kslabel|snr|hemisphere|unit"
)
_OF_A_SESSION = "session|recording|animal|subject|mouse|rat|monkey|bird"

type Spelling = dict[str, list[Any]]  # the columns that make up the trials' ids, and the units'


def with_labels(
    recording: Recording, beside: Table, options: Options, headers: Mapping[str, Any] | None = None
) -> Recording:
    """Use, or name as unused, each column of `beside`, which has a row for each event.

    `headers` holds the names that the source has for the recording's `trial` and `unit`.
    """
    spelt = {x: [(headers or {}).get(x, x)] for x in IDS if x in recording.events}
    for role in IDS:
        for name in reversed(_chosen(role, spelt.get(role), beside.names, options)):
            recording = _split(recording, role, beside.ids(name))
            spelt[role] = [name, *spelt.get(role, [])]
    events, ids = recording.events, [x[-1] for x in spelt.values() if x[-1] not in options.groups]
    others = beside.frame.drop(columns=ids, errors="ignore")
    labels = {x: merge_alike(v) for x, v in others.items() if not _is_measured(v, events)}
    for name in (named(labels, group) for group in options.groups if "trial" in events):
        if name is not None and not is_constant_within(labels[name], recording.events["trial"]):
            recording = recording.noting(*_on_splitting(labels[name], recording.events, spelt))
            recording = _split(recording, "trial", beside.ids(name))
            spelt["trial"].insert(-1, name)
    events, taken = recording.events, [name for names in spelt.values() for name in names]
    of_trial, of_unit = (
        [x for x in labels if role in events and is_constant_within(labels[x], events[role])]
        for role in IDS
    )
    if of_trial:
        recording = _with_trial_columns(recording, beside.part(of_trial), options)
    of_each = pd.DataFrame({x: _first_of_each(labels[x], events["unit"]) for x in of_unit})
    if (quality := quality_among(of_each)) is not None:
        recording, taken = replace(recording, quality=quality), [*taken, quality.name]
    for name in (x for x in labels if x not in taken and codes_of(labels[x]).any()):
        recording = recording.noting(*_on_unused(name, name in of_trial, name in of_unit, spelt))
    return recording if recording.notes else recording.noting(*_restarts(events))


def _chosen(role: str, present: list[Any] | None, names: pd.Index, options: Options) -> list:
    """Find the columns that `--column role=a+b` adds to the ids that the events already have."""
    if (wanted := options.columns.get(role)) is None:
        return []
    parts = [wanted] if named(names, wanted) is not None else wanted.split("+")
    found = [named(names, x) for x in (qualifiers(wanted, present[0]) if present else parts)]
    if not found or None in found:
        return []
    options.use_columns([role])
    return found


def _split(recording: Recording, role: str, labels: pd.Series) -> Recording:
    """Make `labels` the ids, or tell apart by them the events that share an id."""
    events, trials = recording.events, recording.trials
    ids = labels.set_axis(events.index)
    if role not in events:
        unlisted: dict[str, Any] = {f"{role}s": None}
        return replace(recording, events=events.assign(**{role: ids}), **unlisted)
    ids = combined_ids([ids, events[role]])
    recording = replace(recording, events=events.assign(**{role: ids}))
    earlier = _first_of_each(events[role], ids)
    if role == "unit":
        spans = earlier.map(recording.observed.get).dropna().to_dict()
        return replace(recording, units=None, observed={**recording.observed, **spans})
    table = pd.DataFrame({NUMBER_IN_GROUP: earlier})
    if trials is not None:
        table = table.assign(**trials.iloc[positions(trials.index, earlier)].set_axis(table.index))
    return replace(recording, trials=table.rename_axis("trial"), numbered=False)


def _first_of_each(values: pd.Series, ids: pd.Series) -> pd.Series:
    return pd.Series(values.iloc[first_rows(ids)].tolist(), index=distinct(ids))


def _with_trial_columns(recording: Recording, columns: Table, options: Options) -> Recording:
    ids, unit = recording.events["trial"], recording.time_unit or options.time_unit
    first = columns.part(columns.names, first_rows(ids))
    found = trials_from(first, replace(options, time_unit=unit), distinct(ids))
    require_one_unit(recording.time_unit, found.time_unit)
    own, timed = recording.listed().table, (*recording.timed, *found.timed)
    table = own.join(found.table.drop(columns=own.columns, errors="ignore"))
    return replace(recording, trials=table, timed=timed).noting(*found.notes)


def _is_measured(values: pd.Series, events: pd.DataFrame) -> bool:
    """Whether a column holds a measurement of each event, such as its amplitude, not labels."""
    sample = values.iloc[:ROWS_SAMPLED].astype(str)
    if "trial" in events and is_constant_within(sample, events["trial"].iloc[:ROWS_SAMPLED]):
        return False
    has_fractions = sample.str.fullmatch(r"-?\d*[.,]\d*[1-9].*").any()
    return sample.nunique() > max(len(sample) / 2, 0 if has_fractions else 20)


def _on_splitting(labels: pd.Series, events: pd.DataFrame, spelt: Spelling) -> Iterator[str]:
    """Refuse to split trials by a label of units, and name them if so few that it may be a slip."""
    if "unit" in events and is_constant_within(labels, events["unit"]):
        raise InputError(
            f"{labels.name!r} describes units, not trials. Choose units with --unit; or, if each "
            f"{labels.name!r} had trials of its own, add {_cure('trial', labels.name, spelt)}"
        )
    is_split = pd.Series(codes_of(labels)).groupby(events["trial"].to_numpy()).nunique() > 1
    if is_split.mean() < 1 / 2:
        yield (
            f"The events of trial {listing(is_split.index[is_split])} differ in {labels.name!r}, "
            "and were taken for separate trials. If that is a slip, correct those cells."
        )


def _on_unused(name: Any, of_trial: bool, of_unit: bool, spelt: Spelling) -> Iterator[str]:
    """Say what may be lost with a label that is not used."""

    def is_called(pattern: str) -> bool:
        return any(re.fullmatch(f"({pattern})s?", word) for word in words(name))

    if not (of_trial or of_unit):
        yield (
            f"The events' label {name!r} was not used, so events that differ in it are pooled. "
            f"If it tells trials apart, say {_cure('trial', name, spelt)} and if units, "
            f"{_cure('unit', name, spelt)}"
        )
    elif not of_trial and not is_called(_OF_A_UNIT):
        yield (
            f"The units differ in {name!r}, which was not used. If they were not recorded "
            "together, they share no trials: choose one group with --unit."
        )
    elif not of_unit and "unit" in spelt and is_called(_OF_A_SESSION):
        yield (
            f"A unit id is taken for the same unit in each {name!r}. If units are numbered afresh, "
            f"say {_cure('unit', name, spelt)}"
        )


def _cure(role: str, name: Any, spelt: Spelling) -> str:
    parts = [*spelt.get(role, [])[:-1], name, *spelt.get(role, [])[-1:]]
    return "--column " + shlex.quote(f"{role}=" + "+".join(map(str, parts)))


def _restarts(events: pd.DataFrame) -> Iterator[str]:
    """Name the trains that are listed twice, each time from their start: two trains, one id."""
    if "trial" not in events:
        return
    keys = [codes_of(events[role]) for role in IDS if role in events]
    opens = np.r_[True, np.any([key[1:] != key[:-1] for key in keys], axis=0)]
    if opens.mean() > 1 / 3:  # The rows do not come train by train.
        return
    first, time = np.flatnonzero(opens), events["time"].to_numpy()
    last = pd.Series(time[np.r_[first[1:], len(time)] - 1])
    again = time[first] < last.groupby([key[first] for key in keys]).shift().to_numpy()
    if again.mean() >= 1 / 4:
        yield (
            f"The times of trial {listing(events['trial'].iloc[first[again]].unique())} start "
            "again further down, and were pooled. If these are other trials or units, add a column "
            "that tells them apart."
        )
