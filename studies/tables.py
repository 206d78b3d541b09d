"""Means over replicates, with their Monte Carlo errors, as tables."""

import numpy as np
import pandas as pd
import xarray as xr


def mean_and_error(values: xr.DataArray, dim: str = "replicate") -> tuple[xr.DataArray, ...]:
    """Give the mean over the replicates that ran, and its standard error (NaN for one)."""
    count = values.count(dim)
    mean = values.sum(dim) / count.where(count > 0)
    variance = ((values - mean) ** 2).sum(dim) / (count - 1).where(count > 1)
    return mean, (variance / count) ** 0.5


def mean_table(dataset: xr.Dataset, names: list[str], dim: str = "replicate") -> pd.DataFrame:
    """Tabulate each variable's mean beside its Monte Carlo error, "NAME se", and the count `n`.

    Variables that the Dataset lacks, and rows that no task filled, are left out.
    """
    present = [name for name in names if name in dataset]
    if not present:
        return pd.DataFrame()
    columns = {"n": dataset[present].count(dim).to_dataarray().max("variable")}
    for name in present:
        columns[name], columns[f"{name} se"] = mean_and_error(dataset[name], dim)
    table = frame(columns)
    return table[table["n"] > 0]


def frame(columns: dict[str, xr.DataArray]) -> pd.DataFrame:
    """Tabulate arrays in the order of the first one's dimensions, without empty rows."""
    if not columns:
        return pd.DataFrame()
    order = next(iter(columns.values())).dims
    return xr.Dataset(columns).reset_coords(drop=True).to_dataframe(order).dropna(how="all")


def paired_ratio(
    numerator: xr.DataArray, denominator: xr.DataArray, dim: str = "replicate"
) -> tuple[xr.DataArray, xr.DataArray]:
    """Give the ratio of two means over the replicates that both have, and its standard error."""
    both = np.isfinite(numerator * denominator)
    numerator, denominator = numerator.where(both), denominator.where(both)
    scale = mean_and_error(denominator, dim)[0]
    ratio = mean_and_error(numerator, dim)[0] / scale
    return ratio, mean_and_error(numerator - ratio * denominator, dim)[1] / scale
