"""The README's command on every recording, and how well warps follow a time they never saw."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import spearmanr

import bayeswarp as bw
from alignment.warps import Array
from bayeswarp.benchmark.scores import LEVEL
from bayeswarp.model.clock import warp_times
from bayeswarp.result.fit import record_of
from studies import sources
from studies.rivals import ALIGNERS
from studies.runner import SCRATCH, Result, Study
from studies.tables import PERCENT, TWO, table, text

OURS = "bayeswarp"
MEASURED = {  # the longest first
    "rat-lever-press": "tap2",
    "pmd-decision": "reaction",
    "mouse-alm-licks": "lick1",
    "olfaction-sniff": "sniff_onset",
    "lga-departures": "actual_18h",
    "linear-track": "at_50",
    "motor-pair": "reaction",
    "zebra-finch-song": "c_on",
}
OTHERS = "mouse-cochlear-tones", "lip-decision", "m1-centre-out", "cockroach-odours", "stn-joystick"


def calls(replicates: int) -> Iterator:
    """One for each recording and aligner."""
    for name in (*MEASURED, *OTHERS):
        yield command, {"recording": name, "aligner": OURS}
    for name in MEASURED:
        yield from ((rival, {"recording": name, "aligner": aligner}) for aligner in ALIGNERS)


def command(recording: str, aligner: str, seed: int) -> Result:
    """Run the command in a process of its own. Its results stay in the scratch."""
    events, out = sources.found(f"{recording}/events.csv"), SCRATCH / "fits" / recording
    words = [events, "--trials", events.with_name("trials.csv"), "--warp", "auto", "--out", out]
    words += ["--by", "condition"] * ("condition" in pd.read_csv(events.with_name("trials.csv")))
    words += ["--seed", str(seed)]
    program = [sys.executable, "-m", "bayeswarp", "fit", *map(str, words)]
    process = subprocess.Popen(program, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise bw.InputError(f"bayeswarp fit failed on {recording}.")
    return judged(bw.load(out / "fit.nc"), MEASURED.get(recording)) | {
        "seconds": usage.ru_utime + usage.ru_stime,
        "gigabytes": usage.ru_maxrss / 1e6,  # or this worker's own peak, if that is higher
    }


def judged(fit: bw.Fit, column: str | None) -> dict:
    """A fit's diagnostics, and how well it follows a measured time.

    That time is covered where its aligned interval holds the median over the condition's trials.
    """
    names = "converged", "template_rhat", "warp_rhat", "scale_rhat", "min_ess"
    found = {name: getattr(fit.diagnostics, name) for name in names}
    found |= {"route": fit.settings.method, "chosen": fit.model.warp}
    if column:
        warps = record_of(fit).mean_warps
        each = (correlation(some, warps[rows], column) for some, rows in _conditions(fit.trials))
        aligned = bw.apply_column(fit, column, LEVEL)
        middle = aligned.groupby(fit.trials.condition_index)["mean"].transform("median")
        held = middle.between(aligned["lower"], aligned["upper"])[aligned["time"].notna()]
        found |= {"correlation": np.mean(list(each)), "coverage": held.mean()}
    return found


def rival(recording: str, aligner: str, seed: int) -> Result:
    """Align each condition by itself, as a user would and at the setting that correlates best."""
    trials, rng = sources.recording(recording), np.random.default_rng(seed)
    trials = trials.group_by("condition") if "condition" in trials.table else trials
    seconds, found = 0.0, []
    for some, _ in _conditions(trials):
        started, (start, stop) = time.process_time(), (some.start[0], some.stop[0])
        settings = ALIGNERS[aligner](some, rng)
        first = next(settings)
        seconds += time.process_time() - started
        warps = (start + (stop - start) * x for x in (first, *settings))
        found.append([correlation(some, x, MEASURED[recording]) for x in warps])
    means = np.mean(found, axis=0)
    return {"correlation": means[0], "best_correlation": means.max(), "seconds": seconds}


def correlation(trials: bw.Trials, warps: Array, column: str) -> float:
    """The rank correlation of a measured time with the one that warps (trial, place) imply.

    That is the clock time which a trial's warp sends to the median aligned measured time.
    """
    rows = np.flatnonzero(trials.table[column].notna())
    measured = trials.table[column].to_numpy()[rows]
    middle = np.median(warp_times(trials, warps, measured, rows))
    clock = trials.start[0] + (trials.stop[0] - trials.start[0]) * np.linspace(-1, 2, 3001)
    wide = warp_times(trials, warps, clock, rows[:, None])
    inferred = np.array([np.interp(middle, warp, clock) for warp in wide])
    return spearmanr(measured, inferred).statistic if np.ptp(inferred) else 0.0


def _conditions(trials: bw.Trials) -> Iterator[tuple[bw.Trials, np.ndarray]]:
    for condition in np.unique(trials.condition_index):
        rows = trials.condition_index == condition
        yield trials.select(trials.table.index[rows]), rows


def outcome(dataset: xr.Dataset) -> pd.DataFrame:
    """Each aligner's correlation, as a user would get it."""
    found = dataset["correlation"].to_series().unstack(sort=False).dropna(how="all")
    cells = found.map(TWO.format, na_action="ignore")
    best = found.round(2).eq(found.round(2).max(axis=1), axis=0)
    return cells.mask(best, "**" + cells + "**").rename_axis("Rank correlation")


def compared(dataset: xr.Dataset) -> pd.DataFrame:
    """The correlations, with the rivals' best, our coverage and the seconds."""
    measured = dataset.sel(recording=list(MEASURED))
    ours = measured.sel(aligner=OURS)
    columns = {
        OURS: text("{:z.2f}; {:,.0f}", ours["correlation"], ours["seconds"]),
        "Covered": text(PERCENT, ours["coverage"]),
    }
    for name in ALIGNERS:
        x = measured.sel(aligner=name)
        parts = x["correlation"], x["best_correlation"], x["seconds"]
        columns[name] = text("{:z.2f} ({:z.2f}); {:,.0f}", *parts)
    return table("Correlation (best); seconds", columns)


def convergence(dataset: xr.Dataset) -> pd.DataFrame:
    """Whether the command converged, and what it named."""
    x = dataset.sel(aligner=OURS)
    words = x["converged"].to_series().map({1: "yes", 0: "**no**"})
    rhats = (x[f"{name}_rhat"] for name in ("template", "warp", "scale"))
    columns = {
        "Converged: R-hats": text("{}: {:.3f}/{:.2f}/{:.2f}", words, *rhats),
        "Named": text("{}", x["chosen"]),
        "Seconds": text("{:,.0f}", x["seconds"]),
    }
    return table("Recording", columns)


STUDY = Study(
    "recordings", calls, {"outcome": outcome, "recordings": compared, "convergence": convergence}
)
