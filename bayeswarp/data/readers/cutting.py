"""Cut a recording into trials, and account for every event that is left out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.bins import grid_of
from bayeswarp.data.clocks import ALIGNED, CLOCK_ZERO, NONE, Timetable, Timing, is_amount
from bayeswarp.data.labels import counted, positions
from bayeswarp.data.limits import check_limit
from bayeswarp.data.readers.coverage import cut_short, recorded, unrecorded
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.readers.windows import (
    UNITS_ADVICE,
    on_clock,
    own_ends,
    plan_windows,
    rounding,
    zeros_of,
)
from bayeswarp.data.validation import check_inside, keep_observed
from bayeswarp.errors import InputError


def cut(
    recording: Recording,
    window: tuple[float, float] | None,
    align_to: str | None,
    mask: Mapping[Any, Any],
) -> dict[str, Any]:
    """Give each of the recording's trials its window and its events, as the fields of `Trials`."""
    recording = _centred(recording)
    table, events = pd.DataFrame(recording.trials), recording.events
    one_clock = "trial" not in events
    if events.empty:
        raise InputError("There are no events in any trial. Check the data and the selection.")
    if one_clock and not np.isfinite(events["time"]).all():
        raise InputError("An event's time is missing or infinite. Give it a number, or remove it.")
    zeros = zeros_of(recording, align_to)
    plan, notes = plan_windows(recording, zeros.zero, window, align_to)
    plan, observed = recorded(plan, recording, mask, notes)
    slack = max(rounding(*on_clock(plan), plan["zero"]), recording.precision)
    if one_clock:
        row, trial = _on_one_clock(events["time"].to_numpy(), plan, slack, notes)
    else:
        row, trial = _in_own_trials(recording, plan, slack, notes)
    if not len(trial):
        raise InputError(
            f"No event lies in any trial's window: the events run from {_extent(events['time'])}, "
            f"the windows from {_extent(on_clock(plan))}. {UNITS_ADVICE}"
        )
    time = events["time"].to_numpy()[row]
    for move, name in [(np.subtract, "zero"), (np.maximum, "start"), (np.minimum, "stop")]:
        move(time, plan[name].to_numpy()[trial], out=time)
    plan = _in_whole_bins(plan, time, trial, recording.grid.step, notes)
    ends = own_ends(table, one_clock)
    early = (plan["start"] + (plan["stop"] - plan["start"]) / 100).to_numpy()
    if len(time) >= 5 and (time < early[trial]).all():
        notes.append(f"All events lie in the first 1% of their windows. {UNITS_ADVICE}")
    elif window is not None:
        notes.extend(unrecorded(time, trial, plan, ends, one_clock))
    if one_clock and not recording.observed:
        notes.extend(cut_short(time, plan, events["time"].agg(["min", "max"]).to_numpy(), slack))
    unit = np.zeros(len(time), dtype=np.int32)
    if recording.units is not None:
        unit = positions(recording.units, events["unit"])[row]
    fields, lost = keep_observed(time, trial, unit, observed, plan.index)
    table = table.loc[plan.index].assign(start=plan["start"], stop=plan["stop"])
    timing = Timing(recording.clocks, recording.timed, ticks=recording.grid.meaning)
    if one_clock or align_to is not None:
        table[CLOCK_ZERO] = plan["zero"] + (0 if one_clock else table.get(CLOCK_ZERO, 0))
        if not one_clock:
            ends = ends.fillna({"start": events["time"].min(), "stop": events["time"].max()})
        source = ends.assign(zero=zeros.former).loc[plan.index].sub(plan["zero"], axis=0)
        timing = replace(timing, source=source, presumed=zeros.clock)
    return fields | {
        **_with_quantities_moved(Timetable(table, timing, recording.time_unit)),
        "units": recording.units,
        "resolution": recording.grid.step,
        "notes": (*recording.notes, *zeros.notes, *notes, *lost),
    }


def _centred(recording: Recording) -> Recording:
    """Find times that start or end their bins, while the source's own windows still show it."""
    table, events = pd.DataFrame(recording.trials), recording.events
    if recording.grid.step or "trial" not in events or not {"start", "stop"} <= set(table):
        return recording
    trial, ends = positions(table.index, events["trial"]), own_ends(table, False).to_numpy().T
    grid = grid_of(events["time"].to_numpy(), trial, *ends)
    if not grid.to_centre:
        return recording
    return replace(recording, events=events.assign(time=events["time"] + grid.to_centre), grid=grid)


def _in_whole_bins(
    plan: pd.DataFrame, time: np.ndarray, trial: np.ndarray, step: float, notes: list[str]
) -> pd.DataFrame:
    """Move the windows' ends to the edges of the bins that they keep, if all cut a bin alike."""
    for end, outwards in [("start", -1), ("stop", 1)] if step else []:
        inside = outwards * (plan[end].to_numpy()[trial] - time) / step
        short = np.floor(inside + 1e-6) + 0.5 - inside
        if np.ptp(short) < 1e-3 < abs(short[0]):
            plan = plan.assign(**{end: (plan[end] + outwards * step * short[0]).round(12)})
            notes.append(f"The windows' {end} was moved to the nearest edge of a bin.")
    return plan


def _with_quantities_moved(times: Timetable) -> dict[str, Any]:
    """Count from time 0 the quantities that are moments in or near their trials."""
    names = [x for x in times.timing.converted if CLOCK_ZERO in times.table and x in times.table]
    readings = {name: times.read(name, moment=not is_amount(name)) for name in names}
    moved = {name: x.values for name, x in readings.items() if x.clock != NONE}
    timing = replace(times.timing, stated={**times.timing.stated, **dict.fromkeys(moved, ALIGNED)})
    return {"table": times.table.assign(**moved), "_timing": timing}


def _extent(times: object) -> str:
    return f"{np.min(np.asarray(times)):g} to {np.max(np.asarray(times)):g}"


def _in_own_trials(
    recording: Recording, plan: pd.DataFrame, slack: float, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Flag the events that are kept, and give their positions in `plan`."""
    table, events = pd.DataFrame(recording.trials), recording.events
    time, trial = events["time"].to_numpy(), positions(table.index, events["trial"])
    stated = table.reindex(columns=["start", "stop"]).fillna({"start": -np.inf, "stop": np.inf})
    check_inside(time, trial, stated, slack + recording.grid.step / 2)
    trial = plan.index.get_indexer(table.index).astype(np.int32)[trial]
    start, stop = on_clock(plan)
    kept = (trial >= 0) & (time >= (start - slack)[trial]) & (time <= (stop + slack)[trial])
    notes.extend(_left_out((~kept).sum(), len(time)))
    return kept, trial[kept]


def _on_one_clock(
    time: np.ndarray, plan: pd.DataFrame, slack: float, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Give the rows of the events in each window, and the windows' positions in `plan`."""
    order, (start, stop) = np.argsort(time, kind="stable"), on_clock(plan)
    starts, extent = np.sort(start), time[order[[0, -1]]]
    # An event on the join of two back-to-back trials belongs to the later one alone.
    after = np.minimum(np.searchsorted(starts, stop - slack), len(starts) - 1)
    joined = np.abs(starts[after] - stop) <= slack
    end = np.where(joined, np.nextafter(starts[after] - slack, -np.inf), stop + slack)
    first = np.searchsorted(time, start - slack, sorter=order)
    counts = np.maximum(np.searchsorted(time, end, "right", sorter=order) - first, 0)
    check_limit("events", int(counts.sum()))
    row = np.concatenate([order[k : k + n] for k, n in zip(first, counts, strict=True)])
    del order
    uses = np.bincount(row, minlength=len(time))
    notes.extend(_left_out((uses == 0).sum(), len(time)))
    if (starts[1:] < np.sort(stop)[:-1] - slack).any():
        notes.append(f"Some trials overlap, and share {counted(int((uses > 1).sum()), 'event')}.")
    ratio = np.ptp(extent) / (stop.max() - start.min())
    if len(time) >= 5 and len(plan) > 1 and not 1 / 100 < ratio < 100:
        notes.append(
            f"The events run from {_extent(time)}, but the trials from {_extent([start, stop])}: "
            f"they may be in different units. {UNITS_ADVICE}"
        )
    return row, np.repeat(np.arange(len(plan), dtype=np.int32), counts)


def _left_out(n_left_out: int, n_events: int) -> list[str]:
    note = f"Left out {n_left_out:,} of {counted(n_events, 'event')}, outside the trials' windows."
    return [note] if n_left_out else []
