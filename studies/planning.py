"""How many trials, units and events it takes to see a jitter in latency of a given size."""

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
from bayeswarp.benchmark import ingredients
from bayeswarp.benchmark.scenarios import TIME, Scenario
from studies.runner import Result, Study
from studies.tables import table, text

SIZES = {  # trials, units, and events a train
    "40 trials, 4 units, 8 events": (40, 4, 8),
    "4 times the trials": (160, 4, 8),
    "4 times the units": (40, 16, 8),
    "4 times the events": (40, 4, 32),
}
PEAK_WIDTH = 0.06  # the standard deviation of the response's taller peak, in windows
JITTERS = (0.5, 1.0)  # the latencies' standard deviation, in peak widths
SPIKES = {"poisson": poisson_process, "bursty": ingredients.bursty_spikes}


def calls(replicates: int) -> Iterator:
    """One for each experiment."""
    for place in product(SPIKES, JITTERS, SIZES, range(replicates)):
        yield measure, dict(zip(("spikes", "jitter", "size", "replicate"), place, strict=True))


def measure(spikes: str, jitter: float, size: str, replicate: int, seed: int) -> Result:
    """Ask `compare` whether shifts predict held-out trials better than no warp."""
    sizes: dict[str, Any] = dict(zip(("trials", "units", "events"), SIZES[size], strict=True))
    scenario = Scenario(
        warps=partial(_shifts, jitter * PEAK_WIDTH),
        spikes=SPIKES[spikes],
        model=bw.Model(warp="shift"),
        gain=0.15,
        **sizes,
    )
    with bw.open_executor(workers=1) as executor:
        trials = scenario(seed).trials
        ranked = bw.compare(trials, warps=["shift"], folds=3, executor=executor, rng=seed)
    shift = ranked.set_index("warp").loc["shift"]
    return {"seen": ranked.attrs["warping"], "margin": shift["over_none"] / shift["over_none_se"]}


def _shifts(spread: float, n: int, rng: Generator) -> Array:
    return TIME - rng.normal(0, spread, (n, 1))


def evidence(dataset: xr.Dataset) -> pd.DataFrame:
    """The mean gain over no warp, in standard errors."""
    margin = dataset["margin"].mean("replicate")
    columns = {
        f"Jitter {x:g}": text(
            "{:z.1f} ({:z.1f})", *(margin.sel(jitter=x, spikes=y) for y in SPIKES)
        )
        for x in JITTERS
    }
    return table("Poisson (bursts)", columns)


STUDY = Study("planning", calls, {"planning": evidence}, 3)
