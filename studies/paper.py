"""How good the automatic bandwidth, the bands and the zeros of the paper's estimator are."""

import argparse
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from alignment import bootstrap_intensity, estimate_intensity
from alignment.bandwidth import cross_validated_bandwidth
from alignment.warps import Array, evaluate
from studies import scores
from studies.runner import Result, Study, Task, seed_for
from studies.scenarios import PAPER, STRAINS, Case, Truth
from studies.tables import frame, mean_table, paired_ratio

SCENARIOS = PAPER | {name: STRAINS[name] for name in ("corners", "jump", "sparse", "bursty")}
FIXED = np.geomspace(0.006, 0.12, 18).round(4)
BANDS = ["sample", "population"]
BAND_SCORES = ["coverage", "width", "interval_score", "simultaneous", "warps"]
SILENCE_BANDWIDTHS: dict[str, float | str] = {"0.01": 0.01, "auto": "auto"}


def tasks(args: argparse.Namespace) -> Iterator[Task]:
    """List a task for each scenario and replicate, on seeds that no other study uses."""
    for scenario in (args.scenario or ["gap"]) if args.quick else SCENARIOS:
        for replicate in range(args.replicates):
            seed = seed_for(args.seed, "paper", scenario, replicate)
            place: dict[str, str | float] = {"scenario": scenario, "replicate": replicate}
            yield Task(place, measure, {"scenario": scenario, "seed": seed})


def measure(scenario: str, seed: int) -> Result:
    """Score each bandwidth, both bands and, if the template has any, the zeros on one data set."""
    case = SCENARIOS[scenario](seed)
    trains, truth = case.trials.trains(), case.truths["sample"].intensity[0, 0]

    def error(bandwidth: float) -> float:
        estimate = estimate_intensity(trains, bandwidth=bandwidth)
        return scores.errors(estimate["intensity"].to_numpy(), truth)[1]

    started = time.process_time()
    auto = estimate_intensity(trains).bandwidth
    result: dict[str, Any] = {"cpu_seconds": time.process_time() - started}
    rules = {"auto": auto, "cross-validation": cross_validated_bandwidth(trains)[0]}
    result["error"] = xr.DataArray([error(x) for x in rules.values()], {"rule": list(rules)})
    result["fixed_error"] = xr.DataArray([error(x) for x in FIXED], {"bandwidth": FIXED})

    bands = [band for band in BANDS if band in case.truths]
    values = np.transpose([band_scores(case, band, auto, seed + 1) for band in bands])
    result |= {
        x: xr.DataArray(y, {"band": bands}) for x, y in zip(BAND_SCORES, values, strict=True)
    }
    if scenario in ("triangle", "gap"):
        result |= zeros_found(trains, truth)
    return result


def band_scores(case: Case, band: str, bandwidth: float, seed: int) -> list[float]:
    """Give `BAND_SCORES` of one band, against the truth that it is about."""
    truth = case.truths[band]
    bands = bootstrap_intensity(
        case.trials.trains(), level=scores.LEVEL, band=band, bandwidth=bandwidth, rng=seed
    )
    return [
        *scores.score_band(bands, truth, "template", "pointwise"),
        interval_score(bands, truth),
        scores.score_band(bands, truth, "template", "simultaneous")[0],
        scores.score_band(bands, truth, "warps", "pointwise")[0],
    ]


def interval_score(bands: xr.Dataset, truth: Truth) -> float:
    """Give the width plus 2 / (1 - level) times the miss, averaged and scaled as the width is."""
    target = evaluate(truth.intensity[0, 0], bands["time"])
    lower, upper = bands["lower"].to_numpy(), bands["upper"].to_numpy()
    score = upper - lower + 2 / (1 - scores.LEVEL) * np.abs(target - target.clip(lower, upper))
    judged = target > scores.SILENT * target.max()
    return float(score[judged].mean() / target[judged].mean())


def zeros_found(trains: list[Array], truth: Array) -> dict[str, xr.DataArray]:
    """Give the shares of the silence, and of the rest, that "nonnegative" sets to exactly zero."""
    zero = np.array(
        [
            estimate_intensity(trains, method="nonnegative", bandwidth=x)["intensity"] == 0
            for x in SILENCE_BANDWIDTHS.values()
        ]
    )
    setting = {"setting": list(SILENCE_BANDWIDTHS)}
    return {
        "true_zeros": xr.DataArray(zero[:, truth == 0].mean(axis=1), setting),
        "false_zeros": xr.DataArray(zero[:, truth > 0].mean(axis=1), setting),
    }


def tables(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Give the tables to publish. "se" is a Monte Carlo standard error."""
    fixed = dataset["fixed_error"]
    best = fixed.sel(bandwidth=fixed.mean("replicate").idxmin("bandwidth"))
    ratio, se = paired_ratio(dataset["error"], best)
    ratios = frame({"ratio": ratio, "se": se, "best fixed": best["bandwidth"]})
    return {
        "L2 error over that of the best fixed bandwidth": ratios,
        "90% bands": mean_table(dataset, BAND_SCORES),
        "Shares set to zero": mean_table(dataset, ["true_zeros", "false_zeros"]),
        "An estimate at the automatic bandwidth": mean_table(dataset, ["cpu_seconds"]),
    }


STUDY = Study(
    name="paper",
    description=__doc__,
    tasks=tasks,
    tables=tables,
    replicates=40,
    choices={"scenario": SCENARIOS},
)

if __name__ == "__main__":
    raise SystemExit(STUDY.main())
