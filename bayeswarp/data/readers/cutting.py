"""Cut a recording into trials, and account for every event that is left out."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.bins import grid_of
from bayeswarp.data.building import keep_observed
from bayeswarp.data.clocks import ALIGNED, CLOCK_ZERO, NONE, Timetable, Timing, is_amount
from bayeswarp.data.labels import counted, positions
from bayeswarp.data.limits import check_limit
from bayeswarp.data.readers import coverage
from bayeswarp.data.readers.headers import ENDS, trial_column
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.readers.windows import UNITS_ADVICE, Plan
from bayeswarp.data.times import SHOWN_UNITS
from bayeswarp.data.validation import check_inside
from bayeswarp.errors import InputError


def cut(recording: Recording, options: Options) -> dict[str, Any]:
    """The fields of `Trials`: each of the recording's trials with its window and its events."""
    plan = Plan(_centred(recording), options)
    recording = plan.recording = plan.recording.with_units(options.units)
    events, time = recording.events, recording.events["time"].to_numpy()
    if events.empty:
        raise InputError("There are no events in any trial. Check the data and the selection.")
    observed = coverage.recorded(plan, options.mask)
    row, trial = (_on_one_clock if recording.on_one_clock else _in_own_trials)(time, plan)
    if not len(trial):
        raise InputError(
            f"No event lies in any trial's window: the events run from {_extent(time)}, "
            f"the windows from {_extent(plan.on_clock)}. {UNITS_ADVICE}"
        )
    time = time[row]
    for move, name in [(np.subtract, "zero"), (np.maximum, "start"), (np.minimum, "stop")]:
        move(time, plan.windows[name].to_numpy()[trial], out=time)
    _to_whole_bins(time, trial, plan)
    coverage.name_unrecorded(time, trial, plan)
    unit = np.zeros(len(time), dtype=np.int32)
    if recording.units is not None:
        unit = positions(recording.units, events["unit"])[row]
    fields, lost = keep_observed(time, trial, unit, observed, plan.windows.index)
    table, timing = _with_new_zero(plan)
    return fields | {
        "table": table,
        "units": recording.units,
        "by": options.by and trial_column(table, options.by, "--by"),
        "notes": (*plan.notes, *lost),
        "time_unit": recording.time_unit if recording.time_unit in SHOWN_UNITS else None,
        "resolution": recording.grid.step,
        "_timing": timing,
    }


def _with_new_zero(plan: Plan) -> tuple[pd.DataFrame, Timing]:
    """The trials' table, and its clocks. Quantities that are moments move with time 0."""
    recording, windows, ends = plan.recording, plan.windows, plan.ends
    table = plan.table.loc[windows.index].assign(**windows[ENDS])
    timing = Timing(plan.stated, recording.timed, ticks=recording.grid.meaning)
    if recording.on_one_clock or plan.align_to:
        table[CLOCK_ZERO] = windows["zero"] + (
            0 if recording.on_one_clock else table.get(CLOCK_ZERO, 0)
        )
        if not recording.on_one_clock:
            time = recording.events["time"]
            ends = ends.fillna({"start": time.min(), "stop": time.max()})
        source = ends.assign(zero=plan.former_zero).loc[windows.index].sub(windows["zero"], axis=0)
        timing = replace(timing, source=source, presumed=plan.presumed)
    times = Timetable(table, timing, recording.time_unit)
    names = [x for x in recording.timed if CLOCK_ZERO in table and x in table]
    readings = {name: times.read(name, moment=not is_amount(name)) for name in names}
    moved = {name: x.values for name, x in readings.items() if x.clock != NONE}
    return table.assign(**moved), replace(
        timing, stated=plan.stated | dict.fromkeys(moved, ALIGNED)
    )


def _centred(recording: Recording) -> Recording:
    """Find times that start or end their bins, while the source's own windows still show it."""
    table, events = recording.table, recording.events
    if recording.grid.step or recording.on_one_clock or not {*ENDS} <= {*table}:
        return recording
    trial, ends = positions(table.index, events["trial"]), table[ENDS].to_numpy(float).T
    if not (grid := grid_of(events["time"].to_numpy(), trial, *ends)).to_centre:
        return recording
    return replace(recording, events=events.assign(time=events["time"] + grid.to_centre), grid=grid)


def _to_whole_bins(time: np.ndarray, trial: np.ndarray, plan: Plan) -> None:
    """Move the windows' ends to the edges of the bins that they keep, if all cut a bin alike."""
    for end, step in zip(ENDS, np.multiply([-1, 1], plan.recording.grid.step), strict=True):
        inside = (plan.windows[end].to_numpy()[trial] - time) / step if step else np.full(1, 0.5)
        short = np.floor(inside + 1e-6) + 0.5 - inside
        if np.ptp(short) < 1e-3 < abs(short[0]):
            plan.windows[end] = (plan.windows[end] + step * short[0]).round(12)
            plan.notes.append(f"The windows' {end} was moved to the nearest edge of a bin.")


def _in_own_trials(time: np.ndarray, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """Flag the events that are kept, and find their trials among the plan's windows."""
    recording, ids, (start, stop), slack = (
        plan.recording,
        plan.table.index,
        plan.on_clock,
        plan.slack,
    )
    trial = positions(ids, recording.events["trial"])
    stated = plan.ends.fillna({"start": -np.inf, "stop": np.inf})
    check_inside(time, trial, stated, slack + recording.grid.step / 2)
    trial = plan.windows.index.get_indexer(ids).astype(np.int32)[trial]
    kept = (trial >= 0) & (time >= (start - slack)[trial]) & (time <= (stop + slack)[trial])
    plan.notes += _left_out(~kept)
    return kept, trial[kept]


def _on_one_clock(time: np.ndarray, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the events in each window, and those windows' positions in the plan."""
    if not np.isfinite(time).all():
        raise InputError("An event's time is missing or infinite. Give it a number, or remove it.")
    order, (start, stop), slack = np.argsort(time, kind="stable"), plan.on_clock, plan.slack
    # An event on the join of two back-to-back trials belongs to the later one alone.
    starts = np.sort(start)
    after = starts[np.minimum(np.searchsorted(starts, stop - slack), len(starts) - 1)]
    end = np.where(abs(after - stop) <= slack, np.nextafter(after - slack, -np.inf), stop + slack)
    first = np.searchsorted(time, start - slack, sorter=order)
    counts = np.maximum(np.searchsorted(time, end, "right", sorter=order) - first, 0)
    check_limit("events", int(counts.sum()))
    row = np.concatenate([order[k : k + n] for k, n in zip(first, counts, strict=True)])
    del order
    uses = np.bincount(row, minlength=len(time))
    n_shared = int((uses > 1).sum())
    plan.notes += _left_out(uses == 0)
    if (starts[1:] < np.sort(stop)[:-1] - slack).any():
        plan.notes.append(f"Some trials overlap, and share {counted(n_shared, 'event')}.")
    if len(time) >= 5 and len(start) > 1 and not 0.01 < np.ptp(time) / np.ptp([start, stop]) < 100:
        plan.notes.append(
            f"The events run from {_extent(time)}, but the trials from {_extent([start, stop])}: "
            f"they may be in different units. {UNITS_ADVICE}"
        )
    return row, np.repeat(np.arange(len(start), dtype=np.int32), counts)


def _extent(times: Any) -> str:
    return f"{np.min(times):g} to {np.max(times):g}"


def _left_out(lost: np.ndarray) -> list[str]:
    note = f"Left out {lost.sum():,} of {counted(len(lost), 'event')}, outside the trials' windows."
    return [note] if lost.any() else []
