"""From the checks' figures to verdicts, and from verdicts to plain words."""

from typing import Any

import numpy as np
import xarray as xr

from bayeswarp.data.labels import listing

NEGLIGIBLE = 0.01  # a departure of the rescaled intervals' distribution that is not worth a word

_FINDINGS = {
    "bursty": (
        "Events come in bursts{where}: they cluster more than a Poisson process does{figure}. "
        "The bands are too narrow, and warps and fine detail may be fitting the bursts."
    ),
    "regular": (
        "Events are more regular than a Poisson process{where}, as from refractoriness or a "
        "timetable{figure}. The bands are wider than they need be."
    ),
    "mixed": (
        "Intervals are not those of a Poisson process{where}, yet neither plainly bursty nor "
        "regular{figure}; refractoriness with bursts does this. The bands may err either way."
    ),
    "overdispersed": (
        "Counts vary more from trial to trial than the model allows{where}{figure}. The bands on "
        "totals and rates are too narrow. {cure}"
    ),
    "underdispersed": (
        "Counts vary less from trial to trial than Poisson counts{where}{figure}. The bands on "
        "totals and rates are wider than they need be."
    ),
}
_FIGURES = {
    "intervals": ("variation", " (intervals vary {:.2f} times as much as the model's)"),
    "counts": ("dispersion", " (variance {:.2f} times the mean)"),
}


def verdicts(checks: xr.Dataset) -> dict[str, Any]:
    """Judge the result of `check`, in a form that JSON takes.

    Returns
    -------
    dict
        `passed`, and the entries `intervals` and `counts`. Each has the `verdict` on all units
        together, its figure (`variation` or `dispersion`), and `units`: for each fault, the units
        that show it by themselves. A verdict is "ok" or "untested", or else "bursty", "regular"
        or "mixed" for intervals, and "overdispersed" or "underdispersed" for counts.
    """
    judged: dict[str, Any] = {}
    for name, judge, figure in (
        ("intervals", _on_intervals, float(checks["interval_variation"])),
        ("counts", _on_counts, float(checks["dispersion"])),
    ):
        units: dict[str, list] = {}
        if "unit" in checks.dims:
            for unit, verdict in zip(checks["unit"].values, judge(checks, "unit_"), strict=True):
                if verdict in _FINDINGS:
                    units.setdefault(str(verdict), []).append(_plain(unit))
        judged[name] = {
            "verdict": str(judge(checks, "")),
            _FIGURES[name][0]: figure if np.isfinite(figure) else None,
            "units": units,
        }
    faulty = any(entry["verdict"] in _FINDINGS or entry["units"] for entry in judged.values())
    return {"passed": not faulty, **judged}


def warnings_from(checks: xr.Dataset) -> list[str]:
    """Say what the result of `check` shows to be wrong, and which way the bands err."""
    judged, warnings = verdicts(checks), []
    cure = (
        "Look for outlying trials." if checks.attrs["gain"] else "Fit with a gain for each trial."
    )
    for name, (key, wording) in _FIGURES.items():
        entry = judged[name]
        for fault, text in _FINDINGS.items():
            units, overall = entry["units"].get(fault), entry["verdict"] == fault
            where = f" in unit {listing(units)}" if units else ""
            if overall and checks.sizes.get("unit", 1) > 1:
                where = " over all units" + (where and f", and{where} alone")
            if units or overall:
                figure = wording.format(entry[key]) if overall else ""
                warnings.append(text.format(where=where, figure=figure, cure=cure))
    return warnings


def _on_intervals(checks: xr.Dataset, prefix: str) -> np.ndarray:
    curve, expected, lower, upper = (
        checks[f"{prefix}rescaled{part}"].to_numpy()
        for part in ("", "_expected", "_lower", "_upper")
    )
    outside = ((curve < lower) | (curve > upper)) & (np.abs(curve - expected) > NEGLIGIBLE)
    more_short = (curve - expected).sum(axis=-1) > 0
    more_varied = checks[f"{prefix}interval_variation"].to_numpy() > 1
    return np.select(
        [np.isnan(curve[..., 0]), ~outside.any(axis=-1), more_short != more_varied, more_short],
        ["untested", "ok", "mixed", "bursty"],
        "regular",
    )


def _on_counts(checks: xr.Dataset, prefix: str) -> np.ndarray:
    value, lower, upper = (
        checks[f"{prefix}dispersion{part}"].to_numpy() for part in ("", "_lower", "_upper")
    )
    return np.select(
        [np.isnan(value), value > upper, value < lower],
        ["untested", "overdispersed", "underdispersed"],
        "ok",
    )


def _plain(unit: Any) -> Any:
    unit = unit.item() if isinstance(unit, np.generic) else unit
    return unit if isinstance(unit, int | float | str) else str(unit)
