"""Columns of the trials table that move the warps' prior mean or the gains' mean."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeswarp.data.labels import listing, positions
from bayeswarp.data.readers.windows import CLOCK_ZERO
from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError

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
    moved : tuple of str
        The columns of times on the recording's clock, which are counted from each trial's time 0.
    """

    values: np.ndarray
    effects: tuple[Effect, ...]
    levels: dict[str, list[Level]]
    centres: np.ndarray
    deviations: np.ndarray
    moved: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, trials: Trials, effects: Sequence[Effect], levels: dict[str, list[Level]]
    ) -> "Covariates":
        """Standardise effects over the fitted trials, and refuse any that they cannot tell."""
        numeric = {name for effect in effects for name, _ in effect.factors} - {*levels, CLOCK_ZERO}
        moved = tuple(name for name in sorted(numeric) if _on_recordings_clock(trials, name))
        raw = _products(_from_time_zero(trials.table, moved), effects, levels)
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
        return cls(values, tuple(effects), levels, centres, deviations, moved)

    def over(self, table: pd.DataFrame, condition: np.ndarray) -> "Covariates":
        """Give the same design on the fitted scale, for other trials in fitted conditions."""
        raw = _products(_from_time_zero(table, self.moved), self.effects, self.levels)
        return replace(self, values=(raw - self.centres[:, condition]) / self.deviations)

    @property
    def moves(self) -> np.ndarray:
        """What each effect moves: the warp's "shift" or "stretch", or the log of "gain"."""
        return np.array([MOVES[effect.part] for effect in self.effects], dtype=str)

    @property
    def columns(self) -> set[str]:
        """The columns that are used."""
        return {name for effect in self.effects for name, _ in effect.factors}

    def recipe(self) -> dict[str, Any]:
        """Give all but the values, as plain data."""
        numbers = {"centres": self.centres.tolist(), "deviations": self.deviations.tolist()}
        effects = [x._asdict() for x in self.effects]
        return {"effects": effects, "levels": self.levels, "moved": list(self.moved)} | numbers

    @classmethod
    def from_recipe(cls, recipe: dict[str, Any], values: np.ndarray) -> "Covariates":
        """Undo `recipe`."""
        effects = tuple(Effect(**effect) for effect in recipe["effects"])
        centres, deviations = (
            np.array(recipe[name], dtype=float) for name in ("centres", "deviations")
        )
        return cls(
            values, effects, recipe["levels"], centres, deviations, tuple(recipe.get("moved", ()))
        )


def column_of(table: pd.DataFrame, name: str) -> pd.Series:
    """Give a column of the trials table, or say which there are."""
    if name not in table:
        raise InputError(
            f"The trials have no column {name!r}. Their columns are: {listing(table, 40)}. Name "
            "one of those, or give a trials table that has it (--trials)."
        )
    return table[name]


def complete_column(table: pd.DataFrame, name: str) -> pd.Series:
    """Give a column that has a value on every trial."""
    column = column_of(table, name)
    if (missing := column.isna() | column.isin([np.inf, -np.inf])).any():
        raise InputError(
            f"Trial {listing(table.index[missing])} has a missing or infinite value in {name!r}. "
            "Fill it in, or select the other trials."
        )
    return column


def as_numbers(column: pd.Series) -> np.ndarray:
    """Give a column as floats, with NaN where it is empty."""
    numbers = pd.to_numeric(column.astype(object), errors="coerce").astype(float)
    if (text := numbers.isna() & column.notna()).any():
        raise InputError(
            f"The column {column.name!r} must hold numbers, but has "
            f"{listing(column[text].unique(), 3)}. Correct those cells, or name another column."
        )
    return numbers.to_numpy()


def _on_recordings_clock(trials: Trials, name: str) -> bool:
    """Say whether a column runs on over many trials, and yet keeps pace with their times 0."""
    if CLOCK_ZERO not in trials.table:
        return False
    times, zero = (as_numbers(column_of(trials.table, x)) for x in (name, CLOCK_ZERO))
    return bool(np.std(times - zero) < np.median(trials.stop - trials.start) < np.std(times))


def _from_time_zero(table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    zero = table.get(CLOCK_ZERO, 0)
    return table.assign(**{name: as_numbers(column_of(table, name)) - zero for name in names})


def _products(
    table: pd.DataFrame, effects: Sequence[Effect], levels: dict[str, list[Level]]
) -> np.ndarray:
    products = np.ones((len(effects), len(table)))
    for row, effect in zip(products, effects, strict=True):
        for name, level in effect.factors:
            column = complete_column(table, name)
            row *= as_numbers(column) if level is None else _is(column, level, levels[name])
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
            "explain nothing. Leave it out of the formula."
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
                f"{listing(others)}, so their effects cannot be told apart. Leave one out; and "
                "cross two factors as a*b, not as a:b."
            )
