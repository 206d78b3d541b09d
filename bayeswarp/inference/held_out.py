"""Each trial's log-density under templates that were made without its fold.

Warps and no warps are scored under one tempering, the fit's. Under the exact likelihood, loose
warps gain by describing the clumps that the noise model misses, and pass for timing.
"""

from dataclasses import replace

import numpy as np

from bayeswarp.inference.folds import stratified_folds
from bayeswarp.inference.particles import Mixture
from bayeswarp.inference.pilot import Pilot
from bayeswarp.inference.search import Found, best_of, glances, search
from bayeswarp.inference.tuning import FOLDS, PARTICLES, ROUNDS
from bayeswarp.inference.warp_modes import Modes
from bayeswarp.model.design import Design
from bayeswarp.model.tempering import Tempering
from bayeswarp.threads import spread


def held_out_scores(found: Found, folds: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """The log-densities with the warps integrated out, and their Monte Carlo errors: (2, trial)."""
    pilot, modes = found
    assert modes is not None
    scores, offset = np.empty((2, len(pilot.warps))), _offset(pilot.design)

    def score(task: tuple[np.ndarray, np.random.Generator]) -> None:
        rows, own = task
        posterior = pilot.without(rows)
        mixture = Mixture.of(posterior, rows, Modes._make(x[rows] for x in modes))
        particles = mixture.particles(posterior, rows, PARTICLES, own)
        scores[:, rows] = particles.log_evidence + offset[rows], particles.error

    spread(score, zip(folds, rng.spawn(len(folds)), strict=True))
    return scores


def unwarped_scores(
    design: Design, tempering: Tempering, folds: list[np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """The log-densities (trial,) under a design with no warps."""
    return _scored(search(design, rng).pilot, tempering, folds)[0]


def response_gains(design: Design, rng: np.random.Generator) -> np.ndarray:
    """What a design with no warps gains (trial,) over constant rates.

    The fit has no lapses, since a mixture could make a response of one phase of a rhythm.
    """
    folds = stratified_folds(design.trials, FOLDS, rng.random(design.trials.n_trials))
    varying, constant = _scored(best_of(glances(design, rng)).settled(ROUNDS), Tempering(), folds)
    return varying - constant


def _scored(pilot: Pilot, tempering: Tempering, folds: list[np.ndarray]) -> np.ndarray:
    """The log-densities (2, trial) under templates with no warps, and under constant rates."""
    design, scores = replace(pilot.design, tempering=tempering), np.empty((2, len(pilot.warps)))
    for rows in folds:
        given = replace(pilot.without(rows), design=design)
        level = design.splines.log_area(given.templates)[..., None]
        constant = replace(given, templates=level + 0 * given.templates)
        scores[:, rows] = [x.log_density(pilot.warps[rows], rows) for x in (given, constant)]
    return scores + _offset(design)


def _offset(design: Design) -> np.ndarray:
    """What puts scores (trial,) in the user's time, and frees them of the number of leaves."""
    discounted = design.trials.counts @ (1 - design.data.leaf_weight)
    return design.tempering.power * (design.log_jacobian + discounted * np.log(design.polya.leaves))
