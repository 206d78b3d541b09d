"""Decide each trial's window and its zero of time, and which trials cannot have one."""

from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.clocks import ALIGNED, CLOCK_ZERO, NONE, RECORDING, TRIAL, Timetable, Timing
from bayeswarp.data.labels import counted, listing, positions, words
from bayeswarp.data.readers.headers import ENDS, anchor_columns, trial_column
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.times import as_times
from bayeswarp.data.validation import check_windows
from bayeswarp.errors import InputError

INFERRED = "The window was inferred"
NARROWED = "The window was narrowed to the time that was recorded in trial"
UNITS_ADVICE = "Check that events and trials are on one clock and in one unit (--sample-rate)."


class NoWindowError(InputError):
    """The events span no time, and nothing else gives a window."""


class Plan:
    """Where a recording's trials are to be cut, with `notes` on whatever is left out.

    `windows` has each usable trial's `zero` on the events' clock, and its `start` and `stop` from
    there. On one clock a window may reach past the trial's own `ends`, since the recording goes on.
    Events that come in trials were not observed there, so their window is narrowed.
    """

    def __init__(self, recording: Recording, options: Options) -> None:
        self.recording, self.table, self.notes = recording, recording.table, [*recording.notes]
        self.stated = {trial_column(self.table, x, "--clock"): y for x, y in options.clocks.items()}
        self.align_to, self.presumed = options.align_to or self._lone_anchor(), ALIGNED
        was_moved = recording.on_one_clock and CLOCK_ZERO in self.table
        self.ends = self.table.reindex(columns=ENDS).astype(np.float64)
        zero, self.former_zero = self._anchored() if self.align_to else [self._own_zeros()] * 2
        self.ends = self.ends.add(self._times(CLOCK_ZERO), axis=0) if was_moved else self.ends
        self.windows = self.ends.apply(_difference, zero=zero).assign(zero=zero)
        self.window = options.window_in(recording.time_unit)
        is_open = not (options.has_table or recording.on_one_clock or {*ENDS} & {*self.table})
        self.window = self.window or (self._inferred_window() if is_open else None)
        self._crop()

    @property
    def on_clock(self) -> np.ndarray:
        """The windows' starts and stops on the events' clock, shape (2, n_trials)."""
        return (self.windows[ENDS].to_numpy() + self.windows[["zero"]].to_numpy()).T

    @property
    def slack(self) -> float:
        """How far rounding may have moved a time against the windows."""
        return max(rounding(*self.on_clock, self.windows["zero"]), self.recording.precision)

    def name(self, flagged: Any, note: str) -> None:
        """Add a note that lists some of the trials, if there are any, in place of its braces."""
        if np.any(flagged):
            self.notes.append(note.replace("{}", listing(self.windows.index[flagged])))

    def leave_out(self, unusable: Any, reason: str, advice: str) -> None:
        """Drop trials, and name them. Dropping all is an error."""
        if unusable.all():
            raise InputError(f"There are only trials {reason}. {advice}")
        if unusable.any():
            names = listing(self.windows.index[unusable], 30)
            self.notes.append(f"Left out {counted(unusable.sum(), 'trial')} {reason}: {names}.")
        self.windows = self.windows[~unusable]

    def _crop(self) -> None:
        (start, stop, zero), step = (x for _, x in self.windows.items()), self.recording.precision
        on_one_clock, again = self.recording.on_one_clock, self._doubled(zero)
        if self.align_to:
            outside = (zero < self.ends["start"]) | (zero > self.ends["stop"])
            self.name(outside, f"{self.align_to!r} lies outside trial {{}}.")
        check_windows(self.ends.dropna())
        if self.window is None:
            for end in self.ends.columns[self.ends.isna().all()]:
                fault = f"No trial has a {end}"
                raise InputError(
                    f"{fault if end in self.table else f'The trials have no column {end!r}'}. Add "
                    f"it, pick one with --column {end}=NAME, or give --window START STOP. The "
                    f"columns are: {listing(self.table.columns, 40)}."
                )
        elif on_one_clock:
            self.windows[ENDS] = self.window
        else:
            low, high = self.window
            self.name((start > low + step) | (stop < high - step), f"{NARROWED} {{}}.")
            self.windows = self.windows.assign(start=np.fmax(start, low), stop=np.fmin(stop, high))
        needed = f"start, stop or {self.align_to!r}" if self.align_to else "start or stop"
        advice = "A window counts from --align-to COLUMN; for each trial's start, --align-to start."
        self.leave_out(again, "that repeat the onset before them", advice)
        self.leave_out(self.windows.isna().any(axis=1), f"with no {needed}", advice)
        self.leave_out(self.windows.eval("start >= stop"), "wholly outside the window", advice)
        order = self.windows.sort_values("zero")
        close = on_one_clock & (order["zero"].diff() < (order["stop"] - order["start"]) / 50)
        self.name(
            close[self.windows.index],
            "The onset of trial {} doubles the one before it. If they are the two edges of one "
            "pulse, keep only the first.",
        )

    def _inferred_window(self) -> list[float]:
        """One window for all trials, from the first event to the last."""
        events = self.recording.events
        trial = positions(self.table.index, events["trial"])
        extents = events["time"].groupby(trial).agg(["min", "max"])
        extents = extents.to_numpy().T - self.windows["zero"].to_numpy()[extents.index]
        first, last = np.sort(extents[:, np.isfinite(extents).all(axis=0)])
        if not (len(first) and first[0] < last[-1]):
            raise NoWindowError(
                "There are no events, or too few to infer a window from. Check the data, and give "
                "--window START STOP."
            )
        self.notes.append(
            f"{INFERRED} from the first and last events: {first[0]:g} to {last[-1]:g}. "
            "Give the true one with --window or --trials."
        )
        if (first[1:] > last[:-1]).all() and len(events) > 2 * len(first) > 2:
            self.notes.append(
                "Each trial's events follow those of the last, as on one clock. If so, give each "
                "trial its own start and stop with --trials."
            )
        return [first[0], last[-1]]

    def _lone_anchor(self) -> str | None:
        """Find the one column that can place trials with no start on the clock."""
        numeric = list(self.table.select_dtypes("number"))
        names = [name for name in numeric if {"onset", "onsets"} & set(words(name))] or numeric
        if (
            not self.recording.on_one_clock
            or {*ENDS, CLOCK_ZERO} & {*self.table}
            or len(names) != 1
        ):
            return None
        self.notes += [f"Time 0 is each trial's {names[0]!r}."] * (self.table.shape[1] > 1)
        return names[0]

    def _own_zeros(self) -> pd.Series:
        if not self.recording.on_one_clock:
            return pd.Series(0.0, index=self.table.index)
        if CLOCK_ZERO not in self.table and self.ends["start"].isna().all():
            raise InputError(
                "The trials have no column 'start' to place them on the events' clock. Pick one "
                "with --column start=NAME, or say --align-to NAME with --window START STOP. The "
                f"columns are: {listing(self.table.columns, 40) or 'none'}."
            )
        return self._times(CLOCK_ZERO if CLOCK_ZERO in self.table else "start")

    def _anchored(self) -> list[pd.Series]:
        """Each trial's new time 0, the sum that `align_to` names, and its former one."""
        table, on_one_clock, start = self.table, self.recording.on_one_clock, self.ends["start"]
        first, *lengths = anchor_columns(table, self.align_to)
        stop = self.ends["stop"].fillna(start + start.sort_values().diff().median())
        in_turn = on_one_clock and CLOCK_ZERO not in table and start.dropna().is_unique
        timing = Timing(self.stated, self.recording.timed, shared_zero=False if in_turn else None)
        placed = table.assign(start=start, stop=stop)[start < stop]
        times = Timetable(placed, timing, self.recording.time_unit)
        zero = sum(self._times(x) * times.scale(x) for x in (first, *lengths))
        if placed.empty:
            self.presumed = ALIGNED if on_one_clock else TRIAL
            return [zero, zero * on_one_clock]
        offset = self._times(CLOCK_ZERO) if CLOCK_ZERO in table else 0 * zero
        former = 0 * zero if times.shared_zero else start
        clock = {"start": NONE, "stop": NONE, CLOCK_ZERO: RECORDING}.get(first)
        if (clock := clock or times.read(first, moment=True).clock) == RECORDING:
            zero -= offset
        elif clock != NONE and not times.shared_zero:
            zero += former
            self.notes.append(f"{first!r} was read as a time from each trial's start.")
        self.presumed = ALIGNED if clock == RECORDING and not lengths else TRIAL
        return [x + offset * on_one_clock for x in (zero, former)]

    def _doubled(self, zero: pd.Series) -> pd.Series:
        """Flag the repeats in a list that has each trial twice. Refuse a clock that restarts."""
        known, again = zero.dropna(), zero.duplicated() & zero.notna()
        if not self.recording.on_one_clock or len(known) < 2 or known.nunique() > len(known) / 2:
            return again & False
        if known.nunique() < max(2, len(known) / 3):
            raise InputError(
                f"Many trials start at the same time ({known.mode().iloc[0]:g}), so their clock "
                "seems to restart in each, but the events have no 'trial' column to tell them "
                "apart. Give the events one (--column trial=NAME), or put both on one clock."
            )
        if (differs := self.table.astype(str).groupby(zero).nunique().max() > 1).any():
            raise InputError(
                f"The onsets {listing(zero[again].unique())} each stand twice, in rows that differ "
                f"in {listing(differs.index[differs])}. Keep one row for each, as with "
                "--where COLUMN=VALUE."
            )
        return again

    def _times(self, name: str) -> pd.Series:
        times = pd.Series(as_times(self.table[name], f"The column {name!r}"), self.table.index)
        return times.where(np.isfinite(times))


def rounding(*clock_times: Any) -> float:
    """The error that adding or subtracting times of this size can make."""
    largest = max(np.abs(np.nan_to_num(times)).max(initial=0) for times in clock_times)
    return 4 * float(np.spacing(largest))


def _difference(times: pd.Series, zero: pd.Series) -> pd.Series:
    """Subtract, so that trials of equal length on paper come out exactly equal."""
    if not zero.any():
        return times - zero
    error = rounding(times, zero)
    tidy = (times - zero).round(int(-np.log10(error)) - 1)
    return tidy.where((tidy - (times - zero)).abs() <= error / 2, times - zero)
