r"""Whether the templates' bands are as wide as the scatter between trials requires.

Trials are independent replicates, so their scatter measures a template's sampling error whatever
the noise is. Giving a group of trials :math:`g` more weight moves the template's posterior mean by

.. math:: \delta_g(t) = \operatorname{Cov}(\lambda(t), \beta) \, s_g

to first order, where :math:`\beta` are the templates' coefficients and :math:`s_g` is the gradient
of the group's log-likelihood in them, less its share of all groups'. Then :math:`\sum_g \delta_g^2`
is the infinitesimal jackknife's variance. It is also the mean square, over all splits of the
groups into halves, of half the gap between the halves' templates, smoothed as the fit is.

A band must hold the error of smoothing too, which no scatter shows. So a scatter above the
posterior's deviation shows that a band is too narrow, and one below does not show it too wide.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayeswarp.model.design import Design
from bayeswarp.model.draws import Draws

CHANCE = 0.025  # that an interval's lower end is too high: for all units, and for any one unit
GROUPS = 60  # at most, in each condition
DRAWS, SCORED = 1000, 4  # for the covariance, and in each half of them for the gradients
TIMES = (np.arange(40) + 0.5) / 40
FEWEST_TRIALS, FEWEST_EVENTS, FEWEST_DRAWS = 5, 10, 20


def band_scatter(draws: Draws) -> xr.Dataset:
    """The templates' scatter over their posterior deviation (row,), with an interval.

    The ratio is a root mean square over times and templates, for the root of the rate.
    """
    design, trials = draws.design, draws.design.trials
    group = places_in_condition(design, np.arange(trials.n_trials)) % GROUPS
    watched = np.zeros((design.shape[0], group.max() + 1, design.shape[1]))
    np.add.at(watched, (design.condition, group), trials.observed)
    groups = np.count_nonzero(watched, axis=1)
    judged = judged_templates(design) & (len(draws) >= FEWEST_DRAWS)
    terms = np.zeros(watched.shape)
    if judged.any():
        terms = _squared_influences(draws.thinned(DRAWS), group, watched)
        terms *= (judged * groups / np.maximum(groups - 1, 1))[:, None]

    # Units may scatter together, so they are summed within each group before its error is found.
    terms, templates, watched = (
        np.concatenate([x.sum(axis=-1, keepdims=True), x], axis=-1)
        for x in (terms, judged, watched * judged[:, None])
    )
    present = watched > 0
    groups, total = present.sum(axis=1, keepdims=True), terms.sum(axis=1, keepdims=True)
    squares = present * (terms - total / np.maximum(groups, 1)) ** 2
    error = np.sqrt((squares * groups / np.maximum(groups - 1, 1)).sum(axis=(0, 1)))
    total = np.where(total.sum(axis=(0, 1)) > 0, total.sum(axis=(0, 1)), np.nan)
    freedom = np.maximum(groups - 1, 0).sum(axis=(0, 1))
    reach = np.exp(np.minimum(stats.t.isf(chances(design), freedom) * error / total / 2, 10))
    ratio = np.sqrt(total / templates.sum(axis=0))
    return dataset(ratio, ratio / reach, ratio * reach)


def places_in_condition(design: Design, key: np.ndarray) -> np.ndarray:
    """Each trial's number within its condition, in the order of a key (trial,)."""
    return pd.Series(key).groupby(design.condition).rank(method="first").to_numpy(int) - 1


def judged_templates(design: Design) -> np.ndarray:
    """Say which templates (condition, unit) have enough trials and events."""
    trials, events = (design.membership @ x for x in (design.trials.observed, design.trials.counts))
    return (trials >= FEWEST_TRIALS) & (events >= FEWEST_EVENTS)


def chances(design: Design) -> np.ndarray:
    """The chance (row,) that is left beyond each end of an interval."""
    return CHANCE / np.append(1, np.full(design.shape[1], design.shape[1]))


def dataset(ratio: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> xr.Dataset:
    """Name a ratio (row,) and its interval."""
    ends = {"scatter": ratio, "scatter_lower": lower, "scatter_upper": upper}
    return xr.Dataset({name: ("row", values) for name, values in ends.items()})


def _squared_influences(draws: Draws, group: np.ndarray, watched: np.ndarray) -> np.ndarray:
    """The mean over time (condition, group, unit) of the influence squared over the variance.

    Each half of the draws gives one factor of the square, so Monte Carlo error adds nothing to it.
    """
    halves = slice(len(draws) // 2), slice(len(draws) // 2, None)
    likelihoods = [_log_likelihoods(draws[half], group, watched) for half in halves]
    squares = np.empty(watched.shape)
    for (c, u), template in draws.each_template(TIMES):
        root = np.sqrt(template)
        root /= root.std(axis=0) + 1e-300
        one, other = (x[c] @ root[half] for x, half in zip(likelihoods, halves, strict=True))
        squares[c, :, u] = (one * other).mean(axis=-1)
    return squares


def _log_likelihoods(draws: Draws, group: np.ndarray, watched: np.ndarray) -> np.ndarray:
    """The groups' linearised log-likelihoods (condition, group, draw), as weights of draws."""
    some, coefficients = draws.thinned(SCORED), draws.log_intensity
    gradients = np.mean([_gradients(some, d, group) for d in range(len(some))], axis=0)
    share = watched / np.maximum(watched.sum(axis=1, keepdims=True), 1)
    gradients -= share[..., None] * gradients.sum(axis=1, keepdims=True)
    departures = (coefficients - coefficients.mean(axis=0)) / (len(draws) - 1)
    return np.einsum("cguk,dcuk->cgd", gradients, departures, optimize=True)


def _gradients(draws: Draws, d: int, group: np.ndarray) -> np.ndarray:
    """The gradients (condition, group, unit, coefficient) under one draw."""
    design = draws.design
    tables, noise = design.tabulate(draws.log_intensity[d]), draws.noise(d)
    warps, gradients = draws.sampled_coefficients()[d], []
    for g in range(group.max() + 1):
        rows = np.flatnonzero(group == g)
        scores = design.score(tables, warps[rows], noise, rows)
        gradients.append(
            scores.event_sums - scores.exposure * tables.rate @ design.splines.at_nodes
        )
    return np.stack(gradients, axis=1)
