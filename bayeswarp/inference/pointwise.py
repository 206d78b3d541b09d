"""Each fitted trial's likelihood under each draw, with that trial's own warp integrated out."""

import numpy as np

from bayeswarp.inference.particles import VISITS, explore
from bayeswarp.inference.tuning import PARTICLES
from bayeswarp.inference.warp_modes import WarpPosterior
from bayeswarp.model.draws import Draws, pieces


def log_likelihoods(draws: Draws, rng: np.random.Generator) -> np.ndarray:
    r""":math:`\log \int p(y_i \mid w, \theta) \, p(w \mid \theta) \, dw`, over (draw, trial).

    They are densities in the user's unit of time, with no tempering. The particles follow each
    draw's prior, from common random numbers, lest their noise pass for posterior spread.
    """
    design = draws.design.over(draws.design.trials, draws.design.condition)
    every, size, typical = (
        np.arange(len(design.condition)),
        design.basis.size,
        WarpPosterior.typical(draws, design),
    )
    values, each = (
        np.empty((len(draws), len(every))),
        (draws.log_intensity, draws.new_means(design), draws.terms["warp_scale"]),
    )
    for rows in (every[piece] for piece in pieces(len(every), 16 * size * VISITS)):
        mixture = explore(typical, rows, typical.modes_afresh(rows, rng), rng) if size else None
        seed = rng.integers(2**63)
        for d, parts in enumerate(zip(*each, strict=True)):
            given = WarpPosterior(design, *parts, draws.noise(d))
            values[d, rows] = (
                mixture.particles(given, rows, PARTICLES, np.random.default_rng(seed)).log_evidence
                if mixture
                else given.log_density(np.zeros((len(rows), 0)), rows)
            )
    return values + design.log_jacobian
