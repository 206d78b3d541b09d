"""Errors and coverage on the paper's simulations, and on others that strain the model."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import pandas as pd
import xarray as xr
from numpy.random import Generator

import bayeswarp as bw
from bayeswarp import benchmark
from bayeswarp.benchmark.scenarios import PAPER, STRAINS, Case
from bayeswarp.benchmark.scores import LEVEL
from studies.rivals import KERNEL, RIVALS
from studies.runner import Result, Study
from studies.tables import PERCENT, errors_against, table, text

BAYESIAN = "auto", "named", "poisson"
GROUPS = {
    "mild, severe, gap, beta": ["mild", "severe", "gap", "beta"],
    "triangle": ["triangle"],
    "corners, sharp, sparse": ["corners", "sharp", "sparse"],
    **{name: [name] for name in ("unwarped", "jump", "bursty", "shared", "population")},
}


def calls(replicates: int) -> Iterator:
    """One for each data set."""
    for group, replicate in product(GROUPS.values(), range(replicates)):
        yield from ((measure, {"scenario": name, "replicate": replicate}) for name in group)


def measure(scenario: str, replicate: int, seed: int) -> Result:
    """Put the estimators to one data set. The other packages meet only the paper's."""
    if scenario == "population":
        scenarios = {scenario: _of_population}
        found = benchmark.run({"named": _band}, scenarios, beside=(), replicates=1, rng=seed)
    else:
        rivals, ours = (RIVALS, BAYESIAN) if scenario in PAPER else (KERNEL, ("auto", "named"))
        found = benchmark.run(rivals, [scenario], beside=(*ours, "paper"), replicates=1, rng=seed)
    return found.drop_dims("against").squeeze(["scenario", "replicate"], drop=True)


def _of_population(seed: int) -> Case:
    case = STRAINS["corners"](seed)
    return replace(case, truths={"sample": case.truths["population"]})


def _band(trials: bw.Trials, rng: Generator) -> xr.Dataset:
    return bw.fit(trials, cores=1, rng=rng).summary(LEVEL, band="population")


def errors(dataset: xr.Dataset) -> pd.DataFrame:
    """The templates' errors on the paper's simulations, against those of `auto`."""
    error = dataset["error"].sel(curve="template", drop=True)
    error = error.sortby(error["estimator"].isin(BAYESIAN) * -1)
    each = {x: errors_against(error.sel(scenario=x), "auto", "replicate") for x in PAPER}
    return table("Error", each)


def bands(dataset: xr.Dataset) -> pd.DataFrame:
    """The coverage of pointwise and of simultaneous 90% bands, and how many fits converged."""
    means = [dataset.sel(scenario=x).mean(["scenario", "replicate"]) for x in GROUPS.values()]
    joined = xr.concat(means, pd.Index(list(GROUPS), name="group"))
    columns = {}
    for estimator, curve in product(("auto", "named"), ("template", "warp")):
        x = joined.sel(estimator=estimator, curve=curve)
        form = f"{PERCENT} ({PERCENT})"
        columns[f"`{estimator}`: {curve}"] = text(form, x["coverage"], x["simultaneous"])
    shares = (joined["converged"].sel(estimator=x) for x in ("auto", "named"))
    columns["Converged: `auto`; `named`"] = text(f"{PERCENT}; {PERCENT}", *shares)
    return table("Covered (simultaneous)", columns)


STUDY = Study("simulations", calls, {"simulations": errors, "simulations-bands": bands}, 4)
