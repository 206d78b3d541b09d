"""Trials as the objects of pynapple and Neo, and as an NWB file. All of those are in seconds.

Pynapple and NWB have one clock, so there the trials are laid out in turn, with gaps between them.
"""

import re
import uuid
from collections.abc import Collection
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import listing
from bayeswarp.data.readers.recording import optional_library
from bayeswarp.data.times import SECONDS
from bayeswarp.data.trials import Trials
from bayeswarp.errors import warn_of
from bayeswarp.files import replacing

ZERO = "zero_time"  # the column that says where a trial's time 0 lies on the one clock
TAKEN = ZERO, "end", "start_time", "stop_time", "id", "tags", "timeseries", "columns", "colnames"
TAKEN_BY_TABLES = "name", "description", "index", "values", "shape", "time_support"
DESCRIPTION = (
    "Spike times that bayeswarp aligned. The clock is not the recording's: trials are laid out in "
    f"turn, and a spike's aligned time is its time less its trial's {ZERO}."
)


def to_pynapple(trials: Trials) -> tuple[Any, Any]:
    """A TsGroup of the units, and an IntervalSet of the trials with their columns as metadata."""
    nap = optional_library("pynapple", "pynapple's objects", "Making")
    windows, trains, columns = _on_one_clock(trials)
    ids, names = _numbered(_units(trials))
    if (masked := ~trials.observed.all(axis=0)).any():
        warn_of(
            f"A TsGroup has one time support, but unit {listing(_units(trials)[masked])} was not "
            "observed on every trial. Use the trials' column observed_KEY for that unit's rate."
        )
        columns |= {f"observed_{ids[u]}": trials.observed[:, u] for u in np.flatnonzero(masked)}
    intervals = nap.IntervalSet(*windows.T, metadata=columns)
    members = {k: nap.Ts(x, time_support=intervals) for k, x in zip(ids, trains, strict=True)}
    metadata = pd.DataFrame({"unit_name": names}, ids)
    return nap.TsGroup(members, time_support=intervals, metadata=metadata), intervals


def to_neo(trials: Trials) -> Any:
    """A Block with a Segment a trial and a Group a unit. An unobserved train is left out."""
    neo, seconds = optional_library("neo", "Neo's objects", "Making"), _seconds(trials)
    block, groups = neo.Block(name=trials.name), [neo.Group(name=str(x)) for x in _units(trials)]
    block.groups.extend(groups)
    trains = np.split(seconds * trials.time, trials.counts.cumsum()[:-1])
    for i, row in enumerate(pd.DataFrame(_columns(trials, ())).to_dict("records")):
        segment = neo.Segment(name=str(row["trial"]), index=i)
        segment.annotations.update(row)
        window = {"t_start": seconds * trials.start[i], "t_stop": seconds * trials.stop[i]}
        for u in np.flatnonzero(trials.observed[i]):
            times = trains[i * trials.n_units + u]
            train = neo.SpikeTrain(times, units="s", name=groups[u].name, **window)
            segment.spiketrains.append(train)
            groups[u].add(train)
        block.segments.append(segment)
    return block


def write_nwb(trials: Trials, path: Path) -> None:
    """Write the tables `units`, with `obs_intervals`, and `trials`, whole or not at all."""
    pynwb = optional_library("pynwb", "NWB files", "Writing")
    windows, trains, columns = _on_one_clock(trials)
    file = pynwb.NWBFile(DESCRIPTION, str(uuid.uuid4()), datetime.now(UTC))
    columns = {"start_time": windows[:, 0], "stop_time": windows[:, 1]} | columns
    file.trials = pynwb.epoch.TimeIntervals(
        name="trials",
        description="Each trial's aligned window, and its columns as they were given.",
        id=_numbered(trials.table.index)[0],
        columns=[pynwb.core.VectorData(name=x, description=x, data=y) for x, y in columns.items()],
    )
    file.add_unit_column("unit_name", "The unit's id in the data that was aligned.")
    for u, (number, name) in enumerate(zip(*_numbered(_units(trials)), strict=True)):
        observed = windows[trials.observed[:, u]]
        file.add_unit(id=number, spike_times=trains[u], obs_intervals=observed, unit_name=name)
    with replacing(path) as temporary, pynwb.NWBHDF5IO(temporary, "w") as io:
        io.write(file)


def _on_one_clock(trials: Trials) -> tuple[np.ndarray, list[np.ndarray], dict[str, Any]]:
    """The windows (trial, 2), each unit's times, and the trials' columns with their zeros."""
    seconds, first = _seconds(trials), trials.start.min()
    zeros = 2 * (trials.stop.max() - first) * np.arange(trials.n_trials) - first
    windows = seconds * (np.column_stack([trials.start, trials.stop]) + zeros[:, None])
    time = seconds * (trials.time + zeros[trials.trial_index])
    by_unit = time[np.argsort(trials.unit_index, kind="stable")]
    trains = np.split(by_unit, trials.counts.sum(axis=0).cumsum()[:-1])
    return windows, trains, {ZERO: seconds * zeros} | _columns(trials, TAKEN + TAKEN_BY_TABLES)


def _columns(trials: Trials, taken: Collection[str]) -> dict[str, Any]:
    """The trials' ids and own columns, as numbers or text, under names that all formats allow."""
    columns: dict[str, Any] = {}
    for label, column in trials.table.drop(columns=["start", "stop"]).reset_index().items():
        name = re.sub(r"[/:]|^\.?$", "_", str(label)) if taken else str(label)
        while name in taken or name in columns:
            name += "_original"
        if pd.api.types.is_numeric_dtype(column):
            columns[name] = column.to_numpy(float) if column.hasnans else column.to_numpy()
        else:
            columns[name] = ["" if pd.isna(x) else str(x) for x in column]
    return columns


def _units(trials: Trials) -> pd.Index:
    return pd.Index([0]) if trials.units is None else trials.units


def _numbered(ids: pd.Index) -> tuple[list[int], list[str]]:
    """Whole numbers for the ids, which are the ids themselves where they can be, and their text."""
    return list(ids if ids.dtype.kind in "iu" else range(len(ids))), list(map(str, ids))


def _seconds(trials: Trials) -> float:
    if trials.time_unit is None:
        warn_of("The unit of time is unknown, and is written as seconds. Give it with --time-unit.")
    return SECONDS[trials.time_unit or "s"]
