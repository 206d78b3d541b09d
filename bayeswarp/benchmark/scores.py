"""How far an estimate is from the truth, and how well its bands hold it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from alignment.warps import Array, evaluate, identity
from bayeswarp.benchmark.scenarios import TIME, Truth
from bayeswarp.errors import InputError

type Estimate = Mapping[Any, Any]  # under the names of `Fit.summary`

LEVEL = 0.9
JUDGED = TIME[20:981:5]
SILENT = 0.01  # share of its peak under which a template's band is not judged
ROUNDING = 1e-9
CURVES = {"template": ("intensity", ""), "warp": ("warp", "warp_")}  # the mean, the bands' prefix
SCORES = "error", "coverage", "width", "interval_score", "simultaneous"


def scores(estimate: Estimate, truth: Truth, curve: str, times: Array = JUDGED) -> dict[str, float]:
    r"""`SCORES` of the templates or the warps, with NaN for those whose curves are missing.

    The interval score (Gneiting and Raftery 2007) is a band's width, plus :math:`2 / \alpha` times
    the distance by which it misses. A template is measured in units of its true mean.
    """
    (name, prefix), is_template = CURVES[curve], curve == "template"
    true = truth.intensity.reshape(-1, truth.intensity.shape[-1]) if is_template else truth.warps
    unit = true.mean(axis=-1, keepdims=True) if is_template else 1.0
    target = evaluate(true, times) / unit
    floor = SILENT * target.max(axis=-1, keepdims=True) if is_template else -np.inf
    judged, found = target > floor, dict.fromkeys(SCORES, np.nan)

    def read(name: str) -> Array:
        return _at(estimate[name], name, len(true), times) / unit

    def band(suffix: str) -> tuple[Array, Array] | None:
        """Its width, and by how much it misses."""
        names = [f"{prefix}{side}{suffix}" for side in ("lower", "upper")]
        if not any(given := [name in estimate for name in names]):
            return None
        if not all(given):
            raise InputError(f"A band needs both {names[0]!r} and {names[1]!r}.")
        lower, upper = map(read, names)
        if (lower > upper + ROUNDING).any():
            raise InputError(f"{names[0]!r} lies above {names[1]!r}.")
        return upper - lower, np.abs(target - target.clip(lower, upper))

    if name in estimate:
        found["error"] = np.sqrt(np.mean((read(name) - target) ** 2))
    if pointwise := band(""):
        width, miss = (x[judged] for x in pointwise)
        found["coverage"], found["width"] = np.mean(miss < ROUNDING), width.mean()
        found["interval_score"] = np.mean(width + 2 / (1 - LEVEL) * miss)
    if whole := band("_simultaneous"):
        found["simultaneous"] = np.all(whole[1] < ROUNDING, axis=-1, where=judged).mean()
    return found


def _at(curves: Any, name: str, rows: int, times: Array) -> Array:
    """Curves at these times. Without a coordinate `time`, theirs are even from 0 to 1."""
    timed = isinstance(curves, xr.DataArray) and "time" in curves.indexes
    try:
        values = np.asarray(curves.transpose(..., "time") if timed else curves, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name!r} must be an array of numbers.") from None
    if not values.ndim or values.shape[-1] < 2 or np.prod(values.shape[:-1]) != rows:
        raise InputError(
            f"{name!r} has the shape {values.shape}, and should hold {rows} curve(s) at two or "
            "more times, with time last."
        )
    if not np.isfinite(values).all():
        raise InputError(f"{name!r} has values that are not finite.")
    own = curves["time"].to_numpy() if timed else identity(values.shape[-1])
    return np.array([np.interp(times, own, row) for row in values.reshape(rows, -1)])


def mean_and_error(values: xr.DataArray, over: Any = "replicate") -> tuple[xr.DataArray, ...]:
    """The mean of the values that are there, and its standard error (NaN for one value)."""
    count = values.count(over)
    mean = values.sum(over) / count.where(count > 0)
    variance = ((values - mean) ** 2).sum(over) / (count - 1).where(count > 1)
    return mean, (variance / count) ** 0.5
