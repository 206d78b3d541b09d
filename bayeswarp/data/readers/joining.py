"""Join a recording with its trials table, and select trials."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import listing, locate, merge_alike, positions, widened
from bayeswarp.data.readers.headers import require_one_unit, trial_column
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.readers.splitting import NUMBER_IN_GROUP
from bayeswarp.data.readers.trial_tables import TrialsTable
from bayeswarp.data.readers.windows import NARROWED
from bayeswarp.data.validation import event_positions
from bayeswarp.errors import InputError


def join(recording: Recording, given: TrialsTable | None) -> Recording:
    """Give the recording a table of all its trials: the user's, its own, or one of bare ids."""
    recording = _with_own_trials(recording) if given is None else _with_given(recording, given)
    table = pd.DataFrame(recording.trials)
    columns = {name: merge_alike(widened(column)) for name, column in table.items()}
    return replace(recording, trials=pd.DataFrame(columns, index=table.index))


def _with_given(recording: Recording, given: TrialsTable) -> Recording:
    require_one_unit({"the events": recording.time_unit, "the trials": given.time_unit})
    recording, table = recording.noting(*given.notes), given.table
    if "trial" not in recording.events:
        return replace(recording, trials=table, timed=given.timed)
    if recording.numbered:
        recording = recording.listed()
        own = pd.DataFrame(recording.trials)
        recording = recording.renamed("trial", _ids_by_position(table, own.index))
    elif table.index.name != "trial":
        raise InputError(
            "The trials table has no column 'trial' to match the events with. Add it, or pick one "
            f"with --column trial=NAME from: {listing(table.columns, 40)}."
        )
    if recording.trials is not None:
        own = recording.trials
        found = positions(table.index, own.index)
        if NUMBER_IN_GROUP in own and (found < 0).all():
            recording, table = _for_each_group(recording, own, table)
            found = np.arange(len(own))
        extra = own.loc[found >= 0, own.columns.difference(table.columns, sort=False)]
        rows = table.index[found[found >= 0]]
        table = table.join(extra.set_axis(rows))
        if {"start", "stop"} <= set(own) and recording.numbered:
            recording, table = _within(recording, table, own[found >= 0].set_axis(rows))
    event_positions(table.index, recording.events["trial"], "trial")
    timed = [name for name in recording.timed if name not in given.table]
    return replace(recording, trials=table, timed=(*timed, *given.timed))


def _within(
    recording: Recording, table: pd.DataFrame, own: pd.DataFrame
) -> tuple[Recording, pd.DataFrame]:
    """Narrow the table's windows to the time that the source itself says was recorded."""
    given, own = (x.reindex(table.index, columns=["start", "stop"]) for x in (table, own))
    start, stop = np.fmax(given["start"], own["start"]), np.fmin(given["stop"], own["stop"])
    slack = max(recording.precision, 1e-6 * (stop - start).median())
    wider = (start < stop) & ((start > given["start"] + slack) | (stop < given["stop"] - slack))
    if not wider.any():
        return recording, table
    ends = {"start": given["start"].mask(wider, start), "stop": given["stop"].mask(wider, stop)}
    return recording.noting(f"{NARROWED} {listing(table.index[wider])}."), table.assign(**ends)


def _for_each_group(
    recording: Recording, own: pd.DataFrame, table: pd.DataFrame
) -> tuple[Recording, pd.DataFrame]:
    """Apply a table of trials 1, 2, ... to each of the groups in which they are numbered afresh."""
    rows = event_positions(table.index, own[NUMBER_IN_GROUP], "trial")
    if np.ptp(np.bincount(rows, minlength=len(table))):
        recording = recording.noting(
            "Some groups have no events in some of the table's trials, which were left out. To "
            "count them as empty, give the table a row for each group and trial."
        )
    return recording, table.iloc[rows].set_axis(own.index)


def select_trials(recording: Recording, ids: Any, where: Mapping[str, Any]) -> Recording:
    """Keep the trials with these ids whose columns hold one of the wanted values."""
    table = recording.trials
    if table is None or (ids is None and not where):
        return recording
    kept = np.ones(len(table), dtype=bool)
    for name, wanted in where.items():
        column = table[trial_column(table, name, "--where")]
        values = pd.Index(column.dropna().unique())
        kept &= column.isin(values[locate(values, wanted, f"{name!r} value")]).to_numpy()
    rows = np.arange(len(table)) if ids is None else locate(table.index, ids, "trial")
    if not kept[rows].any():
        raise InputError("No trial meets all of the selection. Loosen --where or --trial.")
    return recording.with_trials(table.iloc[rows[kept[rows]]])


def _with_own_trials(recording: Recording) -> Recording:
    if "trial" not in recording.events:
        if recording.trials is None:
            raise InputError(
                "The events have no 'trial' column, and there is no trials table to cut them by. "
                "Give --trials FILE with each trial's start and stop on the events' clock. If the "
                "file itself holds the trials, name them: --column trial=NAME, or --column "
                "start=NAME --column stop=NAME." + "".join(f" {x}" for x in recording.notes)
            )
        return recording
    recording = recording.listed()
    ids = pd.DataFrame(recording.trials).index
    if ids.dtype.kind in "iu" and len(gaps := np.flatnonzero(np.diff(ids) > 1)):
        return recording.noting(
            f"The trial ids skip {listing(ids[gaps] + 1)}. A trial with no events counts only if "
            "a trials table (--trials) lists it."
        )
    return recording


def _ids_by_position(table: pd.DataFrame, trains: pd.Index) -> pd.Index:
    """Match trains to rows in order, unless the ids name or number the trains."""
    n_trains = len(trains)
    if len(table) != n_trains:
        raise InputError(
            f"The data holds {n_trains:,} trials, but the trials table has {len(table):,} rows. "
            "Give it a row for each, in order; or, if the trains are units, say --axes unit."
        )
    if table.index.name == "trial" and ((rows := positions(table.index, trains)) >= 0).all():
        return table.index[rows]
    numbers_them = any(set(table.index) == set(range(k, n_trains + k)) for k in (0, 1))
    return table.index.sort_values() if numbers_them else table.index
