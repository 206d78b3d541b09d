"""Checks and conversions of times, trains and tables, shared by `Trials` and the readers."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import as_ids, counted, listing, positions
from bayeswarp.data.limits import check_limit
from bayeswarp.data.times import as_times
from bayeswarp.errors import InputError


def stack_trains(
    trains: Iterable[Any], time_unit: str | None = None
) -> tuple[pd.DataFrame, int, int | None]:
    """Turn `trains[trial]` or `trains[trial][unit]` into events by position, and the two sizes."""
    rows = list(trains) if pd.api.types.is_list_like(trains) else []
    if not rows or not all(pd.api.types.is_list_like(row) for row in rows):
        raise InputError("Give a list with one array of times a trial, such as [[0.1, 0.4], []].")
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


def _is_array(item: Any) -> bool:
    return pd.api.types.is_list_like(item) and getattr(item, "ndim", 1) > 0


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


def check_inside(time: np.ndarray, trial_index: np.ndarray, table: pd.DataFrame) -> None:
    """Refuse events that have no finite time or lie outside their own trial's window."""
    start, stop = (table[end].to_numpy()[trial_index] for end in ("start", "stop"))
    if (unusable := ~np.isfinite(time)).any():
        raise InputError(
            f"Trial {listing(table.index[np.unique(trial_index[unusable])])} has an event whose "
            "time is missing or infinite. Give it a number, or remove it."
        )
    if (outside := (time < start) | (time > stop)).any():
        k = outside.argmax()
        raise InputError(
            f"The event at {time[k]} lies outside the window of trial "
            f"{listing(table.index[trial_index[[k]]])}, {start[k]} to {stop[k]} "
            f"({outside.sum():,} of {counted(len(time), 'event')} outside). Widen the windows, or "
            "check that events and windows are on the same clock and in the same unit of time."
        )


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
