"""Cut a recording into trials, and account for every event that is left out."""

import numpy as np
import pandas as pd

from bayeswarp.data.labels import counted, listing, positions
from bayeswarp.data.limits import check_limit
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.readers.windows import CLOCK_ZERO, leave_out, plan_windows, rounding
from bayeswarp.data.trials import Trials
from bayeswarp.data.validation import check_inside
from bayeswarp.errors import InputError

_UNITS_ADVICE = "Check that events and trials are on one clock and in one unit (--sample-rate)."


def cut(recording: Recording, window: tuple[float, float] | None, align_to: str | None) -> Trials:
    """Give each of the recording's trials its window and its events."""
    table, events = pd.DataFrame(recording.trials), recording.events
    on_one_clock = "trial" not in events
    if events.empty:
        raise InputError("There are no events in any trial. Check the data and the selection.")
    if on_one_clock and not np.isfinite(events["time"]).all():
        raise InputError("An event's time is missing or infinite. Give it a number, or remove it.")
    plan, notes = plan_windows(table, window, align_to, on_one_clock=on_one_clock)
    observed = None
    if on_one_clock:
        plan, observed = _recorded(plan, recording, notes)
        row, trial = _on_one_clock(events["time"].to_numpy(), plan, notes)
    else:
        row, trial = _in_own_trials(events, table, plan, notes)
    if not len(row):
        raise InputError(
            f"No event lies in any trial's window: the events run from {_extent(events['time'])}, "
            f"the windows from {_extent(_on_clock(plan))}. {_UNITS_ADVICE}"
        )
    zero, start, stop = (plan[name].to_numpy()[trial] for name in ("zero", "start", "stop"))
    time = np.clip(events["time"].to_numpy()[row] - zero, start, stop)
    table = table.loc[plan.index].assign(start=plan["start"], stop=plan["stop"])
    if on_one_clock or align_to is not None:
        earlier = 0 if on_one_clock else table.get(CLOCK_ZERO, 0)
        table[CLOCK_ZERO] = plan["zero"] + earlier
    if len(time) >= 5 and ((time - start) / (stop - start)).max() < 0.01:
        notes.append(f"All events lie in the first 1% of their windows. {_UNITS_ADVICE}")
    return Trials.from_tables(
        events.iloc[row].assign(trial=plan.index[trial], time=time),
        table,
        unit_ids=recording.units,
        observed=observed,
        notes=(*recording.notes, *notes),
    )


def _extent(times: object) -> str:
    return f"{np.min(np.asarray(times)):g} to {np.max(np.asarray(times)):g}"


def _on_clock(plan: pd.DataFrame) -> np.ndarray:
    return (plan[["start", "stop"]].to_numpy() + plan[["zero"]].to_numpy()).T


def _in_own_trials(
    events: pd.DataFrame, table: pd.DataFrame, plan: pd.DataFrame, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Give the rows of the events that are kept, and their positions in `plan`."""
    time, trial = events["time"].to_numpy(), positions(table.index, events["trial"])
    stated = table.reindex(columns=["start", "stop"]).fillna({"start": -np.inf, "stop": np.inf})
    check_inside(time, trial, stated)
    trial = plan.index.get_indexer(table.index)[trial]
    start, stop = _on_clock(plan)
    slack = rounding(start, stop, plan["zero"])
    kept = (trial >= 0) & (time >= start[trial] - slack) & (time <= stop[trial] + slack)
    notes.extend(_left_out((~kept).sum(), len(time)))
    return np.flatnonzero(kept), trial[kept]


def _on_one_clock(
    time: np.ndarray, plan: pd.DataFrame, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Give the rows of the events in each window, and the windows' positions in `plan`."""
    order, (start, stop) = np.argsort(time, kind="stable"), _on_clock(plan)
    ordered, starts, slack = time[order], np.sort(start), rounding(start, stop, plan["zero"])
    # An event on the join of two back-to-back trials belongs to the later one alone.
    joined = np.searchsorted(starts, stop + slack, "right") > np.searchsorted(starts, stop - slack)
    first = np.searchsorted(ordered, start - slack)
    last = np.searchsorted(ordered, np.where(joined, stop - slack, stop + slack), "right")
    counts = np.maximum(last - first, 0)
    check_limit("events", int(counts.sum()))
    trial = np.repeat(np.arange(len(plan)), counts)
    row = order[first[trial] + np.arange(len(trial)) - (np.cumsum(counts) - counts)[trial]]
    uses = np.bincount(row, minlength=len(time))
    notes.extend(_left_out((uses == 0).sum(), len(time)))
    if (starts[1:] < np.sort(stop)[:-1] - slack).any():
        notes.append(f"Some trials overlap, and share {counted(int((uses > 1).sum()), 'event')}.")
    if (beyond := (stop < ordered[0]) | (start > ordered[-1])).any():
        notes.append(
            f"Trial {listing(plan.index[beyond])} lies before the first event or after the last, "
            "and counts as silent. If nothing was recorded then, leave it out."
        )
    ratio = np.ptp(ordered) / (stop.max() - start.min())
    if len(time) >= 5 and len(plan) > 1 and not 1 / 100 < ratio < 100:
        notes.append(
            f"The events run from {_extent(time)}, but the trials from {_extent([start, stop])}: "
            f"they may be in different units. {_UNITS_ADVICE}"
        )
    return row, trial


def _left_out(n_left_out: int, n_events: int) -> list[str]:
    note = f"Left out {n_left_out:,} of {counted(n_events, 'event')}, outside the trials' windows."
    return [note] if n_left_out else []


def _recorded(
    plan: pd.DataFrame, recording: Recording, notes: list[str]
) -> tuple[pd.DataFrame, np.ndarray]:
    """Drop the trials that are invalid or that no unit saw whole; say which units saw the rest."""
    start, stop = _on_clock(plan)
    invalid = np.zeros(len(plan), dtype=bool)
    for since, until in recording.invalid:
        invalid |= (start < (np.inf if np.isnan(until) else until)) & (stop > since)
    plan = leave_out(plan, invalid, "in time marked invalid", notes, "Choose other windows.")
    units = [None] if recording.units is None else recording.units
    check_limit("trains", len(plan) * len(units))
    spans = [recording.observed.get(unit, recording.observed.get(None)) for unit in units]
    start, stop = _on_clock(plan)
    observed = np.column_stack([_covered(start, stop, own) for own in spans])
    unseen = ~observed.any(axis=1)
    reason, advice = "in which no unit was observed throughout", f"Narrow --window. {_UNITS_ADVICE}"
    return leave_out(plan, unseen, reason, notes, advice), observed[~unseen]


def _covered(start: np.ndarray, stop: np.ndarray, spans: np.ndarray | None) -> np.ndarray:
    """Whether each window lies in the union of `spans`, which may touch or overlap."""
    if spans is None:
        return np.ones(len(start), dtype=bool)
    spans = spans.reshape(-1, 2)
    spans = spans[spans[:, 0] < spans[:, 1]]
    if not len(spans):
        return np.zeros(len(start), dtype=bool)
    slack = rounding(start, stop)
    since, until = spans[np.argsort(spans[:, 0])].T
    reach = np.maximum.accumulate(until)
    opens = np.r_[True, since[1:] > reach[:-1] + slack]
    since, until = since[opens], reach[np.r_[opens[1:], True]]
    span = np.searchsorted(since, start + slack, "right") - 1
    return (span >= 0) & (stop <= until[span] + slack)
