"""Approximate draws: a normal distribution round the pilot fit.

Templates and warps are drawn apart. They are tied only through the trials' mean warp, which the
zero sum holds still.
"""

import numpy as np
from scipy.special import softmax

from bayeswarp.inference.jumps import Jumps
from bayeswarp.inference.prior import draw_term
from bayeswarp.inference.search import Found
from bayeswarp.model.draws import Draws

NOISE_SCALES = ("gain_spread", "excess", "shared_excess")


def draw_laplace(found: Found, n_draws: int, rng: np.random.Generator) -> Draws:
    """Draw from Laplace's approximation, with a normal for each mode of a trial."""
    pilot, design = found.pilot, found.pilot.design
    mode, root = pilot.templates.coefficients, pilot.templates.root
    density = np.empty((n_draws, *mode.shape))
    for c, u in np.ndindex(design.shape):
        density[:, c, u] = _draw_template(mode[c, u], root[c, u], n_draws, rng)

    warps = np.zeros((n_draws, *pilot.warps.shape))
    if design.basis.size:
        covariance = pilot.warp_covariance
        noise = np.linalg.cholesky(covariance) @ rng.normal(size=(*pilot.warps.shape, n_draws))
        noise = np.moveaxis(noise, -1, 0)
        warps = pilot.warps + noise - np.matvec(covariance, pilot.constraint_force(noise))
        jumps = Jumps.of(found)
        warps[:, jumps.rows] += jumps.drawn(n_draws, rng)
    terms = {k: draw_term(x, pilot.normals[k], n_draws, rng) for k, x in design.terms.items()}
    for name in NOISE_SCALES:  # events rule out a large one far more sharply than a small one
        mode = np.exp(pilot.normals[name].mode)
        ratio = terms[name] / mode
        terms[name] = mode * np.where(ratio > 1, 1 + np.log(ratio), ratio)
    return Draws.of(design, density, warps, terms, rng)


def _draw_template(
    mode: np.ndarray, root: np.ndarray, n_draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw coefficients (draw, coefficient) at the mode's level, which the total sets anew."""
    steps = rng.standard_normal((n_draws, len(mode))) @ (root - softmax(mode) @ root).T
    # A log-rate with few events has a short upper tail; a normal one would draw huge rates in
    # silences. This is the Wilson-Hilferty form of that tail, and does nothing to small steps.
    return mode + np.minimum(steps, 3 * np.log1p(np.maximum(steps, 0) / 3))
