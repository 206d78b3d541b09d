"""How the error falls as trials and events grow, and how much the settings matter."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import alignment
import bayeswarp
from alignment.densities import cdf
from alignment.distances import extrinsic_distance
from alignment.warps import Array, evaluate
from alignment.zeros import nonnegative_distance
from bayeswarp import LogNormal, Model, Priors
from studies import ingredients, scores
from studies.runner import Result, Study, Task, seed_for
from studies.scenarios import TIME, Case, Scenario
from studies.tables import frame, mean_table, paired_ratio

SCENARIOS = {
    name: Scenario(shape=shape, warps=ingredients.random_exponential_warps, trials=20, events=100)
    for name, shape in {"sine": ingredients.sine, "triangle": ingredients.triangle}.items()
}
TRIALS, EVENTS = (5, 20, 80), (10, 100, 1000)
SAMPLED = {("sine", 20, 100)}  # elsewhere Laplace stands in for the sampler
TAIL = 0.0005  # mass at each end of a density that counts as silent, for the distance D
BANDWIDTHS = ("auto", "plug-in", 0.005, 0.01, 0.02, 0.04, 0.08)


def _scaled(name: str, factor: float) -> Model:
    prior = getattr(Priors(), name)
    changed: dict[str, Any] = {name: LogNormal(prior.median * factor, prior.sigma)}
    return Model(priors=Priors(**changed))


MODELS = {
    "default": Model(),
    **{f"{n} intervals": Model(knot_intervals=n) for n in (10, 20, 80)},
    **{f"{n} cosines": Model(cosines=n) for n in (2, 16)},
    **{
        f"{name} prior x {factor}": _scaled(name, factor)
        for name, factor in product(("roughness", "bend"), (0.2, 5))
    },
    "nearly normal tails": Model(priors=Priors(tails=100.0)),
    "no gain": Model(gain=False),
}
VARIANTS: dict[str, dict[str, Any]] = {
    "paper": {f"bandwidth {x}": x for x in BANDWIDTHS},
    "laplace": MODELS,
}


def tasks(args: argparse.Namespace) -> Iterator[Task]:
    """List the grid of sizes at default settings, then other settings at one size."""
    own: dict[str, Any]
    sizes = product((5, 20), (10,)) if args.quick else product(TRIALS, EVENTS)
    for size, scenario, replicate in product(sizes, SCENARIOS, range(args.replicates)):
        seed = seed_for(args.seed, scenario, *size, replicate)
        sampled = ["bayes"] if (scenario, *size) in SAMPLED else []
        for estimator in ("paper", "laplace", "poisson", *sampled):
            own = {
                "scenario": scenario,
                "estimator": estimator,
                "trials": size[0],
                "events": size[1],
            }
            yield Task(own | {"replicate": replicate}, at_size, own | {"seed": seed})
    for (estimator, variants), replicate in product(VARIANTS.items(), range(args.replicates)):
        for variant in list(variants)[: 2 if args.quick else None]:
            own = {"scenario": "sine", "estimator": estimator, "variant": variant}
            seed = seed_for(args.seed, "variants", replicate)
            yield Task(own | {"replicate": replicate}, at_setting, own | {"root": seed})


def at_size(scenario: str, estimator: str, trials: int, events: int, seed: int) -> Result:
    """Give the distance to the population's template, and to that of the sample."""
    case = replace(SCENARIOS[scenario], trials=trials, events=events)(seed)
    setting = {"paper": "auto", "poisson": Model(noise="poisson")}.get(estimator, Model())
    intensity, diagnostics = _estimate(case, estimator, setting, seed)
    bands = ["population", "sample"]
    distances = [distance(intensity, case.truths[band].intensity[0, 0]) for band in bands]
    return {"distance": xr.DataArray(distances, {"target": bands})} | diagnostics


def at_setting(scenario: str, estimator: str, variant: str, root: int) -> Result:
    """Give the distance and the L2 error to the sample's template, under one setting."""
    case = SCENARIOS[scenario](root)
    intensity, _ = _estimate(case, estimator, VARIANTS[estimator][variant], root)
    truth = case.truths["sample"].intensity[0, 0]
    return {
        "variant_distance": distance(intensity, truth),
        "variant_l2": scores.errors(intensity, truth)[1],
        "variant_seed": root,
    }


def distance(estimate: Array, truth: Array) -> float:
    """Give the extrinsic distance, or D for a truth that is silent at both ends.

    D needs both curves to be silent there, and a posterior mean never is quite. So the outer
    `TAIL` of each curve's mass, at each end, is set to zero first.
    """
    if truth.all():
        return float(extrinsic_distance(estimate, truth))
    return nonnegative_distance(_with_silent_ends(estimate), _with_silent_ends(truth))


def _with_silent_ends(density: Array) -> Array:
    inside = np.abs(cdf(density) - 0.5) < 0.5 - TAIL
    inside[[1, -2]] = False
    return np.where(inside, np.maximum(density, 1e-9 * density.max()), 0.0)


def _estimate(
    case: Case, estimator: str, setting: Any, seed: int
) -> tuple[Array, dict[str, float]]:
    """Estimate the template; the setting is the paper's bandwidth, or else a model."""
    if estimator == "paper":
        variant = "karcher" if case.truths["sample"].intensity.all() else "nonnegative"
        trains = case.trials.trains()
        estimate = alignment.estimate_intensity(trains, method=variant, bandwidth=setting)
        return estimate["intensity"].to_numpy(), {}
    method = "bayes" if estimator == "bayes" else "laplace"
    fit = bayeswarp.fit(case.trials, setting, method=method, cores=1, rng=seed + 1)
    mean = fit.intensity().mean(("chain", "draw")).to_numpy()
    return evaluate(mean, TIME), scores.convergence(fit)


def tables(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Give the tables to publish. "se" is a Monte Carlo standard error."""
    by_target = (
        dataset["distance"]
        .to_dataset("target")
        .assign({name: dataset[name] for name in ["converged"] if name in dataset})
    )
    title = "Distance to the template (extrinsic; D for the triangle), by trials and events a trial"
    result = {title: mean_table(by_target, ["population", "sample", "converged"])}
    if "variant" in dataset:
        result["Other settings, on 20 trials of 100 events"] = sensitivity(dataset)
    return result


def sensitivity(dataset: xr.Dataset) -> pd.DataFrame:
    """Tabulate each setting's error, and its L2 over that of its estimator's default."""
    errors = dataset[["variant_distance", "variant_l2"]].sel(scenario="sine", drop=True)
    errors = errors.rename(variant_distance="distance", variant_l2="L2")
    defaults = errors["variant"].isin([next(iter(each)) for each in VARIANTS.values()])
    ratio, se = paired_ratio(errors["L2"], errors["L2"].where(defaults).max("variant"))
    table = mean_table(errors, ["distance", "L2"])
    return table.join(frame({"over default": ratio, "over default se": se}))


STUDY = Study(
    name="consistency",
    description=__doc__,
    tasks=tasks,
    tables=tables,
    replicates=5,
    choices={"scenario": SCENARIOS, "estimator": ("paper", "laplace", "poisson", "bayes")},
)

if __name__ == "__main__":
    raise SystemExit(STUDY.main())
