"""Whether `timing_by` tells when a response follows the reaction, and `predict` its time."""

import argparse
from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

import bayeswarp as bw
from studies.effects import LEVEL
from studies.recordings import events_file
from studies.runner import Result, Study, Task, seed_for, skipped
from studies.stretches import N_TRIALS, RECORDINGS, recording, two_peaked
from studies.tables import frame

FLAT, FIRST, SECOND = 0.1, 0.35, 0.65  # a time before any response, and the two peaks' mean times
SPREAD, JITTER = 0.07, 0.01  # deviations of the reaction, and of each peak beyond it
PEAK_RATE, REAL_UNITS = 150, 4
NOISES, SIDES = ("poisson", "real"), ("Left", "Right")
MODEL = bw.Model(timing_by="reaction")


def tasks(args: argparse.Namespace) -> Iterator[Task]:
    """List the simulations, and each side of the recording."""
    for noise, replicate in product(NOISES[:1] if args.quick else NOISES, range(args.replicates)):
        seed = seed_for(args.seed, "timing", noise, replicate)
        yield Task({"noise": noise, "replicate": replicate}, slopes, {"noise": noise, "seed": seed})
    for side in () if args.quick else SIDES:
        if events_file("pmd-decision"):
            yield Task({"side": side}, reactions, {"side": side, "seed": seed_for(args.seed, side)})
        else:
            yield Task({"side": side}, skipped, {"reason": "No pmd-decision under BAYESWARP_DATA."})


def simulate(noise: str, seed: int) -> bw.Trials:
    """Trials with one peak at a fixed time and a later one at the reaction, which is skewed."""
    rng = np.random.default_rng(seed)
    if noise == "real":
        units = recording(rng.choice(list(RECORDINGS)))
        units = [units[u] for u in rng.permutation(len(units))[:REAL_UNITS]]
    else:
        units = [np.sort(rng.uniform(0, 2 * N_TRIALS, rng.poisson(PEAK_RATE * 2 * N_TRIALS)))]
    late = rng.gamma(9, SPREAD / 3, N_TRIALS)
    reaction = SECOND + late - late.mean()
    peaks = rng.normal(np.column_stack([np.full(N_TRIALS, FIRST), reaction]), JITTER)
    trains, columns = two_peaked(units, peaks, rng), {"reaction": reaction}
    return bw.Trials.from_arrays(trains, (0, 1), trial_columns=columns)


def slopes(noise: str, seed: int) -> Result:
    """Judge one data set's band at the peaks and before them."""
    trials = simulate(noise, seed)
    return judged(bw.fit(trials, MODEL, method="laplace", cores=1, rng=seed + 1))


def judged(fit: bw.Fit) -> dict[str, float]:
    """Whether the band holds the truth at each time, and its width there."""
    table = fit.timing(LEVEL).set_index("time")
    flat, first, second = (
        x for _, x in table.reindex([FLAT, FIRST, SECOND], method="nearest").iterrows()
    )
    found = {"apart": float(first["upper"] < second["lower"])}
    for name, row, truth in (("flat", flat, 0), ("first", first, 0), ("second", second, 1)):
        found[f"{name}_covered"] = float(row["lower"] <= truth <= row["upper"])
        found[f"{name}_width"] = row["upper"] - row["lower"]
    return found | {"events": fit.trials.n_events / N_TRIALS}


def reactions(side: str, seed: int) -> Result:
    """Fit a random half of one side's trials in premotor cortex, and predict the others."""
    events = events_file("pmd-decision")
    assert events is not None
    trials = bw.read(events, trials=events.with_name("trials.csv"), where={"condition": side})
    ids = np.random.default_rng(seed).permutation(trials.table.index)
    fitted, new = (trials.select(np.sort(half)) for half in np.array_split(ids, 2))
    fit = bw.fit(fitted, MODEL, method="laplace", draws=400, cores=1, rng=seed + 1)
    table = bw.predict(fit, new, "reaction", level=LEVEL).set_index("trial")
    true = new.table["reaction"]
    error = (table["mean"] - true).abs()
    return {
        "trials": len(true),
        "error": np.sqrt(np.mean(error**2)),
        "median_error": error.median(),
        "deviation": true.std(),
        "covered": true.between(table["lower"], table["upper"]).mean(),
    }


def tables(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    """The tables to publish."""
    dataset = dataset.drop_vars(["seed", "seed_by_side"], errors="ignore")
    by_noise = {
        str(name): x.median("replicate") if "width" in str(name) else x.mean("replicate")
        for name, x in dataset.items()
        if "noise" in x.dims
    }
    by_side = {str(name): x for name, x in dataset.items() if "side" in x.dims}
    return {"Slopes": frame(by_noise)} | ({"Predictions": frame(by_side)} if by_side else {})


STUDY = Study(
    name="timing",
    description=__doc__,
    tasks=tasks,
    tables=tables,
    replicates=20,
    choices={"noise": NOISES, "side": SIDES},
)

if __name__ == "__main__":
    raise SystemExit(STUDY.main())
