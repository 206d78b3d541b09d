"""Whether a regression of latency inside the model recovers its slope, beside one done by hand."""

import argparse
from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import bayeswarp
from bayeswarp import Model, Trials
from studies.runner import Result, Study, Task, seed_for
from studies.stretches import LATENCY, N_TRIALS, RECORDINGS, delayed_trains, recording
from studies.tables import frame

LEVEL = 0.9
JITTER = 0.02  # the standard deviation of the delays that the column leaves unexplained
# The groups lie two standard deviations of a column apart, so all slopes are on one scale.
SLOPES = {"slope 0": 0.0, "slope 0.5": 0.5, "slope 1": 1.0, "two groups": 0.5}
PEAK_RATES = {"poisson": 100, "sparse": 20}  # about a third of these events survive the thinning
NOISES = (*PEAK_RATES, "real")
FITS = {
    "bayes": ("bayes", "auto"),
    "laplace": ("laplace", "auto"),
    "poisson": ("laplace", "poisson"),
}


def tasks(args: argparse.Namespace) -> Iterator[Task]:
    """List the tasks; the estimators share each replicate's data."""
    cases = [("poisson", "slope 1")] if args.quick else product(NOISES, SLOPES)
    for (noise, effect), replicate in product(cases, range(args.replicates)):
        place: dict[str, str | float] = {"noise": noise, "effect": effect, "replicate": replicate}
        data = {"noise": noise, "effect": effect, "seed": seed_for(args.seed, *place.values())}
        for estimator in ("by hand", "bayes" if args.sample else "laplace", "poisson"):
            yield Task(place | {"estimator": estimator}, measure, data | {"estimator": estimator})


def simulate(noise: str, effect: str, seed: int) -> Trials:
    """Make trials of one unit, whose latency follows the column `x`."""
    rng = np.random.default_rng(seed)
    if noise == "real":
        units = recording(rng.choice(list(RECORDINGS)))
    else:
        length = 2 * N_TRIALS
        units = [np.sort(rng.uniform(0, length, rng.poisson(PEAK_RATES[noise] * length)))]
    groups = np.resize([-1.0, 1.0], N_TRIALS)
    x = LATENCY * (groups if effect == "two groups" else rng.normal(size=N_TRIALS))
    delays = SLOPES[effect] * x + rng.normal(0, JITTER, N_TRIALS)
    return Trials.from_arrays(delayed_trains(units, delays, rng), trial_columns={"x": x})


def measure(estimator: str, noise: str, effect: str, seed: int) -> Result:
    """Estimate one data set's slope, with its interval."""
    trials = simulate(noise, effect, seed)
    if estimator == "by hand":
        fit = bayeswarp.fit(trials, Model(warp="shift"), method="laplace", rng=seed + 1)
        line = stats.linregress(trials.table["x"], fit.per_trial()["latency"])
        mean, (lower, upper) = line.slope, stats.t.interval(LEVEL, N_TRIALS - 2, line[0], line[4])
    else:
        method, assumed = FITS[estimator]
        model = Model(warp="shift", latency="x", noise=assumed)
        fit = bayeswarp.fit(trials, model, method=method, cores=1, rng=seed + 1)
        mean, lower, upper = fit.effects(LEVEL).loc[0, ["mean", "lower", "upper"]]
    return {
        "error": float(mean - SLOPES[effect]),
        "covered": float(lower <= SLOPES[effect] <= upper),
        "width": float(upper - lower),
        "events": trials.n_events / N_TRIALS,
    }


def summarised(dataset: xr.Dataset, by: list[str]) -> pd.DataFrame:
    """Give the bias with its standard error, the coverage and the median width."""
    over, error = [dim for dim in dataset.dims if dim not in by], dataset["error"]
    return frame(
        {
            "data sets": error.count(over),
            "events a trial": dataset["events"].median(over),
            "bias": error.mean(over),
            "its error": error.std(over) / np.sqrt(error.count(over)),
            "coverage": dataset["covered"].mean(over),
            "width": dataset["width"].median(over),
        }
    )


def tables(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Give the tables to publish."""
    titles = {"Overall": [], "By noise": ["noise"], "By effect": ["effect"]}
    return {title: summarised(dataset, [*by, "estimator"]) for title, by in titles.items()}


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this study's option."""
    parser.add_argument(
        "--sample", action="store_true", help="sample, in place of Laplace's method"
    )


STUDY = Study(
    name="effects",
    description=__doc__,
    tasks=tasks,
    tables=tables,
    replicates=9,
    configure=configure,
    choices={"noise": NOISES, "effect": SLOPES, "estimator": ("by hand", *FITS)},
)

if __name__ == "__main__":
    raise SystemExit(STUDY.main())
