"""What the noise model gains on simulated noise, what it costs on Poisson data, and its ranks."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

import bayeswarp
from studies import ranks, real_noise, scores
from studies.runner import Result, Study, Task, seed_for
from studies.scenarios import PAPER, STRAINS
from studies.stretches import RECORDINGS
from studies.tables import frame, mean_table, paired_ratio

NOISY = ("bursty", "drift", "shared")
SCENARIOS = PAPER | {name: STRAINS[name] for name in NOISY}
FITS = {
    "bayes": ("auto", "bayes"),
    "laplace": ("auto", "laplace"),
    "poisson": ("poisson", "laplace"),
}
CLAIMS = ("mild", "bursty-unwarped", *RECORDINGS)
PRIOR_FITS = 6  # for each replicate


def tasks(args: argparse.Namespace) -> Iterator[Task]:
    """List the tasks; the estimators share each replicate's data."""

    def task(scenario: str, estimator: str, replicate: int) -> Task:
        place: dict[str, Any] = {
            "scenario": scenario,
            "estimator": estimator,
            "replicate": replicate,
        }
        seed = {"seed": seed_for(args.seed, "simulated noise", scenario, replicate)}
        if scenario == "prior":
            return Task(place, ranks.fit_prior_draw, seed | {"estimator": estimator})
        if estimator == "compare":
            return Task(place, claims_warping, seed | {"scenario": scenario})
        return Task(place, measure, seed | {"scenario": scenario, "estimator": estimator})

    if args.quick:
        yield from (task("mild", estimator, 0) for estimator in ("laplace", "poisson"))
        return
    for replicate in range(args.replicates):
        for scenario in SCENARIOS:
            estimators = FITS if scenario == "bursty" else ("laplace", "poisson")
            yield from (task(scenario, estimator, replicate) for estimator in estimators)
        # A recording's share of the replicates, so that real noise has as many as the others.
        chosen = CLAIMS[:2] + CLAIMS[2:][replicate % len(RECORDINGS) :][:1]
        yield from (task(scenario, "compare", replicate) for scenario in chosen)
        yield task("mild", "compare", args.replicates + replicate)
    yield from (task("prior", "bayes", n) for n in range(args.replicates * PRIOR_FITS))


def measure(scenario: str, estimator: str, seed: int) -> Result:
    """Fit one data set, and score the fit whether or not it converged."""
    case, (noise, method) = SCENARIOS[scenario](seed), FITS[estimator]
    model = replace(case.model, noise=noise)
    fit = bayeswarp.fit(case.trials, model, method=method, bandwidth=0.02, cores=1, rng=seed + 1)
    summary, truth = fit.summary(scores.LEVEL), case.truths["sample"]
    result = {"l2": scores.errors(summary["intensity"].to_numpy(), truth.intensity)[1]}
    for curve in ("template", "warps"):
        scored = scores.score_band(summary, truth, curve, "pointwise")
        result |= {f"{curve}_coverage": scored[0], f"{curve}_width": scored[1]}
    return result | scores.convergence(fit)


def claims_warping(scenario: str, seed: int) -> Result:
    """Ask `compare` whether shifts or smooth warps are there. Only `mild` has any."""
    if scenario in RECORDINGS:
        trials = real_noise.case_of(scenario, "still", "one", seed).trials
    else:
        unwarped = replace(STRAINS["bursty"], warps=STRAINS["unwarped"].warps)  # type: ignore[type-var, attr-defined]
        trials = (PAPER["mild"] if scenario == "mild" else unwarped)(seed).trials
    with bayeswarp.open_executor(workers=1) as executor:
        table = bayeswarp.compare(trials, warps=["smooth", "shift"], executor=executor, rng=seed)
    return {"claims_warping": table.attrs["warping"]}


def tables(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Give the tables to publish. "se" is a Monte Carlo standard error."""
    names = ["template_coverage", "warps_coverage", "l2", "converged"]
    result = {"90% bands, and error": mean_table(dataset, names)}
    if "l2" in dataset:
        ours, poisson = (dataset.sel(estimator=x, drop=True) for x in ("laplace", "poisson"))
        ratios = {
            x: paired_ratio(ours[x], poisson[x])[0] for x in ("l2", "template_width", "warps_width")
        }
        result["Inferred noise over Poisson noise, both by Laplace"] = frame(ratios)
    result["How often compare claims warping"] = mean_table(dataset, ["claims_warping"])
    if "rank" in dataset:
        title = "Ranks of prior draws, and whether they stay inside a simultaneous 99% band"
        result[title] = ranks.rank_table(dataset["rank"].sel(scenario="prior"))
    return result


STUDY = Study(
    name="noise",
    description=__doc__,
    tasks=tasks,
    tables=tables,
    replicates=10,
    choices={
        "scenario": dict.fromkeys(("prior", *SCENARIOS, *CLAIMS)),
        "estimator": (*FITS, "compare"),
    },
)

if __name__ == "__main__":
    raise SystemExit(STUDY.main())
