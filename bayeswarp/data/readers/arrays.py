"""Arrays whose axes the user names: ragged trains, padded times, and counts in bins."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.limits import check_limit
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.times import as_times
from bayeswarp.data.validation import stack_trains
from bayeswarp.errors import InputError


def from_trains(trains: Any, axes: tuple[str, ...], first_id: int = 0) -> Recording:
    """Read a list, or a list of lists, of arrays of times. `axes` names its levels."""
    events, n_outer, n_inner = stack_trains(trains)
    sizes = [n_outer] if n_inner is None else [n_outer, n_inner]
    if axes == ("trial",) and n_inner is not None:
        axes = ("trial", "unit")
    if len(set(axes) & {"trial", "unit"}) != len(axes) or len(axes) != len(sizes):
        example = "trial or --axes unit" if n_inner is None else "trial,unit or --axes unit,trial"
        raise InputError(f"The trains are laid out as {tuple(sizes)}. Say --axes {example}.")
    index = [events[level].to_numpy() for level in ("trial", "unit")[: len(axes)]]
    return _numbered(events["time"].to_numpy(), index, sizes, axes, first_id)


def from_array(
    array: np.ndarray, name: str, options: Options, first_id: int = 0, bin_times: Any = None
) -> Recording:
    """Read an array of cells, of times, or of counts. `bin_times` start the bins of counts."""
    axes = options.use("axes")
    if array.dtype == object:
        return _from_cells(array, name, axes, first_id)
    if array.dtype.kind not in "iufb":
        raise InputError(f"{name} holds {array.dtype}, not numbers. Choose another variable.")
    if axes is None and np.squeeze(array).ndim <= 1 and not _is_binary(array):
        check_limit("events", array.size, name)
        return Recording(pd.DataFrame({"time": array.astype(np.float64).ravel()}))
    if axes is not None and len(axes) != array.ndim:
        array = np.squeeze(array)
    if (
        axes is None
        or not len(axes) == len(set(axes)) == array.ndim
        or set(axes) - {"trial", "unit"} not in ({"time"}, {"event"})
    ):
        raise InputError(
            f"{name} has the shape {array.shape}. Name its axes in that order with --axes: "
            "trial and unit, and either time (counts in bins) or event (times padded with NaN). "
            "For example: --axes trial,time"
        )
    inner = "time" if "time" in axes else "event"
    array, axes = np.moveaxis(array, axes.index(inner), -1), tuple(x for x in axes if x != inner)
    if inner == "time":
        return _from_counts(array, name, axes, first_id, bin_times, options.sample_rate)
    if _is_binary(array) or (array.shape[-1] > 1 and (array[..., -2:] == 0).all(axis=-1).any()):
        raise InputError(
            f"{name} has rows that end in zeros. Pad times with NaN instead; or, if it holds "
            "counts in bins, name that axis time in --axes."
        )
    *index, _ = found = np.nonzero(~np.isnan(array))
    return _numbered(array[found].astype(np.float64), index, array.shape[:-1], axes, first_id)


def as_counts(values: np.ndarray, name: str) -> np.ndarray:
    """Check that the values in bins are counts, and not too many."""
    values = values.astype(np.float64)
    if not ((values >= 0) & (values == np.round(values)) & np.isfinite(values)).all():
        raise InputError(
            f"{name} holds values that are not counts, such as rates or NaN. Give whole counts; "
            "or, if it holds times, name that axis event in --axes."
        )
    check_limit("events", int(values.sum()), name)
    return values.astype(np.intp)


def _is_binary(array: np.ndarray) -> bool:
    return array.size > 2 and bool(((array == 0) | (array == 1)).all())


def _from_cells(
    cells: np.ndarray, name: str, axes: tuple[str, ...] | None, first_id: int
) -> Recording:
    if axes is None:
        raise InputError(
            f"{name} holds cells in the shape {cells.shape}, and the file does not say what a cell "
            "is. Say --axes trial or --axes unit; for two axes, --axes trial,unit or unit,trial."
        )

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

    is_nested = any(np.asarray(cell).dtype == object for cell in cells.flat)
    keeps_shape = cells.ndim == len(axes) == 2 and not is_nested
    trains = [[unpack(cell) for cell in row] for row in cells] if keeps_shape else unpack(cells)
    return from_trains(trains, axes, first_id)


def _from_counts(
    counts: np.ndarray,
    name: str,
    axes: tuple[str, ...],
    first_id: int,
    bin_times: Any,
    sample_rate: float | None,
) -> Recording:
    n_bins = counts.shape[-1]
    if bin_times is None and sample_rate is None:
        raise InputError(
            f"{name} does not say how wide its bins are. Give the bins per unit of time with "
            "--sample-rate, or the variable that holds their times with --column time=NAME."
        )
    starts = np.arange(n_bins) if bin_times is None else as_times(bin_times, "The times").ravel()
    if n_bins < 2 or len(starts) != n_bins or not (np.diff(starts) > 0).all():
        raise InputError(
            f"The time axis of {name} has {n_bins} bins, which need as many increasing times "
            f"(there are {len(starts)}). Check the order of --axes."
        )
    *index, bins = found = np.nonzero(counts)
    repeats = as_counts(counts[found], name)
    *index, bins = (np.repeat(x, repeats) for x in (*index, bins))
    recording = _numbered(starts[bins].astype(np.float64), index, counts.shape[:-1], axes, first_id)
    start, stop = float(starts[0]), float(2 * starts[-1] - starts[-2])
    if recording.trials is None:
        return replace(recording, observed={None: np.array([[start, stop]])})
    return replace(recording, trials=recording.trials.assign(start=start, stop=stop))


def _numbered(
    time: np.ndarray, index: list[np.ndarray], sizes: Any, axes: tuple[str, ...], first_id: int
) -> Recording:
    ids = {axis: pd.RangeIndex(size) + first_id for axis, size in zip(axes, sizes, strict=True)}
    for axis, labels in ids.items():
        check_limit(f"{axis}s", len(labels))
    events = pd.DataFrame(
        {x: k + first_id for x, k in zip(axes, index, strict=True)} | {"time": time}
    )
    trials = pd.DataFrame(index=ids["trial"].rename("trial")) if "trial" in ids else None
    return Recording(events, trials, ids.get("unit"), numbered=trials is not None)
