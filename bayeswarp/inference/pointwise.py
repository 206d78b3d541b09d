"""Each fitted trial's likelihood under each draw, with that trial's own warp integrated out."""

import numpy as np
from scipy.special import logsumexp

from bayeswarp.inference.proposal import draw_near, find_modes, with_surroundings
from bayeswarp.inference.tuning import MOST_WARPS, WARPS_A_COEFFICIENT
from bayeswarp.inference.warp_modes import WarpPosterior
from bayeswarp.model.design import Design
from bayeswarp.model.draws import Draws, pieces
from bayeswarp.model.student import student_log_density


def log_likelihoods(draws: Draws, rng: np.random.Generator) -> np.ndarray:
    r"""Give :math:`\log \int p(y_i \mid w, \theta) \, p(w \mid \theta) \, dw`, (draw, trial).

    It is a density in the user's unit of time, with no discount. All draws share one importance
    sample of warps, so that its noise does not pass for posterior spread.
    """
    design = draws.design.over(draws.design.trials, draws.design.condition)
    warps, log_proposal = _proposed(draws, design, rng)
    n_trials, n_warps = log_proposal.shape
    rows, tails = np.repeat(np.arange(n_trials), n_warps), design.model.priors.warp_tails
    # The population's mean warp lies off that of the fitted trials, which is the template's.
    means = np.matvec(design.effect_map[:, :-1], draws.terms["effects"][:, None])
    means += (draws.offset - draws.mean_warp)[:, design.condition]
    result = np.empty((len(draws), n_trials))
    for d, template in enumerate(draws.log_intensity):
        events = design.log_likelihood(
            design.tabulate(template), np.concatenate(warps), draws.noise(d), rows
        )
        prior = student_log_density(warps - means[d, :, None], draws.terms["warp_scale"][d], tails)
        events = events.sum(axis=-1).reshape(n_trials, n_warps)
        log_weight = np.where(np.isfinite(events), events, -np.inf) + prior.sum(-1) - log_proposal
        result[d] = logsumexp(log_weight, axis=1)
    return result - np.log(n_warps) + design.log_jacobian


def _proposed(
    draws: Draws, design: Design, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw warps (trial, warp, basis) near each trial's modes, with their log-density."""
    n_trials, size = design.trials.n_trials, design.basis.size
    n_warps = int(np.clip(WARPS_A_COEFFICIENT * size, 1, MOST_WARPS))
    warps, log_proposal = np.empty((n_trials, n_warps, size)), np.zeros((n_trials, n_warps))
    values = {name: np.median(x, axis=0) for name, x in draws.terms.items()}
    mean, scale = design.effect_map[:, :-1] @ values["effects"], values["warp_scale"]
    template = np.median(draws.log_intensity, axis=0)
    posterior = WarpPosterior(design, template, mean, scale, design.noise(values))
    for piece in pieces(n_trials if size else 0, 6 * size * (n_warps + size)):
        rows = np.arange(n_trials)[piece]
        modes = find_modes(posterior, rows, rng)
        if design.basis.cosines:
            modes = with_surroundings(posterior, rows, modes, rng)
        modes = modes._replace(warps=modes.warps - mean[rows, None])
        drawn, density = draw_near(modes, scale, np.tile(scale, (len(rows), 1, 1)), n_warps, rng)
        warps[rows], log_proposal[rows] = mean[rows, None] + drawn[:, 0], density[:, 0]
    return warps, log_proposal
