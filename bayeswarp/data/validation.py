"""What `Trials` requires of its events and its table."""

from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import as_ids, counted, listing
from bayeswarp.data.limits import check_limit
from bayeswarp.data.times import as_times
from bayeswarp.errors import InputError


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
    """A trials table with distinct ids and sound windows, `start` and `stop` first."""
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
