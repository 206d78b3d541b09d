"""The paper's estimator: its table of errors, its automatic bandwidth, its bands and its zeros."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from alignment import bootstrap_intensity, estimate_intensity
from bayeswarp.benchmark import SCENARIOS
from bayeswarp.benchmark.scenarios import PAPER
from bayeswarp.benchmark.scores import LEVEL, mean_and_error, scores
from studies.runner import Result, Study
from studies.tables import PERCENT, TWO, table, text

FIXED = np.geomspace(0.006, 0.12, 14).round(4)
LATTICE = FIXED[3:11:2]  # dynamic programming is too slow for them all
# The L2 errors of Schluck, Wu and Srivastava: one draw, against the generating curve.
PUBLISHED = pd.DataFrame(
    {"mild": [2876.0, 3715.9, 3369.6], "severe": [4184.3, 5504.3, 5377.5]},
    ["karcher", "wasserstein", "fisher-rao"],
)


def calls(replicates: int) -> Iterator:
    """One for each data set, and a third as many for the paper's table."""
    for name, replicate in product((*PAPER, "jump", "sparse", "bursty"), range(replicates)):
        yield measure, {"scenario": name, "replicate": replicate}
        if name in PUBLISHED and replicate % 3 == 0:
            yield beside_rivals, {"scenario": name, "replicate": replicate}


def measure(scenario: str, replicate: int, seed: int) -> Result:
    """Score each bandwidth, the bands and any zeros on one data set."""
    case = SCENARIOS[scenario](seed)
    trains, truth = case.trials.trains(), case.truths["sample"]
    bands = bootstrap_intensity(trains, level=LEVEL, band="sample", rng=seed + 1)
    fixed = [scores(estimate_intensity(trains, bandwidth=x), truth, "template") for x in FIXED]
    found = {
        **scores(bands, truth, "template"),
        "warp_coverage": scores(bands, truth, "warp")["coverage"],
        "fixed_error": xr.DataArray([x["error"] for x in fixed], {"bandwidth": FIXED}),
    }
    if scenario in ("triangle", "gap"):
        zero = estimate_intensity(trains, method="nonnegative")["intensity"].to_numpy() == 0
        silent = truth.intensity[0, 0] == 0
        found |= {"true_zeros": zero[silent].mean(), "false_zeros": zero[~silent].mean()}
    return found


def beside_rivals(scenario: str, replicate: int, seed: int) -> Result:
    """The paper's L2 error, a root sum of squares over 1,001 times, at each best bandwidth."""
    case, errors = SCENARIOS[scenario](seed), []
    trains, truth = case.trials.trains(), case.truths["generating"].intensity[0, 0]
    for method in PUBLISHED.index:
        widths = LATTICE if method == "fisher-rao" else FIXED
        tried = (estimate_intensity(trains, method=method, bandwidth=x) for x in widths)
        errors.append(min(np.linalg.norm(x["intensity"] - truth) for x in tried))
    return {"l2": xr.DataArray(errors, {"mean": list(PUBLISHED.index)})}


def papers_table(dataset: xr.Dataset) -> pd.DataFrame:
    """The published errors beside ours of the same estimators."""
    each = {x: mean_and_error(dataset["l2"].sel(scenario=x)) for x in PUBLISHED}
    columns = {x: text("{:,.0f} ({:,.0f}±{:.0f})", PUBLISHED[x], *each[x]) for x in PUBLISHED}
    return table("Published (ours)", columns)


def additions(dataset: xr.Dataset) -> pd.DataFrame:
    """How good the automatic bandwidth, the bands and the zeros are."""
    x = dataset.mean("replicate")
    columns = {
        "Error over the best fixed width's": text(
            TWO, x["error"] / x["fixed_error"].min("bandwidth")
        ),
        "Template covered (simultaneous)": text(
            "{:.0%} ({:.0%})", x["coverage"], x["simultaneous"]
        ),
        "Warps covered": text(PERCENT, x["warp_coverage"]),
        "Silence set to zero (the rest)": text(
            "{:.0%} ({:.0%})", x["true_zeros"], x["false_zeros"]
        ),
    }
    return table("Scenario", columns)


STUDY = Study("paper", calls, {"papers-table": papers_table, "paper": additions}, 24)
