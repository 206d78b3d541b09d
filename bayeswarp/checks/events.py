"""The events that the checks examine, and replicates of them from the fitted noise.

Replicates keep each train's count, and are rounded like the data.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayeswarp.checks import replicates
from bayeswarp.checks.simulation import Trains, clock_step, rounded
from bayeswarp.model.draws import Draws

MOST_EVENTS = 25_000
TRAIN_COST, LEAF_COST = 5, 1  # in events
REPLICATES = 20  # from each draw
BINS = 10


class Events(NamedTuple):
    """Events in order, with places and levels that run from 0 to 1 over the span examined."""

    train: np.ndarray  # (event,) by trial and then unit
    place: np.ndarray
    level: np.ndarray
    shares: np.ndarray  # (trial, unit, bin) of the expected count, in equal parts of the span


def examined(draws: Draws, rng: np.random.Generator) -> Iterator[tuple[bool, Events]]:
    """Yield the data and then its replicates, under each of some draws; True marks the data.

    Of a large data set, one span of some trials is examined.
    """
    design, trials = draws.design, draws.design.trials
    counts, step = trials.counts.sum(axis=1), clock_step(trials)
    cost = counts + (TRAIN_COST + LEAF_COST * design.polya.leaves) * trials.n_units
    rows = replicates.some_trials(cost, MOST_EVENTS, rng)
    share = min(2 * MOST_EVENTS / max(counts[rows].sum(), 1), 1)
    first = rng.uniform(0, 1 - share)
    span, place = (first, first + share), design.position
    kept = np.isin(trials.trial_index, rows) & (place >= span[0]) & (place <= span[1])
    train = np.searchsorted(rows, trials.trial_index) * trials.n_units + trials.unit_index
    draws = replicates.some_draws(draws, rng)
    for d in range(len(draws)):
        view = _View(Trains(draws[[d]], rows), span)
        yield True, view.events(train[kept], place[kept])
        for leaves in view.trains.dealt(trials.counts[rows], REPLICATES, rng):
            yield False, view.replicate(leaves, step, rng)


@dataclass(frozen=True, eq=False)
class _View:
    """One span of some trains."""

    trains: Trains
    span: tuple[float, float]

    @cached_property
    def edges(self) -> np.ndarray:
        """The levels (train, bin + 1) of the bins' edges."""
        train = np.arange(self.trains.expected[:, 0].size)[:, None]
        return self.trains.level(train, np.linspace(*self.span, BINS + 1))

    def events(self, train: np.ndarray, place: np.ndarray) -> Events:
        """Rescale events at these places in their trials."""
        (start, stop), low = self.span, self.edges[:, 0]
        width = np.maximum(self.edges[:, -1] - low, 1e-300)
        level = (self.trains.level(train, place) - low[train]) / width[train]
        shares = (np.diff(self.edges) / width[:, None]).reshape(len(self.trains.rows), -1, BINS)
        return Events(train, (place - start) / (stop - start), level, shares)

    def replicate(self, leaves: np.ndarray, step: float, rng: np.random.Generator) -> Events:
        """Scatter counts (train, leaf), and record the events to the data's `step` of time."""
        train, level = self.trains.scattered(leaves, rng, self.span)
        place, design = self.trains.place(train, level), self.trains.draw.design
        trials = design.trials
        if step:
            trial = self.trains.rows[train // trials.n_units]
            start, stop = trials.start[trial], trials.stop[trial]
            time = start + design.uncarried(place, trial) * (stop - start)
            time = rounded(time, trial, trials, step)
            place = design.carried((time - start) / (stop - start), trial)[0]
        return self.events(train, place)
