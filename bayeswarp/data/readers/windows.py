"""Decide each trial's window and its zero of time, and which trials cannot have one."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeswarp.data.clocks import ALIGNED, CLOCK_ZERO, NONE, RECORDING, TRIAL, Timetable, Timing
from bayeswarp.data.labels import counted, listing, positions, words
from bayeswarp.data.readers.headers import trial_column
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.times import as_times
from bayeswarp.data.validation import check_windows, extents_by_trial
from bayeswarp.errors import InputError

INFERRED = "The window was inferred"
NARROWED = "The window was narrowed to the time that was recorded in trial"
UNITS_ADVICE = "Check that events and trials are on one clock and in one unit (--sample-rate)."


class NoWindowError(InputError):
    """The events span no time, and nothing else gives a window."""


def checked_window(window: Any, unit: str | None) -> tuple[float, float]:
    """Check the user's one window for all trials."""
    ends = as_times(window, "--window", unit)
    if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] >= ends[1]:
        raise InputError(f"--window needs a finite start and a later stop, not {ends.tolist()}.")
    return float(ends[0]), float(ends[1])


def infer_window(
    recording: Recording, align_to: str | None
) -> tuple[tuple[float, float], list[str]]:
    """Give one window for all trials, from the first event to the last, and notes that say so."""
    table, events = pd.DataFrame(recording.trials), recording.events
    trial, time = positions(table.index, events["trial"]), events["time"].to_numpy()
    zero = zeros_of(recording, align_to).zero.to_numpy()
    extents = extents_by_trial(time, trial, len(table)) - zero
    first, last = extents[:, np.isfinite(extents).all(axis=0)]
    start, stop = first.min(initial=np.inf), last.max(initial=-np.inf)
    if not start < stop:
        raise NoWindowError(
            "There are no events, or too few to infer a window from. Check the data, and give "
            "--window START STOP."
        )
    notes = [
        f"{INFERRED} from the first and last events: {start:g} to {stop:g}. "
        "Give the true one with --window or --trials."
    ]
    if (np.sort(first)[1:] > np.sort(last)[:-1]).all() and len(time) > 2 * len(first) > 2:
        notes.append(
            "Each trial's events follow those of the last, as on one clock. If so, give each "
            "trial its own start and stop with --trials."
        )
    return (start, stop), notes


def plan_windows(
    recording: Recording, zero: pd.Series, window: tuple[float, float] | None, align_to: str | None
) -> tuple[pd.DataFrame, list[str]]:
    """Give `zero` on the events' clock, and `start` and `stop` from it, for each usable trial.

    On one clock a window may reach past a trial's own start and stop, since the recording goes
    on. Events that come in trials were not observed there, so their window is narrowed.
    """
    table, precision = pd.DataFrame(recording.trials), recording.precision
    on_one_clock, notes = "trial" not in recording.events, []
    ends = own_ends(table, on_one_clock)
    again = _doubled(zero, table) if on_one_clock else pd.Series(False, table.index)
    if align_to is not None and (outside := (zero < ends["start"]) | (zero > ends["stop"])).any():
        notes.append(f"{align_to!r} lies outside trial {listing(zero.index[outside])}.")
    check_windows(ends.dropna())
    plan = pd.DataFrame({end: _difference(ends[end], zero) for end in ends} | {"zero": zero})
    if window is None:
        _require_ends(table, ends)
    elif on_one_clock:
        plan = plan.assign(start=window[0], stop=window[1])
    else:
        narrowed = (plan["start"] > window[0] + precision) | (plan["stop"] < window[1] - precision)
        plan["start"] = np.fmax(plan["start"], window[0])
        plan["stop"] = np.fmin(plan["stop"], window[1])
        if narrowed.any():
            notes.append(f"{NARROWED} {listing(plan.index[narrowed])}.")
    needed = "start or stop" if align_to is None else f"start, stop or {align_to!r}"
    for unusable, reason in [
        (again, "that repeat the onset before them"),
        (plan.isna().any(axis=1), f"with no {needed}"),
        (plan["start"] >= plan["stop"], "wholly outside the window"),
    ]:
        advice = "A window counts from --align-to COLUMN; for each trial's start, --align-to start."
        plan = leave_out(plan, unusable[plan.index].to_numpy(), reason, notes, advice)
    order = plan.sort_values("zero") if on_one_clock else plan[:0]
    close = order["zero"].diff() < (order["stop"] - order["start"]) / 50
    if close.any():
        notes.append(
            f"The onset of trial {listing(order.index[close])} doubles the one before it. If they "
            "are the two edges of one pulse, keep only the first."
        )
    return plan, notes


def own_ends(table: pd.DataFrame, on_one_clock: bool) -> pd.DataFrame:
    """Give the start and stop that the table states, on the events' clock, or else NaN."""
    ends = table.reindex(columns=["start", "stop"]).astype(np.float64)
    was_moved = on_one_clock and CLOCK_ZERO in table
    return ends.add(_times(table, CLOCK_ZERO), axis=0) if was_moved else ends


def on_clock(plan: pd.DataFrame) -> np.ndarray:
    """Give the planned starts and stops on the events' clock, shape (2, n_trials)."""
    return (plan[["start", "stop"]].to_numpy() + plan[["zero"]].to_numpy()).T


def lone_anchor(recording: Recording) -> tuple[str | None, list[str]]:
    """Find the one column that can place trials with no start on the clock, and a note of it."""
    table = pd.DataFrame(recording.trials)
    if "trial" in recording.events or {"start", "stop", CLOCK_ZERO} & set(table):
        return None, []
    numeric = list(table.select_dtypes("number"))
    onsets = [name for name in numeric if {"onset", "onsets"} & set(words(name))]
    if len(onsets or numeric) != 1:
        return None, []
    (name,) = onsets or numeric
    return name, [] if table.shape[1] == 1 else [f"Time 0 is each trial's {name!r}."]


def anchor_columns(table: pd.DataFrame, align_to: str) -> list[str]:
    """Name the columns whose sum is each trial's zero of time."""
    terms = [align_to] if align_to in table else align_to.split("+")
    return [trial_column(table, term.strip(), "--align-to") for term in terms]


def leave_out(
    plan: pd.DataFrame, unusable: np.ndarray, reason: str, notes: list[str], advice: str
) -> pd.DataFrame:
    """Drop trials from `plan`, and name them in `notes`. Dropping all is an error."""
    if unusable.all():
        raise InputError(f"There are only trials {reason}. {advice}")
    if unusable.any():
        names = listing(plan.index[unusable], 30)
        notes.append(f"Left out {counted(unusable.sum(), 'trial')} {reason}: {names}.")
    return plan[~unusable]


def rounding(*clock_times: Any) -> float:
    """Give the error that adding or subtracting times of this size can make."""
    largest = max(np.abs(np.nan_to_num(times)).max(initial=0) for times in clock_times)
    return 4 * float(np.spacing(largest))


def _difference(times: pd.Series, zero: pd.Series) -> pd.Series:
    """Subtract, so that trials of equal length on paper come out exactly equal."""
    if not zero.any():
        return times - zero
    error = rounding(times, zero)
    tidy = (times - zero).round(int(-np.log10(error)) - 1)
    return tidy.where((tidy - (times - zero)).abs() <= error / 2, times - zero)


def _times(table: pd.DataFrame, name: str) -> pd.Series:
    times = pd.Series(as_times(table[name], f"The column {name!r}"), index=table.index)
    return times.where(np.isfinite(times))


class Zeros(NamedTuple):
    """Each trial's new time 0 and its former one, on the events' clock."""

    zero: pd.Series
    former: pd.Series
    clock: str = ALIGNED  # that of the times in the table, as far as the new time 0 shows it
    notes: Sequence[str] = ()


def zeros_of(recording: Recording, align_to: str | None) -> Zeros:
    """Find time 0: the sum that `align_to` names, or else each trial's own."""
    table, on_one_clock = pd.DataFrame(recording.trials), "trial" not in recording.events
    if align_to is None:
        zero = _own_zeros(table, on_one_clock)
        return Zeros(zero, zero)
    first, *lengths = anchor_columns(table, align_to)
    ends = own_ends(table, False)
    ends["stop"] = ends["stop"].fillna(ends["start"] + ends["start"].sort_values().diff().median())
    placed = (ends["start"] < ends["stop"]).to_numpy()
    in_turn = on_one_clock and CLOCK_ZERO not in table and ends["start"].dropna().is_unique
    timing = Timing(recording.clocks, recording.timed, shared_zero=False if in_turn else None)
    times = Timetable(table.assign(**ends)[placed], timing, recording.time_unit)
    zero = sum(_times(table, x) * times.scale(x) for x in (first, *lengths))
    offset = _times(table, CLOCK_ZERO) if CLOCK_ZERO in table else 0 * zero
    if not placed.any():
        return Zeros(zero, zero if on_one_clock else 0 * zero, ALIGNED if on_one_clock else TRIAL)
    former, notes = 0 * zero if times.shared_zero else ends["start"], []
    clock = {"start": NONE, "stop": NONE, CLOCK_ZERO: RECORDING}.get(first)
    clock = clock or times.read(first, moment=True).clock
    if clock == RECORDING:
        zero -= offset
    elif clock != NONE and not times.shared_zero:
        zero += former
        notes.append(f"{first!r} was read as a time from each trial's start.")
    presumed = ALIGNED if clock == RECORDING and not lengths else TRIAL
    return Zeros(zero + offset * on_one_clock, former + offset * on_one_clock, presumed, notes)


def _own_zeros(table: pd.DataFrame, on_one_clock: bool) -> pd.Series:
    if not on_one_clock:
        return pd.Series(0.0, index=table.index)
    if CLOCK_ZERO in table:
        return _times(table, CLOCK_ZERO)
    if "start" not in table or table["start"].isna().all():
        raise InputError(
            "The trials have no column 'start' to place them on the events' clock. Pick one with "
            "--column start=NAME, or say --align-to NAME with --window START STOP. The columns "
            f"are: {listing(table.columns, 40) or 'none'}."
        )
    return _times(table, "start")


def _require_ends(table: pd.DataFrame, ends: pd.DataFrame) -> None:
    for end in ("start", "stop"):
        if end not in table or ends[end].isna().all():
            fault = (
                f"The trials have no column {end!r}"
                if end not in table
                else f"No trial has a {end}"
            )
            raise InputError(
                f"{fault}. Add it, pick one with --column {end}=NAME, or give --window START STOP. "
                f"The columns are: {listing(table.columns, 40)}."
            )


def _doubled(zero: pd.Series, table: pd.DataFrame) -> pd.Series:
    """Flag the repeats in a list that has each trial twice. A clock that restarts is refused."""
    known = zero.dropna()
    if len(known) < 2 or known.nunique() > len(known) / 2:
        return pd.Series(False, zero.index)
    if known.nunique() < max(2, len(known) / 3):
        raise InputError(
            f"Many trials start at the same time ({known.mode().iloc[0]:g}), so their clock seems "
            "to restart in each, but the events have no 'trial' column to tell them apart. Give "
            "the events one (--column trial=NAME), or put events and trials on one clock."
        )
    again = zero.duplicated() & zero.notna()
    if differing := [x for x in table if table[x].astype(str).groupby(zero).nunique().max() > 1]:
        raise InputError(
            f"The onsets {listing(zero[again].unique())} each stand twice, in rows that differ in "
            f"{listing(differing)}. Keep one row for each, as with --where COLUMN=VALUE."
        )
    return again
