"""Arrays whose axes the user names: ragged trains, padded times, and counts in bins."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.bins import COUNTS, Grid
from bayeswarp.data.building import stack_trains
from bayeswarp.data.labels import positions
from bayeswarp.data.limits import check_limit
from bayeswarp.data.readers.headers import IDS, role_of
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.times import as_times
from bayeswarp.errors import InputError

_INNER = "time", "event"
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def from_trains(
    trains: Any, axes: tuple[str, ...], first_id: int = 0, shape: tuple[int, ...] = ()
) -> Recording:
    """Read a list, or a list of lists, of arrays of times. `axes` names its levels.

    The outer level may stand for several axes, of this `shape`.
    """
    events, n_outer, n_inner = stack_trains(trains)
    sizes = (*(shape or [n_outer]), *([] if n_inner is None else [n_inner]))
    axes = tuple(IDS) if axes == ("trial",) and len(sizes) == 2 else axes
    train = events["trial"] * (n_inner or 1) + events.get("unit", 0)
    return _trains(sizes, axes, first_id).with_times(train.to_numpy(), events["time"].to_numpy())


def from_array(array: np.ndarray, name: str, options: Options, bin_times: Any = None) -> Recording:
    """Read an array of cells, of times, or of counts. `bin_times` are those of the bins."""
    axes = options.use("axes")
    if array.dtype == object:
        return _from_cells(array, name, axes, options.first_id)
    if array.dtype.kind not in "iufb":
        raise InputError(f"{name} holds {array.dtype}, not numbers. Choose another variable.")
    if axes is None and np.squeeze(array).ndim <= 1 and not _is_binary(array):
        check_limit("events", array.size, name)
        return Recording(pd.DataFrame({"time": array.astype(np.float64).ravel()}))
    array = array if len(axes or ()) == array.ndim else np.squeeze(array)
    inner = [axis for axis in axes or () if axis in _INNER]
    if len(inner) != 1 or len(axes) != array.ndim:
        raise InputError(
            f"{name} has the shape {array.shape}. Name its axes in that order with --axes: "
            "trial and unit, and either time (counts in bins) or event (padded times), as in "
            "--axes trial,time. If each row is an event, number its columns instead, as in "
            "--column unit=1 --column time=2"
        )
    array = np.moveaxis(array, axes.index(*inner), -1)
    trains = _trains(array.shape[:-1], tuple(x for x in axes if x not in inner), options.first_id)
    rows = array.reshape(len(trains.events), array.shape[-1])
    if inner == ["time"]:
        if bin_times is None and options.sample_rate is None:
            raise InputError(
                f"{name} does not say how wide its bins are. Give the bins per unit of time with "
                "--sample-rate, or the variable that holds their times with --column time=NAME."
            )
        starts = np.arange(rows.shape[1]) if bin_times is None else bin_times
        return from_counts(rows, trains, as_times(starts, "The times").ravel(), name)
    if _is_binary(array):
        raise InputError(f"{name} holds 0 and 1. For counts, name that axis time in --axes.")
    found = np.nonzero(~np.isnan(rows))
    return trains.with_times(found[0], rows[found].astype(np.float64))


def from_counts(counts: np.ndarray, trains: Recording, starts: np.ndarray, name: str) -> Recording:
    """Read counts (train, bin), where NaN is a bin that was not recorded.

    `trains` has an event for each row, which labels it.
    """
    n_bins = counts.shape[1]
    if n_bins < 2 or len(starts) != n_bins or not (np.diff(starts) > 0).all():
        raise InputError(
            f"The time axis of {name} has {n_bins} bins, which need as many increasing times "
            f"(there are {len(starts)}). Check the order of --axes."
        )
    seen, (edges, width) = counts == counts, _edges(starts)
    row, column = np.nonzero(seen & (counts != 0))
    repeats = counts[row, column].astype(np.float64)
    if not ((repeats > 0) & (repeats == np.round(repeats)) & np.isfinite(repeats)).all():
        raise InputError(
            f"{name} holds values that are not counts, such as rates. Give whole counts; or, if it "
            "holds times, name that axis event in --axes."
        )
    check_limit("events", int(repeats.sum()), name)
    trains, labels = trains.listed(), trains.events
    row, column = (np.repeat(x, repeats.astype(np.intp)) for x in (row, column))
    if width:
        recording = trains.with_times(row, edges[column] + width / 2)
        recording = replace(recording, grid=Grid(width, COUNTS))
    else:  # No one resolution holds, and events at the centres would be fitted as a comb.
        within = np.arange(1, len(row) + 1) * _GOLDEN_RATIO % 1
        recording = trains.with_times(row, edges[column] + within * np.diff(edges)[column])
        recording = recording.noting("The bins differ in width, so events were spread over them.")
    if "trial" not in labels:
        spans = [edges[np.flatnonzero(np.diff(x, prepend=False, append=False))] for x in seen]
        units = labels.get("unit", [None])
        return replace(recording, observed=dict(zip(units, spans, strict=True)))
    trials = trains.table
    trial = positions(trials.index, labels["trial"])
    recorded = pd.DataFrame(seen).groupby(trial).any().reindex(range(len(trials)), fill_value=False)
    start, after = (recorded.to_numpy()[:, ::step].argmax(axis=1) for step in (1, -1))
    stop = n_bins - after
    whole = seen.sum(axis=1) == (stop - start)[trial]
    present = np.zeros((len(trials), 1 if trains.units is None else len(trains.units)), bool)
    present[trial, 0 if trains.units is None else positions(trains.units, labels["unit"])] = whole
    trials = trials.assign(start=edges[start], stop=edges[stop])
    return replace(recording, trials=trials).with_trains(present)


def _edges(times: np.ndarray) -> tuple[np.ndarray, float]:
    """Find the edges of bins from their starts or centres, and their width if they have one."""
    width = float(f"{np.ptp(times) / (len(times) - 1):.12g}")
    if np.abs((times - times[0]) / width - np.arange(len(times))).max() > 1 / 4:
        return np.append(times, 2 * times[-1] - times[-2]), 0.0
    are_centres = abs(times[0] / width % 1 - 0.5) < 0.02  # An edge, and no centre, lies on time 0.
    return (times[0] + width * (np.arange(len(times) + 1) - are_centres / 2)).round(12), width


def _is_binary(array: np.ndarray) -> bool:
    return array.size > 2 and bool(((array == 0) | (array == 1)).all())


def _from_cells(
    cells: np.ndarray, name: str, axes: tuple[str, ...] | None, first_id: int
) -> Recording:
    def unpack(cell: Any) -> Any:
        cell = np.asarray(cell)
        if cell.dtype == object:
            return [unpack(inner) for inner in np.atleast_1d(np.squeeze(cell))]
        if cell.size and (np.squeeze(cell).ndim > 1 or cell.dtype.kind not in "iuf"):
            raise InputError(
                f"A cell of {name} holds {cell.dtype} in the shape {cell.shape}, not a row or a "
                "column of times. Choose another variable with --variable."
            )
        if cell.size > 20 and _is_binary(cell):
            raise InputError(f"The cells of {name} hold 0 and 1, not times. Save one matrix.")
        return cell.ravel() if cell.size else np.empty(0)

    if axes is None:
        raise InputError(
            f"{name} holds cells in the shape {cells.shape}, and the file does not say what a cell "
            "is. Say --axes trial or --axes unit; for more axes, --axes trial,unit or "
            "unit,condition,trial."
        )
    is_nested = any(np.asarray(cell).dtype == object for cell in cells.flat)
    if is_nested or cells.ndim != len(axes):
        cells = np.atleast_1d(np.squeeze(cells))
    return from_trains([unpack(cell) for cell in cells.flat], axes, first_id, cells.shape)


def _trains(sizes: tuple[int, ...], axes: tuple[str, ...], first_id: int) -> Recording:
    """List the trains along some axes, an event each. A further axis becomes a trial column."""
    roles = [role_of(axis) if role_of(axis) in IDS else axis for axis in axes]
    further = set(roles) - set(IDS)
    is_named = len(set(roles)) == len(roles) == len(sizes)
    if not is_named or further & {*_INNER, "start", "stop"} or (further and "trial" not in roles):
        ways = {1: "trial or --axes unit", 2: "trial,unit or --axes unit,trial"}
        way = ways.get(len(sizes), "unit,condition,trial or the like, with a name for each axis")
        raise InputError(f"The trains are laid out as {tuple(sizes)}. Say --axes {way}.")
    size = dict(zip(roles, sizes, strict=True))
    of_trials = {axis: n for axis, n in size.items() if axis != "unit"}
    check_limit("trials", n_trials := math.prod(of_trials.values()))
    check_limit("units", size.get("unit", 1))
    check_limit("trains", math.prod(sizes))
    index = dict(zip(roles, np.indices(sizes).reshape(len(sizes), math.prod(sizes)), strict=True))
    events, trials, units = pd.DataFrame({"time": np.zeros(math.prod(sizes))}), None, None
    if of_trials:
        shape = tuple(of_trials.values())
        events["trial"] = np.ravel_multi_index([index[x] for x in of_trials], shape) + first_id
        columns = dict(zip(of_trials, np.indices(shape).reshape(len(shape), -1), strict=True))
        ids = pd.RangeIndex(n_trials, name="trial") + first_id
        trials = pd.DataFrame({x: k + first_id for x, k in columns.items() if x != "trial"}, ids)
    if "unit" in size:
        events["unit"], units = index["unit"] + first_id, pd.RangeIndex(size["unit"]) + first_id
    return Recording(events, trials, units, numbered=trials is not None)
