"""Join a recording with its trials table, and select trials."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import listing, locate, positions
from bayeswarp.data.readers.headers import require_one_unit, trial_column
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.readers.tables import TrialsTable
from bayeswarp.data.validation import event_positions
from bayeswarp.errors import InputError


def join(recording: Recording, given: TrialsTable | None) -> Recording:
    """Give the recording a table of all its trials: the user's, its own, or one of bare ids."""
    if given is None:
        return _with_own_trials(recording)
    require_one_unit({"the events": recording.time_unit, "the trials": given.time_unit})
    recording, table, own = recording.noting(*given.notes), given.table, recording.trials
    if "trial" not in recording.events:
        return replace(recording, trials=table)
    if recording.numbered and own is not None:
        ids = _ids_by_position(table, len(own))
        trial = ids[own.index.get_indexer(recording.events["trial"])]
        recording = replace(recording, events=recording.events.assign(trial=trial))
        own = own.set_axis(ids)
    elif table.index.name != "trial":
        raise InputError(
            "The trials table has no column 'trial' to match the events with. Add it, or pick one "
            f"with --column trial=NAME from: {listing(table.columns, 40)}."
        )
    event_positions(table.index, recording.events["trial"], "trial")
    if own is not None:
        found = positions(table.index, own.index)
        extra = own.loc[found >= 0, own.columns.difference(table.columns, sort=False)]
        table = table.join(extra.set_axis(table.index[found[found >= 0]]))
    return replace(recording, trials=table)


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
                "start=NAME --column stop=NAME, or for NWB --intervals NAME."
            )
        return recording
    if recording.trials is None:
        ids = pd.Index(pd.factorize(recording.events["trial"], sort=True)[1], name="trial")
        recording = replace(recording, trials=pd.DataFrame(index=ids))
    ids = pd.DataFrame(recording.trials).index
    if ids.dtype.kind in "iu" and len(gaps := np.flatnonzero(np.diff(ids) > 1)):
        return recording.noting(
            f"The trial ids skip {listing(ids[gaps] + 1)}. A trial with no events counts only if "
            "a trials table (--trials) lists it."
        )
    return recording


def _ids_by_position(table: pd.DataFrame, n_trains: int) -> pd.Index:
    """Match trains to rows in order, unless the ids number the trains."""
    if len(table) != n_trains:
        raise InputError(
            f"The data holds {n_trains:,} trials, but the trials table has {len(table):,} rows. "
            "Give it a row for each, in order; or, if the trains are units, say --axes unit."
        )
    numbers_them = any(set(table.index) == set(range(k, n_trains + k)) for k in (0, 1))
    return table.index.sort_values() if numbers_them else table.index
