"""Whether counts vary from trial to trial as the model says."""

import numpy as np
import xarray as xr

from bayeswarp.checks import replicates
from bayeswarp.model.draws import Draws
from bayeswarp.model.gains import new_counts

CHANCE = 0.02  # that the model's own counts leave the range, on each side
MOST_TRAINS = 4_000
FEWEST_EVENTS = 10
FEWEST_DEGREES = 3  # of freedom


def count_dispersion(draws: Draws, rng: np.random.Generator) -> xr.Dataset:
    """Pearson's statistic (row,) for each degree of freedom, and the range that is allowed.

    The lower end comes from replicates with no gain, which is the model's limit: a gain's spread is
    never drawn as exactly zero, and plain Poisson counts should not look too steady for that.
    """
    design, trials = draws.design, draws.design.trials
    rows = replicates.some_trials(np.full(trials.n_trials, trials.n_units), MOST_TRAINS, rng)
    counts, members = trials.counts[rows], design.membership[:, rows]
    freedom = np.maximum(members @ trials.observed[rows] - 1, 0) * (members @ counts > 0)
    freedom, events = (replicates.with_pooled(x.sum(axis=0)) for x in (freedom, counts))
    freedom[(freedom < FEWEST_DEGREES) | (events < FEWEST_EVENTS)] = np.nan

    def matched(expected: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Scale expected counts to have the counts' sum in each condition."""
        factor = members @ counts / np.maximum(members @ expected, 1e-300)
        return expected * factor[design.condition[rows]]

    def pearson(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
        mean = matched(expected, counts)
        squares = (counts - mean) ** 2 / np.maximum(mean, 1e-9)
        return replicates.with_pooled(squares.sum(axis=0)) / freedom

    observed, steady, varied = [], [], []
    for expected in replicates.some_draws(draws, rng).expected_counts()[:, rows]:
        expected = matched(np.maximum(expected, 0), counts)
        observed.append(pearson(counts, expected))
        for d in rng.choice(len(draws), replicates.REPLICATES):
            steady.append(pearson(rng.poisson(expected), expected))
            varied.append(pearson(new_counts(expected, draws.noise(d), rng), expected))
    return xr.Dataset(
        {
            "dispersion": ("row", np.mean(observed, axis=0)),
            "dispersion_lower": ("row", _limit(np.array(steady), -1)),
            "dispersion_upper": ("row", _limit(np.array(varied), 1)),
        }
    )


def _limit(statistics: np.ndarray, side: int) -> np.ndarray:
    """The limit on one side that the replicates (replicate, row) seldom pass in any row."""
    roots = np.cbrt(statistics)  # nearly normal, for a chi-square
    mean, deviation = roots.mean(axis=0), np.maximum(roots.std(axis=0), 1e-9)
    reach = replicates.rarely_exceeded(side * (roots - mean) / deviation, CHANCE)
    return np.maximum(mean + side * reach * deviation, 0) ** 3
