"""Each trial's warp against templates that are held still: its curvature and its modes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, stdtrit

from bayeswarp.inference.information import OnWarps
from bayeswarp.inference.tuning import (
    AMBIGUOUS,
    CANDIDATES,
    CLIMBED,
    CLIMBING_STEPS,
    SAME_MODE,
    SEARCHES,
    VALLEY,
    WORTH_A_STEP,
)
from bayeswarp.model.design import Design
from bayeswarp.model.draws import Draws
from bayeswarp.model.kernel.arrays import IN_WARPS, NO_DERIVATIVES, Noise, Tables
from bayeswarp.model.student import student_log_density, student_weight
from bayeswarp.model.whitening import Whitening


class Modes(NamedTuple):
    """The modes of each row's warp, most probable first."""

    warps: np.ndarray  # (row, mode, warp basis)
    precision: np.ndarray  # (row, mode, warp basis, warp basis)
    log_mass: np.ndarray  # (row, mode) Laplace's estimate; minus infinity for a repeat

    @property
    def probability(self) -> np.ndarray:
        """Each mode's share of its row, (row, mode)."""
        return np.exp(self.log_mass - logsumexp(self.log_mass, axis=1, keepdims=True))

    def nearest(self, warps: np.ndarray) -> np.ndarray:
        """The mode (row,) that each row's warp lies in."""
        gap = distance(self.warps - warps[:, None], self.precision)
        return np.where(np.isfinite(self.log_mass), gap, np.inf).argmin(axis=1)

    def elsewhere(self, warps: np.ndarray | None = None) -> np.ndarray:
        """The probability (row,) outside the mode of each warp, or outside the best mode."""
        own = 0 if warps is None else self.nearest(warps)
        return 1 - self.probability[np.arange(len(self.warps)), own]

    def ambiguous(self, warps: np.ndarray | None = None) -> np.ndarray:
        """Say which rows could well lie elsewhere."""
        return self.elsewhere(warps) > AMBIGUOUS


@dataclass(frozen=True, eq=False)
class WarpPosterior:
    """The posterior of single trials' warps, given everything else."""

    design: Design
    templates: np.ndarray  # (condition, unit, coefficient)
    mean: np.ndarray  # (trial, warp basis) of the prior
    scale: np.ndarray  # (warp basis,)
    noise: Noise

    @classmethod
    def typical(cls, draws: Draws, design: Design) -> "WarpPosterior":
        """At the median of some draws, for the trials of `design`."""
        values = {name: np.median(x, axis=0) for name, x in draws.terms.items()}
        templates, mean = (
            np.median(draws.log_intensity, axis=0),
            design.effect_map[:, :-1] @ values["effects"],
        )
        if draws.added_mean.size:
            mean += np.median(draws.added_mean[..., :-1], axis=0)
        return cls(design, templates, mean, values["warp_scale"], design.noise(values))

    @cached_property
    def tables(self) -> Tables:
        """The templates, ready for the likelihood."""
        return self.design.tabulate(self.templates)

    @cached_property
    def _on_warps(self) -> OnWarps:
        return OnWarps(self.design, self.templates, self.tables.rate, self.noise)

    def information(self, warps: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The Fisher information (row, warp basis, warp basis), which a lapse has none of."""
        if not self.design.lapses:
            return self._on_warps(warps, rows)
        responds = self.design.score(self.tables, warps, self.noise, rows, NO_DERIVATIVES).responds
        return self._on_warps(warps, rows) * np.nan_to_num(responds)[:, None, None]

    def log_prior(self, warps: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The prior's log-density of warps (row, warp basis) for the trials `rows`."""
        tails = self.design.model.warp_tails
        return student_log_density(warps - self.mean[rows], self.scale, tails).sum(axis=-1)

    def prior_precision(self, warps: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The precision (row, warp basis) of the normal that has the prior's slope there."""
        squares = ((warps - self.mean[rows]) / self.scale) ** 2
        return student_weight(squares, self.design.model.warp_tails) / self.scale**2

    def log_density(self, warps: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The log of the prior times the likelihood."""
        events = self.design.log_likelihood(self.tables, warps, self.noise, rows)
        return events.sum(-1) + self.log_prior(warps, rows)

    def at_each(self, warps: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The log-density (row, n) of warps (row, n, warp basis)."""
        value = self.log_density(np.concatenate(warps), np.repeat(rows, warps.shape[1]))
        return np.where(np.isfinite(value), value, -np.inf).reshape(warps.shape[:2])

    @cached_property
    def rough(self) -> "WarpPosterior":
        """The same with a tempered Poisson process for the noise: enough to search on."""
        gain = {x: getattr(self.noise, x) for x in ("gain_spread", "shared_gain", "mean_gain")}
        noise = self.design.poisson(self.noise)._replace(**gain)
        return replace(self, design=self.design.tempered_poisson, noise=noise)

    def with_gradient(self, warps: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same, and its gradient."""
        scores = self.design.score(self.tables, warps, self.noise, rows, IN_WARPS)
        pull = (warps - self.mean[rows]) * self.prior_precision(warps, rows)
        value = scores.log_likelihood.sum(-1) + self.log_prior(warps, rows)
        return value, scores.warp_gradient - pull

    def precision(self, warps: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Its expected curvature, (row, warp basis, warp basis)."""
        prior = self.prior_precision(warps, rows)[..., None] * np.eye(len(self.scale))
        return self.information(warps, rows) + prior

    def whitening(
        self, warps: np.ndarray, rows: np.ndarray, precision: np.ndarray | None = None
    ) -> Whitening:
        """The quadratic at some warps, whose `precision` may be known already."""
        prior = self.prior_precision(warps, rows)
        precision = self.precision(warps, rows) if precision is None else precision
        information = precision - prior[..., None] * np.eye(len(self.scale))
        gradient = self.design.score(self.tables, warps, self.noise, rows, IN_WARPS).warp_gradient
        pull = gradient + np.matvec(information, warps)
        return Whitening(information, pull, (prior * self.scale**2).clip(max=1))

    def modes(self, rows: np.ndarray, known: np.ndarray, rng: np.random.Generator) -> Modes:
        """Search each trial's warps globally, from the prior and from `known` (row, warp basis)."""
        metric = self.precision(known, rows)
        starts = self._starts(rows, known, metric, rng)
        n_rows, n_starts, size = starts.shape
        warps, value = self._climbed(starts, rows, metric, CLIMBING_STEPS)
        warps, value = _sorted(value, warps, value)

        precision = self.prior_precision(warps, rows[:, None])[..., None] * np.eye(size)
        log_mass = np.full(value.shape, -np.inf)
        for lower in range(n_starts):
            apart = np.arange(n_rows)
            for higher in range(lower):
                pair = warps[apart, higher], warps[apart, lower]
                far = distance(pair[0] - pair[1], precision[apart, higher]) >= SAME_MODE
                far |= np.isinf(log_mass[apart, higher])  # a repeat, whose original has been tried
                apart, middle = apart[far], (pair[0] + pair[1])[far] / 2
                apart = apart[
                    ~(self.log_density(middle, rows[apart]) > value[apart, lower] - VALLEY)
                ]
            if apart.size:
                precision[apart, lower] = own = self.precision(warps[apart, lower], rows[apart])
                log_mass[apart, lower] = value[apart, lower] - np.linalg.slogdet(own)[1] / 2
        return Modes(*_sorted(log_mass, warps, precision, log_mass))

    def modes_afresh(self, rows: np.ndarray, rng: np.random.Generator) -> Modes:
        """Search with no earlier estimate, until no better mode turns up."""
        first = sweep(CANDIDATES + 1) * self.scale[0]
        if self.design.basis.family.shift:  # a very late trial can lie far out in the tails
            first = np.append(first, np.linspace(-0.5, 0.5, CANDIDATES))
        swept = self.mean[rows, None] + np.outer(first, np.eye(len(self.scale))[0])
        moving = np.arange(len(rows))
        modes = self.modes(rows, swept[moving, self.rough.at_each(swept, rows).argmax(1)], rng)
        for _ in range(SEARCHES - 1):
            again = self.modes(rows[moving], modes.warps[moving, 0], rng)
            gain = again.log_mass[:, 0] - modes.log_mass[moving, 0]
            for part, found in zip(modes, again, strict=True):
                part[moving[gain > 0]] = found[gain > 0]
            if not (moving := moving[gain > 0.5]).size:
                break
        return modes

    def _climbed(
        self, starts: np.ndarray, rows: np.ndarray, metric: np.ndarray, steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The modes above `starts` (row, start, warp basis), and their log-densities.

        A step that loses is taken back, and that row's next one is shorter.
        """
        covariance = np.linalg.inv(metric)
        warps, rows = np.concatenate(starts), rows.repeat(starts.shape[1])
        value, gradient = self.with_gradient(warps, rows)
        length, moving = np.ones((len(rows), 1)), np.arange(len(rows))
        for _ in range(steps):
            step = (
                length[moving]
                * (gradient.reshape(starts.shape) @ covariance).reshape(warps.shape)[moving]
            )
            promising = np.vecdot(step, gradient[moving]) > WORTH_A_STEP
            moving, step = moving[promising], step[promising]
            if not moving.size:
                break
            with np.errstate(all="ignore"):
                reached, slope = self.with_gradient(warps[moving] + step, rows[moving])
            better = reached > value[moving]
            moved = moving[better]
            warps[moved] += step[better]
            value[moved], gradient[moved] = reached[better], slope[better]
            length[moving] *= np.where(better, 1.5, 0.25)[:, None]
        return warps.reshape(starts.shape), np.nan_to_num(value, nan=-np.inf).reshape(
            starts.shape[:2]
        )

    def _starts(
        self, rows: np.ndarray, known: np.ndarray, precision: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Promising warps (row, CLIMBED + 1, warp basis) that lie apart, and `known` first.

        They come from a Latin hypercube with heavy tails, in the parts that events inform, after a
        short climb on the `rough` density. A far mode would else lose to the near one's slopes.
        """
        size, n = len(self.scale), CANDIDATES * min(len(self.scale), 3)
        informed = (1 - 1 / (precision.mean(0).diagonal() * self.scale**2)).clip(0.01) ** 0.5
        strata = rng.permuted(np.tile((np.arange(n) + 0.5) / n, (size, 1)), axis=1).T
        tried = self.mean[rows, None] + 1.5 * stdtrit(3, strata) * informed * self.scale
        tried = _apart(tried, self.rough.at_each(tried, rows), known, precision, n // 12)
        tried, value = self.rough._climbed(tried, rows, precision, CLIMBING_STEPS // 3)
        return np.concatenate([known[:, None], _apart(tried, value, known, precision, CLIMBED)], 1)


def _apart(
    warps: np.ndarray, value: np.ndarray, known: np.ndarray, precision: np.ndarray, n: int
) -> np.ndarray:
    """The best n of each row's warps (row, tried, warp basis), less those close to a better one."""
    picked = [known]
    for _ in range(n):
        gap = warps - picked[-1][:, None]
        value = value - 1e6 * (np.vecdot(gap @ precision, gap) < SAME_MODE**2)
        picked.append(warps[np.arange(len(warps)), value.argmax(axis=1)])
    return np.stack(picked[1:], axis=1)


def sweep(n: int) -> np.ndarray:
    """N values of a coefficient over its scale, from -7 to 7 and closest near zero."""
    return 2 * np.sinh(np.linspace(-2, 2, n))


def _sorted(key: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
    """Order the second axis of each array by falling `key` (row, mode)."""
    return [array[np.arange(len(key))[:, None], np.argsort(-key)] for array in arrays]


def distance(gap: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Measure differences of warp coefficients in standard deviations."""
    return np.sqrt(np.maximum(np.vecdot(gap, np.matvec(precision, gap)), 0))
