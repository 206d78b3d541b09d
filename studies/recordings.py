"""Whether fits of public recordings converge, and how well their warps follow what was not shown.

That is a measured time on each trial, and the events of units that were left out.
"""

import argparse
import os
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter1d
from scipy.special import xlogy

import bayeswarp as bw
from alignment.estimator import estimate_intensity
from alignment.warps import Array, evaluate, identity
from bayeswarp.analysis.ranking import sum_and_error
from bayeswarp.checks.variation import variation
from bayeswarp.result.fit import record_of
from studies import peers, real_timing, scores
from studies.runner import Result, Study, Task, seed_for, skipped
from studies.tables import frame

RECORDINGS = {  # with a measured time that varies from trial to trial, and that no fit is shown
    "stn-joystick": None,
    "zebra-finch-song": "c_on",
    "m1-centre-out": None,
    "lip-decision": None,
    "cockroach-odours": None,
    "olfaction-sniff": "sniff_onset",
    "lga-departures": "actual_18h",
    "mouse-cochlear-tones": None,
    "mouse-alm-licks": "lick1",
    "rat-lever-press": "tap2",
}
TOO_SLOW_TO_SAMPLE = {
    "rat-lever-press": ("default", "auto"),
    "lga-departures": ("auto",),
    "mouse-alm-licks": ("auto",),
}
SEEDS = 5
BINS, WIDTHS = 200, (1, 2, 4, 8, 16)  # of a left-out unit's histogram, and of its smoothing

type Aligned = tuple[dict[str, Any], Array, Callable[[bw.Trials], Array]]  # the last refits


def events_file(name: str) -> Path | None:
    """Find NAME/events.csv under `BAYESWARP_DATA`, if it is there."""
    return next(Path(os.environ.get("BAYESWARP_DATA", ".")).rglob(f"{name}/events.csv"), None)


def recording(name: str) -> bw.Trials:
    """Read a recording's events, with the trials.csv beside them."""
    if name == "simulated":
        return real_timing.recording(quick=True)
    events = events_file(name)
    assert events is not None
    return bw.read(events, trials=events.with_name("trials.csv"))


def ours(model: bw.Model, method: str, trials: bw.Trials, column: str | None, seed: int) -> Aligned:
    """Fit at the defaults. The fit without the left-out units is by Laplace."""
    started = time.process_time()
    fit = bw.fit(trials, model, method=method, cores=1, rng=seed)
    shares = variation(record_of(fit).posterior, scores.LEVEL, np.random.default_rng(seed))
    found = {
        "setting": f"{fit.model.warp}, {fit.model.action}",
        "cpu_minutes": (time.process_time() - started) / 60,
        "timing_share": shares.loc["timing", "mean"],
    }
    if fit.ranking is not None:
        warped = fit.ranking[fit.ranking["warp"] != "none"].iloc[0]
        found |= {x: warped[x] for x in ("over_none", "over_none_se")}

    def again(some: bw.Trials) -> Array:
        refit = bw.fit(some, fit.model, method="laplace", draws=200, cores=1, rng=seed)
        return record_of(refit).mean_warps

    return found | scores.convergence(fit), record_of(fit).mean_warps, again


def _best_of(
    aligners: dict[str, Callable[[bw.Trials], Array]], trials: bw.Trials, column: str | None
) -> Aligned:
    """Give a rival whichever setting follows the measured time best, or else its first."""
    found = {name: aligners[name](trials) for name in [*aligners][: None if column else 1]}
    best = max(
        found, key=lambda x: real_timing.against(trials, found[x], column)[0] if column else 0
    )
    return {"setting": best}, found[best], aligners[best]


def affinewarp(trials: bw.Trials, column: str | None, seed: int) -> Aligned:
    """Align by affinewarp, at the setting of its own cross-validation, which needs five units."""
    settings = [peers.Setting(knots, x, 0.1) for knots in (-1, 0, 1) for x in (100.0, 10.0)]
    if trials.n_units >= 5:
        settings = [peers.affinewarp_search(trials, seed)]
    aligners = {str(x): partial(peers.affinewarp_fit, setting=x, seed=seed) for x in settings}
    return _best_of({**aligners}, trials, column)


def paper(trials: bw.Trials, column: str | None, seed: int) -> Aligned:
    """Align by the paper's estimator, on the units pooled."""
    window = trials.start[0], trials.stop[0]

    def warps(share: float, some: bw.Trials) -> Array:
        width = share * np.ptp(window)
        return estimate_intensity(some.trains(), window, bandwidth=width)["warp"].to_numpy()

    aligners = {f"bandwidth {x:g}": partial(warps, x) for x in (0.04, 0.01, 0.02, 0.08)}
    return _best_of({**aligners}, trials, column)


MODELS = {
    "default": bw.Model(),
    "auto": bw.Model(warp="auto"),
    "auto-poisson": bw.Model(warp="auto", noise="poisson"),
}
RIVALS = {"affinewarp": affinewarp, "paper": paper}


def scored(name: str, aligner: str, seed: int) -> Result:
    """Score an aligner by any measured time, and then by every third unit, left out."""
    trials, column = recording(name), RECORDINGS.get(name, "sniff_onset")
    quick = name == "simulated" or aligner in ("auto-poisson", *TOO_SLOW_TO_SAMPLE.get(name, ()))
    if aligner in MODELS:
        align = partial(ours, MODELS[aligner], "laplace" if quick else "bayes")
    elif column or trials.n_units >= 3:
        align = partial(RIVALS[aligner])
    else:
        return skipped("There is no measured time, and no unit to leave out.")
    found, warps, again = align(trials, column, seed)
    result = dict(found)
    if column:
        result["correlation"] = real_timing.against(trials, warps, column)[0]
    if trials.units is None or trials.n_units < 3:
        return result
    left_out, kept = trials.units[::3], trials.units.delete(slice(None, None, 3))
    gains = left_out_gains(trials.select(units=left_out), again(trials.select(units=kept)))
    gain, error = sum_and_error(gains)
    return result | {"gain": gain, "gain_se": error}


def left_out_gains(trials: bw.Trials, warps: Array) -> Array:
    """Give each trial's Poisson log-likelihood under warps (trial, place), less that under none.

    A trial's rates are the smoothed histograms of the others. Each unit has its best smoothing
    and action, with warps and without.
    """
    counts, span = peers.binned(trials, BINS), trials.stop[0] - trials.start[0]
    edges = evaluate((warps - trials.start[0]) / span, identity(BINS + 1))
    unwarped = np.tile(identity(BINS + 1), (len(warps), 1))
    return _held_out(counts, edges) - _held_out(counts, unwarped)


def _held_out(counts: Array, edges: Array) -> Array:
    rows, total = np.arange(len(edges))[:, None], np.zeros(len(edges))
    at = np.clip((edges[:, 1:] + edges[:, :-1]) * BINS / 2 + BINS, 0, 3 * BINS - 1).astype(int)
    for own in np.moveaxis(counts, -1, 0):
        tried = []
        for weight in (np.ones(at.shape), np.maximum(np.diff(edges) * BINS, 1e-3)):
            sums = np.zeros((2, len(edges), 3 * BINS))
            np.add.at(sums[0], (rows, at), own)
            np.add.at(sums[1], (rows, at), weight)
            for width in WIDTHS:
                events, seen = gaussian_filter1d(sums.sum(axis=1, keepdims=True) - sums, width)
                mean = weight * ((events + own.mean() + 1e-6) / (seen + 1))[rows, at]
                tried.append((xlogy(own, mean) - mean).sum(axis=1))
        total += max(tried, key=np.sum)
    return total


def latencies(warp: str, seed: int) -> Result:
    """Correlate one seed's latencies with the sniffs."""
    trials = recording("olfaction-sniff")
    table = bw.fit(trials, bw.Model(warp=warp), method="laplace", cores=1, rng=seed).per_trial()
    return {
        "latency": xr.DataArray(table["latency"].to_numpy(), dims="trial"),
        "sniff_correlation": table["latency"].corr(table["sniff_onset"], method="spearman"),
    }


def tasks(args: argparse.Namespace) -> Iterator[Task]:
    """List the tasks. A recording or a peer that is not here is skipped."""
    if args.quick:
        quick: dict[str, Any] = {"name": "simulated", "aligner": "auto", "seed": args.seed}
        yield Task({"recording": "simulated", "aligner": "auto"}, scored, quick)
        return
    for name in RECORDINGS:
        for aligner in (*MODELS, *RIVALS):
            place, seed = {"recording": name, "aligner": aligner}, seed_for(args.seed, name)
            reason = peers.absence(aligner)
            if events_file(name) is None:
                reason = f"No {name}/events.csv under BAYESWARP_DATA."
            if reason:
                yield Task(place, skipped, {"reason": reason})
            else:
                yield Task(place, scored, {"name": name, "aligner": aligner, "seed": seed})
        for n in range(SEEDS if name == "olfaction-sniff" and events_file(name) else 0):
            for warp in ("auto", "free"):
                seed = seed_for(args.seed, name, n)
                yield Task({"family": warp, "run": n}, latencies, {"warp": warp, "seed": seed})


def tables(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Give the tables to publish."""
    columns = {
        "Sampled": ["converged", "max_rhat", "min_ess", "divergences", "draws", "cpu_minutes"],
        "Timing found": ["timing_share", "over_none", "over_none_se", "setting"],
        "Against the measured time": ["correlation", "setting"],
        "Units left out": ["gain", "gain_se"],
        "Latencies against the sniff, by seed": ["sniff_correlation"],
    }
    return {
        title: frame({x: dataset[x] for x in names if x in dataset}).dropna(subset=names[0])
        for title, names in columns.items()
        if names[0] in dataset
    }


STUDY = Study(
    name="recordings",
    description=__doc__,
    tasks=tasks,
    tables=tables,
    choices={
        "recording": RECORDINGS,
        "aligner": (*MODELS, *RIVALS),
        "family": ("auto", "free"),
    },
)

if __name__ == "__main__":
    raise SystemExit(STUDY.main())
