"""How many trials, units and events it takes to see a jitter in latency of a given size."""

import argparse
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import pandas as pd
import xarray as xr
from numpy.random import Generator

import bayeswarp as bw
from alignment.simulation import poisson_process
from alignment.warps import Array
from studies import ingredients
from studies.runner import Result, Study, Task, seed_for
from studies.scenarios import TIME, Scenario

BASE = {"trials": 40, "units": 4, "events": 8}
FACTORS = (0.25, 1.0, 4.0)  # by which one of those is multiplied
PEAK_WIDTH = 0.06  # the standard deviation of the response's taller peak, in windows
JITTERS = (0.25, 0.5, 1.0)  # the latencies' standard deviation, in peak widths
SPIKES = {"poisson": poisson_process, "bursty": ingredients.bursty_spikes}
FOLDS = 3


def tasks(args: argparse.Namespace) -> Iterator[Task]:
    """List the base experiment once, and each of its sizes made smaller and larger."""
    sizes = [("trials", 1.0), *product(BASE, (FACTORS[0], FACTORS[-1]))]
    cases = product(SPIKES, JITTERS, sizes, range(args.replicates))
    for spikes, jitter, (size, factor), replicate in (
        [("poisson", x, sizes[-1], 0) for x in (0.0, 1.0)] if args.quick else cases
    ):
        settings: dict[str, Any] = {
            "spikes": spikes,
            "jitter": jitter,
            "varied": size,
            "factor": factor,
        }
        place = settings | {"replicate": replicate}
        seed = seed_for(args.seed, "planning", *place.values())
        yield Task(place, measure, settings | {"seed": seed})


def measure(spikes: str, jitter: float, varied: str, factor: float, seed: int) -> Result:
    """Ask `compare` whether shifts predict held-out trials better than no warp."""
    scenario = Scenario(
        warps=partial(_shifts, jitter * PEAK_WIDTH),
        spikes=SPIKES[spikes],
        model=bw.Model(warp="shift"),
        gain=0.15,
        **BASE | {varied: round(BASE[varied] * factor)},  # type: ignore[arg-type]
    )
    with bw.open_executor(workers=1) as executor:
        table = bw.compare(
            scenario(seed).trials, warps=["shift"], folds=FOLDS, executor=executor, rng=seed
        )
    shift = table.set_index("warp").loc["shift"]
    return {"seen": table.attrs["warping"], "margin": shift["over_none"] / shift["over_none_se"]}


def _shifts(spread: float, n: int, rng: Generator) -> Array:
    return TIME - rng.normal(0, spread, (n, 1))


def with_base(dataset: xr.Dataset) -> xr.Dataset:
    """Put the base experiment, which ran once, among the sizes of everything that is varied."""
    is_base = dataset["factor"] == 1
    return dataset.where(~is_base, dataset.max("varied")).sortby("factor")


def tables(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Give the tables to publish, with a column for each jitter."""
    found = {
        "Share of experiments in which the jitter is seen": dataset["seen"].mean("replicate"),
        "Median gain over no warp, in standard errors": dataset["margin"].median("replicate"),
    }
    return {title: x.to_series().unstack("jitter") for title, x in found.items()}


STUDY = Study(
    name="planning",
    description=__doc__,
    tasks=tasks,
    tables=tables,
    replicates=4,
    choices={"spikes": SPIKES, "varied": BASE},
    finish=with_base,
)

if __name__ == "__main__":
    raise SystemExit(STUDY.main())
