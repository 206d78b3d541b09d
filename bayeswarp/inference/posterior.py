"""The compiled posterior of one data set: its density, its jumps between modes, and its draws."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numba
import numpy as np

from bayeswarp.inference.approximation import whitened
from bayeswarp.inference.particles import Mixture, Walkers, score_pointer
from bayeswarp.inference.sampler import density, hamiltonian
from bayeswarp.inference.search import Found
from bayeswarp.inference.warp_modes import Modes, WarpPosterior
from bayeswarp.model.coordinates import Coordinates
from bayeswarp.model.design import Design
from bayeswarp.model.draws import Draws
from bayeswarp.model.kernel.jit import pointer
from bayeswarp.model.student import NORMAL


@dataclass(frozen=True, eq=False)
class Posterior:
    """The posterior in a pilot's coordinates, where it is nearly a standard normal."""

    design: Design
    coordinates: Coordinates
    rows: np.ndarray  # the trials that jump
    mixture: Mixture | None = None  # of those rows

    @classmethod
    def of(cls, found: Found) -> "Posterior":
        """Let the trials that are not anchored jump between their modes."""
        (pilot, modes), design = found, found.pilot.design
        rows = np.array(design.learnt.unanchored, dtype=int)
        if modes is None or not rows.size:
            return cls(design, whitened(pilot), rows)
        mixture = Mixture.of(pilot.given_templates, rows, Modes._make(x[rows] for x in modes))
        return cls(design, whitened(pilot), rows, mixture)

    @cached_property
    def target(self) -> density.Target:
        """The arrays that the compiled density reads."""
        return density.Target(
            self._terms(),
            self._templates(),
            self._warps(),
            self.design.data,
            float(self.design.tempering.power),
        )

    @cached_property
    def size(self) -> int:
        """The length of a point."""
        return sum(
            x.size
            for x in (self.target.terms.mode, self.target.templates.mode, self.target.warps.pull)
        )

    @cached_property
    def jumping(self) -> np.ndarray:
        """The coordinates of the trials that jump."""
        shape = self.coordinates.warp_mode.shape
        return np.arange(self.size - np.prod(shape), self.size).reshape(shape)[self.rows]

    @property
    def frame(self) -> hamiltonian.Frame:
        """The pilot's own normal distribution."""
        pull = np.ones(self.size)
        pull[self.jumping] = 0
        return hamiltonian.Frame(np.zeros(self.size), np.ones(self.size), pull)

    @cached_property
    def _compiled(self) -> "_Compiled":
        tables = self.design.tabulate(np.zeros((1, 1, self.design.splines.size)))
        return _compiled_for(*map(numba.typeof, (tables, self.design.poisson(), self.target)))

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log-density at a point, and its gradient."""
        return self._compiled.log_density(point, self.target, self._compiled.score)

    def parameters(self, point: np.ndarray) -> density.Parameters:
        """The model's parameters at a point."""
        return self._compiled.parameters(point, self.target)

    def transition(self, *state: object) -> hamiltonian.Transition:
        """Call `hamiltonian.transition` on this posterior."""
        compiled = self._compiled
        return compiled.transition(*state, compiled.log_density, self.target, compiled.score)

    def values(self, coordinates: np.ndarray) -> dict[str, np.ndarray]:
        """Split the terms' coordinates (..., coordinate), and give each term's values."""
        starts, leading = self.target.terms.starts, coordinates.shape[:-1]
        return {
            name: term.value(coordinates[..., low:high]).reshape((*leading, *term.shape))
            for (name, term), low, high in zip(
                self.design.terms.items(), starts, starts[1:], strict=False
            )
        }

    def draws(self, points: np.ndarray, rng: np.random.Generator) -> Draws:
        """Turn points (draw, coordinate) into draws."""
        each = (self.parameters(point)[:3] for point in points)
        terms, templates, warps = map(np.array, zip(*each, strict=True))
        templates = templates.reshape(len(points), *self.design.shape, -1)
        return Draws.of(self.design, templates, warps, self.values(terms), rng)

    def jumped(
        self, point: np.ndarray, rng: np.random.Generator, scatter: bool = False
    ) -> np.ndarray:
        """Move the warps of `rows` given all else; with `scatter`, to any part of their mixture."""
        design, rows, at = self.design, self.rows, self.parameters(point)
        values, templates = self.values(at.coordinates), at.log_density.reshape(*design.shape, -1)
        templates += (np.log(values["total"]) - design.splines.log_area(templates))[..., None]
        mean = at.prior_mean[:, :-1] - at.common[design.condition]
        given = WarpPosterior(design, templates, mean, values["warp_scale"], design.noise(values))
        assert self.mixture is not None
        walkers, point = Walkers.at(rows, at.warps[rows]), point.copy()
        if scatter:
            walkers.warps[:] = self.mixture.drawn(mean[rows], given.scale, 1, rng)[0][:, 0]
        walkers.angles[:] = rng.random()
        walkers.move(given, self.mixture, rng, repeats=2)
        point[self.jumping] += np.vecmat(walkers.warps - at.warps[rows], np.tril(at.lower[rows]))
        return point

    def _terms(self) -> density.Terms:
        starts = np.cumsum([0, *(term.size for term in self.design.terms.values())])
        parts = []
        for start, (name, term) in zip(starts, self.design.terms.items(), strict=False):
            if term.size:
                mode, axes = self.coordinates.terms[name]
                block, row, column = np.indices(axes.shape).reshape(3, -1)
                where = start + len(term.mean) * block[:, None] + np.column_stack([row, column])
                precision = term.precision[row, column]
                parts.append((mode.ravel(), term.centre.ravel(), where, axes.ravel(), precision))
        return density.Terms(starts, *map(np.concatenate, zip(*parts, strict=True)))

    def _templates(self) -> density.Templates:
        design, (mode, axes, share) = self.design, map(np.concatenate, self.coordinates.templates)
        splines, variance = design.splines, np.concatenate(design.fixed_difference_scale**2)
        axes, trend = axes.mT @ splines.from_differences, splines.to_differences[:, 0]
        differences = np.transpose([splines.to_differences[:, 1:].diagonal(-k) for k in range(3)])
        first = np.minimum((np.abs(splines.to_even) > 1e-9).argmax(axis=0), splines.size - 4)
        to_even = np.take_along_axis(splines.to_even.T, np.add.outer(first, range(4)), axis=1)
        floor = variance[:, design.plain_difference]
        own = mode, share, axes, axes.mT, trend, differences, variance, floor, first, to_even
        arrays = (np.array(x, order="C") for x in own)
        return density.Templates._make([*arrays, float(design.model.priors.tails)])

    def _warps(self) -> density.Warps:
        design = self.design
        own = design.anchors.sum(axis=0), design.anchored_at, design.effect_map
        arrays = (np.array(x, order="C") for x in (*self.coordinates.warps, *own))
        return density.Warps._make([*arrays, float(min(design.model.warp_tails, NORMAL))])


class _Compiled(NamedTuple):
    """Functions whose types are fixed, which spares each call their look-up."""

    score: Any
    log_density: Any
    parameters: Any
    transition: Any


@cache
def _compiled_for(tables: Any, noise: Any, target: Any) -> _Compiled:
    number, vector = numba.float64, numba.float64[::1]
    kernel = score_pointer(tables, noise, target[density.Target._fields.index("data")])
    log_density = pointer(density.log_density, vector, target, numba.typeof(kernel))
    frame = numba.types.NamedUniTuple(vector, len(hamiltonian.Frame._fields), hamiltonian.Frame)
    state = vector, vector, number, vector, number, number, numba.int64, frame
    passed_on = numba.typeof(log_density), target, numba.typeof(kernel)
    return _Compiled(
        kernel,
        log_density,
        density.parameters.compile((vector, target)),
        hamiltonian.transition.compile((*state, *passed_on)),
    )
