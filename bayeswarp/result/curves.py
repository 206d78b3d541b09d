"""Whole arrays of curves, made in little more memory than they take."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bayeswarp.model.draws import Draws, pieces

TEMPORARIES = 10  # arrays as large as a curve that working it out holds at once


def in_pieces(curves: Callable[[Draws], np.ndarray], draws: Draws, points: int) -> np.ndarray:
    """Work out curves (draw, ...) for a few draws at a time. A draw's step has so many `points`."""
    values = np.empty((len(draws), *curves(draws[:1]).shape[1:]))
    for rows in pieces(len(draws), TEMPORARIES * points):
        values[rows] = curves(draws[rows])
    return values


def blanked(curves: xr.DataArray, kept: xr.Variable) -> xr.DataArray:
    """Put NaN, in place, wherever `kept` is false."""
    where = (~kept).set_dims(curves.dims).transpose(*curves.dims).to_numpy()
    np.copyto(curves.data, np.nan, where=where)
    return curves
