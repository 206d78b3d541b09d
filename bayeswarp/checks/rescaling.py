"""The time-rescaling test, given each train's count.

On the clock of its own integrated intensity, a Poisson train of n events is n uniform points, and
1 - (1 - gap)^n is uniform for each gap. Unlike the textbook test, that holds however sparse the
train is and whatever its gain. What the fitted noise makes of it is left to the replicates.
"""

import numpy as np
import xarray as xr

from bayeswarp.checks import replicates
from bayeswarp.checks.events import Events

QUANTILES = np.linspace(0, 1, 51)
CHANCE = 0.04  # that the model's own data leaves the envelope anywhere
FEWEST_INTERVALS = 10

type Intervals = tuple[np.ndarray, np.ndarray, np.ndarray]


def intervals(events: Events) -> Intervals:
    """The intervals' distribution (row, quantile), coefficient of variation and number."""
    n_units, size = events.shares.shape[1], len(QUANTILES)
    first = np.flatnonzero(np.diff(events.train) == 0)
    unit, count = events.train[first] % n_units, np.bincount(events.train)[events.train[first]]
    number = replicates.with_pooled(np.bincount(unit, minlength=n_units))
    n = np.where(number >= FEWEST_INTERVALS, number, np.nan)
    gap = np.clip(np.diff(events.level)[first], 0, 1)
    level = np.minimum((1 - (1 - gap) ** count) * (size - 1), size - 2).astype(int) + 1
    histogram = np.bincount(unit * size + level, minlength=n_units * size)
    below = replicates.with_pooled(histogram.reshape(-1, size)).cumsum(axis=1)
    gap *= count + 1
    mean, square = (
        replicates.with_pooled(np.bincount(unit, power, n_units)) / n for power in (gap, gap**2)
    )
    return below / n[:, None], np.sqrt(np.abs(square - mean**2)) / np.maximum(mean, 1e-12), number


def time_rescaling(observed: list[Intervals], simulated: list[Intervals]) -> xr.Dataset:
    """The distribution (row, quantile) of rescaled intervals, and its envelope."""
    curve, variation, number = (np.mean(part, axis=0) for part in zip(*observed, strict=True))
    curves, variations, _ = map(np.array, zip(*simulated, strict=True))

    # On this scale a proportion has the same variance at every quantile.
    angles, root_n = np.arcsin(np.sqrt(curves)), np.sqrt(np.maximum(number, 1))[:, None]
    centre = angles.mean(axis=0)
    width = replicates.rarely_exceeded(np.abs(angles - centre) * root_n, CHANCE) / root_n
    lower, upper = np.sin(np.clip([centre - width, centre + width], 0, np.pi / 2)) ** 2
    dims = "row", "quantile"
    return xr.Dataset(
        {
            "rescaled": (dims, curve),
            "rescaled_expected": (dims, curves.mean(axis=0)),
            "rescaled_lower": (dims, lower),
            "rescaled_upper": (dims, upper),
            "interval_variation": ("row", variation / np.maximum(variations.mean(axis=0), 1e-12)),
            "n_intervals": ("row", number.astype(int)),
        },
        coords={"quantile": QUANTILES},
    )
