"""The fields of `Trials` as xarray's groups `events` and `trials`, which netCDF stores whole."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeswarp.data.clocks import Timing, plainly_shared

_OF_EVENTS = ("time", "trial_index", "unit_index")
_ATTRIBUTES = ("by", "notes", "time_unit", "name", "resolution")


def to_tree(fields: dict[str, Any]) -> xr.DataTree:
    """Store the fields."""
    table, timing = fields["table"], fields["_timing"]
    trials = {f"column_{k}": _encode(table[x], "row") for k, x in enumerate(table)}
    trials["trial_id"] = _encode(table.index, "row")
    trials["observed"] = xr.Variable(("row", "source"), fields["observed"])
    if fields["units"] is not None:
        trials["unit_id"] = _encode(fields["units"], "source")
    source = None if timing.source is None else timing.source.reindex(table.index).to_dict("list")
    attrs = {name: json.dumps(fields[name]) for name in _ATTRIBUTES}
    attrs["timing"] = json.dumps(vars(timing) | {"source": source, "whole": None})
    events = xr.Dataset({name: ("event", fields[name]) for name in _OF_EVENTS})
    return xr.DataTree.from_dict({"events": events, "trials": xr.Dataset(trials, attrs=attrs)})


def from_tree(tree: xr.DataTree) -> dict[str, Any]:
    """Undo `to_tree`. Trials that were saved without their timing keep the zero that they had."""
    events, trials = (tree.children[x].to_dataset(inherit=False) for x in ("events", "trials"))
    n_columns = sum(str(name).startswith("column_") for name in trials)
    table = pd.concat([_decode(trials[f"column_{k}"]) for k in range(n_columns)], axis=1)
    table = table.set_axis(pd.Index(_decode(trials["trial_id"])))
    timing = Timing(shared_zero=plainly_shared(*table[["start", "stop"]].to_numpy().T))
    if "timing" in trials.attrs:
        timing = Timing(**json.loads(trials.attrs["timing"]))
        source = None if timing.source is None else pd.DataFrame(timing.source, table.index)
        timing = replace(timing, source=source, converted=tuple(timing.converted))
    return {
        **{name: events[name].to_numpy() for name in _OF_EVENTS},
        **{name: json.loads(trials.attrs[name]) for name in _ATTRIBUTES if name in trials.attrs},
        "table": table,
        "units": pd.Index(_decode(trials["unit_id"])) if "unit_id" in trials else None,
        "observed": trials["observed"].to_numpy(),
        "_timing": timing,
    }


def _encode(values: pd.Series | pd.Index, dimension: str) -> xr.Variable:
    """Store a column of any dtype in a form that netCDF keeps: numbers, or else JSON text."""
    dtype = values.dtype
    attrs = {"name": json.dumps(values.name), "pandas_dtype": str(dtype)}
    if isinstance(dtype, np.dtype) and dtype.kind in "iufb" and dtype != np.float16:
        return xr.Variable(dimension, values.to_numpy(), attrs)
    if isinstance(dtype, pd.CategoricalDtype):
        attrs["categories"] = json.dumps([list(dtype.categories), dtype.ordered], default=_plain)
        attrs["categories_dtype"] = str(dtype.categories.dtype)
    cells = [
        json.dumps(None if missing else value, default=_plain)
        for value, missing in zip(values, values.isna(), strict=True)
    ]
    return xr.Variable(dimension, np.array(cells, dtype=object), attrs)


def _decode(stored: xr.DataArray) -> pd.Series:
    attrs, name = stored.attrs, json.loads(stored.attrs["name"])
    if stored.dtype.kind in "iufb":
        return pd.Series(stored.to_numpy(), name=name).astype(attrs["pandas_dtype"])
    cells = pd.Series([json.loads(cell) for cell in stored.to_numpy()], name=name, dtype=object)
    if "categories" not in attrs:
        return _cast(cells, attrs["pandas_dtype"])
    categories, ordered = json.loads(attrs["categories"])
    categories = _cast(pd.Series(categories, dtype=object), attrs["categories_dtype"])
    dtype = pd.CategoricalDtype(categories, ordered)
    return _cast(cells, attrs["categories_dtype"]).astype(dtype)


def _plain(value: Any) -> Any:
    if isinstance(value, pd.Interval):
        return [value.left, value.right]
    is_numeric = isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "iufb"
    return value.tolist() if is_numeric else str(value)


def _cast(cells: pd.Series, dtype: str) -> pd.Series:
    target = pd.api.types.pandas_dtype(dtype)
    if isinstance(target, pd.IntervalDtype):
        cells = cells.map(lambda ends: pd.Interval(*ends, target.closed), na_action="ignore")
    return cells.astype(target)
