"""From the checks' figures to verdicts, and from verdicts to plain words."""

from typing import Any

import numpy as np
import xarray as xr

from bayeswarp.data.labels import listing

NEGLIGIBLE = 0.01  # a departure of a distribution or a correlation that is not worth a word

# Only the first speaks of the bands' width, since only it measures that.
_FINDINGS = {
    "narrow": (
        "The templates' bands are too narrow{where}: the trials scatter more than they "
        "allow{figure}. {cure}"
    ),
    "bursty": (
        "Events come in bursts{where}: they cluster more than a Poisson process does{figure}. "
        "Warps and fine detail may be fitting the bursts. {cure}"
    ),
    "regular": (
        "Events are more regular than a Poisson process{where}, as from refractoriness or a "
        "timetable{figure}."
    ),
    "mixed": (
        "Intervals are not those of a Poisson process{where}, yet neither plainly bursty nor "
        "regular{figure}; refractoriness with bursts does this. {cure}"
    ),
    "overdispersed": (
        "Counts vary more from trial to trial than the model allows{where}{figure}. {gain_cure}"
    ),
    "underdispersed": "Counts vary less from trial to trial than Poisson counts{where}{figure}.",
    "correlated": (
        "Units rise and fall together more than the model allows{figure}. The warps may be "
        "fitting what they share. {cure}"
    ),
    "anticorrelated": "Units rise and fall together less than the model expects{figure}.",
}
# For each check: its variable, its figure's key in the verdicts, and that figure in words.
_FIGURES = {
    "bands": ("scatter", "scatter", " ({:.2f} times as much)"),
    "intervals": (
        "interval_variation",
        "variation",
        " (intervals vary {:.2f} times as much as the model's)",
    ),
    "counts": ("dispersion", "dispersion", " (variance {:.2f} times the mean)"),
    "correlation": ("correlation", "correlation", " (mean correlation {:.2f})"),
}


def verdicts(checks: xr.Dataset) -> dict[str, Any]:
    """Judge the result of `check`, in a form that JSON takes.

    Returns
    -------
    dict
        `passed`, and the entries `bands`, `intervals`, `counts` and, with two or more units,
        `correlation`. Each has the `verdict` on all units together, its figure (`scatter`,
        `variation`, `dispersion` or `correlation`), and `units`: for each fault, the units that
        show it by themselves. A verdict is "ok" or "untested", or else "narrow" for bands;
        "bursty", "regular" or "mixed" for intervals; "overdispersed" or "underdispersed" for
        counts; and "correlated" or "anticorrelated".

        With ``noise="auto"`` the intervals only describe the events, and do not bear on `passed`:
        that model tempers what happens within a leaf, and does not claim to predict it.
    """
    judges = _on_bands, _on_intervals, _on_counts, _on_correlation
    judged: dict[str, Any] = {}
    for (name, (variable, key, _)), judge in zip(_FIGURES.items(), judges, strict=True):
        if variable not in checks:
            continue
        units: dict[str, list] = {}
        if f"unit_{variable}" in checks:
            for unit, verdict in zip(checks["unit"].values, judge(checks, "unit_"), strict=True):
                if verdict in _FINDINGS:
                    units.setdefault(str(verdict), []).append(_plain(unit))
        figure = float(checks[variable])
        judged[name] = {
            "verdict": str(judge(checks, "")),
            key: figure if np.isfinite(figure) else None,
            "units": units,
        }
    entries = (judged[name] for name in binding(checks))
    return {"passed": not any(x["verdict"] in _FINDINGS or x["units"] for x in entries), **judged}


def binding(checks: xr.Dataset) -> list[str]:
    """Name the checks that the fitted model can fail."""
    made = [name for name, (variable, *_) in _FIGURES.items() if variable in checks]
    return [name for name in made if name != "intervals" or checks.attrs.get("noise") != "auto"]


def warnings_from(checks: xr.Dataset) -> list[str]:
    """Say what the result of `check` shows to be wrong."""
    judged, warnings, outliers = verdicts(checks), [], "Look for outlying trials."
    cures = {
        "cure": outliers if checks.attrs.get("noise") == "auto" else "Fit with `--noise auto`.",
        "gain_cure": outliers if checks.attrs["gain"] else "Fit with a gain for each trial.",
    }
    for name in binding(checks):
        entry, (_, key, wording) = judged[name], _FIGURES[name]
        for fault, text in _FINDINGS.items():
            units, overall = entry["units"].get(fault), entry["verdict"] == fault
            where = f" in unit {listing(units)}" if units else ""
            if overall and checks.sizes.get("unit", 1) > 1:
                where = " over all units" + (where and f", and{where} alone")
            if units or overall:
                figure = wording.format(entry[key]) if overall else ""
                warnings.append(text.format(where=where, figure=figure, **cures))
    return warnings


def _on_bands(checks: xr.Dataset, prefix: str) -> np.ndarray:
    lower = checks[f"{prefix}scatter_lower"].to_numpy()
    return np.select([np.isnan(lower), lower > 1], ["untested", "narrow"], "ok")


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
    return _on_range(checks, f"{prefix}dispersion", 0, "overdispersed", "underdispersed")


def _on_correlation(checks: xr.Dataset, prefix: str) -> np.ndarray:
    return _on_range(checks, f"{prefix}correlation", NEGLIGIBLE, "correlated", "anticorrelated")


def _on_range(checks: xr.Dataset, name: str, slack: float, above: str, below: str) -> np.ndarray:
    value, lower, upper = (checks[name + part].to_numpy() for part in ("", "_lower", "_upper"))
    cases = [np.isnan(value), value > upper + slack, value < lower - slack]
    return np.select(cases, ["untested", above, below], "ok")


def _plain(unit: Any) -> Any:
    unit = unit.item() if isinstance(unit, np.generic) else unit
    return unit if isinstance(unit, int | float | str) else str(unit)
