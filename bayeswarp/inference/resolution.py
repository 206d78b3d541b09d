"""How fine the bases should be: steep ends, learnt shapes, more knots, and local knots.

Each is tried on the pilot fit, and kept if it raises the marginal likelihood.

Only a warp that is flat or vertical at an end joins a trial whose rate vanishes there to one whose
rate does not. Hence steep ends, which double the cost of sampling.
"""

from dataclasses import replace

import numpy as np

from bayeswarp.inference import tuning
from bayeswarp.inference.local_knots import missed_spans
from bayeswarp.inference.pilot import Pilot
from bayeswarp.inference.shapes import with_shape
from bayeswarp.inference.tuning import ROUNDS
from bayeswarp.model.design import Design
from bayeswarp.model.labelling import time_grid
from bayeswarp.model.limits import MODEL_LIMITS


def resolved(pilot: Pilot) -> Pilot:
    """The fit with the knots and the shapes that its aligned events ask for."""
    design = pilot.design
    if design.model.knot_intervals is None:
        pilot = _refined(pilot)
    # A shape has a shift and a stretch of its own, which would take a part of their effects.
    may_learn = _may_widen_warps(design) and not design.effect_map[:, :-1].any()
    for _ in range(tuning.MOST_SHAPES if may_learn else 0):
        if not (wider := with_shape(pilot)):
            break
        pilot = wider
    return pilot


def _may_widen_warps(design: Design) -> bool:
    return bool(design.basis.cosines) and design.model.cosines is None and not design.landmarks


def _refined(pilot: Pilot) -> Pilot:
    pilot = _locked_to_the_clock(pilot) or pilot
    for _ in range(tuning.REFINEMENTS):
        doubled = _doubled(pilot) if _may_refine(pilot.design) else (-np.inf, pilot)
        gain, finer = max(doubled, _locally_refined(pilot), key=lambda option: option[0])
        if gain < tuning.WORTH_REFINING:
            break
        pilot = _resettled(finer)
    return pilot


def _resettled(pilot: Pilot) -> Pilot:
    pilot = pilot.settled(tuning.FIRST_ROUNDS)
    return pilot.on(pilot.tempered()).settled(ROUNDS)


def _locked_to_the_clock(pilot: Pilot) -> Pilot | None:
    """A fit with hardly any warps and local knots, if that is better.

    A template with no feature leaves the warps loose, and they then blur the detail that would
    hold them still.
    """
    if not pilot.scale.size:
        return None
    of_gain = pilot.terms["effects"] * ~pilot.design.effect_map[:, :-1].any(axis=(0, 1))
    terms = pilot.terms | {"warp_scale": np.log(pilot.scale * tuning.STILL), "effects": of_gain}
    still = Pilot(pilot.templates, 0 * pilot.warps, terms, 0 * pilot.centre)
    if still.log_evidence < pilot.log_evidence - len(pilot.warps):
        return None
    gain, finer = _locally_refined(still)
    if gain < tuning.WORTH_REFINING:
        return None
    finer = finer.settled(ROUNDS)
    return finer if finer.log_evidence > pilot.log_evidence else None


def steepened(pilot: Pilot) -> Pilot:
    """The fit with steep ends if the events gain by it, and else the same fit."""
    if not (_may_widen_warps(pilot.design) and pilot.is_nearer_area):
        return pilot
    design = pilot.design.with_steep_ends()
    # Small powers cost little evidence, so two rounds show whether the events pull them up.
    at, small = [design.basis.names.index("start power")] * 2, design.model.priors.end_power
    warps, centre = (np.insert(x, at, 0, axis=1) for x in (pilot.warps, pilot.centre))
    terms = pilot.terms | {"warp_scale": np.log(np.insert(pilot.scale, at, small.median / 4))}
    steep = (
        Pilot(pilot.templates.on(design), warps, terms, centre).with_templates_fitted(3).settled(2)
    )
    if steep.log_evidence < pilot.log_evidence:
        return pilot
    steep = steep.settled(ROUNDS)
    worth_it = steep.log_evidence > pilot.log_evidence + tuning.WORTH_WIDENING
    return _resettled(steep) if worth_it else pilot


def _doubled(pilot: Pilot) -> tuple[float, Pilot]:
    """Double the templates' resolution, and give what the aligned events gain by it."""
    if pilot.templates.resolved < tuning.RESOLVED:
        return -np.inf, pilot
    design = pilot.design.with_intervals(2 * pilot.design.splines.intervals)
    if design.polya != pilot.design.polya:  # or finer noise would count for finer templates
        pilot = pilot.on(replace(pilot.design, polya=design.polya)).with_templates_fitted(5)
    gain, finer = _refitted(pilot, design)
    # A spline can make a lone peak of any width, but results are given on a grid that follows it.
    needles = pilot.templates.narrowest_peak < np.diff(time_grid(pilot.design))[0]
    return (max(gain, tuning.WORTH_A_WARNING) if needles else gain), finer


def _locally_refined(pilot: Pilot) -> tuple[float, Pilot]:
    """Add knots where the templates miss the events, and give what those gain by it."""
    most = tuning.MOST_LOCAL_INTERVALS / np.prod(pilot.design.shape)
    spans = [span for span in missed_spans(pilot) if span.intervals <= most] if most >= 80 else []
    return _refitted(pilot, pilot.design.with_local_knots(spans)) if spans else (-np.inf, pilot)


def _refitted(pilot: Pilot, design: Design) -> tuple[float, Pilot]:
    """Fit other templates to the events as they are aligned, and give what those gain by it."""

    def evidence(fit: Pilot) -> float:
        return fit.scores.log_likelihood.sum() + fit.templates.log_evidence

    finer = pilot.on(design).with_templates_fitted(2, noise=False)
    for left in reversed(range(tuning.REFITS)):
        before, finer = evidence(finer), finer.with_templates_fitted(2, noise=False)
        if evidence(finer) + left * (evidence(finer) - before) < evidence(pilot):
            break  # it could not catch up even at this pace
    return evidence(finer) - evidence(pilot), finer


def too_coarse(pilot: Pilot) -> bool:
    """Say whether the events show detail that a resolution fixed by the user or a limit misses."""
    design = pilot.design
    search_was_free = design.model.knot_intervals is None and _may_refine(design)
    if missed_spans(pilot):
        return True
    if search_was_free or not _can_double(design):
        return False
    return _doubled(pilot)[0] >= tuning.WORTH_A_WARNING


def _may_refine(design: Design) -> bool:
    affordable = np.prod(design.shape) * (2 * design.splines.size) ** 2 <= tuning.AFFORDABLE
    return (
        bool(affordable) and 2 * design.splines.intervals <= tuning.FINEST and _can_double(design)
    )


def _can_double(design: Design) -> bool:
    # Knots closer than the rounding of the times would fit the rounding.
    spacing = design.clock.length / (2 * design.splines.intervals)
    fits = np.prod(design.shape) * (2 * design.splines.size) ** 2 <= MODEL_LIMITS["curvature"]
    return bool(fits and spacing >= 2 * design.trials.resolution)
