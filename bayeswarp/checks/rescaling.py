"""The time-rescaling test, given each train's count.

On the clock of its own integrated intensity, a Poisson train of n events is n uniform points, and
1 - (1 - gap)^n is uniform for each gap. Unlike the textbook test, that holds however sparse the
train is and whatever its gain. Replicates keep the counts too, and are rounded like the data.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from bayeswarp.checks import replicates
from bayeswarp.checks.simulation import rounded
from bayeswarp.data.trials import Trials
from bayeswarp.model.clock import time_resolution
from bayeswarp.model.draws import Draws

QUANTILES = np.linspace(0, 1, 51)
CHANCE = 0.04  # that Poisson data leaves the envelope anywhere
MOST_EVENTS = 25_000
TRAIN_COST = 5  # in events
FEWEST_INTERVALS = 10


def time_rescaling(draws: Draws, rng: np.random.Generator) -> xr.Dataset:
    """Give the distribution (row, quantile) of rescaled intervals, and its envelope."""
    design, step = draws.design, time_resolution(draws.design.trials)
    sample = _Sample.of(design.trials, rng)
    edges = np.linspace(*sample.span, max(160, 2 * design.splines.intervals) + 1)
    draws, observed, simulated = replicates.some_draws(draws, rng), [], []
    for d in range(len(draws)):
        rate = draws[[d]].trial_rates((edges[1:] + edges[:-1]) / 2, sample.rows)
        rescaling = _Rescaling(sample, rate.reshape(-1, len(edges) - 1))
        observed.append(sample.statistics(rescaling.forward(sample.time)))
        simulated += [
            sample.statistics(rescaling.replicate(step, rng)) for _ in range(replicates.REPLICATES)
        ]
    curve, variation = (np.mean(part, axis=0) for part in zip(*observed, strict=True))
    curves, variations = map(np.array, zip(*simulated, strict=True))

    # On this scale a proportion has the same variance at every quantile.
    angles, root_n = np.arcsin(np.sqrt(curves)), np.sqrt(sample.judged_intervals)[:, None]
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
            "n_intervals": ("row", sample.n_intervals),
        },
        coords={"quantile": QUANTILES},
    )


@dataclass(frozen=True, eq=False)
class _Sample:
    """The events that are examined: those in one span of some trials."""

    rows: np.ndarray  # (trial,)
    span: tuple[float, float]  # places in a trial
    n_units: int
    time: np.ndarray  # (event,), as are the rest
    train: np.ndarray
    start: np.ndarray  # of the span, on the trial's clock
    stop: np.ndarray

    @classmethod
    def of(cls, trials: Trials, rng: np.random.Generator) -> "_Sample":
        counts = trials.counts.sum(axis=1)
        rows = replicates.some_trials(counts + TRAIN_COST * trials.n_units, MOST_EVENTS, rng)
        share = min(2 * MOST_EVENTS / max(counts[rows].sum(), 1), 1)
        first = rng.uniform(0, 1 - share)
        length = trials.stop - trials.start
        start = (trials.start + first * length)[trials.trial_index]
        stop = (trials.stop - (1 - share - first) * length)[trials.trial_index]
        kept = np.isin(trials.trial_index, rows) & (trials.time >= start) & (trials.time <= stop)
        train = np.searchsorted(rows, trials.trial_index) * trials.n_units + trials.unit_index
        events = (values[kept] for values in (trials.time, train, start, stop))
        return cls(rows, (first, first + share), trials.n_units, *events)

    @cached_property
    def intervals(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each interval's first event, its unit, and its train's count."""
        first = np.flatnonzero(np.diff(self.train) == 0)
        train = self.train[first]
        return first, train % self.n_units, np.bincount(self.train)[train]

    @cached_property
    def n_intervals(self) -> np.ndarray:
        """The number (row,) of intervals."""
        return replicates.with_pooled(np.bincount(self.intervals[1], minlength=self.n_units))

    @cached_property
    def judged_intervals(self) -> np.ndarray:
        """The same, with NaN where they are too few."""
        return np.where(self.n_intervals >= FEWEST_INTERVALS, self.n_intervals, np.nan)

    def statistics(self, rescaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the intervals' distribution (row, quantile) and coefficient of variation (row,)."""
        (first, unit, count), n, size = self.intervals, self.judged_intervals, len(QUANTILES)
        gap = np.clip(rescaled[first + 1] - rescaled[first], 0, 1)
        level = np.minimum((1 - (1 - gap) ** count) * (size - 1), size - 2).astype(int) + 1
        histogram = np.bincount(unit * size + level, minlength=self.n_units * size)
        below = replicates.with_pooled(histogram.reshape(-1, size)).cumsum(axis=1)
        gap *= count + 1
        mean, square = (
            replicates.with_pooled(np.bincount(unit, power, self.n_units)) / n
            for power in (gap, gap**2)
        )
        return below / n[:, None], np.sqrt(np.abs(square - mean**2)) / np.maximum(mean, 1e-12)


class _Rescaling:
    """One draw's map from clock time to rescaled time, where train k runs from 2k to 2k + 1.

    The trains lie apart on one axis, so that one interpolation serves them all.
    """

    def __init__(self, sample: _Sample, rate: np.ndarray) -> None:
        cumulative = np.pad(np.maximum(rate, 1e-300).cumsum(axis=1), ((0, 0), (1, 0)))
        offsets = 2 * np.arange(len(rate))[:, None]
        self.places = (offsets + np.linspace(0, 1, cumulative.shape[1])).ravel()
        self.rescaled = (offsets + cumulative / cumulative[:, -1:]).ravel()
        self.sample, self.offset, self.length = sample, 2 * sample.train, sample.stop - sample.start

    def forward(self, time: np.ndarray) -> np.ndarray:
        """Rescale one time for each event of the sample."""
        place = self.offset + (time - self.sample.start) / self.length
        return np.interp(place, self.places, self.rescaled)

    def replicate(self, step: float, rng: np.random.Generator) -> np.ndarray:
        """Draw the rescaled times of trains with the same counts, recorded to the same step."""
        sample = self.sample
        rescaled = np.sort(self.offset + rng.random(len(self.offset)))
        if not step or not rescaled.size:
            return rescaled
        place = np.interp(rescaled, self.rescaled, self.places) - self.offset
        time = sample.start + place * self.length
        return self.forward(rounded(time, sample.start, sample.stop, sample.time[0], step))
