"""The one rule for the clock and the unit of a time in the trials table.

The table keeps the user's numbers. Whatever needs a column as a time asks `Timetable` for it.
"""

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
    """What is known of a table's clocks, beside its numbers."""

    stated: Mapping[str, str] = field(default_factory=dict)  # clocks that are not in doubt
    converted: tuple[str, ...] = ()  # quantities, now in the events' unit whatever their header
    source: pd.DataFrame | None = None  # the former `zero`, `start` and `stop`, from a new time 0
    presumed: str = ALIGNED  # for a landmark that fits several: the clock of what became time 0
    shared_zero: bool | None = None  # where the windows are not to decide it
    ticks: str = ""  # what rounded times meant in the source: see `bins.MEANINGS`
    whole: pd.DataFrame | None = None  # the table before a selection; it judges, so that all agree


class Reading(NamedTuple):
    """How a column was read, with its values (trial,). A time counts from its trial's time 0."""

    clock: str
    values: np.ndarray
    change: str  # what was done to the user's numbers, in words, if anything

    def __str__(self) -> str:
        return f"{CLOCKS[self.clock]}, {self.change}" if self.change else "taken as it stands"


def shares_zero(start: np.ndarray, stop: np.ndarray) -> bool:
    """Whether windows lie on top of one another, and not in turn along a recording."""
    return plainly_shared(start, stop) or (overlap(start, stop) and not strays(start, stop).any())


def plainly_shared(start: np.ndarray, stop: np.ndarray) -> bool:
    """Whether windows start together, stop together, or all hold time 0."""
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
        moment, whole = moment or like in (RECORDING, TRIAL), self.timing.whole
        is_open = not (clock or moment) and name in self.table
        if (
            is_open
            and whole is not None
            and self.table[name].equals(whole.reindex(self.table.index).get(name))
        ):
            clock = Timetable(whole, replace(self.timing, whole=None), self.unit).read(name).clock
        clock = clock or self._judged(name, numbers, moment)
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
        """Take the clock that a column keeps pace with, or else the one that puts it in its trials.

        Fitting the trials is enough only for a clock that the column is expected on: any for a
        moment, the trial's own for one that is named as an event, and else the one that leaves it
        alone. If two clocks remain, or one that would move a column of unknown kind, it is refused.
        """
        if name in ("start", CLOCK_ZERO) or not (moment or self._could_be_times(name, numbers)):
            return NONE
        is_time = moment or is_moment(name)
        fitting = (moment and self._fullest(numbers)) or self._holding(numbers)
        expected = {ALIGNED, *[TRIAL] * is_time, *[RECORDING] * moment}.intersection(fitting)
        pace = {clock: self._pace(numbers, clock, is_time) for clock in self._origins}
        clocks = [x for x in pace if x in expected or pace[x] > 0]
        if is_amount(name) and (ALIGNED in clocks or not moment):
            clocks = [x for x in clocks if x != TRIAL]
        best = [x for x in clocks if pace[x] == max(map(pace.__getitem__, clocks))] or [NONE]
        if best[0] != TRIAL or (is_time and len(best) == 1):
            return best[0]
        moved = self._origins[TRIAL] - self._origins[ALIGNED]
        if is_time and (moment or np.ptp(moved) <= 1e-6 * self._length):  # No slope depends on it.
            return self.timing.presumed if moved.any() else TRIAL
        flags = [f"--clock {shlex.quote(f'{name}={clock}')}" for clock in (TRIAL, ALIGNED, NONE)]
        raise InputError(
            f"The column {name!r} could be on either of two clocks, since time 0 was moved. Say "
            f"{flags[0]} if it counts from where the trials' own time began, {flags[1]} if from "
            f"the new time 0, or {flags[2]} if it is no time."
        )

    def _pace(self, numbers: np.ndarray, clock: str, is_time: bool) -> int:
        """1 if times come later where time 0 does on a clock, -1 if earlier, and 0 if it is open.

        They do if most of their spread goes when they count from time 0, or if they lie in their
        trials with a rank correlation beyond chance.
        """
        known = np.isfinite(numbers)
        given, elapsed = numbers[known], self.elapsed(numbers, clock)[known]
        if not known.any() or np.ptp(zero := given - elapsed) <= 1e-6 * self._length:
            return 0
        ranks = pd.DataFrame({"given": given, "zero": zero}).corr("spearman").iloc[0, 1]
        score = np.nan_to_num(ranks) * np.sqrt(len(given) - 1)
        reach = max(self._length, np.median(np.diff(np.sort(zero))))
        left, whole = (np.ptp(np.percentile(x, [25, 75])) for x in (elapsed, given))
        is_inside = self._share(numbers, clock, margin=is_time) > 0.9
        follows = (score > 1 or clock == RECORDING) and left < min(whole / 2, reach)
        return int(follows or (is_inside and score > _BEYOND_CHANCE)) - (score < -_BEYOND_CHANCE)

    def _could_be_times(self, name: str, numbers: np.ndarray) -> bool:
        """Rule out what became time 0, and whole numbers that are coarse or count the trials."""
        known, own = (x[np.isfinite(numbers)] for x in (numbers, self.elapsed(numbers, TRIAL)))
        if not len(known) or np.ptp(own) <= 1e-6 * self._length < np.ptp(known):
            return False
        if len(known) < 3 or (known % 1 != 0).any() or is_moment(name):
            return True
        gaps, is_in_order = np.diff(np.sort(known)), (np.diff(known) > 0).all()
        return self._length > _COARSE and not (gaps.min() == 1 and (gaps.max() == 1 or is_in_order))

    def _holding(self, numbers: np.ndarray) -> list[str]:
        """List the clocks on which most of these times lie within a trial's length of their own."""
        return [x for x in self._origins if self._share(numbers, x, margin=1) > 0.5]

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
