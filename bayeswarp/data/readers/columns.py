"""The columns of a table, as ids, times or values. `Cells` reads a table of text alike."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeswarp.data.labels import as_ids, listing, merge_alike, widened
from bayeswarp.data.readers.headers import find_roles, named
from bayeswarp.data.readers.options import Options
from bayeswarp.data.times import as_times, carries_unit, time_unit
from bayeswarp.errors import InputError

EVENTS, TRIALS = "The events table", "The trials table"


@dataclass(frozen=True)
class Table:
    """Columns under their headers, with the table's name for messages."""

    frame: pd.DataFrame
    source: str = EVENTS
    bare: bool = False  # whether the source has no header

    @classmethod
    def of(cls, columns: pd.DataFrame | Mapping[Any, Any], source: str) -> Self:
        """The table of a user's columns. An index that has a name is one of them."""
        if isinstance(columns, Mapping):
            columns = pd.DataFrame({name: _cells(values) for name, values in columns.items()})
        as_ids(columns.columns, "column")
        is_named = any(name is not None and name not in columns for name in columns.index.names)
        return cls(columns.reset_index() if is_named else columns, source)

    @property
    def names(self) -> pd.Index:
        """The headers."""
        return self.frame.columns

    def part(self, names: Iterable[Any], rows: Any = slice(None)) -> Self:
        """Keep these columns, and the rows at these positions."""
        return replace(self, frame=self.frame[list(names)].iloc[rows])

    def headed(self, names: Iterable[Any]) -> Self:
        """Put other headers on the columns."""
        return replace(self, frame=self.frame.set_axis(list(names), axis=1), bare=False)

    def take_roles(
        self, roles: Iterable[str], options: Options, required: Iterable[str] = ()
    ) -> dict[str, Any]:
        """Find the headers of some roles, and record the user's choices among them as used."""
        found = find_roles(self.names, roles, options.columns)
        for role in (x for x in required if x not in found):
            raise InputError(
                f"{self.source} has no column {options.columns.get(role, role)!r}. Add it, or "
                f"pick one with --column {role}=NAME from: {listing(self.names, 40)}."
            )
        options.use_columns(x for x in found if named([found[x]], options.columns.get(x, "")))
        return found

    def ids(self, name: Any) -> pd.Series:
        """Read a column of ids, none of which may be missing."""
        if (ids := self.frame[name]).hasnans:
            raise InputError(f"Row {ids.isna().idxmax()} has no {name}. Fill it in, or remove it.")
        whole = ids.dtype.kind == "f" and (ids % 1 == 0).all()
        return ids.astype(np.int64) if whole else merge_alike(widened(ids))

    def times(self, name: Any, unit: str | None = None, *, required: bool = False) -> pd.Series:
        """Read a column of times. Quantities come back in `unit`."""
        return pd.Series(as_times(self.frame[name], f"The column {name!r}", unit), self.frame.index)

    def matrix(self, names: Iterable[Any]) -> np.ndarray:
        """Read some columns of numbers, (row, column)."""
        return np.column_stack([self.times(name) for name in names])

    def unit_of(self, name: Any) -> str | None:
        """The unit in which `times` gives a column, if that is known."""
        return "s" if carries_unit(self.frame[name]) else time_unit(name)

    def values(self, name: Any) -> pd.Series:
        """Read one of the user's own columns."""
        return self.frame[name]

    def spelt_twice(self, name: Any) -> list[str]:
        """The cells that differ as text but not as fractions, such as 1.1 and 1.10."""
        return []


def _cells(values: Any) -> Any:
    """A column in which quantities keep their unit, which pandas would strip."""
    if isinstance(values, pd.Series) or not carries_unit(values):
        return values.array if isinstance(values, pd.Series) else np.ravel(values)
    return np.fromiter(values if isinstance(values, list | tuple) else values.ravel(), object)


def combined_ids(parts: Sequence[pd.Series]) -> pd.Series:
    """Make ids such as 'left/3' from several columns, sorted by the first, then by the next."""
    key = np.zeros(len(parts[0]), dtype=np.int64)
    for part in parts:
        codes, distinct = pd.factorize(part, sort=True)
        key = pd.factorize(key * len(distinct) + codes, sort=True)[0]
    rows = first_rows(pd.Series(key))
    spelt = zip(*(part.iloc[rows].tolist() for part in parts), strict=True)
    names = as_ids(["/".join(map(str, labels)) for labels in spelt], "combined")
    return pd.Series(pd.Categorical.from_codes(key, names.rename(None)), index=parts[0].index)


def first_rows(ids: pd.Series) -> np.ndarray:
    """The first row of each id, in the order of the ids."""
    rows = np.flatnonzero(~ids.duplicated().to_numpy())
    return rows[pd.factorize(ids.iloc[rows], sort=True)[0].argsort()]


def is_constant_within(values: pd.Series, ids: pd.Series) -> bool:
    """Whether each id goes with one value."""
    codes, groups = codes_of(values), codes_of(ids)
    last = np.empty(groups.max(initial=0) + 1, dtype=codes.dtype)
    last[groups] = codes
    return bool((last[groups] == codes).all())


def codes_of(values: pd.Series) -> np.ndarray:
    """A small integer for each distinct value."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.codes.to_numpy()
    return pd.factorize(values.astype(str) if values.dtype == object else values)[0]
