"""The paper's spike study: which decoder best tells a held-out trial's condition.

The first half of each condition trains and the second tests. The paper's own recording is not to
be had, so this runs on three public ones and on a simulated stand-in. --events takes any other.
"""

import argparse
import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import bayeswarp as bw
from alignment.simulation import warped_trials
from alignment.warps import identity
from bayeswarp.analysis.decoding import nearest_mean, split, wilson_interval
from studies import ingredients
from studies.runner import Result, Study, Task, seed_for

SIMULATED, OWN = "simulated", "own"
RECORDINGS = ("m1-centre-out", "stn-joystick", "lip-decision")
MODELLED = ("bayes", "bayes-shape", "poisson", "count")
POISSON_NOISE = "bayes, Poisson noise"
MEANS = {"alignment": "dynamic", "cross-sectional": "cross-sectional", "fisher-rao": "fisher-rao"}
WIDTHS = {"paper": 1 / 120, "1/40": 1 / 40, "1/15": 1 / 15, "1/6": 1 / 6}  # of the window
PAPER_ACCURACY = {"alignment": 99 / 120, "cross-sectional": 93 / 120, "fisher-rao": 66 / 120}
PAIRS = (
    ("bayes-shape", "alignment"),
    ("bayes", "poisson"),
    ("bayes", "count"),
    ("alignment", "cross-sectional"),
    ("alignment", "fisher-rao"),
)


def stand_in(seed: int, trials_a_path: int = 60) -> bw.Trials:
    """Simulate one direction-tuned neuron while a hand goes round a square, from each corner.

    Trials last 5 s and hold about 80 spikes on every path. Their warps have corners, which our
    model's do not, and their gains have a standard deviation of 0.15.
    """
    rng, legs = np.random.default_rng(seed), 4 * identity(1001)
    speed, trains = np.sin(np.pi * legs) ** 2, []
    for path in np.tile(np.arange(4), trials_a_path):
        heading = (np.floor(legs) + path) * np.pi / 2
        rate = 75 * np.exp(0.6 * speed * np.cos(heading - 1.3)) * rng.gamma(0.15**-2, 0.15**2)
        trains.append(5 * warped_trials(rate, ingredients.cornered_warps(1, rng), rng=rng)[0])
    paths = {"path": np.arange(len(trains)) % 4 + 1}
    return bw.Trials.from_arrays(trains, (0, 5), trial_columns=paths, by="path")


def load(data: str, seed: int, source: dict) -> bw.Trials:
    """Give one data set, with its conditions."""
    if data == SIMULATED:
        return stand_in(seed, **source)
    if data == OWN:
        return bw.read(source["events"], trials=source["trials"], by=source["by"])
    return bw.datasets.load(data).group_by("condition")


def by_model(data: str, source: dict, method: str, seed: int) -> Result:
    """Decode with the default model, with it unwarped, by counts, and with Poisson noise."""
    trials = load(data, seed, source)
    decoded = bw.decode(trials, decoders=MODELLED, method=method, cores=1, rng=seed)
    poisson = bw.Model(noise="poisson")
    decoded = pd.concat(
        [decoded, bw.decode(trials, poisson, decoders=["bayes"], method=method, cores=1, rng=seed)]
    )
    correct = (decoded["predicted"] == decoded["condition"]).to_numpy(float)
    dims, coords = ("decoder", "test_trial"), {"decoder": [*MODELLED, POISSON_NOISE]}
    return {
        "correct": xr.DataArray(correct.reshape(len(MODELLED) + 1, -1), coords, dims),
        "chance": 1 / len(np.unique(trials.condition_index)),
        "fitted_by": method,
    }


def by_nearest_mean(data: str, source: dict, rule: str, width: str, draw: int) -> Result:
    """Decode by the nearest mean of one kind, at one bandwidth."""
    training, test = split(load(data, draw, source))
    bandwidth = WIDTHS[width] * float(np.median(training.stop - training.start))
    nearest = nearest_mean(training, test, mean=MEANS[rule], bandwidth=bandwidth)
    correct = pd.Index(training.conditions)[nearest] == test.table[test.by].to_numpy()
    return {"correct_by_width": xr.DataArray(correct.astype(float), dims="test_trial")}


def tasks(args: argparse.Namespace) -> Iterator[Task]:
    """List the decoders' tasks for each data set."""
    sources: dict[str, dict] = {SIMULATED: {"trials_a_path": 6} if args.quick else {}}
    if args.events:
        files = [path for path in (args.events, args.trials) if path and path.is_file()]
        digest = [hashlib.sha256(path.read_bytes()).hexdigest() for path in files]
        # The digest is in the checkpoints' names, so that an edited file is decoded afresh.
        sources = {OWN: {"events": args.events, "trials": args.trials, "by": args.by, "": digest}}
    elif not args.quick:
        sources |= {name: {} for name in RECORDINGS}
    for data, source in sources.items():
        for replicate in range(args.replicates if data == SIMULATED else 1):
            place: dict = {"data": data, "replicate": replicate}
            common, seed = {"data": data, "source": source}, seed_for(args.seed, data, replicate)
            yield Task(place, by_model, common | {"method": args.method, "seed": seed})
            for rule in MEANS:
                for width in ["1/15"] if args.quick else WIDTHS:
                    which = {"rule": rule, "width": width}
                    yield Task(place | which, by_nearest_mean, common | which | {"draw": seed})


def with_best_widths(dataset: xr.Dataset) -> xr.Dataset:
    """Add each nearest-mean rule to `correct`, at its best bandwidth on the test trials."""
    by_width = dataset["correct_by_width"]
    best = by_width.mean(["replicate", "test_trial"]).fillna(-1).idxmax("width")
    rules = by_width.sel(width=best).drop_vars("width").rename(rule="decoder")
    correct = xr.concat([dataset["correct"], rules], "decoder")
    return dataset.drop_dims("decoder").assign(correct=correct, best_width=best)


def interval(values: xr.DataArray, bounded: bool) -> dict[str, float]:
    """Give the mean of scores (replicate, test_trial) with a 95% interval.

    Several replicates give Student's interval over them. One gives Wilson's for an accuracy, and
    for a paired difference Agresti and Min's, which adds half a trial to each kind of pair.
    """
    scores = values.dropna("replicate", how="all").dropna("test_trial", how="all").to_numpy()
    mean, n = scores.mean(), scores.size
    if len(scores) > 1:
        half = stats.t.ppf(0.975, len(scores) - 1) * stats.sem(scores.mean(axis=1))
        lower, upper = mean - half, mean + half
    elif bounded:
        lower, upper = wilson_interval(int(scores.sum()), n)
    else:
        padded = np.append(scores, [1, 0, 0, -1])
        weights = np.append(np.ones(n), [0.5] * 4)
        centre = np.average(padded, weights=weights)
        half = 1.96 * np.sqrt(np.average((padded - centre) ** 2, weights=weights) / (n + 2))
        lower, upper = centre - half, centre + half
    return {"mean": mean, "lower": lower, "upper": upper, "trials": n}


def tables(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Tabulate accuracies and paired differences."""
    accuracy: dict[tuple, dict] = {}
    differences = {}
    for data in dataset["data"].to_numpy():
        correct = dataset["correct"].sel(data=data).dropna("decoder", how="all")
        each = {name: correct.sel(decoder=name) for name in correct["decoder"].to_numpy()}
        accuracy |= {(data, name): interval(scores, True) for name, scores in each.items()}
        for one, other in PAIRS:
            if one in each and other in each:
                differences[data, f"{one} - {other}"] = interval(each[one] - each[other], False)
    by_width = dataset["correct_by_width"].mean(["replicate", "test_trial"]).to_series().unstack()
    return {
        "Accuracy, with 95% intervals": pd.DataFrame.from_dict(accuracy, orient="index"),
        "Paired differences": pd.DataFrame.from_dict(differences, orient="index"),
        "Nearest-mean rules at each bandwidth": by_width,
        "The paper's figures, on its own recording": pd.DataFrame({"accuracy": PAPER_ACCURACY}),
    }


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options for a recording of the user's own, and for the method of fitting."""
    add = parser.add_argument
    add("--events", type=Path, metavar="FILE", help="decode this recording instead")
    add("--trials", type=Path, metavar="FILE", help="its table of trials")
    add("--by", default="condition", metavar="COLUMN", help="its conditions (default: condition)")
    add("--method", choices=("laplace", "bayes"), default="laplace", help="(default: laplace)")


STUDY = Study(
    name="spikes",
    description=__doc__,
    tasks=tasks,
    tables=tables,
    replicates=5,
    choices={"data": [SIMULATED, *RECORDINGS]},
    configure=configure,
    finish=with_best_widths,
)

if __name__ == "__main__":
    sys.exit(STUDY.main())
