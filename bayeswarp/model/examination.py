"""A look at each covariate before it is used: stray text, codes for missing, decisive trials."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bayeswarp.data.labels import column_of, keeping, listing
from bayeswarp.errors import InputError

CODES = (-1, -9, *(sign * (10**digits - 1) for digits in range(2, 8) for sign in (1, -1)))
FEWEST_VALUES = 5  # distinct ones, for a column to be a measurement and not a set of levels
FEWEST_TRIALS = 8  # below which any trial weighs much
DECISIVE = 0.5  # of the information on a slope


def complete_column(table: pd.DataFrame, name: str) -> pd.Series:
    """Find a column that has a value on every trial."""
    column = column_of(table, name)
    if (missing := column.isna() | column.isin([np.inf, -np.inf])).any():
        raise InputError(
            f"Trial {listing(table.index[missing])} has a missing or infinite value in {name!r}. "
            f"Fill it in, or {_leaving_out(column, missing)}"
        )
    return column


def is_numeric(column: pd.Series) -> bool:
    """Whether a column holds numbers and not levels. Text among measurements is refused."""
    if pd.api.types.is_numeric_dtype(column) or isinstance(column.dtype, pd.CategoricalDtype):
        return pd.api.types.is_numeric_dtype(column)
    numbers = _numbers_among(column)
    if numbers.nunique() < max(FEWEST_VALUES, column.nunique() / 2):
        return False
    if (text := numbers.isna()).any():
        raise InputError(
            f"The column {column.name!r} holds numbers, but {listing(column[text].unique(), 3)} in "
            f"trial {listing(column.index[text])}. If each value is a level, write "
            f"C({column.name}). Else correct those cells, or {_leaving_out(column, text)}"
        )
    return numbers.nunique() > len(column) / 2 and not column.astype(str).str.contains(",").any()


def refuse_codes(column: pd.Series, values: np.ndarray) -> None:
    """Refuse a usual code for missing that lies further from the other `values` than they span."""
    coded, distance = _apart(column, values, CODES)
    if distance > 1:
        raise InputError(f"{_coded(column, coded)} Correct that, or {_leaving_out(column, coded)}")


def on_codes(column: pd.Series, values: np.ndarray) -> Iterator[str]:
    """Name a value that may be a code for missing, though it could have been measured."""
    for codes, least in [(CODES, 1 / 4), ([0], 1 / 2)]:
        coded, distance = _apart(column, values, codes)
        if distance > least:
            yield f"{_coded(column, coded)} If it is one, {_leaving_out(column, coded)}"


def on_levels(column: pd.Series) -> Iterator[str]:
    """Name the text that has made a factor of a column which is mostly numbers."""
    text = _numbers_among(column).isna()
    if 0 < text.mean() < 1 / 4:
        yield (
            f"{column.name!r} was taken as a factor, for the {listing(column[text].unique(), 3)} "
            f"among its numbers. If that means missing, {_leaving_out(column, text)}"
        )


def on_leverage(terms: list[str], design: np.ndarray, ids: pd.Index) -> Iterator[str]:
    """Name each trial that by itself decides a slope of the centred `design` (term, trial)."""
    if len(ids) < FEWEST_TRIALS + len(terms):
        return
    weights = np.linalg.pinv(design.T) ** 2
    shares = weights / weights.sum(axis=1, keepdims=True)
    for row in np.flatnonzero((shares > DECISIVE).any(axis=0)):
        decided = [term for term, x in zip(terms, shares[:, row], strict=True) if x > DECISIVE]
        yield (
            f"Trial {listing(ids[[row]])} alone decides the effect of {listing(decided)}, with "
            f"{shares[:, row].max():.0%} of the weight. Check its value, or leave it out: "
            f"{keeping(ids, np.arange(len(ids)) != row)}"
        )


def _numbers_among(column: pd.Series) -> pd.Series:
    return pd.to_numeric(column.astype(str).str.replace(",", "."), errors="coerce")


def _apart(column: pd.Series, values: np.ndarray, codes: Sequence[int]) -> tuple[pd.Series, float]:
    """Flag the cells with these codes that lie outside the rest, and say by how many spans."""
    coded = column.isin(codes)
    rest = values[~coded & column.notna()]
    if len(np.unique(rest)) < FEWEST_VALUES:
        return coded, 0.0
    distance = np.maximum(rest.min() - values, values - rest.max()) / np.ptp(rest) * coded
    return distance > distance.max() / 1e3, float(distance.max())


def _coded(column: pd.Series, coded: pd.Series) -> str:
    return (
        f"Trial {listing(column.index[coded])} has {listing(f'{x:g}' for x in set(column[coded]))} "
        f"in {column.name!r}, far from the other values, like a code for missing."
    )


def _leaving_out(column: pd.Series, bad: pd.Series) -> str:
    return f"keep the other trials: {keeping(column.index, ~bad.to_numpy())}"
