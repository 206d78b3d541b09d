"""How often 90% bands hold the truth, and whether the checks warn when they will not."""

import argparse
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

import bayeswarp
from bayeswarp.checks import check, warnings_from
from studies import estimators, ranks, scores
from studies.runner import Result, Study, Task, seed_for
from studies.scenarios import MODELS, STRAINS
from studies.tables import frame, mean_table, paired_ratio

SCENARIOS = STRAINS | MODELS
QUICK_SCENARIOS = ("prior", "unwarped", "together")
FITS = {"bayes": "bayes", "laplace": "laplace", "poisson": "laplace", "bootstrap": "alignment"}
EXACT = ("bayes", "nutpie")  # our own sampler, and the PyMC model
PRIOR_FITS = 12  # for each replicate of the other scenarios


def tasks(args: argparse.Namespace) -> Iterator[Task]:
    """List the tasks; the estimators share each replicate's data."""
    for scenario in args.scenario or (QUICK_SCENARIOS if args.quick else ("prior", *SCENARIOS)):
        for estimator, replicates in _estimators(scenario, args.replicates, args.quick).items():
            for replicate in range(replicates):
                place = {"scenario": scenario, "estimator": estimator, "replicate": replicate}
                seed = {"seed": seed_for(args.seed, scenario, replicate)}
                own = {"scenario": scenario} | seed
                if scenario == "prior":
                    yield Task(place, ranks.fit_prior_draw, {"estimator": estimator} | seed)
                elif estimator == "unaligned":
                    yield Task(place, unaligned_errors, own)
                else:
                    yield Task(place, measure, own | {"estimator": estimator})


def _estimators(scenario: str, replicates: int, quick: bool) -> dict[str, int]:
    """Give the estimators that a scenario is put to, and the replicates of each."""
    if scenario == "prior":
        exact = {"bayes": replicates} if quick else dict.fromkeys(EXACT, replicates * PRIOR_FITS)
        return exact | {"laplace": replicates}
    estimators = dict.fromkeys(["bayes", "laplace", "poisson"], replicates)
    if scenario in (*STRAINS, "smooth-area", "together"):
        estimators["bootstrap"] = replicates
    if scenario == "unwarped":
        estimators["unaligned"] = replicates
    return estimators


def measure(scenario: str, estimator: str, seed: int) -> Result:
    """Fit one data set, score its bands whether or not it converged, and run the checks."""
    case, started = SCENARIOS[scenario](seed), time.process_time()
    model = replace(case.model, noise="poisson") if estimator == "poisson" else case.model
    fit = bayeswarp.fit(case.trials, model, method=FITS[estimator], cores=1, rng=seed + 1)
    result: dict[str, Any] = {"cpu_seconds": time.process_time() - started}
    intensity = fit.summary(scores.LEVEL)["intensity"].to_numpy()
    result["l2"] = scores.errors(intensity, case.truths["sample"].intensity)[1]
    if estimator != "bootstrap":
        result["checks_flag"] = bool(warnings_from(check(fit)))
    return result | scores.convergence(fit) | scores.band_scores(fit, case)


def unaligned_errors(scenario: str, seed: int) -> Result:
    """Give the error of a kernel estimate without alignment, at each bandwidth."""
    case = SCENARIOS[scenario](seed)
    estimates = estimators.unaligned(case, seed).values()
    l2 = [scores.errors(x.intensity, case.truths["sample"].intensity)[1] for x in estimates]
    return {"kernel_l2": xr.DataArray(l2, {"bandwidth": list(estimators.BANDWIDTHS)})}


def tables(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Give the tables to publish. "se" is a Monte Carlo standard error."""
    result = {}
    if "rank" in dataset:
        title = "Ranks of prior draws, and whether they stay inside a simultaneous 99% band"
        result[title] = ranks.rank_table(dataset["rank"].sel(scenario="prior"))
    for band in dataset["band"].to_numpy() if "band" in dataset else ():
        for curve in dataset["curve"].to_numpy():
            result[f"90% bands for the {band}'s {curve}"] = band_table(dataset, band, curve)
    names = ["converged", "checks_flag", "l2", "cpu_seconds"]
    result["Convergence, flags and error"] = mean_table(dataset, names)
    if "kernel_l2" in dataset and "l2" in dataset:
        result["With no warping: L2 error over the best unaligned kernel's"] = over_kernel(dataset)
    return result


def band_table(dataset: xr.Dataset, band: str, curve: str) -> pd.DataFrame:
    """Tabulate the coverage and width of the pointwise and the simultaneous band, side by side."""
    chosen = dataset[["coverage", "width"]].sel(band=band, curve=curve, drop=True)
    columns = {
        f"{kind}{suffix}": chosen[name].sel(kind=kind, drop=True)
        for kind in scores.KINDS
        for name, suffix in (("coverage", ""), ("width", " width"))
    }
    table = mean_table(xr.Dataset(columns), list(columns))
    return table.drop(columns=[f"{kind} width se" for kind in scores.KINDS])


def over_kernel(dataset: xr.Dataset) -> pd.DataFrame:
    """Tabulate each estimator's error over the kernel's, at its best fixed bandwidth."""
    unwarped = dataset.sel(scenario="unwarped", drop=True)
    kernel = unwarped["kernel_l2"].sel(estimator="unaligned", drop=True)
    best = kernel.sel(bandwidth=kernel.mean("replicate").idxmin(), drop=True)
    return frame(dict(zip(("ratio", "se"), paired_ratio(unwarped["l2"], best), strict=True)))


STUDY = Study(
    name="calibration",
    description=__doc__,
    tasks=tasks,
    tables=tables,
    replicates=5,
    choices={"scenario": ("prior", *SCENARIOS), "estimator": (*FITS, "nutpie", "unaligned")},
)

if __name__ == "__main__":
    raise SystemExit(STUDY.main())
