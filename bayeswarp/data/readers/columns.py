"""The columns of a table, whether it came as text or as a DataFrame."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import as_ids, listing, merge_alike, widened
from bayeswarp.data.readers.cells import Cells
from bayeswarp.data.readers.options import Options
from bayeswarp.data.times import as_times, carries_unit
from bayeswarp.errors import InputError

type Table = Cells | pd.DataFrame


def plain_table(table: Table) -> Table:
    """Check a DataFrame's headers, and make a column of an index that has a name."""
    if isinstance(table, Cells):
        return table
    as_ids(table.columns, "column")
    has_named_index = any(name is not None and name not in table for name in table.index.names)
    return table.reset_index() if has_named_index else table


def table_of(columns: Mapping[Any, Any]) -> pd.DataFrame:
    """Make a DataFrame in which quantities keep their unit, which pandas would strip."""

    def cells(values: Any) -> np.ndarray:
        if not carries_unit(values):
            return np.ravel(values)
        items = values if isinstance(values, list | tuple) else values.ravel()
        return np.fromiter(items, dtype=object, count=len(items))

    return pd.DataFrame(
        {
            name: values.array if isinstance(values, pd.Series) else cells(values)
            for name, values in columns.items()
        }
    )


def frame_of(table: Table) -> pd.DataFrame:
    """Give the cells under their headers."""
    return table.text if isinstance(table, Cells) else table


def source_of(table: Table, otherwise: str) -> str:
    """Name the table for a message."""
    return table.source if isinstance(table, Cells) else otherwise


def part_of(table: Table, names: Sequence[Any], rows: Any = slice(None)) -> Table:
    """Keep these columns, and the rows at these positions."""
    frame = frame_of(table)[list(names)].iloc[rows]
    return replace(table, text=frame) if isinstance(table, Cells) else frame


def ids_in(table: Table, name: Any) -> pd.Series:
    """Read a column of ids, none of which may be missing."""
    if isinstance(table, Cells):
        return merge_alike(table.ids(name))
    values = table[name]
    if values.hasnans:
        raise InputError(f"Row {values.isna().idxmax()} has no {name}. Fill it in, or remove it.")
    whole = values.dtype.kind == "f" and (values % 1 == 0).all()
    return values.astype(np.int64) if whole else merge_alike(widened(values))


def times_in(
    table: Table, name: Any, unit: str | None = None, *, required: bool = False
) -> pd.Series:
    """Read a column of times. Quantities come back in `unit`."""
    if isinstance(table, Cells):
        return table.numbers(name, required=required)
    return pd.Series(as_times(table[name], f"The column {name!r}", unit), index=table.index)


def combined_ids(parts: Sequence[pd.Series]) -> pd.Series:
    """Make ids such as 'left/3' from several columns, sorted by the first, then by the next."""
    key = np.zeros(len(parts[0]), dtype=np.int64)
    for part in parts:
        codes, distinct = pd.factorize(part, sort=True)
        key = pd.factorize(key * len(distinct) + codes, sort=True)[0]
    rows = np.empty(key.max() + 1, dtype=np.intp)
    rows[key] = np.arange(len(key))
    spelt = zip(*(part.iloc[rows].tolist() for part in parts), strict=True)
    names = as_ids(["/".join(map(str, labels)) for labels in spelt], "combined")
    return pd.Series(pd.Categorical.from_codes(key, names.rename(None)), index=parts[0].index)


def is_constant_within(values: pd.Series, ids: pd.Series) -> bool:
    """Whether each id goes with one value."""
    codes, groups = codes_of(values), codes_of(ids)
    last = np.empty(groups.max(initial=0) + 1, dtype=codes.dtype)
    last[groups] = codes
    return bool((last[groups] == codes).all())


def codes_of(values: pd.Series) -> np.ndarray:
    """Give each distinct value a small integer."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.codes.to_numpy()
    return pd.factorize(values.astype(str) if values.dtype == object else values)[0]


def no_column(source: str, role: str, frame: pd.DataFrame, options: Options) -> InputError:
    """Say that the column for a role is missing, and which there are."""
    return InputError(
        f"{source} has no column {options.columns.get(role, role)!r}. Add it, or pick one with "
        f"--column {role}=NAME from: {listing(frame.columns, 40)}."
    )
