"""From trains and tidy tables to the fields of `Trials`."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import as_ids, counted, listing, positions
from bayeswarp.data.limits import check_limit
from bayeswarp.data.times import as_times, bin_width, carries_unit, is_series, precision
from bayeswarp.data.validation import check_inside, checked_table, require_columns
from bayeswarp.errors import InputError


def tidy_tables(
    trains: Any, window: Any, trial_ids: Any, unit_ids: Any, columns: dict, time_unit: str | None
) -> tuple[pd.DataFrame, pd.DataFrame, pd.Index | None]:
    """The events, the trials and the units of `Trials.from_arrays`."""
    events, n_trials, n_units = stack_trains(trains, time_unit)
    ids = as_ids(range(n_trials) if trial_ids is None else trial_ids, "trial")
    own = {
        name: as_times(x, repr(name), time_unit) if carries_unit(x) else pd.Series(x).array
        for name, x in columns.items()
    }
    windows = as_times(window, "The window", time_unit)
    if windows.shape not in {(2,), (n_trials, 2)}:
        raise InputError("Give the window as (start, stop), or as one such pair a trial.")
    if {"start", "stop"} & own.keys():
        raise InputError("Give start and stop as the window, not among the columns.")
    for name, values in {"trial_ids": ids, **own}.items():
        if len(values) != n_trials:
            raise InputError(f"{name!r} has {len(values)} values for {n_trials} trials.")
    start, stop = np.broadcast_to(windows, (n_trials, 2)).T
    table = pd.DataFrame({"start": start, "stop": stop, **own}, index=ids)
    events["trial"] = ids[events["trial"]]
    if n_units is None and unit_ids is None:
        return events, table, None
    units = as_ids(range(n_units or 1) if unit_ids is None else unit_ids, "unit")
    if len(units) != (n_units or 1):
        raise InputError(f"'unit_ids' has {len(units)} values for {n_units or 1} units.")
    return events.assign(unit=units[events["unit"]] if n_units else units[0]), table, units


def fields_of(
    events: pd.DataFrame, table: pd.DataFrame, unit_ids: Any, observed: Any, time_unit: str | None
) -> dict[str, Any]:
    """The fields of `Trials.from_tables`."""
    require_columns(events, ["trial", "time"], "events")
    time_unit = time_unit or ("s" if carries_unit(events["time"]) else None)
    table = checked_table(table.set_index("trial") if "trial" in table else table, time_unit)
    units, shape = None, (len(table), 1)
    if "unit" in events:
        present = pd.factorize(events["unit"], sort=True)[1]
        units = as_ids(present if unit_ids is None else unit_ids, "unit")
        check_limit("units", len(units))
        check_limit("trains", len(table) * len(units))
        shape = len(table), len(units)
    observed = np.ones(shape, bool) if observed is None else np.asarray(observed, dtype=bool)
    if observed.shape not in {shape, shape[:1] if shape[1] == 1 else shape}:
        raise InputError(f"'observed' has shape {observed.shape}; give it the shape {shape}.")
    time = as_times(events["time"], "The time column", time_unit)
    events, notes = unpadded(events.assign(time=time))
    trial = event_positions(table.index, events["trial"], "trial")
    unit = 0 * trial if units is None else event_positions(units, events["unit"], "unit")
    fields, lost = keep_observed(
        events["time"].to_numpy(), trial, unit, observed.reshape(shape), table.index
    )
    # Events that only rounding has left outside their window go on its edge.
    time, trial, ends = fields["time"], fields["trial_index"], table[["start", "stop"]].to_numpy().T
    check_inside(time, trial, table, precision(time, *ends))
    fields |= {"time": np.clip(time, *ends[:, trial]), "table": table, "units": units}
    return fields | {"time_unit": time_unit, "notes": (*notes, *_unused_labels(events), *lost)}


def _unused_labels(events: pd.DataFrame) -> list[str]:
    """Note the further columns of a tidy events table that tell apart the events of a train."""
    keys = [name for name in ("trial", "unit") if name in events]
    labels = events.drop(columns=[*keys, "time"]).select_dtypes(exclude="floating").astype(str)
    return [
        f"The events' label {name!r} was not used, so events that differ in it are pooled. "
        f"If it tells trials apart, use read(events, by={name!r})."
        for name, x in labels.items()
        if x.groupby([events[key] for key in keys], observed=True).nunique().max() > 1
    ]


def stack_trains(
    trains: Iterable[Any], time_unit: str | None = None
) -> tuple[pd.DataFrame, int, int | None]:
    """Turn `trains[trial]` or `trains[trial][unit]` into events by position, and the two sizes."""
    rows = list(trains) if pd.api.types.is_list_like(trains) else []
    rows = [_of_series(row) if is_series(row) else row for row in rows]
    rows = [as_times(row, "Each train", time_unit) if is_series(row) else row for row in rows]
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


def _of_series(series: Any) -> Any:
    """The columns of pynapple's frame of counts, each a train; any other series is one."""
    are_units = hasattr(series, "columns") and bin_width(series)
    return [series[:, k] for k in range(series.shape[1])] if are_units else series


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
        is_even &= trains["size"].duplicated(keep=False)[trains["run"] > 0].all()
        falls = filled["run"][filled["last"] > fill].sum() > 1
        # A value that follows without falling must be the only one to repeat, in equal trains.
        stalls = (filled["run"] > 1).sum() > 1 < trains["run"].nunique()
        stalls &= np.ptp(trains["size"]) == 0 and not (real.diff() == 0).any()
        is_rising = not (trains["first"] > trains["last"]).any()
        if is_even and is_rising and (falls or stalls):
            note = f"Left out {padded.sum():,} times of {fill:g}, which pad their trains' ends."
            return events[~padded.to_numpy()], [note]
    return events, []


def keep_observed(
    time: np.ndarray, trial: np.ndarray, unit: np.ndarray, observed: np.ndarray, ids: pd.Index
) -> tuple[dict[str, Any], list[str]]:
    """Those fields of `Trials`, without the events of unobserved trains, and notes."""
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
