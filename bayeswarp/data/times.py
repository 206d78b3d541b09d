"""Units of time: turning quantities and durations into plain numbers in the data's own unit."""

import math
import re
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import words
from bayeswarp.errors import InputError

SHOWN_UNITS = ("s", "ms")
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_SPELLINGS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|milliseconds?",
    "us": "us|\N{GREEK SMALL LETTER MU}s|usecs?|microseconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "samples": "samples?",
}


def time_unit(name: Any) -> str | None:
    """Find the unit of time that a header ends in, if any."""
    last = "".join(words(name)[-1:])
    return next((unit for unit, names in _SPELLINGS.items() if re.fullmatch(names, last)), None)


def suffix_unit(name: Any) -> str | None:
    """Find the unit of one of the user's own columns, where "min" and "h" seldom mean one."""
    parts, unit = words(name), time_unit(name)
    is_rate = parts[-2:-1] in (["per"], ["deg"], ["m"], ["cm"], ["mm"]) or "/" in str(name)
    return unit if len(parts) > 1 and unit in ("s", "ms", "us") and not is_rate else None


def as_times(values: Any, what: str, unit: str | None = None) -> np.ndarray:
    """Convert to float64. Quantities and durations come back in `unit`, by default seconds.

    Examples
    --------
    >>> as_times([np.timedelta64(2, "s"), 30], "The times", "ms").tolist()
    [2000.0, 30.0]
    """
    seconds = SECONDS.get(unit or "s", 1.0)
    if _is_quantity(values):
        if (size := _seconds_in(values)) is None:
            raise InputError(f"{what} is in {values.units}, not a unit of time.")
        return _scaled(np.asarray(values.magnitude, dtype=np.float64), size / seconds)
    if is_series(values):
        are_counts = np.ndim(getattr(values, "values", 0)) == 1 and bin_width(values)
        return (values.t.repeat(values.values.astype(int)) if are_counts else values.t) / seconds
    if isinstance(values, timedelta):
        return np.asarray(values / timedelta(seconds=seconds))
    if _is_mixed(values) and carries_unit(values):
        values = [as_times(np.nan if x is None else x, what, unit) for x in values]
    try:
        array = np.asarray(values)
        if array.dtype.kind == "m":
            return array / np.timedelta64(round(seconds * 1e9), "ns")
        if array.dtype.kind in "Mbc" and array.size:
            raise TypeError(f"it holds {array.dtype}")
        return array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold plain numbers ({error}).") from None


def carries_unit(values: Any) -> bool:
    """Whether `values` is, or holds, a duration or a quantity of time."""
    if _is_quantity(values):
        return _seconds_in(values) is not None
    if _is_mixed(values):
        plain = set(map(type, values)) <= {float, int, str, np.float64}
        return not plain and any(map(carries_unit, values))
    kind = getattr(getattr(values, "dtype", None), "kind", None)
    return kind == "m" or isinstance(values, timedelta) or is_series(values)


def precision(*arrays: Any) -> float:
    """The rounding step of the times that have been through float32, or else 0.

    The values show it, so it outlasts a conversion to float64. Whole numbers and short binary
    fractions such as 0.25 are float32 numbers too, but were not rounded.

    Examples
    --------
    >>> precision([0.25, 0.3]), precision([0.25, 3600]), precision(np.float32([0.3])) > 0
    (0.0, 0.0, True)
    """
    step = 0.0
    for array in arrays:
        times = np.asarray(array, dtype=np.float64).ravel()
        with np.errstate(over="ignore", invalid="ignore"):
            single = times.astype(np.float32)
        finite = np.isfinite(times)
        if ((single == times) | ~finite).all():
            single = single[finite]
            if ((single.view(np.uint32) & 0xFF != 0) & (single % 1 != 0)).any():
                step = max(step, float(np.spacing(np.abs(single).max())))
    return step


def unit_after_dividing(unit: str | None, rate: float) -> str | None:
    """Name the unit of times that were in `unit` and were divided by `rate`, if it has a name."""
    if unit not in SECONDS:
        return None
    return next((x for x in SECONDS if math.isclose(SECONDS[x], SECONDS[unit] * rate)), None)


def _is_quantity(values: Any) -> bool:
    return hasattr(type(values), "magnitude") and hasattr(type(values), "units")


def is_series(values: Any) -> bool:
    """Whether it is pynapple's, which as an array gives its values and not its times."""
    return type(values).__module__.startswith("pynapple") and hasattr(values, "t")


def bin_width(series: Any) -> float:
    """Find the width of the bins, if pynapple's series holds counts at their centres; or 0."""
    steps, counts = np.diff(series.t), getattr(series, "values", None)
    if counts is None or len(steps) < 3 or np.mean(np.isclose(steps, steps.min(), 1e-4)) < 0.75:
        return 0.0
    are_counts = ((counts >= 0) & (counts % 1 == 0)).all() and (0 in counts or len(steps) > 20)
    return round(float(np.median(steps)), 9) if are_counts else 0.0


def _is_mixed(values: Any) -> bool:
    """Whether it is a container whose items may each have a unit of their own."""
    if isinstance(values, np.ndarray | pd.Series | pd.Index):
        return values.dtype == object and values.ndim > 0
    return isinstance(values, list | tuple)


def _seconds_in(quantity: Any) -> float | None:
    """The size of the unit of a quantity from `quantities`, which Neo uses, or from Pint."""
    one = 1.0 * quantity.units
    try:
        return float((one.rescale if hasattr(one, "rescale") else one.to)("s").magnitude)
    except (TypeError, ValueError):
        return None


def _scaled(values: np.ndarray, factor: float) -> np.ndarray:
    # 300 / 1000 is the number nearest to 0.3, which 300 * 0.001 need not be.
    whole = round(1 / factor)
    return values / whole if math.isclose(whole * factor, 1) else values * factor
