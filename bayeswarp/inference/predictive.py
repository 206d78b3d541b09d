"""The predictive density of new trials, with each one's warp integrated out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from bayeswarp.errors import InputError
from bayeswarp.inference.particles import VISITS, Particles, explore
from bayeswarp.inference.tuning import DRAWS_A_GROUP, GROUPS, WARPS_A_GROUP
from bayeswarp.inference.warp_modes import WarpPosterior
from bayeswarp.model.design import Design
from bayeswarp.model.draws import Draws, pieces
from bayeswarp.model.kernel.arrays import NO_DERIVATIVES
from bayeswarp.model.student import student_log_density

DRAWS = GROUPS * DRAWS_A_GROUP

# An expected count is a difference of running integrals, so rounding would swamp it if a draw
# soared where no event holds it down, or if a warp put a whole trial in a silence.
HIGHEST_LOG_DENSITY = 12.0
LEAST_SHARE = 1e-8  # of a template's total


class Prediction(NamedTuple):
    """What the posterior says of new trials."""

    log_density: np.ndarray  # (trial,) of the event times, in the user's unit of time
    error: np.ndarray  # (trial,) its Monte Carlo standard error
    particles: Particles
    ambiguous: np.ndarray  # (trial,)
    draws: Draws  # the fit's draws, laid over the new trials, with warps drawn for them


def predict(
    draws: Draws,
    new: Design,
    rng: np.random.Generator,
    *,
    shape_only: bool = False,
) -> Prediction:
    """Integrate over each new trial's warp and over the posterior, by importance sampling.

    `new` comes from `draws.design.over`. With `shape_only`, the density is that of the times
    given each unit's count, but for the factor that counts their orderings.

    Given the warp, each unit is averaged over draws by itself, as if templates were independent
    in the posterior: their joint average would need a number of draws exponential in the units.
    """
    if draws.added_mean.size:
        raise InputError(
            "This fit's prior means are PyMC expressions, which say nothing of new trials. Build "
            "the model on all the trials, or use a fit with formulas."
        )
    n_trials, groups, wanted = new.trials.n_trials, GROUPS, DRAWS
    deals = [rng.permutation(len(draws)) for _ in range(0, wanted, len(draws))]
    chosen = draws[np.concatenate(deals)[:wanted]]
    chosen = replace(
        chosen, design=new, log_density=np.minimum(chosen.log_density, HIGHEST_LOG_DENSITY)
    )
    warps, log_weight, unsure = _propose(chosen, new, rng)
    for g in range(groups):
        group = chosen[g * DRAWS_A_GROUP : (g + 1) * DRAWS_A_GROUP]
        log_weight[:, g] += _log_likelihood(group, new, warps[:, g], shape_only)

    particles = Particles(
        warps.reshape(n_trials, log_weight[0].size, new.basis.size),
        log_weight.reshape(n_trials, -1),
    )
    by_group = softmax(logsumexp(log_weight, axis=-1), axis=1)
    return Prediction(
        log_density=particles.log_evidence + new.log_jacobian,
        error=by_group.std(axis=1, ddof=1) * np.sqrt(groups),
        particles=particles,
        ambiguous=unsure,
        draws=replace(
            chosen,
            warp_coefficients=particles.resampled(len(chosen), rng),
            offset=0 * chosen.offset,
            lapses=np.zeros((len(chosen), n_trials, 0)),
        ),
    )


def _log_likelihood(group: Draws, new: Design, warps: np.ndarray, shape_only: bool) -> np.ndarray:
    """The log-likelihood (trial, warp) of warps, each unit averaged over a group of draws."""
    n_trials, n_warps, size = warps.shape
    rows = np.repeat(np.arange(n_trials), n_warps)
    warps, counts, each, steady = warps.reshape(len(rows), size), new.trials.counts, [], []
    for d, (template, total) in enumerate(zip(group.log_intensity, group.total, strict=True)):
        noise = group.noise(d)._replace(lapse_odds=np.zeros(0))
        noise = (
            noise._replace(gain_spread=np.zeros(0), shared_gain=np.zeros(0))
            if shape_only
            else noise
        )
        scores = new.score(new.tabulate(template), warps, noise, rows, NO_DERIVATIVES)
        each.append(scores.log_likelihood)
        if shape_only:
            expected = np.maximum(scores.expected, LEAST_SHARE * total[new.condition[rows]])
            each[-1] += scores.expected - counts[rows] * np.log(expected)
        if new.lapses:
            steady.append(new.steady_log_likelihood(noise))
        if new.lapses and shape_only:
            gain = noise.mean_gain[:, None] if noise.mean_gain.size else 1.0
            expected = gain * noise.baseline * new.placement[:, 2:]
            steady[-1] += expected * new.trials.observed - counts * np.log(expected)
    value, share = _averaged(each).reshape(n_trials, n_warps), group.share.mean()
    if not new.lapses:
        return value
    return np.logaddexp(value + np.log(share), _averaged(steady)[:, None] + np.log1p(-share))


def _averaged(each: list[np.ndarray]) -> np.ndarray:
    """The sum (row,) over units of their log mean likelihoods, from logs (draw, row, unit)."""
    by_unit = logsumexp(np.where(np.isfinite(each), each, -np.inf), axis=0) - np.log(len(each))
    return by_unit.sum(axis=-1)


def _propose(
    draws: Draws, new: Design, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw warps (trial, group, warp, basis), under the prior of each group's first draw.

    Also returns the log of each warp's prior over its proposal, and which trials are ambiguous.
    """
    firsts = draws[::DRAWS_A_GROUP]
    means, scales = firsts.new_means(new), firsts.terms["warp_scale"]
    groups, n_trials, size = means.shape
    shape = n_trials, groups, WARPS_A_GROUP if size else 1
    warps, log_ratio = np.empty((*shape, size)), np.zeros(shape)
    unsure = np.zeros(n_trials, dtype=bool)
    posterior, tails = WarpPosterior.typical(draws, new), new.model.warp_tails
    for piece in pieces(n_trials if size else 0, 16 * size * VISITS):
        rows = np.arange(n_trials)[piece]
        modes = posterior.modes_afresh(rows, rng)
        unsure[rows], mixture = modes.ambiguous(), explore(posterior, rows, modes, rng)
        for g in range(groups):
            mean, scale = means[g, rows], scales[g]
            warps[rows, g], log_proposal = mixture.drawn(mean, scale, WARPS_A_GROUP, rng)
            log_prior = student_log_density(warps[rows, g] - mean[:, None], scale, tails)
            log_ratio[rows, g] = log_prior.sum(axis=-1) - log_proposal
    return warps, log_ratio, unsure
