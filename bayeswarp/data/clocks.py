"""The one rule for the clock and the unit of a time in the trials table.

The table keeps the user's numbers. Whatever needs a column as a time asks `Timetable` for it.
"""

import json
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeswarp.data.labels import as_numbers, column_of, words
from bayeswarp.data.times import SECONDS, suffix_unit
from bayeswarp.errors import InputError

CLOCK_ZERO = "clock_zero"
RECORDING, TRIAL, ALIGNED, NONE = "recording", "trial", "aligned", "none"
CLOCKS = {
    RECORDING: "a time on the recording's clock",
    TRIAL: "a time on its trial's own clock",
    ALIGNED: "a time that counts from time 0",
    NONE: "a plain number",
}

_AMOUNTS = (
    "duration dur length latency delay rt reaction interval iti isi foreperiod wait contrast "
    "coherence dose amplitude intensity size speed volume probability"
)
_MOMENTS = (
    "t time times timestamp at on off onset offset go cue stim stimulus tone saccade move "
    "movement lick press tap touch release sniff response reward feedback event"
)
_COARSE = 5  # a trial's length, in the unit of time, up to which whole numbers are no times
_BEYOND_CHANCE = 3.0  # standard errors of a rank correlation


@dataclass(frozen=True, eq=False)
class Timing:
    """What is known of a table's clocks, beside its numbers.

    Attributes
    ----------
    stated : mapping
        The clock, one of `CLOCKS`, of each column for which it is not in doubt.
    converted : tuple of str
        The columns that were quantities, and so are in the events' unit whatever their header.
    source : DataFrame or None
        Where reading moved time 0: each trial's former `zero`, `start` and `stop`, from the new.
    presumed : str
        The clock of a landmark that fits several: that of the column which became time 0.
    shared_zero : bool or None
        Whether the trials' times share a zero, where their windows are not to decide it.
    ticks : str
        What the events' times meant in the source, where they lie on a grid: see `bins.MEANINGS`.
    whole : DataFrame or None
        The table that these trials were selected from. It judges, so that all selections agree.
    """

    stated: Mapping[str, str] = field(default_factory=dict)
    converted: tuple[str, ...] = ()
    source: pd.DataFrame | None = None
    presumed: str = ALIGNED
    shared_zero: bool | None = None
    ticks: str = ""
    whole: pd.DataFrame | None = None

    def saved(self, ids: pd.Index) -> str:
        """Write as JSON, for the trials with these ids."""
        source = None if self.source is None else self.source.reindex(ids).to_dict("list")
        return json.dumps(vars(self) | {"source": source, "whole": None})

    @classmethod
    def loaded(cls, saved: str | None, table: pd.DataFrame) -> "Timing":
        """Undo `saved`. Trials that were saved without it keep the zero that they had then."""
        if saved is None:
            return cls(shared_zero=_plainly_shared(*table[["start", "stop"]].to_numpy().T))
        timing = cls(**json.loads(saved))
        source = None if timing.source is None else pd.DataFrame(timing.source, table.index)
        return replace(timing, source=source, converted=tuple(timing.converted))


class Reading(NamedTuple):
    """How a column was read, with its values (trial,). A time counts from its trial's time 0."""

    clock: str
    values: np.ndarray
    change: str  # what was done to the user's numbers, in words, if anything

    def __str__(self) -> str:
        return f"{CLOCKS[self.clock]}, {self.change}" if self.change else "taken as it stands"


def shares_zero(start: np.ndarray, stop: np.ndarray) -> bool:
    """Whether windows lie on top of one another, and not in turn along a recording."""
    return _plainly_shared(start, stop) or (overlap(start, stop) and not strays(start, stop).any())


def _plainly_shared(start: np.ndarray, stop: np.ndarray) -> bool:
    return bool(np.ptp(start) == 0 or np.ptp(stop) == 0 or np.all((start <= 0) & (stop >= 0)))


def overlap(start: np.ndarray, stop: np.ndarray) -> bool:
    """Whether three windows in four hold one instant."""
    middle = np.median(start + stop) / 2
    return bool(np.mean((start < middle) & (middle < stop)) > 0.75)


def strays(start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Flag the windows that miss the median one altogether."""
    return (stop <= np.median(start)) | (start >= np.median(stop))


def cure(name: str) -> str:
    """Say how to have a column read otherwise."""
    return f"If that is wrong, say --clock {shlex.quote(f'{name}=CLOCK')}: {', '.join(CLOCKS)}."


def is_amount(name: str) -> bool:
    """Whether a column is named as a length of time or another amount, and not as an instant."""
    return bool(set(words(name)) & set(_AMOUNTS.split()))


def is_moment(name: str) -> bool:
    """Whether a column is named as the time of an event."""
    named = {word.rstrip("0123456789") for word in words(name)}
    return not is_amount(name) and bool(named & set(_MOMENTS.split()))


@dataclass(frozen=True, eq=False)
class Timetable:
    """A trials table, with `start` and `stop` in the `unit` of its events, read as times."""

    table: pd.DataFrame
    timing: Timing
    unit: str | None

    @cached_property
    def shared_zero(self) -> bool:
        """Whether the trials' times share a zero. If not, time 0 is each trial's start."""
        return shares_zero(*self._ends) if (x := self.timing.shared_zero) is None else x

    @cached_property
    def zeros(self) -> np.ndarray:
        """Each trial's time 0 on the clock of `start` and `stop`, shape (n_trials,)."""
        return np.zeros(len(self.table)) if self.shared_zero else self._ends[0]

    def read(self, name: str, *, moment: bool = False, like: str | None = None) -> Reading:
        """Read a column. One that could be on either of two clocks is refused.

        A `moment`, such as a landmark, is known to be a time in its trial. `like` is the clock
        that the column had in other trials, and stands unless these rule it out.
        """
        numbers, clock = self._numbers(name), self.timing.stated.get(name)
        if clock is None and (like == NONE or like in self._holding(numbers)):
            clock = like
        clock = clock or self._judged(name, numbers, moment or like in (RECORDING, TRIAL))
        if clock == NONE and (like == NONE or self.scale(name) == 1):
            return Reading(NONE, as_numbers(column_of(self.table, name)), "")
        clock = ALIGNED if clock == NONE else clock
        values = self.elapsed(numbers, clock)
        if np.ptp(values) < 4 * np.spacing(np.abs(numbers).max()):  # Only rounding would vary.
            values = np.full_like(values, values[0])
        changes = [f"converted from {suffix_unit(name)}"] * (self.scale(name) != 1)
        changes += ["counted from time 0"] * (not np.array_equal(values, numbers, equal_nan=True))
        return Reading(clock, values, " and ".join(changes))

    def moments(self, name: str, like: str | None = None) -> np.ndarray:
        """Read the times of an event on the clock of `start` and `stop`, shape (n_trials,)."""
        clock, numbers = self.read(name, moment=True, like=like).clock, self._numbers(name)
        return numbers if clock == NONE else numbers + self._origin(clock)

    def is_misplaced(self, name: str) -> bool:
        """Whether a column is named as the time of an event, and yet fits no clock."""
        is_open = name not in self.timing.stated
        return is_open and is_moment(name) and not self._holding(self._numbers(name))

    def scale(self, name: str) -> float:
        """Find the factor from the unit that a column's header names to that of the events."""
        own = suffix_unit(name)
        if own is None or self.timing.stated.get(name) == NONE or name in self.timing.converted:
            return 1.0
        if self.unit in SECONDS:
            return SECONDS[own] / SECONDS[self.unit]
        # The events do not name their unit, so it is the one that puts these times in the trials.
        scales = (1.0, SECONDS[own] / SECONDS["s"], SECONDS[own] / SECONDS["ms"])
        numbers = as_numbers(column_of(self.table, name))
        return next((x for x in scales if self._holding(numbers * x)), 1.0)

    def _numbers(self, name: str) -> np.ndarray:
        return as_numbers(column_of(self.table, name)) * self.scale(name)

    def _judged(self, name: str, numbers: np.ndarray, moment: bool) -> str:
        whole = self.timing.whole
        if not moment and whole is not None and name in whole:
            own, before = self.table[name], whole[name].reindex(self.table.index)
            if own.equals(before):
                return Timetable(whole, replace(self.timing, whole=None), self.unit).read(name)[0]
        if name in ("start", CLOCK_ZERO) or not (moment or self._could_be_times(name, numbers)):
            return NONE
        possible = self._holding(numbers)
        if moment and (fullest := self._fullest(numbers)):
            possible = fullest
            if RECORDING in fullest or len(fullest) == 1:
                return fullest[0]
        elif self._runs_with_recording(numbers) or (moment and possible == [RECORDING]):
            return RECORDING
        if TRIAL not in possible:
            return ALIGNED if ALIGNED in possible else NONE
        return self._trial_or_aligned(name, numbers, moment, ALIGNED in possible)

    def _trial_or_aligned(self, name: str, numbers: np.ndarray, moment: bool, either: bool) -> str:
        """Judge a column that would fit its trials on the clock that they had before aligning."""
        known = np.isfinite(numbers)
        given, moved = numbers[known], self.elapsed(numbers, TRIAL)[known]
        is_time, tiny = moment or is_moment(name), 1e-6 * self._length
        if is_amount(name) and (either or not moment):
            return ALIGNED if either else NONE
        if np.ptp(given - moved) <= tiny:  # Time 0 moved by one amount, which changes no slope.
            if not is_time:
                return ALIGNED if either else NONE
            return self.timing.presumed if either and np.any(given != moved) else TRIAL
        if np.ptp(moved) <= tiny and not moment:  # It is the column that became time 0.
            return NONE
        # A time that is still on the former clock comes later where the new time 0 does.
        ranks = pd.DataFrame({"given": given, "zero": given - moved}).corr("spearman")
        pace = np.nan_to_num(ranks.iloc[0, 1]) * np.sqrt(len(given) - 1)
        follows = pace > _BEYOND_CHANCE or (pace > 1 and np.std(moved) < np.std(given) / 2)
        if is_time and (follows or not either):
            return TRIAL
        may_be_time = is_time or (follows and self._share(numbers, TRIAL) > 0.9)
        if pace < -_BEYOND_CHANCE or not may_be_time:
            return ALIGNED if either else NONE
        if moment:
            return self.timing.presumed
        flags = [f"--clock {shlex.quote(f'{name}={clock}')}" for clock in (TRIAL, ALIGNED, NONE)]
        raise InputError(
            f"The column {name!r} could be on either of two clocks, since time 0 was moved. Say "
            f"{flags[0]} if it counts from where the trials' own time began, {flags[1]} if from "
            f"the new time 0, or {flags[2]} if it is no time."
        )

    def _could_be_times(self, name: str, numbers: np.ndarray) -> bool:
        """Rule out whole numbers that are too coarse to time anything, or that count the trials."""
        known = numbers[np.isfinite(numbers)]
        if len(known) < 3 or (known % 1 != 0).any() or is_moment(name):
            return len(known) > 0
        gaps, is_in_order = np.diff(np.sort(known)), (np.diff(known) > 0).all()
        return self._length > _COARSE and not (gaps.min() == 1 and (gaps.max() == 1 or is_in_order))

    def _runs_with_recording(self, numbers: np.ndarray) -> bool:
        """Whether a column runs on over many trials, and yet keeps pace with their times 0."""
        if RECORDING not in self._origins or np.isfinite(numbers).sum() < 2:
            return False
        elapsed = self.elapsed(numbers, RECORDING)
        spacing = np.median(np.diff(np.sort((numbers - elapsed)[np.isfinite(numbers)])))
        left, whole = (np.ptp(np.nanpercentile(x, [25, 75])) for x in (elapsed, numbers))
        return bool(left < min(whole / 2, max(self._length, spacing)) and whole > self._length / 4)

    def _holding(self, numbers: np.ndarray) -> list[str]:
        """List the clocks on which most of these times lie within a trial's length of their own."""
        return [x for x in self._origins if self._share(numbers, x, margin=1) >= 0.5]

    def _fullest(self, numbers: np.ndarray) -> list[str]:
        """List the clocks that put the most of these times, and over half, in the windows."""
        (start, stop), half = self._ends, np.isfinite(numbers).sum() // 2
        times = {clock: numbers + origin for clock, origin in self._origins.items()}
        inside = {clock: np.sum((start < x) & (x < stop)) for clock, x in times.items()}
        return [clock for clock, n in inside.items() if n >= max(half + 1, *inside.values())]

    def _share(self, numbers: np.ndarray, clock: str, margin: float = 0) -> float:
        start, stop = self._ends
        if (source := self._source) is not None:
            start, stop = np.fmin(start, source["start"]), np.fmax(stop, source["stop"])
        times, reach = numbers + self._origins[clock], margin * (stop - start)
        near = (start - reach <= times) & (times <= stop + reach)
        return near.sum() / max(np.isfinite(numbers).sum(), 1)

    def elapsed(self, numbers: np.ndarray, clock: str) -> np.ndarray:
        """Times (n_trials,) on one of `CLOCKS`, counted from each trial's time 0."""
        return numbers + (self._origin(clock) - self.zeros)

    def _origin(self, clock: str) -> np.ndarray:
        return self._origins.get(clock, self._origins[TRIAL])

    @cached_property
    def _origins(self) -> dict[str, np.ndarray]:
        """Where each clock has its 0, on that of `start` and `stop`. A recording may have none."""
        nothing, was_moved = np.zeros(len(self.table)), CLOCK_ZERO in self.table
        recording = -as_numbers(self.table[CLOCK_ZERO]) if was_moved else nothing
        aligned = nothing if was_moved else self.zeros
        trial = aligned if self._source is None else self._source["zero"].to_numpy()
        is_one = np.allclose(recording, trial, rtol=0, atol=1e-9 * self._length)
        return ({} if is_one else {RECORDING: recording}) | {TRIAL: trial, ALIGNED: aligned}

    @cached_property
    def _source(self) -> pd.DataFrame | None:
        source = self.timing.source
        return None if source is None else source.reindex(self.table.index).fillna({"zero": 0})

    @cached_property
    def _ends(self) -> tuple[np.ndarray, np.ndarray]:
        return self.table["start"].to_numpy(), self.table["stop"].to_numpy()

    @cached_property
    def _length(self) -> float:
        return float((self.table["stop"] - self.table["start"]).median())
