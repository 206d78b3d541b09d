"""The search that comes before sampling: the best of several starts, at the right resolution."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayeswarp.inference.pilot import Pilot
from bayeswarp.inference.shifts import starting_shifts
from bayeswarp.inference.warp_modes import SAME_MODE, Modes, distance
from bayeswarp.model.clock import time_resolution
from bayeswarp.model.design import MODEL_LIMITS, Design

FOLDS = 5
FINEST = 320  # knot intervals that the search will go to by itself
AFFORDABLE = 2_000_000  # templates times coefficients squared, which the cost of a step follows
WORTH_REFINING, WORTH_A_WARNING = 1.0, 4.0  # gains in log marginal likelihood at twice the knots
WORTH_STEEPENING = 3.0  # the same with steep ends, which make every step dearer


def search(design: Design, rng: np.random.Generator) -> Pilot:
    """Find the best mode of the posterior."""
    design.require_within_limits()
    pilots = _contenders([start.settled(12, tolerance=0.05) for start in _starts(design, rng)])
    reseated = (_reseated(pilot.settled(20), rng) for pilot in pilots)
    pilot = max(reseated, key=lambda pilot: pilot.log_evidence)
    if design.basis.family.fills_window and design.exponent == 1 and design.model.cosines is None:
        pilot = _steepened(pilot) or pilot
    while design.model.knot_intervals is None and _may_refine(pilot.design):
        finer = _refined(pilot, WORTH_REFINING)
        if finer is None:
            break
        pilot = finer.settled(20)
    return pilot


def _starts(design: Design, rng: np.random.Generator) -> Iterator[Pilot]:
    basis = design.basis
    unwarped = np.zeros((design.trials.n_trials, basis.size))
    typical = np.exp(design.model.priors.log_warp_scale(basis)[0])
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
    model = replace(design.model, warp="shift", knot_intervals=design.splines.intervals)
    return search(Design.of(design.trials, model), rng).warps[:, 0]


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


def held_out_modes(pilot: Pilot, rng: np.random.Generator) -> Modes:
    """Find each trial's modes against templates made without it.

    A template that has seen a trial favours wherever that trial happened to lie.
    """
    trials = pilot.design.trials
    order = np.lexsort((rng.random(trials.n_trials), trials.condition_index))
    folds = [order[fold::FOLDS] for fold in range(min(FOLDS, trials.n_trials))]
    found = [pilot.without(rows).modes(rows, pilot.warps[rows], rng) for rows in folds]
    back = np.argsort(np.concatenate(folds))
    return Modes(*(np.concatenate(parts)[back] for parts in zip(*found, strict=True)))


def _reseated(pilot: Pilot, rng: np.random.Generator) -> Pilot:
    """Move trials to their best modes for as long as that raises the evidence."""
    for _ in range(4 if pilot.design.basis.size else 0):
        modes = held_out_modes(pilot, rng)
        best = modes.warps[:, 0]
        elsewhere = distance(best - pilot.warps, modes.precision[:, 0]) > SAME_MODE
        if not elsewhere.any():
            break
        warps = np.where(elsewhere[:, None], best, pilot.warps)
        moved = replace(pilot, warps=pilot.design.centred(warps)).settled(20)
        if moved.log_evidence < pilot.log_evidence + 0.5:
            break
        pilot = moved
    return pilot


def _steepened(pilot: Pilot) -> Pilot | None:
    """Give the fit steep ends, if the events gain by it.

    Only a warp that is flat or vertical there joins a trial whose rate vanishes at an end to one
    whose rate does not.
    """
    design = pilot.design.with_steep_ends()
    # Small powers cost little evidence, so two rounds show whether the events pull them up.
    scale = np.append([design.model.priors.end_power.median / 4] * 2, pilot.scale)
    warps = np.pad(pilot.warps, ((0, 0), (2, 0)))
    steep = Pilot(replace(pilot.templates, design=design), warps, scale, pilot.spread).settled(2)
    if steep.log_evidence < pilot.log_evidence:
        return None
    steep = steep.settled(20)
    return steep if steep.log_evidence > pilot.log_evidence + WORTH_STEEPENING else None


def _refined(pilot: Pilot, worth: float) -> Pilot | None:
    """Double the templates' resolution, if the aligned events gain at least `worth` by it."""
    design = pilot.design.with_intervals(2 * pilot.design.splines.intervals)
    finer = replace(pilot, templates=pilot.templates.on(design)).with_templates_fitted(8)

    def evidence(fit: Pilot) -> float:
        return fit.scores.log_likelihood.sum() + fit.templates.log_evidence

    return finer if evidence(finer) > evidence(pilot) + worth else None


def too_coarse(pilot: Pilot) -> bool:
    """Say whether the events show detail that a resolution fixed by the user or a limit misses."""
    design = pilot.design
    search_was_free = design.model.knot_intervals is None and _may_refine(design)
    if search_was_free or not _can_double(design):
        return False
    return _refined(pilot, WORTH_A_WARNING) is not None


def _may_refine(design: Design) -> bool:
    affordable = np.prod(design.shape) * (2 * design.splines.size) ** 2 <= AFFORDABLE
    return bool(affordable) and 2 * design.splines.intervals <= FINEST and _can_double(design)


def _can_double(design: Design) -> bool:
    # Knots closer than the rounding of the times would fit the rounding.
    spacing = design.clock.length / (2 * design.splines.intervals)
    fits = np.prod(design.shape) * (2 * design.splines.size) ** 2 <= MODEL_LIMITS["curvature"]
    return bool(fits and spacing >= 2 * time_resolution(design.trials))
