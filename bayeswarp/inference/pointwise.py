"""Each fitted trial's likelihood under each draw, with that trial's own warp integrated out."""

import numpy as np

from bayeswarp.inference.particles import Particles, explore
from bayeswarp.inference.tuning import MOST_WARPS, WARPS_A_COEFFICIENT
from bayeswarp.inference.warp_modes import WarpPosterior
from bayeswarp.model.draws import Draws, pieces


def log_likelihoods(draws: Draws, rng: np.random.Generator) -> np.ndarray:
    r"""Give :math:`\log \int p(y_i \mid w, \theta) \, p(w \mid \theta) \, dw`, (draw, trial).

    It is a density in the user's unit of time, with no discount. All draws share one importance
    sample of warps, so that its noise does not pass for posterior spread.
    """
    design = draws.design.over(draws.design.trials, draws.design.condition)
    n_trials, size, typical = (
        design.trials.n_trials,
        design.basis.size,
        WarpPosterior.typical(draws, design),
    )
    n = int(np.clip(WARPS_A_COEFFICIENT * size, 1, MOST_WARPS))
    warps, log_proposal = np.empty((n_trials, n, size)), np.zeros((n_trials, n))
    every = np.arange(n_trials)
    for rows in (every[piece] for piece in pieces(n_trials if size else 0, 16 * size * n)):
        mixture = explore(typical, rows, typical.modes_afresh(rows, rng), rng)
        warps[rows], log_proposal[rows] = mixture.drawn(typical.mean[rows], typical.scale, n, rng)
    # The population's mean warp lies off that of the fitted trials, which is the template's.
    means = draws.prior_mean(slice(-1))
    means += (draws.offset - draws.mean_warp)[:, design.condition]
    each = zip(draws.log_intensity, means, draws.terms["warp_scale"], strict=True)
    given = (WarpPosterior(design, *x, draws.noise(d)) for d, x in enumerate(each))
    weighted = (Particles(warps, x.at_each(warps, every) - log_proposal) for x in given)
    return np.array([x.log_evidence for x in weighted]) + design.log_jacobian
