"""Which time was recorded: what the source says, what the user masks, what the events show."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import keeping, locate, positions
from bayeswarp.data.limits import check_limit
from bayeswarp.data.readers.windows import UNITS_ADVICE, Plan
from bayeswarp.errors import InputError

FEWEST_DUE = 4.6  # events, of which chance leaves none once in a hundred

_FEWEST_MISSING = 20


def recorded(plan: Plan, mask: Mapping[Any, Any]) -> np.ndarray:
    """Drop the trials that are invalid or that no unit saw whole; say which units saw the rest."""
    recording, ids, (start, stop), slack = (
        plan.recording,
        plan.windows.index,
        plan.on_clock,
        plan.slack,
    )
    units = pd.Index([None]) if recording.units is None else recording.units
    check_limit("units", len(units))
    check_limit("trains", len(ids) * len(units))
    observed = np.ones((len(ids), len(units)), dtype=bool)
    if mask and recording.units is None:
        raise InputError("The data has no units to mask. Choose the trials with --trial instead.")
    for unit, trials in mask.items():
        observed[np.ix_(locate(ids, trials, "trial"), locate(units, unit, "unit"))] = False
    if (absent := recording.absent) is not None:
        row = positions(ids, absent["trial"])
        column = positions(units, absent["unit"]) if "unit" in absent else 0 * row
        observed[tuple(x[(row >= 0) & (column >= 0)] for x in (row, column))] = False
    for k, unit in enumerate(units if recording.observed else ()):
        if (spans := recording.observed.get(unit, recording.observed.get(None))) is not None:
            whole, leeway = (
                _covered(spans, start, stop, slack),
                np.minimum(recording.leeway, stop - start),
            )
            observed[:, k] &= (nearly := _covered(spans, start + leeway, stop - leeway, slack))
            note = f"Trial {{}} may reach past the recorded time{recording.observed_by}."
            plan.name(nearly & ~whole, f"{note} It is kept, since few events were due there.")
    invalid = np.zeros(len(ids), dtype=bool)
    for since, until in recording.invalid:
        invalid |= (start + slack < np.nan_to_num(until, nan=np.inf)) & (stop - slack > since)
    plan.leave_out(invalid, "in time marked invalid", "Choose other windows.")
    observed = observed[~invalid]
    unseen = ~observed.any(axis=1)
    reason = f"in which no unit was observed throughout{recording.observed_by}"
    plan.leave_out(unseen, reason, f"Narrow --window. {UNITS_ADVICE}")
    return observed[~unseen]


def name_unrecorded(time: np.ndarray, trial: np.ndarray, plan: Plan) -> None:
    """Note the parts of the windows that plainly hold no recording.

    `time` counts from each event's time 0, and `trial` is its row in the plan's windows.
    """
    start, stop = plan.windows["start"].to_numpy(), plan.windows["stop"].to_numpy()
    if len(time) >= 5 and (time < (start + (stop - start) / 100)[trial]).all():
        plan.notes.append(f"All events lie in the first 1% of their windows. {UNITS_ADVICE}")
    elif plan.window is not None:
        plan.notes += _past_the_trials(time, trial, plan)
    if plan.recording.on_one_clock and not plan.recording.observed:
        short = _past_the_recording(time, plan)
        cure = f"If it was not, keep the others: {keeping(plan.windows.index, ~short)}"
        plan.name(
            short,
            "Trial {} reaches well before the first event or after the last, and that time counts "
            f"as recorded and silent. {cure if not short.all() else ''}",
        )


def _past_the_trials(time: np.ndarray, trial: np.ndarray, plan: Plan) -> list[str]:
    """Name the part of the user's window that the source's own trials do not vouch for."""
    windows = plan.windows
    low, high = windows["start"].min(), windows["stop"].max()
    ends, slack = plan.ends.loc[windows.index].sub(windows["zero"], axis=0), 1e-6 * (high - low)
    early = not (ends["start"] <= windows["start"] + slack).all()
    late = not (ends["stop"] >= windows["stop"] - slack).all()
    if not (early or late):
        return []
    if plan.recording.on_one_clock and _is_empty_between(time, trial, plan):
        found = "There are almost no events between the trials, where the window reaches"
        first, last = max(low, ends["start"].max()), min(high, ends["stop"].min())
    else:
        first, last = np.where([early, late], _occupied(time, low, high), [low, high])
        gaps = [f"from {a:g} to {b:g}" for a, b in [(low, first), (last, high)] if a < b]
        if not gaps:
            return []
        found = f"There are almost no events {' or '.join(gaps)} in any trial"
    cure = f"say --window {first:g} {last:g}" if first < last else "leave out --window"
    return [f"{found}. That time counts as silence. If it was not recorded, {cure}"]


def _past_the_recording(time: np.ndarray, plan: Plan) -> np.ndarray:
    """Flag the windows that reach past the ends of a recording which does not state them."""
    (start, stop), extent = plan.on_clock, plan.recording.events["time"].agg(["min", "max"]).array
    short = (stop < extent[0]) | (start > extent[1]) | ((start < -plan.slack) & (extent[0] >= 0))
    low, high, zero = plan.windows.to_numpy().T
    first, last = (np.clip(end - zero, low, high) for end in extent)
    for k in np.flatnonzero(~short & ((first > low) | (last < high))):
        # The other trials show how many events that part of the window should hold.
        missing = ((low[k] <= time) & (time < first[k])) | ((last[k] < time) & (time <= high[k]))
        short[k] = missing.sum() > FEWEST_DUE * max(len(short) - 1, 1)
    return short


def _is_empty_between(time: np.ndarray, trial: np.ndarray, plan: Plan) -> bool:
    """Whether the windows hold, outside all trials, under a twentieth of the rate inside them."""
    own, (start, stop) = plan.ends.to_numpy(), plan.on_clock
    if not len((union := _union(own, 0))[0]):
        return False
    edges, elapsed = np.column_stack(union).ravel(), np.cumsum(union[1] - union[0])
    inside = np.diff(
        np.interp([start, stop], edges, np.r_[0, elapsed.repeat(2)[:-1]]), axis=0
    ).sum()
    time = time + plan.windows["zero"].to_numpy()[trial]
    n_inside = _covered(own, time, time, plan.slack).sum()
    expected = n_inside * ((stop - start).sum() - inside) / inside if inside else 0
    return expected >= _FEWEST_MISSING and len(time) - n_inside < expected / 20


def _occupied(time: np.ndarray, low: float, high: float) -> tuple[float, float]:
    """Move each end of the window in to the events, if a long gap ends in their full rate."""
    first, last = np.quantile(time, [0.002, 0.998])
    length, digits = last - first, 1 - int(np.floor(np.log10((high - low) / 2)))

    def edge(end: float, event: float) -> float:
        gap = abs(event - end)
        is_long = gap > (high - low) / 5 and len(time) * gap > _FEWEST_MISSING * length
        is_abrupt = (np.abs(time - event) < length / 10).mean() > 1 / 20
        return round(event, digits) + 0 if is_long and is_abrupt else end

    if len(time) < _FEWEST_MISSING or length < (high - low) / 50:
        return low, high
    return edge(low, first), edge(high, last)


def _covered(spans: np.ndarray, start: np.ndarray, stop: np.ndarray, slack: float) -> np.ndarray:
    """Whether each window lies in the union of the spans (k, 2)."""
    since, until = _union(spans, slack)
    return stop <= np.r_[-np.inf, until][np.searchsorted(since, start + slack, "right")] + slack


def _union(spans: np.ndarray, slack: float) -> tuple[np.ndarray, np.ndarray]:
    """The starts and stops, in order, that are left when spans that touch or overlap are merged."""
    spans = spans.reshape(-1, 2)
    since, until = np.sort(spans[spans[:, 0] < spans[:, 1]], axis=0).T
    is_gap = np.r_[since, np.inf] > np.r_[-np.inf, until] + slack
    return since[is_gap[:-1]], until[is_gap[1:]]
