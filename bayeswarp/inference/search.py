"""The search that comes before sampling: the best of several starts, at the right resolution."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayeswarp.inference import tuning
from bayeswarp.inference.folds import stratified_folds
from bayeswarp.inference.pilot import Pilot
from bayeswarp.inference.shifts import starting_shifts
from bayeswarp.inference.tuning import ROUNDS, SAME_MODE
from bayeswarp.inference.warp_modes import Modes, distance
from bayeswarp.model.clock import time_resolution
from bayeswarp.model.design import MODEL_LIMITS, Design
from bayeswarp.model.families import FAMILIES, WarpBasis
from bayeswarp.model.labelling import time_grid
from bayeswarp.model.specification import with_warp


class Found(NamedTuple):
    """The best pilot fit, and each trial's modes against templates that were made without it."""

    pilot: Pilot
    modes: Modes | None  # None without warps


def search(design: Design, rng: np.random.Generator) -> Found:
    """Find the best mode of the posterior."""
    found = _best_alignment(design, rng)
    pilot = resolved(found.pilot)
    return found if pilot is found.pilot else _in_best_modes(pilot, rng)


def resolved(pilot: Pilot) -> Pilot:
    """Give a fit the steep ends and the knots that its aligned events ask for."""
    design = pilot.design
    may_steepen = design.basis.family.fills_window and design.exponent == 1 and not design.landmarks
    if may_steepen and design.model.cosines is None:
        pilot = _steepened(pilot) or pilot
    while design.model.knot_intervals is None and _may_refine(pilot.design):
        finer = _refined(pilot, tuning.WORTH_REFINING)
        if finer is None:
            break
        pilot = _self_consistent(finer)
    return pilot


def _best_alignment(design: Design, rng: np.random.Generator) -> Found:
    """Settle every start, and keep the best.

    The first discount is what the noise calls for after aligning all that can be aligned, since
    trials look noisier than they are until then. If there is any, those fits may have aligned
    noise, and they start again.
    """
    starts = list(first_guesses(design, rng))
    pilots = _first_rounds(starts, design)
    discounted = max(pilots, key=lambda pilot: pilot.log_evidence).discounted()
    if discounted.discount.power < 1 - tuning.SAME_POWER:
        pilots = _first_rounds(starts, discounted)
    discounted = max(pilots, key=lambda pilot: pilot.log_evidence).discounted()
    contenders = [
        _in_best_modes(x.on(discounted).settled(ROUNDS), rng) for x in _contenders(pilots)
    ]
    best = max(contenders, key=lambda found: found.pilot.log_evidence)
    pilot = _self_consistent(best.pilot, settled=True)
    return best if pilot is best.pilot else _in_best_modes(pilot, rng)


def _first_rounds(starts: list[Pilot], design: Design) -> list[Pilot]:
    return [start.on(design).settled(tuning.FIRST_ROUNDS, 2.5 * tuning.SETTLED) for start in starts]


def _self_consistent(pilot: Pilot, settled: bool = False) -> Pilot:
    """Settle a fit under the discount that its own noise calls for."""
    if not settled:
        pilot = pilot.settled(tuning.FIRST_ROUNDS)
        pilot = pilot.on(pilot.discounted()).settled(ROUNDS)
    for _ in range(tuning.MODE_SEARCHES):
        design = pilot.discounted()
        if abs(design.discount.power - pilot.design.discount.power) < tuning.SAME_POWER:
            break
        pilot = pilot.on(design).settled(ROUNDS)
    return pilot


def first_guesses(design: Design, rng: np.random.Generator) -> Iterator[Pilot]:
    """Yield the starts of a search: no warps, and each alignment that is cheap to find."""
    basis = design.basis
    unwarped = np.zeros((design.trials.n_trials, basis.size))
    typical = np.exp(design.terms["warp_scale"].centre)
    yield Pilot.start(design, unwarped, typical)
    if basis.family.smooth and design.exponent == 1:
        # Against a flat template, the most likely warp is the trial's own smoothed CDF. This is
        # the paper's alignment, kept to slow cosines so that it does not flatten real peaks.
        scale = typical.copy()
        scale[-basis.cosines :] = 0.5 / np.arange(1, basis.cosines + 1) ** 2
        pilot = Pilot.start(design, unwarped, scale)
        for _ in range(4):
            pilot = pilot.with_warps_improved(rescale=False)
        yield pilot
    if basis.family.shift:
        for shifts in starting_shifts(design, rng) if basis.size == 1 else [_shifts(design, rng)]:
            warps, scale = unwarped.copy(), typical / 2
            warps[:, 0], scale[0] = shifts, max(shifts.std(), typical[0])
            yield Pilot.start(design, warps, scale)


def _shifts(design: Design, rng: np.random.Generator) -> np.ndarray:
    """Search the shifts alone, where modes are easiest to tell apart, to grow a family from."""
    alone = replace(
        design,
        model=with_warp(design.model, "shift", design.model.action),
        basis=WarpBasis(FAMILIES["shift"], 0),
    )
    return _best_alignment(alone, rng).pilot.warps[:, 0]


def _contenders(pilots: list[Pilot]) -> list[Pilot]:
    """Keep the distinct fits that moving some of their trials could still make the best."""
    best, *others = sorted(pilots, key=lambda pilot: -pilot.log_evidence)
    kept = [best]
    for pilot in others:
        precision = np.linalg.inv(pilot.warp_covariance)
        distinct = all(distance(pilot.warps - k.warps, precision).max() > SAME_MODE for k in kept)
        if distinct and pilot.log_evidence > best.log_evidence - len(pilot.warps):
            kept.append(pilot)
    return kept


def _held_out_modes(pilot: Pilot, rng: np.random.Generator) -> Modes:
    """Find each trial's modes against templates made without it.

    A template that has seen a trial favours wherever that trial happened to lie.
    """
    folds = stratified_folds(pilot.design.trials, tuning.FOLDS, rng)
    found = [pilot.without(rows).modes(rows, pilot.warps[rows], rng) for rows in folds]
    back = np.argsort(np.concatenate(folds))
    return Modes(*(np.concatenate(parts)[back] for parts in zip(*found, strict=True)))


def _in_best_modes(pilot: Pilot, rng: np.random.Generator) -> Found:
    """Move trials to their best modes for as long as that raises the evidence."""
    if not pilot.design.basis.size:
        return Found(pilot, None)
    modes = _held_out_modes(pilot, rng)
    for _ in range(tuning.MODE_SEARCHES):
        best = modes.warps[:, 0]
        elsewhere = distance(best - pilot.warps, modes.precision[:, 0]) > SAME_MODE
        if not elsewhere.any():
            break
        warps = np.where(elsewhere[:, None], best, pilot.warps)
        moved = replace(pilot, warps=pilot.design.centred(warps)).settled(ROUNDS)
        if moved.log_evidence < pilot.log_evidence + tuning.WORTH_MOVING:
            break
        pilot, modes = moved, _held_out_modes(moved, rng)
    return Found(pilot, modes)


def _steepened(pilot: Pilot) -> Pilot | None:
    """Give the fit steep ends, if the events gain by it.

    Only a warp that is flat or vertical there joins a trial whose rate vanishes at an end to one
    whose rate does not.
    """
    design = pilot.design.with_steep_ends()
    # Small powers cost little evidence, so two rounds show whether the events pull them up.
    scale = np.log(np.append([design.model.priors.end_power.median / 4] * 2, pilot.scale))
    warps, centre = (np.pad(x, ((0, 0), (2, 0))) for x in (pilot.warps, pilot.centre))
    terms = pilot.terms | {"warp_scale": scale}
    steep = (
        Pilot(pilot.templates.on(design), warps, terms, centre).with_templates_fitted(3).settled(2)
    )
    if steep.log_evidence < pilot.log_evidence:
        return None
    steep = steep.settled(ROUNDS)
    worth_it = steep.log_evidence > pilot.log_evidence + tuning.WORTH_STEEPENING
    return _self_consistent(steep) if worth_it else None


def _refined(pilot: Pilot, worth: float) -> Pilot | None:
    """Double the templates' resolution, if the aligned events gain at least `worth` by it."""
    if pilot.templates.explained.diagonal(axis1=-2, axis2=-1)[..., 1:].max() < tuning.RESOLVED:
        return None
    design = pilot.design.with_intervals(2 * pilot.design.splines.intervals)
    if design.cascade != pilot.design.cascade:  # or finer noise would count for finer templates
        pilot = pilot.on(replace(pilot.design, cascade=design.cascade)).with_templates_fitted(5)
    finer = pilot.on(design).with_templates_fitted(10, noise=False)

    def evidence(fit: Pilot) -> float:
        return fit.scores.log_likelihood.sum() + fit.templates.log_evidence

    # A spline can make a lone peak of any width, but results are given on a grid that follows it.
    needles = pilot.templates.narrowest_peak < np.diff(time_grid(pilot.design))[0]
    return finer if needles or evidence(finer) > evidence(pilot) + worth else None


def too_coarse(pilot: Pilot) -> bool:
    """Say whether the events show detail that a resolution fixed by the user or a limit misses."""
    design = pilot.design
    search_was_free = design.model.knot_intervals is None and _may_refine(design)
    if search_was_free or not _can_double(design):
        return False
    return _refined(pilot, tuning.WORTH_A_WARNING) is not None


def _may_refine(design: Design) -> bool:
    affordable = np.prod(design.shape) * (2 * design.splines.size) ** 2 <= tuning.AFFORDABLE
    return (
        bool(affordable) and 2 * design.splines.intervals <= tuning.FINEST and _can_double(design)
    )


def _can_double(design: Design) -> bool:
    # Knots closer than the rounding of the times would fit the rounding.
    spacing = design.clock.length / (2 * design.splines.intervals)
    fits = np.prod(design.shape) * (2 * design.splines.size) ** 2 <= MODEL_LIMITS["curvature"]
    return bool(fits and spacing >= 2 * time_resolution(design.trials))
