"""Trials that are unlike the others: far off in their timing, or with no response."""

import numpy as np
from scipy.special import ndtri

from bayeswarp.model.draws import Draws
from bayeswarp.model.student import student_deviation

CHANCE = 0.01  # of naming any trial for its timing, where the warps are normal over trials
ODDS = 10  # times the number of trials: the Bayes factor that names one for its lack of response
DRAWS = 40


def outliers(draws: Draws, responds: np.ndarray) -> np.ndarray:
    """Whether each trial (trial,) is outlying, given the probability that it `responds`."""
    design, draws = draws.design, draws.thinned(10 * DRAWS)
    expected = draws.prior_mean(slice(-1))
    deviation = np.median(draws.terms["warp_scale"], axis=0)
    deviation *= student_deviation(design.model.warp_tails)
    departures = (draws.warp_coefficients - expected) / deviation
    for members in design.membership.astype(bool):  # an outlier pulls the mean, which is zero
        departures[:, members] -= np.median(departures[:, members].mean(axis=0), axis=0)
    mean, variance = departures.mean(axis=0), departures.var(axis=0) + 1e-12
    far = np.abs(mean) > -ndtri(CHANCE / 2 / max(mean.size, 1))
    if design.lapses:
        return far.any(axis=1) | (responds < 0.5)

    # The paper's model has no lapses, nor has a fit that was saved in format 1 or 2.
    # The log-evidence is the mean log-likelihood, less the posterior's divergence from the prior.
    divergence = (variance + mean**2 - 1 - np.log(variance)).sum(axis=1) / 2
    divergence *= design.membership.sum(axis=1)[design.condition] > 1  # a lone warp is not free
    steady = _steady_over_fitted(draws.for_sums(DRAWS)) + divergence
    return far.any(axis=1) | (steady > np.log(ODDS * len(mean)))


def _steady_over_fitted(draws: Draws) -> np.ndarray:
    """The log-likelihood (trial,) of constant rates, less that of the fitted ones.

    Each constant is unknown: exponential, about the template's mean rate.
    """
    design, ratios = draws.design, []
    each = zip(draws.log_intensity, draws.total, draws.sampled_coefficients(), strict=True)
    for d, (templates, total, warps) in enumerate(each):
        noise, flat = draws.noise(d), np.log(total)[..., None] * np.ones(templates.shape)
        vague = noise._replace(gain_spread=np.ones(design.shape[1]))
        steady = design.log_likelihood(design.tabulate(flat), 0 * warps, vague)
        fitted = design.log_likelihood(design.tabulate(templates), warps, noise)
        ratios.append((steady - fitted).sum(axis=1))
    return np.mean(ratios, axis=0)
