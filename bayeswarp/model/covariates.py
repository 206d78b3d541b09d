"""Columns of the trials table that move the warps' prior mean or the gains' mean."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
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
TIMING = "timing"  # the part of an effect that moves all of the warp
REGRESSIONS = (("latency", TIMING), ("stretch", TIMING), ("gain",))  # whose terms must differ
MOST_TIMING_TERMS = 8
ROUNDING = 1e-9  # relative size under which a difference is taken for none

type Level = str | int | float


class Effect(NamedTuple):
    """One column of a design: a product of numeric columns and of indicators of levels."""

    part: str  # one of `MOVES`, or `TIMING`, whose effects come last
    term: str
    factors: Sequence[tuple[str, Level | None]]  # a column, with a level unless it is numeric


class Product(NamedTuple):
    """A product of timing terms, less its mean in each fitted condition.

    A delay that is linear in a term is not linear in a warp's coefficients. Without these products
    the model would bend the slope, where no events hold it, to make up the difference.
    """

    rows: Sequence[int]
    centres: Sequence[float]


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
    products : tuple of Product
    """

    values: np.ndarray
    effects: tuple[Effect, ...]
    levels: dict[str, list[Level]]
    centres: np.ndarray
    deviations: np.ndarray
    clocks: dict[str, str]
    products: tuple[Product, ...] = ()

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
        raw = _columns(times, clocks, effects, levels, {})
        condition = trials.condition_index
        members = np.equal.outer(condition, range(condition.max() + 1))
        centres = raw @ members / members.sum(axis=0)
        centred = raw - centres[:, condition]
        deviations = centred.std(axis=1, keepdims=True)
        for effect, row, deviation in zip(effects, raw, deviations, strict=True):
            _require_varying(effect, row, deviation.item(), trials.by)
        values = centred / deviations
        for parts in REGRESSIONS:
            own = [k for k, effect in enumerate(effects) if effect.part in parts]
            _require_independent([effects[k] for k in own], values[own])
        made = cls(values, tuple(effects), levels, centres, deviations, clocks)
        return replace(made, products=_second_order(values, made.rows_of(TIMING), members))

    def over(
        self, times: Timetable, condition: np.ndarray, supposed: Mapping[str, float] | None = None
    ) -> "Covariates":
        """The same design on the fitted scale, for other trials in fitted conditions.

        Columns with a `supposed` value are not read.
        """
        raw = _columns(times, self.clocks, self.effects, self.levels, supposed or {})
        return replace(self, values=(raw - self.centres[:, condition]) / self.deviations)

    def regressors(self, condition: np.ndarray) -> np.ndarray:
        """The `values` of trials in these conditions, and below them the `products`."""
        each = (
            _product(self.values[x.rows]) - np.take(x.centres, condition) for x in self.products
        )
        return np.vstack([self.values, *each])

    def readings(self, trials: Trials) -> Iterator[str]:
        """Say what was done to the columns' numbers, and name a time that fits no clock."""
        times, delays = timetable_of(trials), self.columns_of("latency", TIMING)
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
        for part in (*MOVES, TIMING):
            if own := self.rows_of(part):
                terms = [self.effects[k].term for k in own]
                yield from on_leverage(terms, self.values[own], trials.table.index)

    def rows_of(self, *parts: str) -> list[int]:
        """The positions of the effects on some parts."""
        return [k for k, effect in enumerate(self.effects) if effect.part in parts]

    def columns_of(self, *parts: str) -> set[str]:
        """The columns in the formulas for some parts."""
        return {name for x in self.effects if x.part in parts for name, _ in x.factors}

    @property
    def columns(self) -> set[str]:
        """The columns that are used."""
        return self.columns_of(*MOVES, TIMING)

    @property
    def names(self) -> list[str]:
        """A name for each row of `values`."""
        return [f"{x.part}: {x.term}" for x in self.effects]

    def recipe(self) -> dict[str, Any]:
        """All but the values, as plain data."""
        numbers = {"centres": self.centres.tolist(), "deviations": self.deviations.tolist()}
        effects = [x._asdict() for x in self.effects]
        numbers["products"] = [x._asdict() for x in self.products]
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
        products = tuple(Product(**x) for x in recipe.get("products", ()))
        return cls(values, effects, recipe["levels"], centres, deviations, clocks, products)


def _second_order(values: np.ndarray, rows: list[int], members: np.ndarray) -> tuple[Product, ...]:
    """The products of pairs of `rows`, less those that add nothing, such as a level's square."""
    if len(rows) > MOST_TIMING_TERMS:
        raise InputError(
            f"The timing formula has {len(rows)} terms, past the limit of {MOST_TIMING_TERMS}. "
            "Merge levels, or move some terms to --latency."
        )
    known, found = np.vstack([members.T, values[rows]]), []
    for pair in map(list, combinations_with_replacement(rows, 2)):
        if _explaining(known, plain := values[pair].prod(axis=0)) is None:
            centres = _product(values[pair]) @ members / members.sum(axis=0)
            found.append(Product(pair, centres.tolist()))
            known = np.vstack([known, plain])
    return tuple(found)


def _product(pair: np.ndarray) -> np.ndarray:
    """The product of two rows, damped to grow only linearly, lest it run away on far trials."""
    return pair.prod(axis=0) / np.sqrt(1 + np.mean(pair**2, axis=0))


def _explaining(others: np.ndarray, row: np.ndarray) -> np.ndarray | None:
    """The weights that make a row from `others`, if it is collinear with them."""
    weights = np.linalg.lstsq(others.T, row)[0]
    return weights if np.mean((row - weights @ others) ** 2) < ROUNDING else None


def _columns(
    times: Timetable,
    clocks: dict[str, str],
    effects: Sequence[Effect],
    levels: dict[str, list[Level]],
    supposed: Mapping[str, float],
) -> np.ndarray:
    columns = np.ones((len(effects), len(times.table)))
    for row, effect in zip(columns, effects, strict=True):
        for name, level in effect.factors:
            if name in supposed:
                row *= supposed[name]
                continue
            column = complete_column(times.table, name)
            if level is None:
                row *= times.read(name, like=clocks[name]).values
            else:
                row *= _is(column, level, levels[name])
    return columns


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
        if (weights := _explaining(values[:k], values[k])) is not None:
            others = [x for x, w in zip(effects, weights, strict=False) if abs(w) > 1e-4]
            where = "" if (part := others[0].part) == effects[k].part else f" in --{part}"
            raise InputError(
                f"The {effects[k].part} term {effects[k].term!r} is collinear with "
                f"{listing(x.term for x in others)}{where}, so their effects cannot be told apart. "
                "Leave one out."
            )
