"""How accurate each estimator is, and how often bands hold, under the noise of real neurons."""

import argparse
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import bayeswarp
from alignment.warps import Array, evaluate
from bayeswarp import Model, Trials
from studies import peers, scores
from studies.rivals import RIVALS
from studies.runner import Result, Study, Task, seed_for, skipped
from studies.scenarios import TIME, Case
from studies.stretches import KINDS, MOST_UNITS, RECORDINGS, recording, simulated, stretch_case
from studies.tables import frame

UNITS = {"one": 1, "many": MOST_UNITS}
QUICKLY = {"method": "laplace", "draws": 500}
ESTIMATORS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "bayes": ({}, {}),
    "laplace": ({}, {"method": "laplace"}),
    "auto": ({"warp": "auto"}, QUICKLY),
    "poisson": ({"noise": "poisson"}, QUICKLY),
    "unaligned": ({"warp": "none"}, QUICKLY),
    "oracle": ({"warp": "none"}, QUICKLY),
}
JUDGED = TIME[20:981:5]


def tasks(args: argparse.Namespace) -> Iterator[Task]:
    """List the tasks; the estimators share each replicate's data."""
    cases = [("visual", "smooth", "one")] if args.quick else product(RECORDINGS, KINDS, UNITS)
    for (name, kind, units), replicate in product(cases, range(args.replicates)):
        place: dict[str, Any] = {
            "recording": name,
            "kind": kind,
            "units": units,
            "replicate": replicate,
        }
        seed = seed_for(args.seed, "real noise", name, kind, units, replicate)
        data = {
            "name": "simulated" if args.quick else name,
            "kind": kind,
            "units": units,
            "seed": seed,
        }
        for estimator in (*ESTIMATORS, *RIVALS):
            own = {"estimator": estimator}
            if reason := peers.absence(estimator):
                yield Task(place | own, skipped, {"reason": reason})
            else:
                yield Task(
                    place | own, measure_rival if estimator in RIVALS else measure, data | own
                )


def case_of(name: str, kind: str, units: str, seed: int, warped: bool = True) -> Case:
    """Make one data set."""
    trains = simulated(seed) if name == "simulated" else recording(name)
    return stretch_case(trains, kind, UNITS[units], seed, warped)


def measure(estimator: str, **data: Any) -> Result:
    """Fit one data set, and score the fit whether or not it converged."""
    case, (model, options) = case_of(**data), ESTIMATORS[estimator]
    trials = case_of(**data, warped=False).trials if estimator == "oracle" else case.trials
    options = options | {"bandwidth": 0.02}  # of the paper's estimate, which is not scored here
    started = time.process_time()
    chosen = replace(Model(**model), warp=model.get("warp", case.model.warp))
    fit = bayeswarp.fit(trials, chosen, cores=1, rng=data["seed"] + 1, **options)
    result = {"cpu_seconds": time.process_time() - started}
    if estimator == "bayes":
        result |= scores.convergence(fit)
    if estimator == "auto":
        result["warps_chosen"] = fit.model.warp != "none"
    return result | scored(fit, case, warps=estimator != "oracle")


def scored(fit: bayeswarp.Fit, case: Case, warps: bool = True) -> dict[str, float]:
    """Score a fit's templates, and its warps, against the truth."""
    summary, truth = fit.summary(scores.LEVEL), case.truths["sample"]
    templates = truth.intensity[0]
    means = templates.mean(axis=-1, keepdims=True)
    result = score(summary, ("intensity", "lower", "upper"), templates, means, "template")
    if warps:
        result |= score(summary, ("warp", "warp_lower", "warp_upper"), truth.warps, 1.0, "warp")
    return result


def measure_rival(estimator: str, **data: Any) -> Result:
    """Give a rival's errors on one data set, at each of its settings."""
    case, started = case_of(**data), time.process_time()
    templates, warps = RIVALS[estimator](case.trials, data["seed"] + 1)
    truth = case.truths["sample"]
    return {
        "cpu_seconds": time.process_time() - started,
        "template_errors": ("smoothing", [_template_error(x, case) for x in templates]),
        "warp_errors": ("aligning", [_error(x, truth.warps) for x in warps]),
    }


def score_rate(rate: Callable[[Trials], Array], estimator: str, **data: Any) -> Result:
    """Score a bare estimate of the rate, for `studies.entering`."""
    case = case_of(**data)
    return {"template_error": _template_error(rate(case.trials), case)}


def _template_error(estimate: Array, case: Case) -> float:
    truth = case.truths["sample"].intensity[0]
    means = truth.mean(axis=-1, keepdims=True)
    return _error(estimate / means, truth / means)


def _error(estimate: Array, truth: Array) -> float:
    return float(np.sqrt(np.mean((evaluate(estimate, JUDGED) - evaluate(truth, JUDGED)) ** 2)))


def at_best_settings(dataset: xr.Dataset) -> xr.Dataset:
    """Give each rival its best setting for each recording, kind and number of units."""
    for name, dim in (("template_error", "smoothing"), ("warp_error", "aligning")):
        if dim in dataset.dims:
            tried = dataset[f"{name}s"]
            best = tried.isel({dim: tried.mean("replicate").fillna(np.inf).argmin(dim)}, drop=True)
            dataset = dataset.drop_dims(dim).assign({name: best.fillna(dataset.get(name, np.nan))})
    return dataset


def score(
    summary: xr.Dataset, names: tuple[str, ...], truth: Array, unit: Array | float, curve: str
) -> dict[str, float]:
    r"""Give the error, the coverage, the width and the interval score of curves (row, time).

    The interval score (Gneiting and Raftery 2007) is the width, plus :math:`2 / \alpha` times the
    distance by which the band misses. All but the coverage are in the given `unit`.
    """
    mean, lower, upper = (
        evaluate(summary[name].to_numpy().reshape(len(truth), -1), JUDGED) / unit for name in names
    )
    truth = evaluate(truth, JUDGED) / unit
    missed = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return {
        f"{curve}_error": float(np.sqrt(np.mean((mean - truth) ** 2))),
        f"{curve}_coverage": float(np.mean(missed < 1e-9)),
        f"{curve}_width": float(np.mean(upper - lower)),
        f"{curve}_score": float(np.mean(upper - lower + 2 / (1 - scores.LEVEL) * missed)),
    }


def summarised(dataset: xr.Dataset, by: list[str]) -> pd.DataFrame:
    """Average over all but some dimensions: errors and scores geometrically, the rest plainly.

    The warps' errors are root mean squares instead, since no alignment has none without warps.
    """
    over = [dim for dim in dataset.dims if dim not in by]

    def mean(name: str) -> xr.DataArray:
        if name in ("template_error", "template_score"):
            return xr.apply_ufunc(np.exp, xr.apply_ufunc(np.log, dataset[name]).mean(over))
        power = 2 if name == "warp_error" else 1
        return (dataset[name] ** power).mean(over) ** (1 / power)

    parts = ("coverage", "error", "score")
    names = [f"{curve}_{part}" for curve in ("template", "warp") for part in parts]
    return frame(
        {x: mean(x) for x in (*names, "converged", "warps_chosen", "cpu_seconds") if x in dataset}
    )


def tables(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Give the tables to publish."""
    titles = {
        "Overall": [],
        "By recording": ["recording"],
        "By kind": ["kind"],
        "By units": ["units"],
    }
    return {title: summarised(dataset, [*by, "estimator"]) for title, by in titles.items()}


STUDY = Study(
    name="real_noise",
    description=__doc__,
    tasks=tasks,
    tables=tables,
    replicates=2,
    finish=at_best_settings,
    choices={
        "recording": RECORDINGS,
        "kind": KINDS,
        "units": UNITS,
        "estimator": (*ESTIMATORS, *RIVALS),
    },
)

if __name__ == "__main__":
    raise SystemExit(STUDY.main())
