"""Columns of the trials table that move the warps' prior mean or the gains' mean."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeswarp.data.clocks import ALIGNED, NONE, RECORDING, Timetable, cure
from bayeswarp.data.labels import column_of, listing, positions
from bayeswarp.data.times import suffix_unit
from bayeswarp.data.trials import Trials, timetable_of
from bayeswarp.errors import InputError
from bayeswarp.model.examination import (
    complete_column,
    on_codes,
    on_levels,
    on_leverage,
    refuse_codes,
)

MOVES = {"latency": "shift", "stretch": "stretch", "gain": "gain"}
ROUNDING = 1e-9  # relative size under which a difference is taken for none

type Level = str | int | float


class Effect(NamedTuple):
    """One column of a design: a product of numeric columns and of indicators of levels."""

    part: str  # one of `MOVES`
    term: str
    factors: Sequence[tuple[str, Level | None]]  # a column, with a level unless it is numeric


@dataclass(frozen=True, eq=False)
class Covariates:
    """A regression's design, as numbers, with what lays it over other trials.

    Attributes
    ----------
    values : ndarray, shape (effect, trial)
        Each has a mean of 0 within each condition of the fitted trials, and a deviation of 1.
    effects : tuple of Effect
    levels : dict
        All the levels of each column that is a factor.
    centres, deviations : ndarray, shapes (effect, condition) and (effect, 1)
        What was subtracted from the user's numbers, and what they were then divided by.
    clocks : dict
        The clock that each column of numbers was read on.
    """

    values: np.ndarray
    effects: tuple[Effect, ...]
    levels: dict[str, list[Level]]
    centres: np.ndarray
    deviations: np.ndarray
    clocks: dict[str, str]

    @classmethod
    def of(
        cls, trials: Trials, effects: Sequence[Effect], levels: dict[str, list[Level]]
    ) -> "Covariates":
        """Standardise effects over the fitted trials, and refuse any that they cannot tell."""
        times = timetable_of(trials)
        numeric = {name for effect in effects for name, level in effect.factors if level is None}
        readings = {name: times.read(name) for name in sorted(numeric)}
        for name, reading in readings.items():
            refuse_codes(complete_column(trials.table, name), reading.values)
        clocks = {name: reading.clock for name, reading in readings.items()}
        raw = _products(times, clocks, effects, levels)
        condition = trials.condition_index
        members = np.equal.outer(condition, range(condition.max() + 1))
        centres = raw @ members / members.sum(axis=0)
        centred = raw - centres[:, condition]
        deviations = centred.std(axis=1, keepdims=True)
        for effect, row, deviation in zip(effects, raw, deviations, strict=True):
            _require_varying(effect, row, deviation.item(), trials.by)
        values = centred / deviations
        for part in MOVES:
            own = [k for k, effect in enumerate(effects) if effect.part == part]
            _require_independent([effects[k] for k in own], values[own])
        return cls(values, tuple(effects), levels, centres, deviations, clocks)

    def over(self, times: Timetable, condition: np.ndarray) -> "Covariates":
        """Give the same design on the fitted scale, for other trials in fitted conditions."""
        raw = _products(times, self.clocks, self.effects, self.levels)
        return replace(self, values=(raw - self.centres[:, condition]) / self.deviations)

    def readings(self, trials: Trials) -> Iterator[str]:
        """Say what was done to the columns' numbers, and name a time that fits no clock."""
        times, delays = timetable_of(trials), self._columns_of("latency")
        for name, clock in self.clocks.items():
            if (reading := times.read(name, like=clock)).change:
                yield f"The formula takes {name!r} as {reading}. {cure(name)}"
            elif clock == NONE and name in delays and times.is_misplaced(name):
                yield (
                    f"{name!r} lies outside its trials on every clock, so its slope does not say "
                    "whether the response is locked to it. For that, give it in the events' unit, "
                    "and on the clock of the trials' start and stop."
                )

    def doubts(self, trials: Trials) -> Iterator[str]:
        """Name the values and the trials that may have misled a slope."""
        times = timetable_of(trials)
        for name, clock in self.clocks.items():
            yield from on_codes(column_of(trials.table, name), times.read(name, like=clock).values)
        for name in self.levels:
            yield from on_levels(column_of(trials.table, name))
        for part in MOVES:
            if own := [k for k, effect in enumerate(self.effects) if effect.part == part]:
                terms = [self.effects[k].term for k in own]
                yield from on_leverage(terms, self.values[own], trials.table.index)

    def _columns_of(self, *parts: str) -> set[str]:
        return {name for x in self.effects if x.part in parts for name, _ in x.factors}

    @property
    def moves(self) -> np.ndarray:
        """What each effect moves: the warp's "shift" or "stretch", or the log of "gain"."""
        return np.array([MOVES[effect.part] for effect in self.effects], dtype=str)

    @property
    def columns(self) -> set[str]:
        """The columns that are used."""
        return self._columns_of(*MOVES)

    def recipe(self) -> dict[str, Any]:
        """Give all but the values, as plain data."""
        numbers = {"centres": self.centres.tolist(), "deviations": self.deviations.tolist()}
        effects = [x._asdict() for x in self.effects]
        return {"effects": effects, "levels": self.levels, "clocks": self.clocks} | numbers

    @classmethod
    def from_recipe(cls, recipe: dict[str, Any], values: np.ndarray) -> "Covariates":
        """Undo `recipe`."""
        effects = tuple(Effect(**effect) for effect in recipe["effects"])
        centres, deviations = (
            np.array(recipe[name], dtype=float) for name in ("centres", "deviations")
        )
        clocks = recipe.get("clocks") or dict.fromkeys(recipe.get("moved", ()), RECORDING)
        if "clocks" not in recipe:  # Saved when no other column was moved or converted.
            names = (name for x in effects for name, level in x.factors if level is None)
            clocks = {name: NONE if suffix_unit(name) else ALIGNED for name in names} | clocks
        return cls(values, effects, recipe["levels"], centres, deviations, clocks)


def _products(
    times: Timetable,
    clocks: dict[str, str],
    effects: Sequence[Effect],
    levels: dict[str, list[Level]],
) -> np.ndarray:
    products = np.ones((len(effects), len(times.table)))
    for row, effect in zip(products, effects, strict=True):
        for name, level in effect.factors:
            column = complete_column(times.table, name)
            if level is None:
                row *= times.read(name, like=clocks[name]).values
            else:
                row *= _is(column, level, levels[name])
    return products


def _is(column: pd.Series, level: Level, levels: list[Level]) -> np.ndarray:
    codes = positions(pd.Index(levels), column)
    if (codes < 0).any():
        raise InputError(
            f"No fitted trial has {listing(column[codes < 0].unique())} in {column.name!r}, so its "
            f"effect is unknown. Keep the trials with one of: {listing(levels)}."
        )
    return codes == levels.index(level)


def _require_varying(effect: Effect, raw: np.ndarray, deviation: float, by: str | None) -> None:
    least = np.finfo(float).eps * len(raw) * np.abs(raw).max()
    if raw.std() <= least:
        raise InputError(
            f"The {effect.part} term {effect.term!r} is constant over the trials, so it can "
            "explain nothing. Leave it out of the formula. If it is a time and you mean a drift "
            "over the recording, name 'trial' instead."
        )
    if deviation <= max(least, ROUNDING * raw.std()):
        raise InputError(
            f"The {effect.part} term {effect.term!r} is constant within each condition of {by!r}, "
            "whose own templates already absorb it. Leave out either the term or --by."
        )


def _require_independent(effects: Sequence[Effect], values: np.ndarray) -> None:
    for k in range(1, len(effects)):
        weights = np.linalg.lstsq(values[:k].T, values[k])[0]
        if np.mean((values[k] - weights @ values[:k]) ** 2) < ROUNDING:
            others = [x.term for x, w in zip(effects, weights, strict=False) if abs(w) > 1e-4]
            raise InputError(
                f"The {effects[k].part} term {effects[k].term!r} is collinear with "
                f"{listing(others)}, so their effects cannot be told apart. Leave one out."
            )
