"""Whether the warp "auto" predicts as well as the true family, and its bands hold afterwards."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import bayeswarp as bw
from bayeswarp.analysis.ranking import sum_and_error
from bayeswarp.inference.predictive import predict
from bayeswarp.result.fit import record_of
from studies import scores
from studies.runner import Result, Study, Task, seed_for
from studies.scenarios import MODELS
from studies.tables import mean_table

SCENARIOS = {name: scenario for name, scenario in MODELS.items() if "together" not in name}
SHORT: dict[str, Any] = {"chains": 1, "draws": 300, "target_accept": 0.8}  # enough for a band
BEHIND = 2.0  # standard errors by which a choice may trail the true family


def tasks(args: argparse.Namespace) -> Iterator[Task]:
    """List a task for each scenario and replicate."""
    for name in ("none",) if args.quick else SCENARIOS:
        for replicate in range(args.replicates):
            place: dict[str, Any] = {"scenario": name, "replicate": replicate}
            seed = seed_for(args.seed, "choosing", name, replicate)
            yield Task(place, measure, {"scenario": name, "seed": seed})


def measure(scenario: str, seed: int) -> Result:
    """Choose and fit on one data set, and predict a second."""
    case, new = SCENARIOS[scenario](seed), SCENARIOS[scenario](seed + 1).trials
    options: dict[str, Any] = SHORT | {"bandwidth": 0.02, "cores": 1, "rng": seed}
    chosen = bw.fit(case.trials, replace(case.model, warp="auto", action="area"), **options)
    result: dict[str, Any] = {
        "warp": chosen.model.warp,
        "true_family": chosen.model == case.model,
        "coverage": scores.score_band(
            chosen.summary(scores.LEVEL), case.truths["sample"], "template", "pointwise"
        )[0],
    }
    poisson = replace(case.model, warp="auto", action="area", noise="poisson")
    under_poisson = bw.fit(case.trials, poisson, method="laplace", **options).model
    result["true_family_poisson"] = under_poisson == replace(case.model, noise="poisson")
    true = bw.fit(case.trials, case.model, **options)
    gain, error = sum_and_error(_log_density(chosen, new, seed) - _log_density(true, new, seed))
    return result | {"gain": gain, "as_well": gain > -BEHIND * error}


def _log_density(fit: bw.Fit, new: bw.Trials, seed: int) -> np.ndarray:
    draws = record_of(fit).posterior
    design = draws.design.over(new, new.condition_index)
    return predict(draws, design, np.random.default_rng(seed)).log_density


def tables(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Give the table to publish. "se" is a Monte Carlo standard error."""
    names = ["true_family", "true_family_poisson", "as_well", "gain", "coverage"]
    return {"The choice, against the true family": mean_table(dataset, names)}


STUDY = Study(
    name="choosing",
    description=__doc__,
    tasks=tasks,
    tables=tables,
    replicates=10,
    choices={"scenario": SCENARIOS},
)

if __name__ == "__main__":
    raise SystemExit(STUDY.main())
