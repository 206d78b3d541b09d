"""Whether slopes, lapses and the time at which a response follows an event are recovered."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.random import Generator
from scipy import stats

import bayeswarp as bw
from alignment.warps import Array
from bayeswarp.benchmark.scores import LEVEL, mean_and_error
from bayeswarp.benchmark.stretches import LATENCY, N_TRIALS, Response, cut, thinned
from studies.runner import Result, Study
from studies.sources import CONTINUOUS, continuous
from studies.tables import PERCENT, table, text

NOISES = "poisson", "real"
SLOPES, LAPSING = (0.0, 0.5, 1.0), (0.0, 0.1, 0.4, 0.7)
FLAT, FIRST, SECOND = 0.1, 0.35, 0.65  # a time before any response, and the two peaks' mean times
REACTION = 0.07  # its standard deviation
CHANCES = {"under 0.1": 0.1, "0.1 to 0.5": 0.5, "0.5 to 0.9": 0.9, "over 0.9": np.inf}
QUICKLY: dict[str, Any] = {"method": "laplace", "bandwidth": 0.02, "cores": 1}


def calls(replicates: int) -> Iterator:
    """One for each data set. Each slope has half the replicates."""
    for noise, n in product(NOISES, range(replicates)):
        place = {"noise": noise, "replicate": n}
        yield from ((lapses, place | {"lapsing": share}) for share in LAPSING)
        yield from ((latency, place | {"slope": slope}) for slope in SLOPES if n % 2 == 0)
        yield timing, place


def stretches(noise: str, n_units: int, rate: float, rng: Generator) -> list[list[Array]]:
    """Trains by unit and trial, from a random recording or Poisson with this mean count."""
    if noise == "poisson":
        counts = rng.poisson(rate, (n_units, N_TRIALS))
        return [[np.sort(rng.random(n)) for n in each] for each in counts]
    found = cut(continuous(rng.choice(list(CONTINUOUS))), rng)[0]
    return [found[u] for u in rng.permutation(len(found))[:n_units]]


def latency(noise: str, replicate: int, slope: float, seed: int) -> Result:
    """One unit's slope on a column: in the model, and by least squares on fitted latencies."""
    rng = np.random.default_rng(seed)
    x = rng.normal(0, LATENCY, N_TRIALS)
    delays = slope * x + rng.normal(0, 0.02, N_TRIALS)
    trials = thinned(stretches(noise, 1, 100, rng), [Response.drawn(rng)], delays, rng)
    trials.table["x"] = x
    within, apart = (bw.Model(warp="shift", latency=formula) for formula in ("x", None))
    effect = bw.fit(trials, within, **QUICKLY, rng=rng).effects(LEVEL).loc[0]
    line = stats.linregress(x, bw.fit(trials, apart, **QUICKLY, rng=rng).per_trial()["latency"])
    by_hand = line.slope, *stats.t.interval(LEVEL, N_TRIALS - 2, line.slope, line.stderr)
    mean, lower, upper = np.array([effect[["mean", "lower", "upper"]], by_hand], float).T
    ways = {"way": ["In the model", "By hand"]}
    return {
        "slope_error": xr.DataArray(mean - slope, ways),
        "slope_covered": xr.DataArray((lower <= slope) & (slope <= upper), ways),
    }


def timing(noise: str, replicate: int, seed: int) -> Result:
    """The band of `timing_by`, for one peak at a fixed time and a later one at the reaction."""
    rng = np.random.default_rng(seed)
    units = stretches(noise, 4 if noise == "real" else 1, 150, rng)
    late = rng.gamma(9, REACTION / 3, N_TRIALS)
    late -= late.mean()
    peaks = np.array([FIRST, SECOND])
    responses = [Response(rng.uniform(2, 3, 2), peaks, rng.uniform(0.025, 0.04, 2)) for _ in units]
    trials = thinned(units, responses, rng.normal(np.outer(late, [0, 1]), 0.01), rng)
    trials.table["reaction"] = SECOND + late
    band = bw.fit(trials, bw.Model(timing_by="reaction"), **QUICKLY, rng=rng).timing(LEVEL)
    band = band.set_index("time").reindex([FLAT, FIRST, SECOND], method="nearest")
    lower, upper, truth = band["lower"].to_numpy(), band["upper"].to_numpy(), np.array([0, 0, 1])
    held = [*((lower <= truth) & (truth <= upper)), upper[1] < lower[2]]
    claims = ["0 before both", "0 at the first", "1 at the second", "Tells them apart"]
    return {"timing_holds": xr.DataArray(held, {"claim": claims})}


def lapses(noise: str, replicate: int, lapsing: float, seed: int) -> Result:
    """The jitter, the share and each trial's `responds`, for one unit or for up to eight."""
    rng = np.random.default_rng(seed)
    units = stretches(noise, 8 if replicate % 2 else 1, 80, rng)
    delays, responds = rng.normal(0, LATENCY, N_TRIALS), rng.random(N_TRIALS) >= lapsing
    responses = [Response.drawn(rng) for _ in units]
    trials = thinned(units, responses, np.where(responds, delays, np.inf), rng)
    fit = bw.fit(trials, bw.Model(warp="shift"), **QUICKLY, draws=400, rng=rng)
    answers = fit.answers(LEVEL).drop_duplicates("quantity").set_index("quantity")
    jitter, share = answers.loc["timing_variability"], answers.loc["responding_share"]
    chances = fit.per_trial()["responds"].to_numpy()
    bins = np.digitize(chances, list(CHANCES.values()))
    sums = {"trials": None, "predicted": chances, "responded": responds}
    return {
        "has_lapses": share["mean"] < 1,
        "jitter_covered": jitter["lower"] <= delays[responds].std() <= jitter["upper"],
        "share_covered": share["lower"] <= 1 - lapsing <= share["upper"],
    } | {
        name: xr.DataArray(np.bincount(bins, weights, len(CHANCES)), {"responds": list(CHANCES)})
        for name, weights in sums.items()
    }


def slopes_table(dataset: xr.Dataset) -> pd.DataFrame:
    """The bias and the coverage of a latency's slope."""
    columns, over = {}, ["replicate", "slope"]
    for way in dataset["way"].to_numpy():
        x = dataset.sel(way=way)
        parts = *mean_and_error(x["slope_error"], over), x["slope_covered"].mean(over)
        columns[way] = text("{:z.2f}±{:.2f}; {:.0%}", *parts)
    return table("Bias; coverage", columns)


def timing_table(dataset: xr.Dataset) -> pd.DataFrame:
    """How often the band of `timing_by` holds each truth."""
    held = dataset["timing_holds"].mean("replicate")
    return table("Band holds", {x: text(PERCENT, held.sel(claim=x)) for x in held["claim"].values})


def lapses_table(dataset: xr.Dataset) -> pd.DataFrame:
    """Coverage, by the share of trials that lapse."""
    means = dataset[["jitter_covered", "share_covered"]].mean("replicate")
    columns = {
        f"{x:.0%} lapse": text("{:.0%}; {:.0%}", *means.sel(lapsing=x).values()) for x in LAPSING
    }
    return table("Jitter; share covered", columns)


def responds_table(dataset: xr.Dataset) -> pd.DataFrame:
    """The mean of `responds` in each of its bins, and the share of those trials that responded."""
    sums = dataset[["trials", "predicted", "responded"]].sum(["lapsing", "replicate"])
    rates = sums[["predicted", "responded"]] / sums["trials"]
    columns = {x: text("{:.2f}; {:.2f}", *rates.sel(responds=x).values()) for x in CHANCES}
    return table("`responds`; truth", columns)


TABLES = {
    "slopes": slopes_table,
    "timing": timing_table,
    "lapses": lapses_table,
    "responds": responds_table,
}
STUDY = Study("effects", calls, TABLES, 16)
