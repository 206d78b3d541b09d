"""How often `compare` and `check` raise a flag, where they should and where they should not."""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import pandas as pd
import xarray as xr

import bayeswarp as bw
from bayeswarp.model.families import FAMILIES
from studies import ingredients
from studies.runner import Result, Study, Task, seed_for
from studies.scenarios import PAPER, STRAINS, Case, Scenario, Scenarios

FOLDS = 2  # fewer than the default, for the cost


def rounded(scenario: Scenario, step: float, seed: int) -> Case:
    """Draw a data set whose times are rounded down to a step."""
    case = scenario(seed)
    return replace(case, trials=replace(case.trials, time=case.trials.time // step * step))


COMPARED: Scenarios = {
    "unwarped": Scenario(warps=ingredients.no_warps),
    "unwarped-gain": Scenario(warps=ingredients.no_warps, gain=0.4),
    "unwarped-refractory": Scenario(
        warps=ingredients.no_warps, spikes=ingredients.refractory_spikes
    ),
    "unwarped-bursty": Scenario(warps=ingredients.no_warps, spikes=ingredients.bursty_spikes),
    "mild": PAPER["mild"],
}
POISSON: Scenarios = {
    "sparse": Scenario(trials=45, events=9),
    "dense": PAPER["mild"],
    "rounded": partial(rounded, Scenario(events=100, gain=0.3), 0.002),
    "sparse-30-units": Scenario(trials=15, events=4, units=30),
    "dense-30-units": Scenario(trials=10, events=60, units=30, gain=0.2),
}
CHECKED: Scenarios = {**POISSON, **{name: STRAINS[name] for name in ("refractory", "bursty")}}


def compared(scenario: str, noise: str, folds: int, seed: int) -> Result:
    """Compare all eight models; on warped data, where that only adds cost, `smooth` with none."""
    trials = COMPARED[scenario](seed).trials
    warps = ["smooth"] if scenario == "mild" else list(FAMILIES)
    with bw.open_executor(workers=1) as executor:
        table = bw.compare(
            trials, bw.Model(noise=noise), warps=warps, folds=folds, executor=executor, rng=seed
        )
    best = table[table["warp"] != "none"].iloc[0]
    return {
        "claimed": table.attrs["warping"],
        "blamed_bursts": table.attrs["bursty"],
        "margin": best["over_none"] / best["over_none_se"],
    }


def checked(scenario: str, noise: str, seed: int) -> Result:
    """Check Laplace's fit of the default model."""
    fit = bw.fit(
        CHECKED[scenario](seed).trials, bw.Model(noise=noise), method="laplace", draws=200, rng=seed
    )
    checks = bw.check(fit)
    judged = bw.checks.verdicts(checks)
    return {
        "warned": bool(bw.checks.warnings_from(checks)),
        "regular": judged["intervals"]["verdict"] == "regular",
        "bursty": judged["intervals"]["verdict"] == "bursty",
    }


def tasks(args: argparse.Namespace) -> Iterator[Task]:
    """List a task for each scenario and replicate."""
    for replicate, noise in product(range(args.replicates), ("auto", "poisson")):
        for name in ("mild", "bursty") if args.quick else (*COMPARED, *CHECKED):
            place: dict[str, Any] = {"scenario": name, "noise": noise, "replicate": replicate}
            settings: dict[str, Any] = {
                "scenario": name,
                "noise": noise,
                "seed": seed_for(args.seed, name, replicate),
            }
            if name in COMPARED:
                yield Task(place, compared, settings | {"folds": args.folds})
            else:
                yield Task(place, checked, settings)


def tables(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Count the data sets in which each flag was raised."""

    def counts(names: list[str]) -> pd.DataFrame:
        if names[0] not in dataset:
            return pd.DataFrame()
        table = dataset[names].sum("replicate").to_dataframe().astype(int)
        table["of"] = dataset[names[0]].count("replicate").to_series()
        return table[table["of"] > 0]

    claims = counts(["claimed", "blamed_bursts"])
    if not claims.empty:
        margins = dataset["margin"].to_series().groupby(["scenario", "noise"])
        claims = claims.assign(least=margins.min(), most=margins.max())
    return {
        "compare: claims of warping, and the gain over none in standard errors": claims,
        "check: any warning, and verdicts on intervals": counts(["warned", "regular", "bursty"]),
    }


def configure(parser: argparse.ArgumentParser) -> None:
    """Add --folds."""
    parser.add_argument("--folds", type=int, default=FOLDS, metavar="N", help="of compare")


STUDY = Study(
    name="selection",
    description=__doc__,
    tasks=tasks,
    tables=tables,
    replicates=5,
    choices={"scenario": [*COMPARED, *CHECKED]},
    configure=configure,
)

if __name__ == "__main__":
    sys.exit(STUDY.main())
