"""Numbers as the text of the manual's tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeswarp.benchmark.scores import mean_and_error

PERCENT, TWO = "{:.0%}", "{:z.2f}"


def text(form: str, *values: Any) -> pd.Series:
    """Format Series or arrays over one dimension, row by row. A row with a NaN is left empty."""
    series = [x.to_series() if isinstance(x, xr.DataArray) else x for x in values]
    rows = pd.concat(series, axis=1, ignore_index=True).astype(object)
    return rows.apply(lambda x: "" if x.isna().any() else form.format(*x), axis=1)


def covered(shares: xr.DataArray, over: Any) -> pd.Series:
    """A mean share in percent, with its standard error."""
    return text("{:.0f}±{:.0f}", *mean_and_error(100 * shares, over))


def errors_against(errors: xr.DataArray, reference: str, over: Any) -> pd.Series:
    """Each estimator's geometric mean, marked where it is two paired errors from the reference."""
    logs = xr.apply_ufunc(np.log, errors)
    difference, error = mean_and_error(logs - logs.sel(estimator=reference, drop=True), over)
    cells = text("{:.3f}", xr.apply_ufunc(np.exp, mean_and_error(logs, over)[0]))
    cells = cells.mask((difference < -2 * error).to_series(), "**" + cells + "**")
    return cells.mask((difference > 2 * error).to_series(), "*" + cells + "*")


def table(first: str, columns: Mapping[str, pd.Series]) -> pd.DataFrame:
    """Join columns of text under their headings, without empty rows."""
    joined = pd.concat(columns, axis=1).fillna("")
    return joined[(joined != "").any(axis=1)].rename_axis(first)


def markdown(table: pd.DataFrame) -> str:
    """Write a table of text. Its index is the first column."""
    rows = [[table.index.name or "", *table.columns], *table.fillna("").reset_index().to_numpy()]
    head, *body = ("| " + " | ".join(map(str, row)) + " |\n" for row in rows)
    return "".join([head, "|" + "---|" * len(rows[0]) + "\n", *body])
