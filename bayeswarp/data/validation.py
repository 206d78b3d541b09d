"""Checks and conversions of times, trains and tables, shared by `Trials` and the readers."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import as_ids, counted, listing, positions
from bayeswarp.data.limits import check_limit
from bayeswarp.data.times import as_times, bin_width, is_series, precision
from bayeswarp.errors import InputError


def stack_trains(
    trains: Iterable[Any], time_unit: str | None = None
) -> tuple[pd.DataFrame, int, int | None]:
    """Turn `trains[trial]` or `trains[trial][unit]` into events by position, and the two sizes."""
    rows = list(trains) if pd.api.types.is_list_like(trains) else []
    rows = [_of_series(row, time_unit) if is_series(row) else row for row in rows]
    if not rows or not all(pd.api.types.is_list_like(row) for row in rows):
        raise InputError("Give a list with one array of times a trial, such as [[0.1, 0.4], []].")
    if any(isinstance(row, Mapping | pd.DataFrame) for row in rows):
        raise InputError(
            "A trial is given as a mapping or a table, whose keys are not times. Give a list of "
            "its arrays of times instead, such as list(trial.values())."
        )
    nested = any(_is_array(next(iter(row), None)) for row in rows)
    n_units = len(rows[0]) if nested else 1
    if nested and any(len(row) != n_units for row in rows):
        raise InputError("Each trial needs one array for each unit. Give [] for a silent unit.")
    flat = [train for row in rows for train in row] if nested else rows
    arrays = [as_times(train, "Each train", time_unit) for train in flat]
    if any(array.ndim != 1 for array in arrays):
        raise InputError("Each train must be a flat array of times. Flatten columns with ravel().")
    trial, unit = np.divmod(np.repeat(np.arange(len(arrays)), [len(x) for x in arrays]), n_units)
    events = pd.DataFrame({"trial": trial, "unit": unit, "time": np.concatenate(arrays)})
    return (events, len(rows), n_units) if nested else (events[["trial", "time"]], len(rows), None)


def _of_series(series: Any, time_unit: str | None) -> Any:
    """Take the times of pynapple's series; or, of a frame of counts, those of each column."""
    if hasattr(series, "columns") and bin_width(series):
        return [series[:, k] for k in range(series.shape[1])]
    return as_times(series, "Each train", time_unit)


def _is_array(item: Any) -> bool:
    return is_series(item) or (pd.api.types.is_list_like(item) and getattr(item, "ndim", 1) > 0)


def event_positions(ids: pd.Index, labels: pd.Series, noun: str) -> np.ndarray:
    """Find each event's trial or unit among `ids`."""
    if labels.hasnans:
        raise InputError(f"There is no {noun} for {counted(labels.isna().sum(), 'event')}. Add it.")
    found = positions(ids, labels)
    if (found < 0).any():
        raise InputError(
            f"The events name {noun} {listing(labels[found < 0].unique())}, but the {noun}s are "
            f"{listing(ids)}. Add the missing {noun}s, or use the same ids in both."
        )
    return found


def unpadded(events: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Drop the runs of one value that fill trains of rising times to one length, with a note."""
    time, keys = events["time"].to_numpy(), [x for x in ("trial", "unit") if x in events]
    for fill in dict.fromkeys([0, time.min(initial=np.inf), time.max(initial=-np.inf)]):
        if not keys or not max(2, len(time) / 100) <= np.sum(time == fill) < len(time):
            continue
        by = [events[key].to_numpy() for key in keys]
        real = pd.Series(np.where(time == fill, np.nan, time)).groupby(by)
        padded = real.bfill().isna() & (time == fill)
        trains = real.agg(["first", "last", "size"]).assign(run=padded.groupby(by).sum())
        filled = trains[trains["run"] > 0]
        # Each unit, or each trial, may have been a matrix of its own.
        sizes = [filled["size"].groupby(level=k).nunique().max() for k in range(len(keys))]
        is_even = (min(sizes) if keys[1:] else filled["size"].nunique()) == 1
        is_even &= trains["size"].isin(filled["size"]).sum() > 1
        falls = filled["run"][filled["last"] > fill].sum() > 1
        # A value that follows without falling must be the only one to repeat, in equal trains.
        stalls = (filled["run"] > 1).sum() > 1 < trains["run"].nunique()
        stalls &= np.ptp(trains["size"]) == 0 and not (real.diff() == 0).any()
        is_rising = not (trains["first"] > trains["last"]).any()
        if is_even and is_rising and (falls or stalls):
            note = f"Left out {padded.sum():,} times of {fill:g}, which pad their trains' ends."
            return events[~padded.to_numpy()], [note]
    return events, []


def extents_by_trial(time: np.ndarray, trial_index: np.ndarray, n_trials: int) -> np.ndarray:
    """Give each trial's first and last time, shape (2, n_trials). Infinite if it is empty."""
    first, last = extents = np.repeat([[np.inf], [-np.inf]], n_trials, axis=1)
    np.fmin.at(first, trial_index, time)
    np.fmax.at(last, trial_index, time)
    return extents


def unused_labels(events: pd.DataFrame) -> list[str]:
    """Note the further columns of a tidy events table that tell apart the events of a train."""
    keys = [name for name in ("trial", "unit") if name in events]
    labels = events.drop(columns=[*keys, "time"]).select_dtypes(exclude="floating").astype(str)
    if labels.empty:
        return []
    varies = labels.groupby([events[key] for key in keys], observed=True).nunique().max() > 1
    return [
        f"The events' label {name!r} was not used, so events that differ in it are pooled. "
        f"If it tells trials apart, use read(events, by={name!r})."
        for name in labels.columns[varies]
    ]


def check_inside(
    time: np.ndarray, trial_index: np.ndarray, table: pd.DataFrame, slack: float = 0.0
) -> None:
    """Refuse events that have no finite time or lie outside their own trial's window."""
    if (unusable := ~np.isfinite(time)).any():
        raise InputError(
            f"Trial {listing(table.index[np.unique(trial_index[unusable])])} has an event whose "
            "time is missing or infinite. Give it a number, or remove it."
        )
    start, stop = table["start"].to_numpy(), table["stop"].to_numpy()
    outside = (time < (start - slack)[trial_index]) | (time > (stop + slack)[trial_index])
    if outside.any():
        event = outside.argmax()
        k = trial_index[event]
        raise InputError(
            f"The event at {time[event]} lies outside the window of trial "
            f"{listing(table.index[[k]])}, {start[k]} to {stop[k]} "
            f"({outside.sum():,} of {counted(len(time), 'event')} outside). Widen the windows, or "
            "check that events and windows are on the same clock and in the same unit of time."
        )


def snapped(time: np.ndarray, trial_index: np.ndarray, table: pd.DataFrame) -> np.ndarray:
    """Put the events that only rounding has left outside their window on its edge."""
    start, stop = table["start"].to_numpy(), table["stop"].to_numpy()
    check_inside(time, trial_index, table, precision(time, start, stop))
    return np.clip(time, start[trial_index], stop[trial_index])


def keep_observed(
    time: np.ndarray, trial: np.ndarray, unit: np.ndarray, observed: np.ndarray, ids: pd.Index
) -> tuple[dict[str, Any], list[str]]:
    """Drop the events of unobserved trains. Give those fields of `Trials`, and notes."""
    notes = []
    if not observed.all():
        kept = observed[trial, unit]
        time, trial, unit = time[kept], trial[kept], unit[kept]
        notes.append(
            f"Left out {counted((~observed).sum(), 'train')} and "
            f"{counted((~kept).sum(), 'event')} where a unit was not observed through the "
            f"whole trial (trial {listing(ids[~observed.all(axis=1)])})."
        )
    if not len(time):
        raise InputError("There are no events in any trial. Check the data and the windows.")
    return {"time": time, "trial_index": trial, "unit_index": unit, "observed": observed}, notes


def put_in_order(fields: dict[str, Any]) -> None:
    """Sort the events among the fields of `Trials`, into read-only arrays of their own.

    Each array is replaced in turn, so that only one is ever held twice.
    """
    dtypes = {"time": np.float64, "unit_index": np.intp, "trial_index": np.intp}
    fields.update({name: np.asarray(fields[name]) for name in dtypes})
    follows = True
    for key in map(fields.__getitem__, dtypes):
        follows = (key[1:] > key[:-1]) | ((key[1:] == key[:-1]) & follows)
    if not np.all(follows):
        order = np.lexsort([fields[name] for name in dtypes])
        for name in dtypes:
            fields[name] = read_only(fields[name][order])
        del order
    for name, dtype in dtypes.items():
        is_own = fields[name].flags.owndata and not fields[name].flags.writeable
        fields[name] = read_only(fields[name].astype(dtype, copy=not is_own))


def read_only(array: np.ndarray) -> np.ndarray:
    """Lock an array against changes."""
    array.flags.writeable = False
    return array


def check_windows(table: pd.DataFrame) -> None:
    """Refuse windows that are not finite or do not end after they start."""
    start, stop = table["start"].to_numpy(), table["stop"].to_numpy()
    if (wrong := ~(np.isfinite(start) & np.isfinite(stop) & (start < stop))).any():
        k = wrong.argmax()
        raise InputError(
            f"The window of trial {listing(table.index[[k]])} runs from {start[k]} to {stop[k]}. "
            "A window needs a finite start and a later stop."
        )


def checked_table(table: pd.DataFrame, time_unit: str | None = None) -> pd.DataFrame:
    """Give a trials table with distinct ids and sound windows, `start` and `stop` first."""
    table = table.rename(columns=str).rename_axis(columns=None)
    as_ids(table.columns, "column")
    require_columns(table, ["start", "stop"], "trials")
    check_limit("trials", len(table))
    if table.empty:
        raise InputError("There are no trials. Give the trials table a row for each.")
    start, stop = (
        as_times(table[end], f"The {end} column", time_unit) for end in ("start", "stop")
    )
    columns = ["start", "stop", *table.columns.drop(["start", "stop"])]
    table = table.assign(start=start, stop=stop)[columns].set_axis(as_ids(table.index, "trial"))
    check_windows(table)
    return table


def require_columns(table: pd.DataFrame, columns: list[str], what: str) -> None:
    """Refuse a table that lacks any of these columns."""
    if missing := [name for name in columns if name not in table]:
        raise InputError(
            f"The {what} table has no column {listing(missing)}. "
            f"Add it, or rename one of its columns: {listing(table.columns)}."
        )
