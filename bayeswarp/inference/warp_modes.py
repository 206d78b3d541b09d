"""Each trial's warp against templates that are held still: its curvature and its modes."""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from bayeswarp.inference.newton import climb
from bayeswarp.model.design import Design
from bayeswarp.model.kernel import FLATTEST, Tables

CANDIDATES = 96  # warps tried on each trial
REFINED = 4  # the best distinct ones among them, which are climbed to their modes
SAME_MODE = 3.0  # standard deviations within which two warps count as one mode
VALLEY = 0.5  # so do two with less than this dip in log-density between them


class Modes(NamedTuple):
    """The modes of each row's warp, most probable first."""

    warps: np.ndarray  # (row, mode, warp basis)
    precision: np.ndarray  # (row, mode, warp basis, warp basis)
    log_mass: np.ndarray  # (row, mode) Laplace's estimate; minus infinity for a repeat

    @property
    def probability(self) -> np.ndarray:
        """Each mode's share of its row, (row, mode)."""
        return np.exp(self.log_mass - logsumexp(self.log_mass, axis=1, keepdims=True))


@dataclass(frozen=True, eq=False)
class WarpPosterior:
    """The posterior of single trials' warps, given everything else."""

    design: Design
    templates: np.ndarray  # (condition, unit, coefficient)
    scale: np.ndarray  # (warp basis,)
    spread: np.ndarray  # (unit,)

    @cached_property
    def tables(self) -> Tables:
        """The templates, ready for the likelihood."""
        return self.design.tabulate(self.templates)

    def log_density(self, warps: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Give the unnormalised log-density of warps (row, warp basis) for the trials `rows`."""
        scores = self.design.score(self.tables, warps, self.spread, rows)
        return scores.log_likelihood.sum(-1) - ((warps / self.scale) ** 2).sum(-1) / 2

    def expansion(
        self, warps: np.ndarray, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the log-density, its gradient, and its expected curvature."""
        scores = self.design.score(self.tables, warps, self.spread, rows)
        return (
            scores.log_likelihood.sum(-1) - ((warps / self.scale) ** 2).sum(-1) / 2,
            scores.warp_gradient - warps / self.scale**2,
            self.information(warps, rows) + np.diag(self.scale**-2.0),
        )

    def information(self, warps: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Give the Fisher information (row, warp basis, warp basis), at a gain of 1."""
        design, k = self.design, self.design.exponent
        edges, move, steepen = design.basis.derivatives(warps, design.placement[rows])
        # The conditions lie end to end on one axis, so that one interpolation serves them all.
        low, high = design.splines.domain
        stride = 2 * (high - low)
        axis = (design.splines.nodes + stride * np.arange(design.shape[0])[:, None]).ravel()
        at = np.clip(edges, low, high) + stride * design.condition[rows, None]
        dilation = dilation_of(design, edges, rows)
        mass, cross, curve = (
            (np.diff(np.interp(at, axis, integral.ravel())) * dilation)[..., None]
            for integral in self._integrals
        )
        return move.mT @ (curve * move + k * cross * steepen) + k * steepen.mT @ (
            cross * move + mass * steepen
        )

    @cached_property
    def _integrals(self) -> np.ndarray:
        """Running integrals (power, condition, node) of the rate times powers of its log-slope."""
        splines = self.design.splines
        slope = self.templates @ splines.slope_at_nodes.T
        rate = self.tables.rate * (self.design.averaging @ self.design.trials.observed)[..., None]
        values = np.stack([rate.sum(1), (rate * slope).sum(1), (rate * slope**2).sum(1)])
        return (values.cumsum(-1) - values / 2) * (splines.nodes[1] - splines.nodes[0])

    def modes(self, rows: np.ndarray, known: np.ndarray, rng: np.random.Generator) -> Modes:
        """Search each trial's warps globally, from the prior and from `known` (row, warp basis)."""
        starts = np.concatenate([known[:, None], self._candidates(rows, known, rng)], axis=1)
        n_rows, n_starts, size = starts.shape
        climbed = self._climbed(starts.reshape(-1, size), np.repeat(rows, n_starts))
        warps, precision, value = (x.reshape(n_rows, n_starts, *x.shape[1:]) for x in climbed)
        warps, precision, value = _sorted(value, warps, precision, value)

        log_mass = value - np.linalg.slogdet(precision)[1] / 2 - np.log(self.scale).sum()
        for higher, lower in combinations(range(n_starts), 2):
            near = distance(warps[:, higher] - warps[:, lower], precision[:, higher]) < SAME_MODE
            between = self.log_density((warps[:, higher] + warps[:, lower]) / 2, rows)
            log_mass[near | (between > value[:, lower] - VALLEY), lower] = -np.inf
        return Modes(*_sorted(log_mass, warps, precision, log_mass))

    def _climbed(self, warps: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, ...]:
        """Climb from each warp to a mode, and give it with its precision and log-density."""
        value, precision = np.empty(len(rows)), np.empty((*warps.shape, warps.shape[1]))
        moving = np.arange(len(rows))
        for _ in range(15):
            before, gradient, precision[moving] = self.expansion(warps[moving], rows[moving])
            step = np.linalg.solve(precision[moving], gradient[..., None])[..., 0]
            objective = partial(self.log_density, rows=rows[moving])
            warps[moving], value[moving] = climb(objective, warps[moving], step, before)
            moving = moving[value[moving] > before + 0.02]
            if not moving.size:
                break
        return warps, precision, value

    def _candidates(
        self, rows: np.ndarray, known: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Pick promising warps (row, REFINED, warp basis) that lie apart from each other."""
        n_rows, size = known.shape
        tried = rng.normal(size=(CANDIDATES, size)) * self.scale * 0.5
        # The coefficient that moves events most is swept evenly, well into the prior's tails.
        information = self.information(known, rows)
        main = np.argmax(information.mean(0).diagonal() * self.scale**2)
        tried[:, main] = np.linspace(-3.5, 3.5, CANDIDATES) * self.scale[main]
        value = self.log_density(np.tile(tried, (n_rows, 1)), np.repeat(rows, CANDIDATES))
        value = np.nan_to_num(value.reshape(n_rows, -1), nan=-np.inf)
        picked = np.empty((n_rows, REFINED, size))
        for n in range(REFINED):
            best = value.argmax(axis=1)
            picked[:, n] = tried[best]
            value[np.abs(np.arange(CANDIDATES) - best[:, None]) <= CANDIDATES // 16] = -np.inf
        return picked


def _sorted(key: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
    """Order the second axis of each array by falling `key` (row, mode)."""
    return [array[np.arange(len(key))[:, None], np.argsort(-key)] for array in arrays]


def dilation_of(design: Design, edges: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Give each cell's expected count for a unit of the template's integral over it."""
    slope = np.diff(edges) * (edges.shape[-1] - 1) / design.placement[rows, 2:]
    return np.maximum(slope, FLATTEST) ** (design.exponent - 1.0)


def distance(gap: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Measure differences of warp coefficients in standard deviations."""
    return np.sqrt(np.maximum(np.vecdot(gap, np.matvec(precision, gap)), 0))
