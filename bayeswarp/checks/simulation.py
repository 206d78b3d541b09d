"""Trials drawn from a fitted model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from alignment.simulation import Seed
from bayeswarp.data.bins import nearest_ticks, step_of
from bayeswarp.data.trials import Trials
from bayeswarp.model.draws import Draws, pieces
from bayeswarp.model.gains import new_counts
from bayeswarp.model.noise import running
from bayeswarp.result.fit import Fit, record_of

STEPS_A_KNOT = 4  # at least, in each of which a rate is taken to be constant


def posterior_predictive(fit: Fit, *, rng: Seed = None) -> Trials:
    """Simulate the fitted trials again, from one draw of the posterior.

    Each trial keeps its window, its columns and its warp in that draw. Gains and events are new,
    with the fitted noise, and times are rounded as the data's are.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> fit = bw.fit(bw.Trials.from_arrays([[0.2, 0.3], [0.4]]), method="laplace", rng=0)
    >>> posterior_predictive(fit, rng=0).n_trials
    2
    """
    rng, draws = np.random.default_rng(rng), record_of(fit).posterior
    return simulated(draws[rng.integers(len(draws), size=1)], rng)


def simulated(draw: Draws, rng: np.random.Generator) -> Trials:
    """Simulate a design's trials under one draw of its parameters."""
    trials, events = draw.design.trials, []
    for trains, leaves in _leaf_counts(draw, rng):
        train, level = trains.scattered(leaves, rng)
        events.append((train + trains.rows[0] * trials.n_units, trains.place(train, level)))
    train, place = map(np.concatenate, zip(*events, strict=True))
    trial, unit = np.divmod(train, trials.n_units)
    start, stop = trials.start[trial], trials.stop[trial]
    time = start + draw.design.uncarried(place, trial) * (stop - start)
    time = rounded(time, trial, trials, clock_step(trials))
    return replace(trials, time=time, trial_index=trial, unit_index=unit, notes=())


def simulated_counts(draw: Draws, bins: int, rng: np.random.Generator) -> np.ndarray:
    """Simulate counts (trial, unit, bin) in equal parts of each trial, however large they are."""
    parts = [trains.binned(leaves, bins, rng) for trains, leaves in _leaf_counts(draw, rng)]
    return np.concatenate(parts).reshape(*draw.design.trials.counts.shape, bins)


def _leaf_counts(draw: Draws, rng: np.random.Generator) -> Iterator[tuple["Trains", np.ndarray]]:
    """Simulate counts (train, leaf), for some trials at a time."""
    trials, steps = draw.design.trials, STEPS_A_KNOT * draw.design.splines.even.size
    for rows in pieces(trials.n_trials, trials.n_units * steps):
        trains = Trains(draw, np.arange(trials.n_trials)[rows])
        counts = new_counts(trains.expected[:, -1] * trials.observed[rows], draw.noise(0), rng)
        yield trains, trains.dealt(counts, 1, rng)[0]


@dataclass(frozen=True, eq=False)
class Trains:
    """The trains of some trials under one draw, numbered by trial and then by unit.

    An event has a *place* in its trial, and a *level*: the share of its train's expected count that
    comes before it. Both run from 0 to 1. Any landmarks carry places: see `Geometry.carried`.
    """

    draw: Draws
    rows: np.ndarray

    @cached_property
    def expected(self) -> np.ndarray:
        """Running expected counts (trial, edge, unit), at edges that include the leaves'."""
        design, leaves = self.draw.design, self.draw.design.polya.leaves
        steps = leaves * -(-max(STEPS_A_KNOT * design.splines.even.intervals, 160) // leaves)
        middles = design.uncarried((np.arange(steps) + 0.5) / steps, self.rows[:, None])
        rates = self.draw.trial_rates(middles, self.rows)[0].mT
        lengths = design.placement[self.rows, 2:] / design.carried(middles, self.rows[:, None])[1]
        return running(np.maximum(rates, 1e-100) * lengths[..., None] / steps)

    def level(self, train: np.ndarray, place: np.ndarray) -> np.ndarray:
        """The levels of places in these trains."""
        return np.interp(2 * train + place, *self._axes) - 2 * train

    def place(self, train: np.ndarray, level: np.ndarray) -> np.ndarray:
        """Undo `level`."""
        return np.interp(2 * train + level, *self._axes[::-1]) - 2 * train

    def dealt(self, counts: np.ndarray, copies: int, rng: np.random.Generator) -> np.ndarray:
        """Deal counts (trial, unit) by the Pólya tree, into leaves (copy, train, leaf)."""
        polya = self.draw.design.polya
        counts, expected = np.tile(counts, (copies, 1)), np.tile(self._at_leaves, (copies, 1, 1))
        leaves = polya.simulate(counts, expected, self.draw.noise(0), rng)
        return leaves.mT.reshape(copies, -1, polya.leaves)

    def scattered(
        self, leaves: np.ndarray, rng: np.random.Generator, span: tuple[float, float] = (0, 1)
    ) -> tuple[np.ndarray, np.ndarray]:
        """Scatter the leaves' counts (train, leaf), and give the trains and levels in a span."""
        edges = (self._at_leaves / self._at_leaves[:, -1:]).mT.reshape(len(leaves), -1)
        if span != (0, 1):
            ends = self.level(np.arange(len(leaves))[:, None], np.array(span))
            whole, edges = np.diff(edges), edges.clip(ends[:, :1], ends[:, 1:])
            leaves = rng.binomial(leaves, (np.diff(edges) / (whole + 1e-300)).clip(0, 1))
        train, leaf = np.divmod(np.repeat(np.arange(leaves.size), leaves.ravel()), leaves.shape[1])
        level = edges[train, leaf] + np.diff(edges)[train, leaf] * rng.random(len(train))
        return train, np.sort(2 * train + level) - 2 * train

    def binned(self, leaves: np.ndarray, bins: int, rng: np.random.Generator) -> np.ndarray:
        """Share out the leaves' counts (train, leaf) over equal parts of a trial: (train, bin)."""
        edges = (self._at_leaves / self._at_leaves[:, -1:]).mT.reshape(len(leaves), -1, 1)
        train = np.arange(len(leaves))[:, None]
        trial = self.rows[train // self.draw.design.trials.n_units]
        ends = self.level(train, self.draw.design.carried(np.linspace(0, 1, bins + 1), trial)[0])
        overlap = np.diff(ends[:, None].clip(edges[:, :-1], edges[:, 1:])).clip(0) + 1e-300
        return rng.multinomial(leaves, overlap / overlap.sum(axis=-1, keepdims=True)).sum(axis=1)

    @property
    def _at_leaves(self) -> np.ndarray:
        return self.expected[:, :: (self.expected.shape[1] - 1) // self.draw.design.polya.leaves]

    @cached_property
    def _axes(self) -> tuple[np.ndarray, np.ndarray]:
        """Places and levels, with train k from 2k to 2k + 1, so that one interpolation serves."""
        levels = (self.expected / self.expected[:, -1:]).mT.reshape(-1, self.expected.shape[1])
        offsets = 2 * np.arange(len(levels))[:, None]
        return (offsets + np.linspace(0, 1, levels.shape[1])).ravel(), (offsets + levels).ravel()


def clock_step(trials: Trials) -> float:
    """The step to which simulated times are rounded. Fits in formats 1 and 2 do not record it."""
    return trials.resolution or step_of(trials.time, trials.trial_index)


def rounded(time: np.ndarray, trial: np.ndarray, trials: Trials, step: float) -> np.ndarray:
    """Move times to the centres of their trials' bins, whose grid any recorded event shows."""
    ticks, counts = trials.start + step / 2, trials.counts.sum(axis=1)
    ticks[counts > 0] = trials.time[counts.cumsum()[counts > 0] - 1]
    return nearest_ticks(time, trials.start[trial], trials.stop[trial], ticks[trial], step)
