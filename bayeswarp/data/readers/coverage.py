"""Which time was recorded: what the source says, what the user masks, what the events show."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import keeping, listing, locate, positions
from bayeswarp.data.limits import check_limit
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.readers.windows import UNITS_ADVICE, leave_out, on_clock, rounding
from bayeswarp.errors import InputError

_FEWEST_MISSING = 20
_FEWEST_DUE = 4.6  # events, of which chance leaves none once in a hundred


def recorded(
    plan: pd.DataFrame, recording: Recording, mask: Mapping[Any, Any], notes: list[str]
) -> tuple[pd.DataFrame, np.ndarray]:
    """Drop the trials that are invalid or that no unit saw whole; say which units saw the rest."""
    units = pd.Index([None]) if recording.units is None else recording.units
    check_limit("units", len(units))
    check_limit("trains", len(plan) * len(units))
    observed = np.ones((len(plan), len(units)), dtype=bool)
    if mask and recording.units is None:
        raise InputError("The data has no units to mask. Choose the trials with --trial instead.")
    for unit, trials in mask.items():
        observed[np.ix_(locate(plan.index, trials, "trial"), locate(units, unit, "unit"))] = False
    if (absent := recording.absent) is not None:
        row = positions(plan.index, absent["trial"])
        column = positions(units, absent["unit"]) if "unit" in absent else 0 * row
        kept = (row >= 0) & (column >= 0)
        observed[row[kept], column[kept]] = False
    start, stop = on_clock(plan)
    slack = max(rounding(start, stop), recording.precision)
    for k, unit in enumerate(units if recording.observed else ()):
        if (spans := recording.observed.get(unit, recording.observed.get(None))) is not None:
            observed[:, k] &= _covered(start, stop, spans, slack)
    invalid = np.zeros(len(plan), dtype=bool)
    for since, until in recording.invalid:
        invalid |= (start + slack < np.nan_to_num(until, nan=np.inf)) & (stop - slack > since)
    plan = leave_out(plan, invalid, "in time marked invalid", notes, "Choose other windows.")
    observed = observed[~invalid]
    unseen = ~observed.any(axis=1)
    reason = f"in which no unit was observed throughout{recording.observed_by}"
    advice = f"Narrow --window. {UNITS_ADVICE}"
    return leave_out(plan, unseen, reason, notes, advice), observed[~unseen]


def unrecorded(
    time: np.ndarray, trial: np.ndarray, plan: pd.DataFrame, own: pd.DataFrame, one_clock: bool
) -> list[str]:
    """Name the part of the user's window that was plainly not recorded.

    Parameters
    ----------
    time, trial : ndarray
        The events that were kept, from their trial's zero, and their rows in `plan`.
    own : DataFrame
        The `start` and `stop` that the source gives each of its trials, on the events' clock.
    """
    low, high = plan["start"].min(), plan["stop"].max()
    ends = own.loc[plan.index].sub(plan["zero"], axis=0)
    slack = 1e-6 * (high - low)
    early = ~(ends["start"] <= plan["start"] + slack)
    late = ~(ends["stop"] >= plan["stop"] - slack)
    if not (early | late).any():
        return []
    if one_clock and _is_empty_between(time + plan["zero"].to_numpy()[trial], plan, own):
        found = "There are almost no events between the trials, where the window reaches"
        first, last = max(low, ends["start"].max()), min(high, ends["stop"].min())
    else:
        first, last = _occupied(time, low, high)
        first, last = (first if early.any() else low), (last if late.any() else high)
        gaps = [f"from {a:g} to {b:g}" for a, b in [(low, first), (last, high)] if a < b]
        if not gaps:
            return []
        found = f"There are almost no events {' or '.join(gaps)} in any trial"
    cure = f"say --window {first:g} {last:g}" if first < last else "leave out --window"
    return [f"{found}. That time counts as silence. If it was not recorded, {cure}"]


def cut_short(time: np.ndarray, plan: pd.DataFrame, extent: Any, slack: float) -> list[str]:
    """Name the windows that reach past the ends of a recording which does not state them.

    `time` counts from each event's time 0, and `extent` is the first and last on the one clock.
    """
    start, stop = on_clock(plan)
    short = (stop < extent[0]) | (start > extent[1]) | ((start < -slack) & (extent[0] >= 0))
    low, high = plan["start"].to_numpy(), plan["stop"].to_numpy()
    first, last = (np.clip(end - plan["zero"].to_numpy(), low, high) for end in extent)
    for k in np.flatnonzero(~short & ((first > low) | (last < high))):
        # The other trials show how many events that part of the window should hold.
        missing = ((low[k] <= time) & (time < first[k])) | ((last[k] < time) & (time <= high[k]))
        short[k] = missing.sum() > _FEWEST_DUE * max(len(plan) - 1, 1)
    if not short.any():
        return []
    cure = f"If it was not, keep the others: {keeping(plan.index, ~short)}"
    return [
        f"Trial {listing(plan.index[short])} reaches well before the first event or after the "
        f"last, and that time counts as recorded and silent. {cure if not short.all() else ''}"
    ]


def _is_empty_between(time: np.ndarray, plan: pd.DataFrame, own: pd.DataFrame) -> bool:
    """Whether the windows hold, outside all trials, under a twentieth of the rate inside them."""
    since, until = _union(own.to_numpy(), 0)
    if not len(since):
        return False
    edges = np.column_stack([since, until]).ravel()
    elapsed = np.r_[0, np.cumsum(until - since).repeat(2)[:-1]]
    start, stop = on_clock(plan)
    inside = (np.interp(stop, edges, elapsed) - np.interp(start, edges, elapsed)).sum()
    n_inside = _covered(time, time, own.to_numpy(), rounding(time)).sum()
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


def _union(spans: np.ndarray, slack: float) -> tuple[np.ndarray, np.ndarray]:
    """Merge the spans that touch or overlap, and give their starts and stops in order."""
    spans = spans.reshape(-1, 2)
    spans = spans[spans[:, 0] < spans[:, 1]]
    since, until = spans[np.argsort(spans[:, 0])].T
    if not len(spans):
        return since, until
    reach = np.maximum.accumulate(until)
    opens = np.r_[True, since[1:] > reach[:-1] + slack]
    return since[opens], reach[np.r_[opens[1:], True]]


def _covered(start: np.ndarray, stop: np.ndarray, spans: np.ndarray, slack: float) -> np.ndarray:
    """Whether each window lies in the union of `spans`."""
    since, until = _union(spans, slack)
    if not len(since):
        return np.zeros(len(start), dtype=bool)
    span = np.searchsorted(since, start + slack, "right") - 1
    return (span >= 0) & (stop <= until[span] + slack)
