"""How accurate each estimator is on the paper's simulations, and which of its claims hold."""

import argparse
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from alignment.warps import Array, evaluate, identity
from bayeswarp import Trials
from studies import peers, scores
from studies.estimators import ESTIMATORS, MOVED
from studies.runner import Result, Study, Task, seed_for, skipped
from studies.scenarios import PAPER
from studies.tables import frame, mean_table, paired_ratio

TARGETS = {"generating": "generating", "centred": "sample"}
CURVE_TIMES = identity(201)
# The table of errors of Schluck, Wu and Srivastava: one draw, against the generating curve.
PUBLISHED = xr.DataArray(
    [
        [[81177.1, 2876.0, 166.1], [84372.9, 3369.6, 243.1], [105504.9, 3715.9, 207.5]],
        [[117991.4, 4184.3, 228.0], [129957.4, 5377.5, 381.7], [155215.8, 5504.3, 301.5]],
    ],
    {
        "scenario": ["mild", "severe"],
        "estimator": ["paper", "fisher-rao", "wasserstein"],
        "norm": scores.NORMS,
    },
)


def tasks(args: argparse.Namespace) -> Iterator[Task]:
    """List a task for each scenario, estimator and replicate; estimators share their data."""
    for scenario in (args.scenario or ["mild"]) if args.quick else PAPER:
        for estimator in ESTIMATORS:
            if args.quick and estimator in peers.PEERS and not args.estimator:
                continue
            for replicate in range(args.replicates):
                place = {"scenario": scenario, "estimator": estimator, "replicate": replicate}
                if reason := peers.absence(estimator):
                    yield Task(place, skipped, {"reason": reason})
                else:
                    seed = seed_for(args.seed, scenario, replicate)
                    yield Task(place, measure, place | {"seed": seed})


def measure(scenario: str, estimator: str, replicate: int, seed: int) -> Result:
    """Score each setting of an estimator on one data set, and keep the first replicate's curves."""
    case = PAPER[scenario](seed)
    truths = [case.truths[name].intensity[0, 0] for name in TARGETS.values()]
    started = time.process_time()
    estimates = ESTIMATORS[estimator](case, seed + 1)
    result: dict[str, Any] = {"cpu_seconds": time.process_time() - started}

    tried, target = {"tried": range(len(estimates))}, {"target": list(TARGETS)}
    errors = [[scores.errors(x.intensity, truth) for truth in truths] for x in estimates.values()]
    result["error"] = xr.DataArray(errors, tried | target | {"norm": scores.NORMS})
    # As in the paper's table, each estimator meets the generating curve on its own time axis.
    result["error"].loc[[MOVED in label for label in estimates], "generating"] = np.nan
    if fit := next(iter(estimates.values())).fit:
        result |= scores.convergence(fit) | scores.band_scores(fit, case)
        result["band_in_silence"] = scores.band_in_silence(fit.summary(scores.LEVEL), truths[1])
    if replicate == 0:
        times = {"time": CURVE_TIMES}
        curves = [evaluate(x.intensity, CURVE_TIMES) for x in estimates.values()]
        result["setting"] = xr.DataArray(list(estimates), tried)
        result["intensity"] = xr.DataArray(curves, tried | times)
        result["truth"] = xr.DataArray(evaluate(truths, CURVE_TIMES), target | times)
        for side, band in (fit.summary(scores.LEVEL)[["lower", "upper"]] if fit else {}).items():
            result[str(side)] = xr.DataArray(evaluate(band, CURVE_TIMES), times)
    return result


def score_rate(rate: Callable[[Trials], Array], scenario: str, seed: int, **_: Any) -> Result:
    """Score a bare estimate of the rate, for `studies.entering`."""
    case = PAPER[scenario](seed)
    estimate, truths = rate(case.trials), (case.truths[x].intensity for x in TARGETS.values())
    return {"error": [scores.errors(estimate, truth) for truth in truths]}


def at_best_settings(dataset: xr.Dataset) -> xr.Dataset:
    """Keep, for each scenario, estimator and target, the setting with the least mean L2 error."""
    if "error" not in dataset:
        return dataset
    best = dataset["error"].sel(norm="L2", drop=True).mean("replicate").fillna(np.inf)
    dataset = dataset.isel(tried=best.argmin("tried")).drop_vars("tried")
    first = [
        name for name in ("setting", "intensity", "truth", "lower", "upper") if name in dataset
    ]
    dataset.update(dataset[first].isel(replicate=0, drop=True))
    return dataset.assign(truth=dataset["truth"].max("estimator")) if first else dataset


def tables(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Give the tables to publish. "se" is a Monte Carlo standard error."""
    result = {}
    if "error" in dataset:
        error = dataset["error"]
        result = {
            "Error against the centred truth": error_table(dataset, "centred"),
            "Error against the generating curve": error_table(dataset, "generating"),
            "L2 error against the centred truth, over another's on the same data": ratios(error),
            "The paper's table beside ours, against the generating curve": beside_paper(error),
            "The paper's claim that its error is below each rival's": claims(error),
            "Coverage and width of 90% bands": mean_table(dataset, ["coverage", "width"]),
            "Fits": mean_table(dataset, ["converged", "draws", "band_in_silence", "cpu_seconds"]),
        }
    if "skipped" in dataset:
        reasons = dataset["skipped"].isel(scenario=0, replicate=0, drop=True).to_dataframe()
        result["Skipped"] = reasons[reasons["skipped"] != ""]
    return result


def error_table(dataset: xr.Dataset, target: str) -> pd.DataFrame:
    """Tabulate the mean errors against one target, the median L2, and the best setting."""
    dataset = dataset.sel(target=target, drop=True)
    norms = dataset["error"].to_dataset("norm")
    table = mean_table(norms, scores.NORMS)
    table["L2 median"] = norms["L2"].to_series().groupby(["scenario", "estimator"]).median()
    return table.assign(setting=dataset["setting"].to_series())


def ratios(error: xr.DataArray) -> pd.DataFrame:
    """Tabulate each estimator's error over that of the oracle, the baseline and the posterior."""
    l2, columns = error.sel(target="centred", norm="L2", drop=True), {}
    for other in ("oracle", "paper", "bayes"):
        if other in l2["estimator"]:
            ratio = paired_ratio(l2, l2.sel(estimator=other, drop=True))
            columns[f"over {other}"], columns[f"over {other} se"] = ratio
    return frame(columns)


def beside_paper(error: xr.DataArray) -> pd.DataFrame:
    """Tabulate the published errors beside our means of the same estimators."""
    ours, published = xr.align(error.sel(target="generating", drop=True), PUBLISHED)
    if not ours.size:
        return pd.DataFrame()
    return mean_table(ours.to_dataset(name="ours"), ["ours"]).assign(
        published=published.to_series()
    )


def claims(error: xr.DataArray) -> pd.DataFrame:
    """Judge each comparison in the paper's table, by two standard errors of the paired ratio."""
    error, _ = xr.align(error, PUBLISHED)
    if "paper" not in error["estimator"] or error.sizes["estimator"] < 2 or not error.size:
        return pd.DataFrame()
    ratio, se = paired_ratio(
        error.sel(estimator="paper", drop=True), error.drop_sel(estimator="paper")
    )
    table = frame({"paper over rival": ratio, "se": se})
    excess, margin = table["paper over rival"] - 1, 2 * table["se"]
    verdict = np.select([excess < -margin, excess > margin], ["holds", "fails"], "unresolved")
    return table.assign(claim=verdict)


STUDY = Study(
    name="accuracy",
    description=__doc__,
    tasks=tasks,
    tables=tables,
    replicates=10,
    choices={"scenario": PAPER, "estimator": ESTIMATORS},
    finish=at_best_settings,
)

if __name__ == "__main__":
    raise SystemExit(STUDY.main())
