"""What the checks share. Their rows are all units together, and then each unit.

Replicates keep each train's count and are rounded like the data, so sparse trials and tied times
raise no false alarm.
"""

import numpy as np

from bayeswarp.model.draws import Draws

DRAWS = 8  # from the posterior; the data's statistic is their mean
REPLICATES = 40  # data sets simulated from each


def some_draws(draws: Draws, rng: np.random.Generator) -> Draws:
    """Pick the draws that a check uses."""
    return draws[rng.choice(len(draws), DRAWS, replace=len(draws) < DRAWS)]


def some_trials(cost: np.ndarray, budget: float, rng: np.random.Generator) -> np.ndarray:
    """Pick trials at random until their costs (trial,) reach the budget."""
    order = rng.permutation(len(cost))
    return np.sort(order[: np.searchsorted(cost[order].cumsum(), budget) + 1])


def with_pooled(sums: np.ndarray) -> np.ndarray:
    """Put the sum over units before each unit's own sums (unit, ...)."""
    return np.concatenate([sums.sum(axis=0, keepdims=True), sums])


def rarely_exceeded(deviations: np.ndarray, chance: float) -> float:
    """The bound that any of a replicate's deviations (replicate, ...) passes by `chance`."""
    largest = np.nan_to_num(deviations).reshape(len(deviations), -1).max(axis=1)
    return float(np.quantile(largest, 1 - chance, method="higher"))
