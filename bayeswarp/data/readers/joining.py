"""Join a recording with its trials table, in one unit of time, and select trials."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayeswarp.data.building import event_positions
from bayeswarp.data.labels import listing, locate, merge_alike, positions, widened
from bayeswarp.data.readers.headers import ENDS, anchor_columns, require_one_unit, trial_column
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.readers.splitting import NUMBER_IN_GROUP
from bayeswarp.data.readers.windows import NARROWED
from bayeswarp.data.times import SECONDS, carries_unit, precision, suffix_unit
from bayeswarp.errors import InputError


def join(recording: Recording, given: Recording | None, options: Options) -> Recording:
    """List a recording's units and its trials: those `given`, its own, or else their bare ids."""
    recording = _with_own_trials(recording) if given is None else _with_given(recording, given)
    columns = {name: merge_alike(widened(x)) for name, x in recording.table.items()}
    table = pd.DataFrame(columns, recording.table.index)
    anchors = anchor_columns(table, options.align_to)
    units = [recording.time_unit, given and given.time_unit]
    units += [suffix_unit(name) for name in anchors if name not in recording.timed]
    stated, said = next(filter(None, units), None), options.time_unit
    if said and stated in SECONDS and said != stated:
        raise InputError(
            f"The data says that its times are in {stated}, and --time-unit {said} converts "
            "nothing. Leave it out."
        )
    in_seconds = options.sample_rate not in {None, 1} or carries_unit(options.window)
    times = [x for name, x in table.items() if name in (*ENDS, *anchors) and x.dtype.kind == "f"]
    return replace(
        recording.listed(),  # A unit that is silent from here on is kept.
        trials=table,
        time_unit=said or stated or ("s" if in_seconds else None),
        precision=max(recording.precision, precision(*times)),
    )


def select_trials(recording: Recording, options: Options) -> Recording:
    """Keep the trials with the wanted ids whose columns hold one of the wanted values."""
    table, events, ids = recording.table, recording.events, options.trial_ids
    if ids is None and not options.where:
        return recording
    kept = np.ones(len(table), dtype=bool)
    for name, wanted in options.where.items():
        column = table[trial_column(table, name, "--where")]
        values = pd.Index(column.dropna().unique())
        kept &= column.isin(values[locate(values, wanted, f"{name!r} value")]).to_numpy()
    rows = np.arange(len(table)) if ids is None else locate(table.index, ids, "trial")
    if not kept[rows].any():
        raise InputError("No trial meets all of the selection. Loosen --where or --trial.")
    table = table.iloc[rows[kept[rows]]]
    if "trial" in events:
        events = events[positions(table.index, events["trial"]) >= 0]
    return replace(recording, events=events, trials=table)


def _with_own_trials(recording: Recording) -> Recording:
    recording = recording.listed()
    if recording.trials is None:
        raise InputError(
            "The events have no 'trial' column, and there is no trials table to cut them by. "
            "Give --trials FILE with each trial's start and stop on the events' clock. If the "
            "file itself holds the trials, name them: --column trial=NAME, or --column "
            "start=NAME --column stop=NAME." + "".join(f" {x}" for x in recording.notes)
        )
    ids = recording.trials.index
    if recording.on_one_clock or ids.dtype.kind not in "iu" or not (np.diff(ids) > 1).any():
        return recording
    return recording.noting(
        f"The trial ids skip {listing(ids[:-1][np.diff(ids) > 1] + 1)}. A trial with no events "
        "counts only if a trials table (--trials) lists it."
    )


def _with_given(recording: Recording, given: Recording) -> Recording:
    require_one_unit(recording.time_unit, given.time_unit)
    recording, table = recording.noting(*given.notes), given.table
    if recording.on_one_clock:
        return replace(recording, trials=table, timed=given.timed)
    if recording.numbered:
        recording = recording.listed()
        recording = recording.renamed("trial", _ids_by_position(table, recording.table.index))
    elif table.index.name != "trial":
        raise InputError(
            "The trials table has no column 'trial' to match the events with. Add it, or pick one "
            f"with --column trial=NAME from: {listing(table.columns, 40)}."
        )
    own, notes = recording.table, []
    if NUMBER_IN_GROUP in own and (positions(table.index, own.index) < 0).all():
        # A table of trials 1, 2, ... serves each of the groups in which they are numbered afresh.
        rows = event_positions(table.index, own[NUMBER_IN_GROUP], "trial")
        notes += bool(np.ptp(np.bincount(rows, minlength=len(table)))) * [
            "Some groups have no events in some of the table's trials, which were left out. To "
            "count them as empty, give the table a row for each group and trial."
        ]
        table = table.iloc[rows].set_axis(own.index)
    if len(own):
        found = positions(table.index, own.index)
        own = own[found >= 0].set_axis(table.index[found[found >= 0]])
        table = table.join(own.drop(columns=table.columns, errors="ignore"))
    if recording.numbered and set(ENDS) <= set(own):
        # The source itself says which time was recorded.
        own = own.reindex(table.index)
        start, stop = np.fmax(table["start"], own["start"]), np.fmin(table["stop"], own["stop"])
        slack = max(recording.precision, 1e-6 * (stop - start).median())
        wider = (start < stop) & (np.fmax(start - table["start"], table["stop"] - stop) > slack)
        ends = {"start": table["start"].mask(wider, start), "stop": table["stop"].mask(wider, stop)}
        table = table.assign(**ends)
        notes += [f"{NARROWED} {listing(table.index[wider])}."] * bool(wider.any())
    event_positions(table.index, recording.events["trial"], "trial")
    timed = [name for name in recording.timed if name not in given.table]
    return replace(recording, trials=table, timed=(*timed, *given.timed)).noting(*notes)


def _ids_by_position(table: pd.DataFrame, trains: pd.Index) -> pd.Index:
    """Match trains to rows in order, unless the ids name or number the trains."""
    if len(table) != len(trains):
        raise InputError(
            f"The data holds {len(trains):,} trials, but the trials table has {len(table):,} rows. "
            "Give it a row for each, in order; or, if the trains are units, say --axes unit."
        )
    if table.index.name == "trial" and ((rows := positions(table.index, trains)) >= 0).all():
        return table.index[rows]
    numbers_them = any(set(table.index) == set(range(k, len(trains) + k)) for k in (0, 1))
    return table.index.sort_values() if numbers_them else table.index
