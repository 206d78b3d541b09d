"""The estimators that the studies compare, on one unit in the window [0, 1].

Each takes a case and a seed, and gives an estimate for each of its settings, by label. Rivals give
many, and a study keeps the one that does best against the truth. Ours give only their defaults.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

import alignment
import bayeswarp
from alignment.kernels import reflected_densities
from alignment.warps import Array, act, centring_warp, compose, evaluate, from_increments, invert
from bayeswarp import Fit, Model, Trials
from studies import peers
from studies.scenarios import TIME, Case
from studies.scores import LEVEL

BANDWIDTHS = (0.004, 0.006, 0.008, 0.01, 0.0125, 0.015, 0.02, 0.025, 0.03, 0.04, 0.06, 0.1, 0.2)
LATTICE_BANDWIDTHS = (0.0125, 0.02, 0.03, 0.06)  # dynamic programming is too slow for them all
MOVED = "moved"  # in the label of an estimate that was moved to the paper's rule


class Estimate(NamedTuple):
    """A template on a uniform grid over [0, 1], and the fit that it came from, if any."""

    intensity: Array
    fit: Fit | None = None


type Estimates = dict[str, Estimate]


def posterior_mean(case: Case, seed: int, method: str = "bayes", noise: str = "auto") -> Estimates:
    """Fit the case's model at its defaults."""
    model = replace(case.model, noise=noise)
    fit = bayeswarp.fit(case.trials, model, method=method, cores=1, rng=seed)
    return {"default": Estimate(fit.summary(LEVEL)["intensity"].to_numpy(), fit)}


def oracle(case: Case, seed: int) -> Estimates:
    """Fit the model without warps, to events that the true centred warps have aligned."""
    aligned = Trials.from_arrays(_aligned(case, case.truths["sample"].warps))
    # Only the mean is wanted, and 400 draws add about 0.1% to its error.
    fit = bayeswarp.fit(aligned, Model(warp="none"), chains=2, draws=200, cores=1, rng=seed)
    return {"default": Estimate(fit.intensity().mean(("chain", "draw")).to_numpy())}


def kernel_method(
    case: Case,
    seed: int,
    method: str = "karcher",
    bandwidths: Iterable[float | str] = BANDWIDTHS,
    move: bool = False,
) -> Estimates:
    """Run a method of `alignment`; with `move`, also move each result to the paper's rule."""
    estimates = {}
    for bandwidth in bandwidths:
        result = alignment.estimate_intensity(
            case.trials.trains(), method=method, bandwidth=bandwidth
        )
        intensity = result["intensity"].to_numpy()
        estimates[f"bandwidth {bandwidth}"] = Estimate(intensity)
        for words, centring in (_centrings(result["warp"].to_numpy()) if move else {}).items():
            moved = act(intensity, invert(centring), "area")
            estimates[f"bandwidth {bandwidth}, {words}"] = Estimate(moved)
    return estimates


def fdasrsf(case: Case, seed: int) -> Estimates:
    """Align by fdasrsf, and smooth the pooled events, on its own time axis and on the paper's."""
    warps = peers.fdasrsf_warps(case.trials.trains(), 0.04 if case.name == "severe" else 0.03)
    return pooled(case, on_each_axis(warps))


def affinewarp(case: Case, seed: int) -> Estimates:
    """Align by affinewarp, and smooth the pooled events. Free ends have no Karcher rule."""
    return pooled(case, peers.affinewarp_warps(case.trials, seed))


def unaligned(case: Case, seed: int) -> Estimates:
    """Smooth the pooled events as they are."""
    return pooled(case, {"unaligned": np.tile(TIME, (case.trials.n_trials, 1))})


def pooled(case: Case, alignments: dict[str, Array]) -> Estimates:
    """Move the events by each set of warps, and smooth those in the window at each bandwidth."""
    estimates = {}
    for words, warps in alignments.items():
        events = np.concatenate(_aligned(case, warps))
        events = events[(events >= 0) & (events <= 1)]
        for bandwidth in BANDWIDTHS:
            intensity = reflected_densities([events], bandwidth)[0] * len(events) / len(warps)
            estimates[f"bandwidth {bandwidth}, {words}"] = Estimate(intensity)
    return estimates


def on_each_axis(warps: Array) -> dict[str, Array]:
    """Give warps with fixed ends as they are, and moved to the paper's rule."""
    moved = {words: compose(centring, warps) for words, centring in _centrings(warps).items()}
    return {"own axis": warps} | moved


def _aligned(case: Case, warps: Array) -> list[Array]:
    return [evaluate(*each) for each in zip(warps, case.trials.trains(), strict=True)]


def _centrings(warps: Array) -> dict[str, Array]:
    """Give the move to the paper's rule, also smoothed, lest a rival pay for its jagged warps."""
    exact = centring_warp(warps)
    smoothed = from_increments(gaussian_filter1d(np.diff(exact), 0.03 * len(exact)))
    return {MOVED: exact, f"{MOVED} smoothly": smoothed}


ESTIMATORS: dict[str, Callable[[Case, int], Estimates]] = {
    "bayes": posterior_mean,
    "laplace": partial(posterior_mean, method="laplace"),
    "poisson": partial(posterior_mean, method="laplace", noise="poisson"),
    "oracle": oracle,
    "paper": kernel_method,
    "paper-auto": partial(kernel_method, bandwidths=["auto"]),
    "nonnegative": partial(kernel_method, method="nonnegative"),
    "wasserstein": partial(kernel_method, method="wasserstein", move=True),
    "fisher-rao": partial(
        kernel_method, method="fisher-rao", bandwidths=LATTICE_BANDWIDTHS, move=True
    ),
    "cross-sectional": partial(kernel_method, method="cross-sectional"),
    "fdasrsf": fdasrsf,
    "affinewarp": affinewarp,
}
