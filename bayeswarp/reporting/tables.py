"""A fit's results as tidy tables, and as the contents of summary.json."""

import math
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeswarp.model.labelling import grid_size
from bayeswarp.reporting import choice
from bayeswarp.reporting.findings import findings
from bayeswarp.reporting.opening import verdict
from bayeswarp.reporting.results import Results
from bayeswarp.result.bands import PARTS
from bayeswarp.result.fit import record_of

DIAGNOSTICS = ("converged", "max_rhat", "min_ess", "divergences")


def tables(results: Results) -> dict[str, pd.DataFrame]:
    """Give each table by the name of its file."""
    summary = results.summary
    warps = {"clock_time": "time", "warp": "mean", "warp_lower": "lower", "warp_upper": "upper"}
    # A template's fine spots ask for times that would multiply the warps' rows and add nothing.
    size = grid_size(record_of(results.fit).design.splines.intervals)
    coarse = summary.isel(time=np.linspace(0, summary.sizes["time"] - 1, size).round().astype(int))
    found = {
        "intensity.csv": _tidy(summary.rename(intensity="mean"), [*PARTS, "alignment"]),
        "warps.csv": _tidy(coarse.reset_coords(), warps).drop(columns="time").rename(columns=warps),
        "aligned.csv": results.fit.aligned(),
        "per_trial.csv": results.per_trial,
        "answers.csv": results.answers,
    }
    if results.fit.trials.n_units > 1:
        found["per_unit.csv"] = results.per_unit
    if results.effects is not None:
        found["effects.csv"] = results.effects
    if results.differences:
        first, each = summary.indexes["condition"][0], []
        for condition, curves in results.differences.items():
            table = _tidy(curves.rename(difference="mean"), PARTS)
            labels = pd.DataFrame({"condition": condition, "reference": first}, table.index)
            each.append(labels.join(table))
        found["difference.csv"] = pd.concat(each, ignore_index=True)
    return found


def overview(results: Results, files: Iterable[str]) -> dict[str, Any]:
    """Give the contents of summary.json, in which a number that is not finite is None."""
    fit, trials = results.fit, results.fit.trials
    settings, model = asdict(fit.settings), asdict(results.model)
    model |= {"warp": fit.model.warp, "action": fit.model.action}
    versions = settings.pop("versions")
    return strict(
        {
            "n_trials": trials.n_trials,
            "n_units": trials.n_units,
            "n_conditions": 1 if trials.conditions is None else len(trials.conditions),
            "n_events": trials.n_events,
            "n_ambiguous": results.per_trial["ambiguous"].sum(),
            **choice.entries(results),
            "method": results.method,
            "approximate": results.method == "laplace",
            "level": results.level,
            "band": results.summary.attrs["band"],
            "seed": fit.settings.seed,
            **{name: getattr(fit.diagnostics, name, None) for name in DIAGNOSTICS},
            "time_unit": trials.time_unit,
            "verdict": str(verdict(results)),
            "findings": [str(finding) for finding in findings(results)],
            "explained": {} if results.effects is None else results.effects.attrs["explained"],
            "checks": results.verdicts,
            "variation": {} if results.variation is None else results.variation.to_dict("index"),
            "unresolved_timing": results.unresolved_timing,
            "discount": record_of(fit).design.discount.power,
            "warnings": results.warnings,
            "settings": model | settings | {"by": trials.by},
            "versions": versions,
            "command": results.command,
            "files": sorted(files),
        }
    )


def _tidy(curves: xr.Dataset, names: Iterable[str]) -> pd.DataFrame:
    names = list(names)
    return curves[names].to_dataframe(curves[names[0]].dims)[names].reset_index()


def strict(value: Any) -> Any:
    """Give a value as strict JSON can hold it."""
    match value:
        case dict():
            return {str(key): strict(item) for key, item in value.items()}
        case list() | tuple():
            return [strict(item) for item in value]
        case np.generic():
            return strict(value.item())
        case float() if not math.isfinite(value):
            return None
    return value
