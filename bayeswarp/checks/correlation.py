"""Whether units rise and fall together within a trial as much as the model says."""

import numpy as np
import xarray as xr
from scipy.stats import norm

from bayeswarp.checks.events import BINS, Events

CHANCE = 0.01  # that the model's own data leaves the range, on each side
FEWEST_EVENTS = 10


def mean_correlation(events: Events) -> float:
    """The correlation of two units' residuals, as a mean over pairs.

    A residual is of the count in a tenth of a trial, given the train's count. It is divided by the
    root of one plus its expected count, so that an event in a silence is no outlier.
    """
    tenth = (events.place * BINS).astype(int).clip(0, BINS - 1)
    cell = events.train * BINS + tenth
    counts = np.bincount(cell, minlength=events.shares.size).reshape(events.shares.shape)
    expected = counts.sum(axis=-1, keepdims=True) * events.shares
    judged = counts.sum(axis=(0, 2)) >= FEWEST_EVENTS
    if (n := judged.sum()) < 2:
        return np.nan
    residuals = ((counts - expected) / np.sqrt(expected + 1))[:, judged]
    residuals /= np.sqrt((residuals**2).sum(axis=(0, 2), keepdims=True) + 1e-300)
    return float(((residuals.sum(axis=1) ** 2).sum() - n) / (n * (n - 1)))


def unit_correlation(observed: list[float], simulated: list[float]) -> xr.Dataset:
    """The data's correlation, and the range that the replicates seldom leave."""
    mean, reach = np.mean(simulated), norm.isf(CHANCE) * np.std(simulated)
    return xr.Dataset(
        {
            "correlation": np.mean(observed),
            "correlation_lower": mean - reach,
            "correlation_upper": mean + reach,
        }
    )
