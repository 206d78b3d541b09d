"""Other estimators for one unit or several, each at many settings, for the study of real noise."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from alignment import estimate_intensity
from alignment.kernels import reflected_densities
from alignment.warps import Array, evaluate
from bayeswarp import Trials
from studies import peers
from studies.estimators import on_each_axis
from studies.scenarios import TIME

BANDWIDTHS = (0.01, 0.015, 0.02, 0.03, 0.04, 0.06, 0.1, 0.2, 0.5)
LATTICE_PENALTIES = (0.0, 30.0, 100.0)
BLUR = 0.03  # of the trials that a peer aligns
AFFINE = [peers.Setting(knots, 100.0, x) for knots, x in ((-1, 2.5), (-1, 5.0), (0, 3.5), (1, 5.0))]
EFFORT = {"iterations": 20, "warp_iterations": 100}  # within the range of affinewarp's own search
PENALTIES = (0.01, 0.03, 0.1)  # of fdasrsf's, for each event of a trial


class Tried(NamedTuple):
    """What a rival's settings gave: templates (unit, time), and warps (trial, time)."""

    templates: list[Array]
    warps: list[Array]


def unit_by_unit(method: str, trials: Trials, seed: int) -> Tried:
    """Run a method of `alignment` on each unit. The warps are those of the units pooled."""
    estimate = partial(estimate_intensity, method=method)
    templates = [
        np.array([estimate(x, bandwidth=width)["intensity"] for x in _by_unit(trials)])
        for width in BANDWIDTHS
    ]
    warps = (estimate(trials.trains(), bandwidth=x)["warp"].to_numpy() for x in BANDWIDTHS)
    return Tried(templates, [moved for x in warps for moved in on_each_axis(x).values()])


def fisher_rao(trials: Trials, seed: int) -> Tried:
    """Align the units pooled by their Fisher-Rao mean. A lone unit may also take that mean."""
    found = [
        estimate_intensity(trials.trains(), method="fisher-rao", bandwidth=1.5 * BLUR, penalty=x)
        for x in LATTICE_PENALTIES
    ]
    tried = _smoothed(trials, [y for x in found for y in on_each_axis(x["warp"].values).values()])
    if trials.n_units == 1:
        tried.templates.extend(x["intensity"].values[None] for x in found)
    return tried


def fdasrsf(trials: Trials, seed: int) -> Tried:
    """Align the units pooled by fdasrsf."""
    align = partial(peers.fdasrsf_warps, trials.trains(), 1.5 * BLUR, points=51, MaxItr=5)
    found = (align(lam=x * trials.n_events / trials.n_trials) for x in PENALTIES)
    return _smoothed(trials, [moved for x in found for moved in on_each_axis(x).values()])


def affinewarp(trials: Trials, seed: int) -> Tried:
    """Align by affinewarp, on counts scaled so that one penalty suits any rate."""
    counts = gaussian_filter1d(peers.binned(trials, peers.BINS), BLUR * peers.BINS, axis=1)
    counts /= counts.std(axis=1).mean()
    found = (peers.affinewarp_align(counts, setting, seed, **EFFORT) for setting in AFFINE)
    return _smoothed(trials, [warps - warps.mean(axis=0) + TIME for warps in found])


def kernel(trials: Trials, seed: int) -> Tried:
    """Smooth the events as they are."""
    return _smoothed(trials, [np.tile(TIME, (trials.n_trials, 1))])


def _smoothed(trials: Trials, alignments: list[Array]) -> Tried:
    """Move the events by each set of warps, and smooth each unit's at each bandwidth."""
    templates, by_unit = [], _by_unit(trials)
    for warps in alignments:
        moved = [np.concatenate(list(map(evaluate, warps, trains))) for trains in by_unit]
        events = [x[(x >= 0) & (x <= 1)] for x in moved]
        seeing = ((warps[:, :1] <= TIME + 1e-9) & (warps[:, -1:] >= TIME - 1e-9)).sum(axis=0)
        for width in BANDWIDTHS:
            sums = reflected_densities(events, width) * [[len(x)] for x in events]
            templates.append(sums / gaussian_filter1d(seeing.astype(float), width * len(TIME)))
    return Tried(templates, alignments)


def _by_unit(trials: Trials) -> list[list[Array]]:
    return [trials.trains(unit) for unit in ([None] if trials.units is None else trials.units)]


RIVALS: dict[str, Callable[[Trials, int], Tried]] = {
    "kernel": kernel,
    "paper": partial(unit_by_unit, "karcher"),
    "wasserstein": partial(unit_by_unit, "wasserstein"),
    "fisher-rao": fisher_rao,
    "fdasrsf": fdasrsf,
    "affinewarp": affinewarp,
}
