"""The same measurement as `scatter`, by fitting two halves of the trials afresh.

Warps that align noise build peaks on which all trials then seem to agree, so no small change of
the trials' weights moves them. Halves that are aligned apart build different ones.
"""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import stats

from bayeswarp.checks import scatter
from bayeswarp.checks.replicates import with_pooled
from bayeswarp.inference.marginal import draw_laplace
from bayeswarp.inference.search import search
from bayeswarp.model.design import COARSEST
from bayeswarp.model.draws import Draws

DRAWS = 100


def refitted_scatter(draws: Draws, rng: np.random.Generator) -> xr.Dataset:
    """Half the gap between the halves over the fit's posterior deviation (row,).

    Its mean square is a chi-square's, whose degrees of freedom are the template's effective number
    of independent times.
    """
    design, draws = draws.design, draws.thinned(scatter.DRAWS)
    half = scatter.places_in_condition(design, rng.random(design.trials.n_trials)) % 2
    gaps = _gaps(draws, half, rng) / 2
    squares, variances = np.empty((2, *design.shape))
    for (c, u), template in draws.each_template(scatter.TIMES):
        root = np.sqrt(template)
        squares[c, u] = np.mean(gaps[c, u] ** 2 / (root.var(axis=0) + 1e-300))
        variances[c, u] = np.mean(np.corrcoef(root.T) ** 2)  # one over the degrees of freedom
    judged = scatter.judged_templates(design)
    squares, variances, n = (
        with_pooled(np.where(judged, x, 0).sum(axis=0)) for x in (squares, variances, 1)
    )
    n = np.where(n > 0, n, np.nan)
    freedom, chance = n**2 / variances, scatter.chances(design)
    ends = (freedom / stats.chi2.isf(x, freedom) for x in (chance, 1 - chance))
    return scatter.dataset(*(np.sqrt(squares / n * x) for x in (1, *ends)))


def _gaps(draws: Draws, half: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The gap (condition, unit, time) between the roots of the halves' templates.

    Each half is fitted as a condition of its own, on coarse knots, which are quick and leave
    out the finest gaps. It is centred on its own trials, so their mean warp in the whole fit is
    undone before the two are compared.
    """
    intervals = min(draws.design.splines.intervals, COARSEST)
    design = draws.design.with_intervals(intervals)
    model = replace(design.model, knot_intervals=intervals, cosines=design.basis.cosines or None)
    used, condition = np.unique(2 * design.condition + half, return_inverse=True)
    apart = replace(design, model=model, condition=condition, shape=(len(used), design.shape[1]))
    halves = draw_laplace(search(replace(apart, lapses=False), rng), DRAWS, rng)
    weights = apart.membership * (draws.counted.mean(axis=0) + 1e-9)
    back = -weights @ draws.warp_coefficients.mean(axis=0) / weights.sum(axis=1, keepdims=True)
    halves = replace(halves, mean_warp=np.broadcast_to(back, halves.mean_warp.shape))
    roots = np.zeros((2 * design.shape[0], design.shape[1], len(scatter.TIMES)))
    roots[used] = np.sqrt(halves.templates(scatter.TIMES, population=True)).mean(axis=0)
    return roots[::2] - roots[1::2]
