"""Whether the jitter, the share and each trial's response are recovered when some trials lapse."""

import argparse
from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

import bayeswarp as bw
from studies.runner import Result, Study, Task, seed_for
from studies.stretches import LATENCY, N_TRIALS, RECORDINGS, delayed_population, recording
from studies.tables import frame

LEVEL = 0.9
NOISES, LAPSING = ("poisson", "real"), ("0%", "10%", "40%", "70%")
UNITS = (1, 8)  # at most; replicates take these and the recordings in turn
PEAK_RATE = 80  # of a Poisson unit; about a third of these events survive the thinning
EDGES = (0.1, 0.5, 0.9)  # between the bins of `responds`
BINS = ["under 0.1", "0.1 to 0.5", "0.5 to 0.9", "over 0.9"]


def tasks(args: argparse.Namespace) -> Iterator[Task]:
    """The study's tasks."""
    cases = [("poisson", "40%")] if args.quick else product(NOISES, LAPSING)
    for (noise, lapsing), replicate in product(cases, range(args.replicates)):
        place: dict[str, str | float] = {"noise": noise, "lapsing": lapsing, "replicate": replicate}
        yield Task(place, measure, place | {"seed": seed_for(args.seed, *place.values())})


def measure(noise: str, lapsing: str, replicate: int, seed: int) -> Result:
    """Fit one data set by Laplace's method, and hold the answers against the truth."""
    rng, share = np.random.default_rng(seed), 1 - float(lapsing.rstrip("%")) / 100
    turn, n_units = replicate // len(UNITS), UNITS[replicate % len(UNITS)]
    if noise == "real":
        units = recording(list(RECORDINGS)[turn % len(RECORDINGS)])
    else:
        sizes = rng.poisson(PEAK_RATE * 2 * N_TRIALS, n_units)
        units = [np.sort(rng.uniform(0, 2 * N_TRIALS, size)) for size in sizes]
    delays, responds = rng.normal(0, LATENCY, N_TRIALS), rng.random(N_TRIALS) < share
    trials = delayed_population(units, np.where(responds, delays, np.inf), n_units, rng)
    fit = bw.fit(trials, bw.Model(warp="shift"), method="laplace", draws=400, cores=1, rng=rng)
    answers = fit.answers(LEVEL).drop_duplicates("quantity").set_index("quantity")
    jitter, found = answers.loc["timing_variability"], answers.loc["responding_share"]
    chances = fit.per_trial()["responds"].to_numpy()

    def binned(weights: np.ndarray | None) -> xr.DataArray:
        sums = np.bincount(np.digitize(chances, EDGES), weights, len(BINS))
        return xr.DataArray(sums, {"responds": BINS})

    return {
        "mixture kept": float(found["mean"] < 1),
        "jitter covered": float(jitter["lower"] <= delays[responds].std() <= jitter["upper"]),
        "share covered": float(found["lower"] <= share <= found["upper"]),
        "trials": binned(None),
        "predicted": binned(chances),
        "responded": binned(responds),
    }


def tables(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Coverage by the share that lapses, and the calibration of `responds` in fits with lapses."""
    names = "mixture kept", "jitter covered", "share covered"
    sums = dataset.where(dataset["mixture kept"] > 0).sum(["lapsing", "replicate"])
    rates = {x: sums[x] / sums["trials"] for x in ("predicted", "responded")}
    return {
        "Coverage": frame({x: dataset[x].mean("replicate") for x in names}),
        "Calibration": frame({"trials": sums["trials"]} | rates),
    }


STUDY = Study(
    name="lapses",
    description=__doc__,
    tasks=tasks,
    tables=tables,
    replicates=16,
    choices={"noise": NOISES, "lapsing": LAPSING},
)

if __name__ == "__main__":
    raise SystemExit(STUDY.main())
