"""Numbers as the text of a table's cells."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

PERCENT, WHOLE, TWO, THREE = "{:.0%}", "{:z,.0f}", "{:z.2f}", "{:z.3f}"


def text(form: str, *values: Any) -> pd.Series:
    """Format Series or arrays over one dimension, row by row. A row with a NaN is left empty."""
    series = [x.to_series() if isinstance(x, xr.DataArray) else x for x in values]
    rows = pd.concat(series, axis=1, ignore_index=True).astype(object)
    return rows.apply(lambda x: "" if x.isna().any() else form.format(*x), axis=1)


def least_in_bold(form: str, values: pd.Series) -> pd.Series:
    """Format a column, and mark its least value."""
    cells = text(form, values)
    return cells.mask(cells == form.format(values.min()), "**" + cells + "**")


def table(first: str, columns: Mapping[str, pd.Series], names: str = "`{}`") -> pd.DataFrame:
    """Join columns of text under their headings, without empty rows. Row names become code."""
    joined = pd.concat(columns, axis=1).fillna("")
    return joined[(joined != "").any(axis=1)].rename(index=names.format).rename_axis(first)
