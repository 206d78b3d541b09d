"""Draws from the prior."""

from dataclasses import replace

import numpy as np

from bayeswarp.model.coordinates import Normal
from bayeswarp.model.design import Design
from bayeswarp.model.draws import Draws
from bayeswarp.model.student import NORMAL
from bayeswarp.model.terms import Term


def draw_prior(design: Design, n_draws: int, rng: np.random.Generator) -> Draws:
    """Draw the parameters from their prior."""
    priors = design.model.priors
    terms = {
        k: draw_term(x, Normal(x.centre, x.root), n_draws, rng) for k, x in design.terms.items()
    }
    scale = design.difference_scale(terms["roughness"])
    differences = scale * rng.standard_t(priors.tails, scale.shape)
    shape = n_draws, design.trials.n_trials, design.basis.size
    warps = terms["warp_scale"][:, None] * rng.standard_t(
        min(design.model.warp_tails, NORMAL), shape
    )
    warps += np.matvec(design.effect_map[:, :-1], terms["effects"][:, None])
    log_density = differences @ design.splines.from_differences
    draws = Draws.of(replace(design, lapses=False), log_density, design.centred(warps), terms, rng)
    return replace(draws, design=design).with_new_lapses(rng)


def draw_term(term: Term, normal: Normal, n_draws: int, rng: np.random.Generator) -> np.ndarray:
    """Draw a term's values (draw, ...) from a normal distribution of its coordinates."""
    noise = rng.normal(size=(n_draws, *term.blocks(term.centre).shape))
    if term.size:
        noise = np.matvec(normal.axes, noise)
    return term.value(normal.mode + noise.reshape(n_draws, *term.shape))
