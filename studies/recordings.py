"""Whether fits of public recordings converge, and how well their warps follow what was not shown.

That is a measured time on each trial, and the events of units that were left out.
"""

import argparse
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter1d
from scipy.special import xlogy

import bayeswarp as bw
from alignment.warps import Array, evaluate, identity
from bayeswarp.analysis.ranking import sum_and_error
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
SEEDS = 5
BINS, WIDTHS = 200, (1, 2, 4, 8, 16)  # of a left-out unit's histogram, and of its smoothing

type Aligned = tuple[Array, str, Callable[[bw.Trials], Array]]  # warps, setting, and its aligner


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


def sampled(name: str, warp: str, seed: int) -> Result:
    """Fit at the defaults, but for the warp."""
    trials, started = recording(name), time.process_time()
    fit = bw.fit(trials, bw.Model(warp=warp), cores=1, rng=seed)
    cost = {"cpu_minutes": (time.process_time() - started) / 60}
    return {"model": _label(fit.model)} | cost | scores.convergence(fit)


def _label(model: bw.Model) -> str:
    return f"{model.warp}, {model.action}"


def _laplace(trials: bw.Trials, model: bw.Model, seed: int) -> tuple[bw.Fit, Array]:
    fit = bw.fit(trials, model, method="laplace", draws=200, cores=1, rng=seed)
    return fit, fit.warp().mean(["chain", "draw"]).to_numpy()


def auto(trials: bw.Trials, column: str, seed: int) -> Aligned:
    """Align by the warp "auto"."""
    fit, warps = _laplace(trials, bw.Model(warp="auto"), seed)
    return warps, _label(fit.model), lambda some: _laplace(some, fit.model, seed)[1]


def affinewarp(trials: bw.Trials, column: str, seed: int) -> Aligned:
    """Align by affinewarp, at the setting that its own cross-validation finds.

    That needs five units. With fewer it gets whichever of six follows the measured time best.
    """

    def aligner(setting: peers.Setting) -> Callable[[bw.Trials], Array]:
        return lambda some: peers.affinewarp_fit(some, setting, seed)

    settings = [peers.Setting(knots, x, 0.1) for knots in (-1, 0, 1) for x in (10.0, 100.0)]
    if trials.n_units >= 5:
        settings = [peers.affinewarp_search(trials, seed)]
    found = {setting: aligner(setting)(trials) for setting in settings}
    best = max(found, key=lambda x: real_timing.against(trials, found[x], column)[0])
    return found[best], str(best), aligner(best)


ALIGNERS = {"auto": auto, "affinewarp": affinewarp}


def timing(name: str, aligner: str, seed: int) -> Result:
    """Score an aligner by the measured time, and then by every third unit, left out."""
    trials, column = recording(name), RECORDINGS.get(name) or "sniff_onset"
    warps, setting, again = ALIGNERS[aligner](trials, column, seed)
    result = {"setting": setting, "correlation": real_timing.against(trials, warps, column)[0]}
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
    table = _laplace(trials, bw.Model(warp=warp), seed)[0].per_trial()
    return {
        "latency": xr.DataArray(table["latency"].to_numpy(), dims="trial"),
        "sniff_correlation": table["latency"].corr(table["sniff_onset"], method="spearman"),
    }


def tasks(args: argparse.Namespace) -> Iterator[Task]:
    """List the tasks. A recording or a peer that is not here is skipped."""
    if args.quick:
        quick: dict[str, Any] = {"name": "simulated", "aligner": "auto", "seed": args.seed}
        yield Task({"recording": "simulated", "aligner": "auto"}, timing, quick)
        return
    for name, column in RECORDINGS.items():
        place: dict[str, Any] = {"recording": name}
        if events_file(name) is None:
            yield Task(place, skipped, {"reason": f"No {name}/events.csv under BAYESWARP_DATA."})
            continue
        given = {"name": name, "seed": seed_for(args.seed, "recordings", name)}
        for warp in ("smooth", "auto"):
            yield Task(place | {"warp": warp}, sampled, given | {"warp": warp})
        for aligner in ALIGNERS if column else ():
            if aligner == "auto" or not peers.absence(aligner):
                yield Task(place | {"aligner": aligner}, timing, given | {"aligner": aligner})
        for n in range(SEEDS * (name == "olfaction-sniff")):
            for warp in ("auto", "free"):
                seed = seed_for(args.seed, "recordings", name, n)
                yield Task({"family": warp, "run": n}, latencies, {"warp": warp, "seed": seed})


def tables(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Give the tables to publish."""
    columns = {
        "Sampled": ["converged", "max_rhat", "min_ess", "divergences", "cpu_minutes", "model"],
        "Against what was not shown": ["correlation", "gain", "gain_se", "setting"],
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
        "warp": ("smooth", "auto"),
        "aligner": ALIGNERS,
        "family": ("auto", "free"),
    },
)

if __name__ == "__main__":
    raise SystemExit(STUDY.main())
