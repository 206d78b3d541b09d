"""Rough pilot fits, to tell families apart at a small part of the search's cost."""

from dataclasses import replace

import numpy as np

from bayeswarp.inference.pilot import Pilot
from bayeswarp.inference.resolution import resolved
from bayeswarp.inference.search import best_of, glances
from bayeswarp.inference.shifts import starting_shifts
from bayeswarp.inference.tuning import DECISIVE, FIRST_ROUNDS, GLANCE, ROUGHLY
from bayeswarp.model.design import Design
from bayeswarp.model.specification import with_warp


def sown(design: Design, rng: np.random.Generator) -> Pilot:
    """Fit from the most promising of the search's starts. No trial is moved to another mode."""
    return resolved(_finished(best_of(glances(design, rng))))


def grown(parent: Pilot, design: Design) -> Pilot:
    """Fit from a fit of the same trials by a simpler family, or by the other action."""
    pilot = parent.as_start_of(design.with_intervals(parent.design.splines.intervals))
    return _finished(pilot.on(pilot.discounted()).settled(GLANCE, ROUGHLY))


def _finished(pilot: Pilot) -> Pilot:
    return pilot.on(pilot.discounted()).settled(FIRST_ROUNDS, ROUGHLY)


def shifts_fit_better(pilot: Pilot, rng: np.random.Generator) -> bool:
    """Say whether plain shifts, from one start, would clearly predict new trials better.

    Each trial's warp is integrated out, and the templates pay for their degrees of freedom, as in
    Akaike's criterion.
    """
    own = pilot.design
    design = Design.of(own.trials, with_warp(own.model, "shift", "area"), own.covariates)
    design = replace(design, cascade=own.cascade, discount=own.discount)
    shifts = next(starting_shifts(design, rng))
    scale = np.maximum(shifts.std(), np.exp(design.terms["warp_scale"].centre))
    try:
        rival = Pilot.start(design, shifts[:, None], scale).settled(GLANCE, ROUGHLY)
        gains = rival.trial_evidence - pilot.trial_evidence
        gain = gains.sum() - rival.templates.freedom + pilot.templates.freedom
    except np.linalg.LinAlgError:
        return False
    return bool(gain - gains.std() * np.sqrt(len(gains)) > DECISIVE)
