"""The regression of the whole warp: each term's slope as a function of template time."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from alignment.warps import identity
from bayeswarp.errors import InputError
from bayeswarp.model.covariates import TIMING
from bayeswarp.model.design import Design
from bayeswarp.model.draws import Draws, pieces
from bayeswarp.model.labelling import time_grid
from bayeswarp.model.slopes import TIMING_SCALE
from bayeswarp.result.answers import ENDS
from bayeswarp.result.bands import interval

TIMES = identity(101)
DRAWS, TEMPLATE_DRAWS = 2000, 100
# A term may also change a unit's log-rate: by this much for one deviation, in each span of time.
RATE_CHANGE, SPAN = 0.05, 0.1
# In a feature the rate changes by this share in a span, and by so many posterior deviations.
STEEP, CLEAR = 0.3, 2.0
REACH = 0.25  # the length scale, in windows, over which a slope carries to where no features are


def timing_slopes(draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """The delay (draw, term, time) at `TIMES` for one unit of a term, in the user's time."""
    design, own = draws.design, draws.design.covariates.rows_of(TIMING)
    if not own:
        raise InputError("This fit has no regression of its timing. Fit a Model with timing_by=.")
    fitted, sharpness = _fitted(draws.thinned(DRAWS), own), _sharpness(draws)
    slopes = np.stack([_redrawn(x, sharpness, rng) for x in fitted.swapaxes(0, 1)], axis=1)
    return slopes * design.clock.length / design.covariates.deviations[own]


def timing_table(design: Design, slopes: np.ndarray, level: float) -> pd.DataFrame:
    """A row for each term and template time, from `timing_slopes`."""
    covariates, time = design.covariates, design.clock.to_user(TIMES)
    terms = [covariates.effects[k].term for k in covariates.rows_of(TIMING)]
    index = pd.MultiIndex.from_product([terms, time], names=["term", "time"])
    ends = interval(slopes, level).reshape(len(ENDS), -1)
    return pd.DataFrame(ends.T, index, ENDS).reset_index()


def timing_rhat(slopes: np.ndarray, chains: int) -> np.ndarray:
    """R-hat for each row of `timing_table`. A lone chain is compared with itself, half to half."""
    from arviz_stats.base import array_stats

    parts = np.array_split(slopes.reshape(len(slopes), -1), max(chains, 2))
    return array_stats.rhat(np.stack([x[: len(parts[-1])].T for x in parts], axis=1))


def _fitted(draws: Draws, rows: list[int]) -> np.ndarray:
    """Least-squares slopes (draw, term, time) of the delays that the model expects of the trials.

    Past the end of a trial, its delay is the end's.
    """
    design, places, slopes = draws.design, identity(draws.design.basis.cells + 1), []
    used = np.array([x.row >= rows[0] for x in design.effects])
    weights = np.linalg.pinv(design.covariates.values[rows].T)
    clock_time = design.placement[:, :1] + design.placement[:, 1:2] * places
    for piece in pieces(len(draws), design.trials.n_trials * len(TIMES)):
        expected = np.inner(draws.terms["effects"][piece] * used, design.effect_map[:, :-1])
        warps = replace(draws[piece], warp_coefficients=expected).warps(places)
        each = zip(np.concatenate(warps), np.concatenate(clock_time - warps), strict=True)
        delays = np.reshape([np.interp(TIMES, *x) for x in each], (*warps.shape[:2], -1))
        slopes.append(weights @ delays)
    return np.concatenate(slopes)


def _sharpness(draws: Draws) -> np.ndarray:
    """The squared relative slope of the templates' features, summed over units and round each time.

    A slope's trend does not count, since on a ramp a delay is the same as a change of level.
    """
    grid = time_grid(draws.design)
    step, squares = grid[1], np.zeros(len(grid))
    for _, template in draws.thinned(TEMPLATE_DRAWS).each_template(grid):
        level = template.mean(axis=0).clip(template.mean()) + 1e-300
        slopes = np.gradient(template, step, axis=1) / level
        slope = slopes.mean(axis=0)
        trend = gaussian_filter1d(slope * level, SPAN / step, mode="nearest") / level
        size = np.minimum(np.abs(slope), np.abs(slope - trend))
        squares += size**2 * (size > STEEP / SPAN) * (np.abs(slope) > CLEAR * slopes.std(axis=0))
    nearness = (1 - np.abs(grid - TIMES[:, None]) / TIMES[1]).clip(0)
    return nearness @ squares * step / draws.design.shape[0]


def _redrawn(fitted: np.ndarray, sharpness: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    r"""Keep slopes (draw, time) at the templates' features, and draw them afresh in between.

    A change of :math:`\epsilon` in the log-rate looks like a delay of :math:`\epsilon` over the
    log-rate's slope, however many trials there are. So each draw is taken as a measurement, with
    that error, of a Gaussian process with a Matérn 5/2 kernel, and is replaced by a draw from it.
    """
    gap = np.sqrt(5) * np.abs(TIMES - TIMES[:, None]) / REACH
    variance = max(TIMING_SCALE, *np.abs(fitted.mean(axis=0))) ** 2
    prior = variance * (1 + gap + gap**2 / 3) * np.exp(-gap)
    precision = sharpness / (SPAN * RATE_CHANGE**2)
    covariance = np.linalg.inv(np.linalg.inv(prior) + np.diag(precision))
    noise = rng.multivariate_normal(
        0 * TIMES, (covariance + covariance.T) / 2, len(fitted), method="eigh"
    )
    return fitted * precision @ covariance + noise
