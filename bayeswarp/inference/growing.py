"""Rough pilot fits, to tell families apart at a small part of the search's cost."""

from dataclasses import replace

import numpy as np

from bayeswarp.inference.pilot import Pilot
from bayeswarp.inference.resolution import resolved
from bayeswarp.inference.search import first_guesses
from bayeswarp.inference.shifts import starting_shifts
from bayeswarp.inference.tuning import FIRST_ROUNDS, SAME_POWER, SETTLED
from bayeswarp.model.design import Design
from bayeswarp.model.specification import with_warp

GLANCE = 3  # rounds after which starts are compared
ROUGHLY = 2.5 * SETTLED
DECISIVE = 10.0  # gain in log-evidence, less one standard error over trials


def sown(design: Design, rng: np.random.Generator) -> Pilot:
    """Fit from the most promising of the search's starts. No trial is moved to another mode."""
    starts = list(first_guesses(design, rng))

    def best(design: Design) -> Pilot:
        tried = (start.on(design).settled(GLANCE, ROUGHLY) for start in starts)
        return max(tried, key=lambda pilot: pilot.log_evidence)

    pilot = best(design)
    if (discounted := pilot.discounted()).discount.power < 1 - SAME_POWER:
        pilot = best(discounted)  # the first may have aligned noise
    return resolved(_finished(pilot))


def grown(parent: Pilot, design: Design) -> Pilot:
    """Fit from a fit of the same trials by a simpler family, or by the other action."""
    design = design.with_intervals(parent.design.splines.intervals)
    kept = np.equal.outer(np.array(parent.design.basis.names), design.basis.names)
    fresh = design.terms["warp_scale"].centre - np.log(2)
    terms = parent.terms | {
        "warp_scale": np.where(kept.any(axis=0), parent.terms["warp_scale"] @ kept, fresh),
        "effects": design.terms["effects"].centre,
    }
    pilot = Pilot(parent.templates.on(design), parent.warps @ kept, terms, parent.centre @ kept)
    return _finished(pilot.on(pilot.discounted()).settled(GLANCE, ROUGHLY))


def _finished(pilot: Pilot) -> Pilot:
    return pilot.on(pilot.discounted()).settled(FIRST_ROUNDS, ROUGHLY)


def shifts_fit_better(pilot: Pilot, rng: np.random.Generator) -> bool:
    """Say whether plain shifts, from one start, have clearly more evidence than this fit."""
    own = pilot.design
    design = Design.of(own.trials, with_warp(own.model, "shift", "area"), own.covariates)
    design = replace(design, cascade=own.cascade, discount=own.discount)
    shifts = next(starting_shifts(design, rng))
    scale = np.maximum(shifts.std(), np.exp(design.terms["warp_scale"].centre))
    try:
        rival = Pilot.start(design, shifts[:, None], scale).settled(GLANCE, ROUGHLY)
        gains = _by_trial(rival) - _by_trial(pilot)
        gain = rival.log_evidence - pilot.log_evidence
    except np.linalg.LinAlgError:
        return False
    error = gains.std() * np.sqrt(len(gains))
    return bool(gain - error > DECISIVE)


def _by_trial(pilot: Pilot) -> np.ndarray:
    """Give each trial's part of the evidence."""
    volume = np.linalg.slogdet(2 * np.pi * pilot.warp_covariance)[1] / 2
    prior = pilot.given_templates.log_prior(pilot.warps, pilot.rows)
    return pilot.scores.log_likelihood.sum(axis=1) + prior + volume
