"""Draws of the model's parameters, and the curves that they stand for, in model time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from alignment import warps as algebra
from bayeswarp.model.design import Design

CENTRING_POINTS = 201
PIECE = 1_000_000  # numbers held at once when curves are worked out in pieces


def pieces(length: int, numbers_each: int) -> Iterator[slice]:
    """Cut a range into slices that each stand for about `PIECE` numbers."""
    step = max(PIECE // max(numbers_each, 1), 1)
    return (slice(start, start + step) for start in range(0, length, step))


@dataclass(frozen=True, eq=False)
class Draws:
    """Draws as coefficients; the first axis of every array is the draw, chain after chain."""

    design: Design
    log_density: np.ndarray  # (draw, condition, unit, coefficient) with unit area on [0, 1]
    total: np.ndarray  # (draw, condition, unit)
    roughness: np.ndarray  # (draw, condition, unit)
    gain_spread: np.ndarray  # (draw, unit) zero without gains
    warp_scale: np.ndarray  # (draw, warp basis)
    warp_coefficients: np.ndarray  # (draw, trial, warp basis)
    mean_warp: np.ndarray  # (draw, condition, warp basis) of the trials, from the population's
    centring: np.ndarray  # (draw, condition, point) from template time as sampled to as reported

    @classmethod
    def of(
        cls, design: Design, sampled: dict[str, np.ndarray], rng: np.random.Generator
    ) -> "Draws":
        """Complete the variables of the PyMC model, and leave them uncentred."""
        n, (n_conditions, n_units) = len(sampled["total"]), design.shape
        density, scale = sampled["log_density"], sampled.get("warp_scale", np.zeros((n, 0)))
        for rows in pieces(n, 4 * density[0].size):
            density[rows] -= design.splines.log_area(density[rows])[..., None]
        error = scale[:, None] / np.sqrt(design.membership.sum(axis=1, keepdims=True))
        return cls(
            design,
            log_density=density,
            total=sampled["total"],
            roughness=sampled["roughness"],
            gain_spread=sampled.get("gain_spread", np.zeros((n, n_units))),
            warp_scale=scale,
            warp_coefficients=sampled.get(
                "warp_coefficients", np.zeros((n, len(design.placement), 0))
            ),
            mean_warp=rng.normal(size=error.shape) * error,
            centring=np.zeros((n, n_conditions, 0)),
        )

    def __len__(self) -> int:
        return len(self.total)

    def __getitem__(self, which: Any) -> "Draws":
        return replace(self, **{name: array[which] for name, array in self.arrays.items()})

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """Every array, by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)[1:]}

    def thinned(self, most: int) -> "Draws":
        """Keep at most this many draws, evenly spaced."""
        return self[:: -(-len(self) // most)]

    @property
    def log_intensity(self) -> np.ndarray:
        """The templates' coefficients as sampled, (draw, condition, unit, coefficient)."""
        return self.log_density + np.log(self.total)[..., None]

    def centred(self) -> "Draws":
        """Move each draw to the paper's rule, within each condition, if its ends are fixed."""
        design = self.design
        if not design.basis.family.fills_window:
            return self
        centring = np.empty((len(self), design.shape[0], CENTRING_POINTS))
        for condition, members in enumerate(design.membership.astype(bool)):
            for rows in pieces(len(self), members.sum() * design.basis.cells):
                warps = self[rows].sampled_warps(members)
                centring[rows, condition] = algebra.centring_warp(warps, CENTRING_POINTS)
        return replace(self, centring=centring)

    def sampled_warps(self, trials: Any = slice(None)) -> np.ndarray:
        """Give some trials' warps before centring, (draw, trial, edge of a cell)."""
        design = self.design
        return design.basis.warps(self.warp_coefficients[:, trials], design.placement[trials])

    def warps(
        self, place: np.ndarray, trials: Any = slice(None), population: bool = False
    ) -> np.ndarray:
        """Give template times (draw, trial, point) at places ([trial,] point) in some trials."""
        warps = algebra.evaluate(self.sampled_warps(trials), place)
        conditions = self.design.condition[trials]
        for c in np.unique(conditions):
            members = conditions == c
            if self.centring.size:
                warps[:, members] = algebra.compose(self.centring[:, [c]], warps[:, members])
            if population:
                warps[:, members] = _follow(self._warp(-self.mean_warp[:, [c]]), warps[:, members])[
                    0
                ]
        return warps

    def each_template(
        self, time: np.ndarray, population: bool = False, conditions: Iterable[int] | None = None
    ) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
        """Yield each (condition, unit) with its template (draw, time), one at a time."""
        design = self.design
        for c in conditions or range(design.shape[0]):
            at, slope = np.broadcast_to(time, (len(self), len(time))), np.ones(())
            if population:
                at, slope = _follow(self._warp(self.mean_warp[:, c]), at)
            if self.centring.size:
                at, further = _follow(algebra.invert(self.centring[:, c]), at)
                slope = slope * further
            for u in range(design.shape[1]):
                density = np.exp(design.splines.evaluate(self.log_density[:, c, u], at))
                yield (c, u), self.total[:, c, u, None] * density * slope**design.exponent

    def templates(self, time: np.ndarray, population: bool = False) -> np.ndarray:
        """Give the templates (draw, condition, unit, time) at template times (time,)."""
        templates = np.empty((len(self), *self.design.shape, len(time)))
        for (c, u), template in self.each_template(time, population):
            templates[:, c, u] = template
        return templates

    def _warp(self, coefficients: np.ndarray) -> np.ndarray:
        """Give warps of the template's own window."""
        return self.design.basis.warps(coefficients, np.array([0.0, 1.0]))

    def trial_rates(self, place: np.ndarray, trials: Any = slice(None)) -> np.ndarray:
        """Give intensities (draw, trial, unit, point) at a gain of 1, at places in some trials."""
        design, warps = self.design, self.sampled_warps(trials)
        place = np.broadcast_to(place, (*warps.shape[:2], place.shape[-1]))
        cell = np.clip((place * design.basis.cells).astype(int), 0, design.basis.cells - 1)
        slope = np.take_along_axis(np.diff(warps), cell, axis=-1) * design.basis.cells
        slope /= design.placement[trials, 2:]
        coefficients = self.log_intensity[:, design.condition[trials]]
        log_rate = design.splines.evaluate(coefficients, algebra.evaluate(warps, place)[:, :, None])
        return np.exp(log_rate) * slope[:, :, None] ** design.exponent

    def expected_counts(self) -> np.ndarray:
        """Give each train's expected count at a gain of 1, (draw, trial, unit)."""
        design = self.design
        each = zip(self.log_intensity, self.warp_coefficients, self.gain_spread, strict=True)
        return np.array([design.score(design.tabulate(t), w, s).expected for t, w, s in each])

    def gains(self, expected: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw the gains (draw, trial, unit), which the model integrates out, given the counts."""
        if not self.design.model.gain:
            return np.ones(expected.shape)
        shape = self.gain_spread[:, None] ** -2
        return rng.gamma(shape + self.design.trials.counts, 1 / (shape + expected))


def _follow(warps: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Evaluate warps of [0, 1] and their slopes, going straight on beyond the ends."""
    slope = algebra.evaluate(algebra.slope(warps), at)
    return algebra.evaluate(warps, at) + slope * (at - np.clip(at, 0, 1)), slope
