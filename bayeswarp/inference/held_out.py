"""Each trial's log-density under templates that were made without its fold, with no tempering."""

from dataclasses import replace

import numpy as np

from bayeswarp.inference.particles import Mixture
from bayeswarp.inference.search import Found, search
from bayeswarp.inference.tuning import PARTICLES
from bayeswarp.inference.warp_modes import Modes, WarpPosterior
from bayeswarp.model.design import Design
from bayeswarp.model.tempering import Tempering
from bayeswarp.threads import spread


def held_out_scores(found: Found, folds: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """The log-densities with the warps integrated out, and their Monte Carlo errors: (2, trial)."""
    pilot, modes = found
    assert modes is not None
    exact, scores = replace(pilot.design, tempering=Tempering()), np.empty((2, len(pilot.warps)))

    def score(task: tuple[np.ndarray, np.random.Generator]) -> None:
        rows, own = task
        posterior = replace(pilot.without(rows), design=exact)
        mixture = Mixture.of(posterior, rows, Modes._make(x[rows] for x in modes))
        particles = mixture.particles(posterior, rows, PARTICLES, own)
        scores[:, rows] = particles.log_evidence + exact.log_jacobian[rows], particles.error

    spread(score, zip(folds, rng.spawn(len(folds)), strict=True))
    return scores


def unwarped_scores(
    design: Design, folds: list[np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """The log-densities (2, trial) under a design with no warps, and under constant rates."""
    pilot = search(design, rng).pilot
    exact, scores = replace(pilot.design, tempering=Tempering()), np.empty((2, len(pilot.warps)))

    def constant(given: WarpPosterior) -> WarpPosterior:
        level = exact.splines.log_area(given.templates)[..., None]
        return replace(given, templates=level + 0 * given.templates)

    for rows in folds:
        given = replace(pilot.without(rows), design=exact)
        scores[:, rows] = [x.log_density(pilot.warps[rows], rows) for x in (given, constant(given))]
    return scores + exact.log_jacobian
