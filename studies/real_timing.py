"""Whether inferred warps recover a timing that was measured.

In `olfaction-sniff` the response follows each trial's first sniff, which no method is shown.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter1d
from scipy.special import logsumexp
from scipy.stats import norm, spearmanr

import bayeswarp as bw
from alignment.estimator import estimate_intensity
from alignment.warps import Array
from bayeswarp.analysis.ranking import seeded_folds
from bayeswarp.model.clock import warp_times
from studies import ingredients, peers
from studies.runner import Result, Study, Task, seed_for, skipped
from studies.scenarios import Scenario
from studies.tables import frame

FOLDS = 3
SHIFT_SETTINGS = ((0.3, 10), (0.5, 10), (0.4, 100))  # affinewarp's maxlag and smoothness
SHIFT_BINS, RATE_BINS = 130, 250
SMOOTHING = (2, 4, 6, 8, 12, 16, 24)  # of a rival's template, in bins; the best held out counts

type Aligner = Callable[[bw.Trials, int], dict[str, Array]]  # warps (trial, place), by setting


def recording(quick: bool) -> bw.Trials:
    """Give the recording, or at the quick size a simulation whose shifts stand for the sniffs."""
    if not quick:
        return bw.datasets.load("olfaction-sniff")
    shifts = ingredients.FAMILY_WARPS["shift"]
    case = Scenario(warps=shifts, model=bw.Model(warp="shift"), trials=12, units=3, events=80)(0)
    case.trials.table["sniff_onset"] = 0.3 - case.truths["generating"].warps[:, 0]
    return case.trials


def ours(
    warp: str, action: str, unit: int | None, trials: bw.Trials, seed: int, noise: str = "auto"
) -> dict[str, Array]:
    """Give the mean warps of Laplace's fit, to all units or to one."""
    trials = trials if unit is None else trials.select(units=[unit])
    fit = bw.fit(
        trials, bw.Model(warp=warp, action=action, noise=noise), method="laplace", rng=seed
    )
    return {"": fit.warp(thin=2).mean(["chain", "draw"]).to_numpy()}


def paper(unit: int | None, trials: bw.Trials, seed: int) -> dict[str, Array]:
    """Give the paper's warps, of the units pooled or of one, at several bandwidths."""
    window, trains = (trials.start[0], trials.stop[0]), trials.trains(unit)
    widths = {f"bandwidth {x:g}": x * np.ptp(window) for x in (0.01, 0.02, 0.04, 0.08)}
    return {
        setting: estimate_intensity(trains, window, bandwidth=width)["warp"].to_numpy()
        for setting, width in widths.items()
    }


def fdasrsf(trials: bw.Trials, seed: int) -> dict[str, Array]:
    """Give fdasrsf's warps of the units pooled."""
    trains = [(train - trials.start[0]) / np.ptp(_window(trials)) for train in trials.trains()]
    return _on_clock(trials, {"bandwidth 0.03": peers.fdasrsf_warps(trains, 0.03)})


def affinewarp_piecewise(trials: bw.Trials, seed: int) -> dict[str, Array]:
    """Give affinewarp's linear warps, and those with one knot."""
    return _on_clock(trials, peers.affinewarp_warps(trials, seed))


def affinewarp_shift(trials: bw.Trials, seed: int) -> dict[str, Array]:
    """Give affinewarp's shifts, at each of its settings."""
    return _on_clock(trials, {k: np.array([0, 1]) - x[:, None] for k, x in _shifts(trials).items()})


def _shifts(trials: bw.Trials) -> dict[str, Array]:
    from affinewarp import ShiftWarping

    shifts = {}
    for lag, smoothness in SHIFT_SETTINGS:
        model = ShiftWarping(maxlag=lag, smoothness_reg_scale=smoothness)
        model.fit(peers.binned(trials, SHIFT_BINS), verbose=False)
        shifts[f"maxlag {lag}, smoothness {smoothness}"] = model.fractional_shifts
    return shifts


def _window(trials: bw.Trials) -> tuple[float, float]:
    return trials.start[0], trials.stop[0]


def _on_clock(trials: bw.Trials, warps: dict[str, Array]) -> dict[str, Array]:
    return {k: trials.start[0] + np.ptp(_window(trials)) * x for k, x in warps.items()}


ALIGNERS: dict[str, Aligner] = {
    "shift": partial(ours, "shift", "area", None),
    "shift-poisson": partial(ours, "shift", "area", None, noise="poisson"),
    "linear-amplitude": partial(ours, "linear", "amplitude", None),
    "free-amplitude": partial(ours, "free", "amplitude", None),
    "smooth-area": partial(ours, "smooth", "area", None),
    "paper": partial(paper, None),
    "fdasrsf": fdasrsf,
    "affinewarp-shift": affinewarp_shift,
    "affinewarp-piecewise": affinewarp_piecewise,
    "unit-6-shift": partial(ours, "shift", "area", 6),
    "unit-6-free-amplitude": partial(ours, "free", "amplitude", 6),
    "unit-6-paper": partial(paper, 6),
}


def against(
    trials: bw.Trials, warps: Array, column: str = "sniff_onset"
) -> tuple[float, float, Array]:
    """Score warps (trial, place) by the onsets that were measured.

    A trial's inferred onset is the clock time that its warp sends to the median aligned onset.
    Gives its rank correlation with the measured one, the aligned onsets' median distance from
    their median, and the inferred onsets.
    """
    rows = np.flatnonzero(trials.table[column].notna())
    onset = trials.table[column].to_numpy()[rows]
    aligned = warp_times(trials, warps, onset, rows)
    clock = trials.start[0] + np.ptp(_window(trials)) * np.linspace(-1, 2, 3001)
    wide = warp_times(trials, warps, clock, rows[:, None])
    inferred = np.array([np.interp(np.median(aligned), warp, clock) for warp in wide])
    error = np.median(np.abs(aligned - np.median(aligned)))
    return spearmanr(onset, inferred).statistic if np.ptp(inferred) else 0.0, error, inferred


def timing(method: str, quick: bool, draw: int) -> Result:
    """Score one method at each of its settings, and keep the one that correlates best."""
    if reason := peers.absence(next((x for x in ("affinewarp", "fdasrsf") if x in method), None)):
        return skipped(reason)
    trials = recording(quick)
    scores = {k: against(trials, x) for k, x in ALIGNERS[method](trials, draw).items()}
    setting = max(scores, key=lambda k: scores[k][0])
    correlation, error, inferred = scores[setting]
    return {
        "correlation": correlation,
        "worst_correlation": min(score[0] for score in scores.values()),
        "error": error,
        "setting": setting,
        "inferred_onset": xr.DataArray(inferred, dims="trial"),
    }


def compared(quick: bool, draw: int) -> Result:
    """Rank our models by held-out likelihood, and keep the measured onsets."""
    trials, options = recording(quick), {"warps": ["shift"]} if quick else {}
    with bw.open_executor(workers=1) as executor:
        table = bw.compare(trials, folds=FOLDS, executor=executor, rng=draw, **options)  # type: ignore[arg-type]
    named = table.set_index((table["warp"] + "-" + table["action"]).rename("model"))
    return (
        named.drop(columns=["warp", "action"])
        .to_xarray()
        .assign(
            verdict=table.attrs["verdict"],
            warping=table.attrs["warping"],
            sniff_onset=("trial", trials.table["sniff_onset"].to_numpy()),
        )
    )


def binned_elpd(rival: str, quick: bool, draw: int) -> Result:
    """Score affinewarp's shifts, or no shifts, on the same folds, at their best settings."""
    if reason := peers.absence("affinewarp" if rival == "affinewarp-shift" else None):
        return {"rival_skipped": reason}
    trials, totals = recording(quick), pd.Series(dtype=float)
    ids = trials.table.index
    for rows, _ in seeded_folds(trials, FOLDS, draw):
        training, test = trials.select(ids.delete(rows)), trials.select(ids[rows])
        found = (
            {"no shift": np.zeros(training.n_trials)} if rival == "kernel" else _shifts(training)
        )
        scores = {
            f"{setting}, kernel {width} bins": held_out_density(training, shifts, test, width)
            for setting, shifts in found.items()
            for width in SMOOTHING
        }
        totals = totals.add(pd.Series(scores), fill_value=0)
    return {"rival_elpd": totals.max(), "rival_setting": str(totals.idxmax())}


def held_out_density(training: bw.Trials, shifts: Array, test: bw.Trials, width: float) -> float:
    """Give a shift model, which has no likelihood of its own, a predictive log-density.

    Its rates are the smoothed counts of the shifted training trials. A test trial is Poisson, with
    its shift integrated over a normal distribution that is fitted to the training shifts.
    """
    bins, lags = RATE_BINS, np.rint(shifts * RATE_BINS).astype(int)
    events, seen = np.zeros((3 * bins, training.n_units)), np.zeros((3 * bins, 1))
    for counts, lag in zip(peers.binned(training, bins), lags, strict=True):
        events[bins - lag : 2 * bins - lag] += counts
        seen[bins - lag : 2 * bins - lag] += 1
    mean = (events.sum(axis=0) + 0.5) / seen.sum()
    events, seen = (gaussian_filter1d(x, width, axis=0) for x in (events, seen))
    rate = (events + mean) / (seen + 1)  # one trial's worth of the mean fills in the margins

    tried = np.arange(-bins, bins + 1) if lags.std() else lags[:1]
    log_prior = norm.logpdf(tried, lags.mean(), max(lags.std(), 0.1))
    counts, length = peers.binned(test, bins), np.ptp(_window(test)) / bins
    windows = (rate[bins - lag : 2 * bins - lag] for lag in tried)
    each = np.array([np.tensordot(counts, np.log(x / length)) - x.sum() for x in windows])
    return float(logsumexp(each.T + log_prior - logsumexp(log_prior), axis=1).sum())


def tasks(args: argparse.Namespace) -> Iterator[Task]:
    """List a task for each method's timing, and those of the held-out likelihoods."""
    common = {"quick": args.quick, "draw": seed_for(args.seed, "olfaction-sniff")}
    for method in ("shift", "paper") if args.quick else ALIGNERS:
        yield Task({"aligner": method}, timing, common | {"method": method})
    for rival in ("kernel",) if args.quick else ("kernel", "affinewarp-shift"):
        yield Task({"rival": rival}, binned_elpd, common | {"rival": rival})
    yield Task({}, compared, common)


def tables(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Tabulate timing against the sniff, and held-out likelihoods."""

    def table(*names: str) -> pd.DataFrame:
        return frame({name: dataset[name] for name in names if name in dataset})

    return {
        "Against the sniff": table(
            "correlation", "worst_correlation", "error", "setting", "skipped"
        ),
        "Held-out log-density": table(
            "elpd", "elpd_diff", "dse", "over_none", "over_none_se", "mcse"
        )
        .round(1)
        .astype(str),
        "The same of binned rivals": table("rival_elpd", "rival_setting", "rival_skipped")
        .round(1)
        .astype(str),
    }


STUDY = Study(
    name="real_timing",
    description=__doc__,
    tasks=tasks,
    tables=tables,
    choices={"aligner": ALIGNERS},
)

if __name__ == "__main__":
    sys.exit(STUDY.main())
