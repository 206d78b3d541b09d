"""A fit's results as tidy tables, and as the contents of summary.json."""

import math
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from alignment.warps import evaluate, identity
from bayeswarp.model.labelling import grid_size
from bayeswarp.reporting import choice
from bayeswarp.reporting.findings import findings
from bayeswarp.reporting.opening import verdict
from bayeswarp.reporting.results import Results
from bayeswarp.result.bands import PARTS
from bayeswarp.result.fit import record_of

DIAGNOSTICS = ("converged", "max_rhat", "min_ess", "divergences")
OF_BAND, OF_WINDOW = 0.02, 1e-6  # their sum is the error that interpolating warps.csv may make


def tables(results: Results) -> dict[str, pd.DataFrame]:
    """Each table by the name of its file."""
    summary = results.summary
    found = {
        "intensity.csv": _tidy(summary.rename(intensity="mean"), [*PARTS, "alignment"]),
        "warps.csv": _warps(results),
        "aligned.csv": results.fit.aligned(),
        "per_trial.csv": results.per_trial,
        "answers.csv": results.answers,
    }
    if results.fit.trials.n_units > 1:
        found["per_unit.csv"] = results.per_unit
    if results.effects is not None:
        found["effects.csv"] = results.effects
    if results.timing is not None:
        found["timing.csv"] = results.timing
    if results.marks:
        marks = pd.concat(results.aligned_marks, names=["column"])
        found["marks.csv"] = marks.reset_index("column").reset_index(drop=True)
    if results.differences:
        first, each = summary.indexes["condition"][0], []
        for condition, curves in results.differences.items():
            table = _tidy(curves.rename(difference="mean"), PARTS)
            labels = pd.DataFrame({"condition": condition, "reference": first}, table.index)
            each.append(labels.join(table))
        found["difference.csv"] = pd.concat(each, ignore_index=True)
    return found


def overview(results: Results, files: Iterable[str]) -> dict[str, Any]:
    """The contents of summary.json, in which a number that is not finite is None."""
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
            "discount": record_of(fit).design.tempering.power,
            "warnings": results.warnings,
            "settings": model | settings | {"by": trials.by},
            "versions": versions,
            "command": results.command,
            "files": sorted(files),
        }
    )


def _warps(results: Results) -> pd.DataFrame:
    """The warps at the fewest even times between which straight lines give them and their bands."""
    names = {"clock_time": "time", "warp": "mean", "warp_lower": "lower", "warp_upper": "upper"}
    summary, design = results.summary.reset_coords(), record_of(results.fit).design
    curves = summary[list(names)[1:]].to_dataarray().to_numpy()
    widest = (curves[2] - curves[1]).max(axis=1, keepdims=True)
    tolerance = OF_BAND * widest + OF_WINDOW * design.clock.length
    # A template's local knots ask for times that would multiply the warps' rows and add nothing.
    last, finest = curves.shape[-1] - 1, grid_size(design.splines.intervals) - 1
    for pieces in (x for x in range(1, finest + 1) if finest % x == 0):
        kept = np.linspace(0, last, pieces + 1).round().astype(int)
        if (np.abs(evaluate(curves[..., kept], identity(last + 1)) - curves) <= tolerance).all():
            break
    return _tidy(summary.isel(time=kept), names).drop(columns="time").rename(columns=names)


def _tidy(curves: xr.Dataset, names: Iterable[str]) -> pd.DataFrame:
    names = list(names)
    return curves[names].to_dataframe(curves[names[0]].dims)[names].reset_index()


def strict(value: Any) -> Any:
    """A value as strict JSON can hold it."""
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
