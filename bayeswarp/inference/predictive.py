"""The predictive density of new trials, with each one's warp integrated out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from bayeswarp.inference.ambiguity import ambiguous
from bayeswarp.inference.warp_modes import Modes, WarpPosterior, distance
from bayeswarp.model.design import Design
from bayeswarp.model.draws import Draws, pieces
from bayeswarp.model.kernel import count_terms

GROUPS = 32  # of posterior draws; each has its own warps, and together they give the error
DRAWS_A_GROUP = 4
WARPS_A_GROUP = 8
DRAWS = GROUPS * DRAWS_A_GROUP
TAILS = 6  # degrees of freedom of the proposal round each mode
FROM_PRIOR = 0.1  # share of proposals drawn from the prior, which bounds the weights


class Prediction(NamedTuple):
    """What the posterior says of new trials."""

    log_density: np.ndarray  # (trial,) of the event times, in the user's unit of time
    error: np.ndarray  # (trial,) its Monte Carlo standard error
    ambiguous: np.ndarray  # (trial,)
    draws: Draws  # the fit's draws, laid over the new trials, with warps drawn for them


def predict(
    draws: Draws, new: Design, rng: np.random.Generator, *, shape_only: bool = False
) -> Prediction:
    """Integrate over each new trial's warp and over the posterior, by importance sampling.

    `new` comes from `draws.design.over`. With `shape_only`, the density is that of the times
    given each unit's count.

    Given the warp, each unit is averaged over draws by itself, as if templates were independent
    in the posterior: their joint average would need a number of draws exponential in the units.
    """
    n_trials, condition = new.trials.n_trials, new.condition
    chosen = draws[
        rng.choice(len(draws), GROUPS * DRAWS_A_GROUP, len(draws) < GROUPS * DRAWS_A_GROUP)
    ]
    # A new warp differs from the fitted trials' mean by its own spread and by that mean's error.
    widening = np.sqrt(1 + 1 / draws.design.membership.sum(axis=1))[condition, None]
    typical_scale = np.exp(np.log(chosen.warp_scale).mean(axis=0)) * widening.mean()
    warps, log_proposal, unsure = _propose(chosen, new, typical_scale, rng)

    log_weight = np.empty((n_trials, GROUPS, WARPS_A_GROUP))
    for g in range(GROUPS):
        group = chosen[g * DRAWS_A_GROUP : (g + 1) * DRAWS_A_GROUP]
        scales = group.warp_scale[:, None, None] * widening[:, None]
        log_prior = logsumexp(_log_normal(warps[:, g], scales), axis=0) - np.log(DRAWS_A_GROUP)
        log_likelihood = _log_likelihood(group, new, warps[:, g], shape_only)
        log_weight[:, g] = log_likelihood + log_prior - log_proposal[:, g]

    log_weight = np.nan_to_num(log_weight, nan=-np.inf).reshape(n_trials, -1)
    weight = softmax(log_weight, axis=1)
    by_group = weight.reshape(n_trials, GROUPS, -1).sum(axis=-1)
    picked = np.array([rng.choice(len(w), len(chosen), p=w) for w in weight])
    flat = warps.reshape(n_trials, GROUPS * WARPS_A_GROUP, new.basis.size)
    resampled = flat[np.arange(n_trials), picked.T]
    to_user_time = new.trials.counts.sum(axis=1) * np.log(new.clock.length)
    return Prediction(
        log_density=logsumexp(log_weight, axis=1) - np.log(log_weight.shape[1]) - to_user_time,
        error=by_group.std(axis=1, ddof=1) * np.sqrt(GROUPS),
        ambiguous=unsure,
        draws=replace(chosen, design=new, warp_coefficients=resampled),
    )


def _log_likelihood(group: Draws, new: Design, warps: np.ndarray, shape_only: bool) -> np.ndarray:
    """Give the log-likelihood (trial, warp) of warps, each unit averaged over a group of draws."""
    n_trials, n_warps, size = warps.shape
    rows = np.repeat(np.arange(n_trials), n_warps)
    counts, each = new.trials.counts[rows], []
    for template, spread in zip(group.log_intensity, group.gain_spread, strict=True):
        spread = spread * (not shape_only)
        scores = new.score(new.tabulate(template), warps.reshape(len(rows), size), spread, rows)
        if shape_only:
            expected = np.maximum(scores.expected, 1e-300)
            each.append(scores.log_likelihood + expected - counts * np.log(expected))
        else:
            each.append(scores.log_likelihood + count_terms(new.data.first_event, spread)[0][rows])
    by_unit = logsumexp(each, axis=0) - np.log(len(group))
    return by_unit.sum(axis=-1).reshape(n_trials, n_warps)


def _propose(
    draws: Draws, new: Design, scale: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw warps (trial, group, warp, basis) near each trial's modes.

    Also gives their log-density, and which trials are ambiguous.
    """
    n_trials, size = new.trials.n_trials, new.basis.size
    shape = n_trials, GROUPS, WARPS_A_GROUP
    warps, log_density = np.empty((*shape, size)), np.zeros(shape)
    unsure = np.zeros(n_trials, dtype=bool)
    template, spread = np.median(draws.log_intensity, axis=0), draws.gain_spread.mean(axis=0)
    posterior = WarpPosterior(new, template, scale, spread)
    for piece in pieces(n_trials if size else 0, 5 * warps[0].size):
        rows = np.arange(n_trials)[piece]
        modes = posterior.modes(rows, np.zeros((len(rows), size)), rng)
        proposed, density = _from_mixture(modes, scale, rng)
        warps[rows], log_density[rows] = (
            proposed.reshape(-1, *shape[1:], size),
            density.reshape(-1, *shape[1:]),
        )
        unsure[rows] = ambiguous(modes)
    return warps, log_density, unsure


def _from_mixture(
    modes: Modes, scale: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw from Student's t distributions on the modes and on the prior, with their log-density."""
    n_rows, _, size = modes.warps.shape
    n, row = GROUPS * WARPS_A_GROUP, np.arange(n_rows)[:, None]
    centre = np.pad(modes.warps, ((0, 0), (0, 1), (0, 0)))
    prior = np.broadcast_to(np.diag(scale**-2.0), (n_rows, 1, size, size))
    precision = np.concatenate([modes.precision, prior], axis=1)
    share = softmax(modes.log_mass / 2, axis=1)  # flattened, since the masses are rough
    share = np.column_stack([(1 - FROM_PRIOR) * share, np.full(n_rows, FROM_PRIOR)])

    which = (rng.random((n_rows, n, 1)) > share.cumsum(axis=1)[:, None, :-1]).sum(axis=-1)
    noise = rng.normal(size=(n_rows, n, size)) / np.sqrt(
        rng.chisquare(TAILS, (n_rows, n, 1)) / TAILS
    )
    root = np.linalg.cholesky(np.linalg.inv(precision))
    warps = centre[row, which] + (noise[:, None] @ root.mT)[row, which, np.arange(n)]

    squared = distance(warps[:, None] - centre[:, :, None], precision[:, :, None]) ** 2
    constant = gammaln((TAILS + size) / 2) - gammaln(TAILS / 2) - size / 2 * np.log(TAILS * np.pi)
    log_t = np.linalg.slogdet(precision)[1][..., None] / 2 - (TAILS + size) / 2 * np.log1p(
        squared / TAILS
    )
    return warps, constant + logsumexp(log_t, b=share[..., None], axis=1)


def _log_normal(value: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return -((value / scale) ** 2 / 2 + np.log(scale * np.sqrt(2 * np.pi))).sum(axis=-1)
