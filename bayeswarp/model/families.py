"""Warp families: how a trial's coefficients become its warp."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from bayeswarp.model.priors import LogNormal

CELLS = 40
STEEP_CELLS = 400  # a warp with steep ends rises much within the first of 40
# Cosines are flat where they end. Ending them past the trial lets a log-slope still be changing at
# the trial's own ends, where the bands would otherwise be too narrow.
OVERHANG = 0.125
TURN = 1.5  # cells over which a turn beside a landmark fades by a factor of e


class Family(NamedTuple):
    """The parts that a family's warps are made of."""

    shift: bool
    stretch: bool
    smooth: bool

    @property
    def free_ends(self) -> bool:
        """Whether a warp may move a trial's ends."""
        return self.shift or self.stretch

    @property
    def fills_window(self) -> bool:
        """Whether every trial is stretched over the whole of the template's window."""
        return self.smooth and not self.free_ends


FAMILIES = {
    "smooth": Family(shift=False, stretch=False, smooth=True),
    "shift": Family(shift=True, stretch=False, smooth=False),
    "linear": Family(shift=True, stretch=True, smooth=False),
    "free": Family(shift=True, stretch=True, smooth=True),
    "none": Family(shift=False, stretch=False, smooth=False),
}
ACTION_EXPONENTS = {"area": 1, "amplitude": 0}


class Kink(NamedTuple):
    """A step in the log-slope at the edge of a cell, for a landmark, with its scale's prior."""

    name: str
    edge: int
    prior: LogNormal


@dataclass(frozen=True)
class WarpBasis:
    """A family with its number of cosines.

    A warp bends the trial inside its own ends (its log-slope is a sum of cosines, constant on
    each cell), stretches it about the middle of the template's window, and shifts it. With
    `steep_ends` it may also leave each end as a power of the distance, flat or vertical. With
    `bridges`, each cosine lies between two neighbouring kinks, and is zero elsewhere, and the
    slope may also turn sharply on either side of each kink.
    """

    family: Family
    cosines: int
    steep_ends: bool = False
    kinks: tuple[Kink, ...] = ()
    shapes: tuple[tuple[float, ...], ...] = ()  # learnt rows of `map`
    bridges: bool = True  # false in fits of format 2, whose cosines span the trial

    @property
    def names(self) -> list[str]:
        """A name for each coefficient."""
        rigid = ["shift"] * self.family.shift + ["stretch"] * self.family.stretch
        powers = ["start power", "stop power"] * self.steep_ends
        kinks = [f"kink at {kink.name}" for kink in self.kinks]
        kinks += [f"turn {'after' if side > 0 else 'before'} {x.name}" for x, side in self.turns]
        shapes = [f"shape {k + 1}" for k in range(len(self.shapes))]
        return rigid + powers + kinks + shapes + [f"cosine {j + 1}" for j in range(self.cosines)]

    @property
    def size(self) -> int:
        """The number of coefficients of one trial."""
        return len(self.names)

    @property
    def cells(self) -> int:
        """The number of straight pieces of a warp."""
        return STEEP_CELLS if self.steep_ends else CELLS if self.cosines or self.kinks else 1

    @property
    def turns(self) -> list[tuple[Kink, int]]:
        """Each turn's kink, and its side: -1 before it, or 1 after."""
        return list(product(self.kinks, (-1, 1))) if self.bridges and self.cosines else []

    @cached_property
    def waves(self) -> np.ndarray:
        """Each cosine's first cell, number of cells and half-periods, (3, cosine), slowest first.

        Every segment gets one before any gets two, and then the longer get more.
        """
        edges = [0, *(kink.edge for kink in self.kinks if self.bridges), self.cells]
        every = [(a, b - a, j) for a, b in pairwise(edges) for j in range(1, b - a)]
        kept = sorted(every, key=lambda x: (x[2] - 1) / x[1])[: self.cosines]
        return np.reshape(sorted(kept, key=lambda x: x[2] / x[1]), (-1, 3)).T

    @cached_property
    def map(self) -> np.ndarray:
        """The map (coefficient, 2 + cell) to the shift, the log-stretch and the log-slopes."""
        first, length, order = self.waves[..., None]
        place = (np.arange(self.cells) + 0.5 - first) / length
        cosines = np.cos(np.pi * (order * ((place + OVERHANG) / (1 + 2 * OVERHANG))))
        cosines *= np.sqrt(2 * self.cells / length) * ((place > 0) & (place < 1))
        # The log of the distance from the start, as each cell's mean slope sees it in a root.
        power = 2 * np.log(np.diff(np.sqrt(np.arange(self.cells + 1))))
        powers = [power.mean() - power, power.mean() - power[::-1]] * self.steep_ends
        steps = [(np.arange(self.cells) >= kink.edge) - 0.5 for kink in self.kinks]
        away = [side * (np.arange(self.cells) + 0.5 - kink.edge) for kink, side in self.turns]
        steps += [np.exp(-np.abs(x) / TURN) * (x > 0) for x in away]
        rigid = np.eye(2, 2 + self.cells)[[self.family.shift, self.family.stretch]]
        bends = np.pad(np.vstack([*powers, *steps, cosines]), ((0, 0), (2, 0)))
        first = len(bends) - self.cosines
        return np.vstack([rigid, bends[:first], *self.shapes, bends[first:]])

    def warps(self, coefficients: np.ndarray, placement: np.ndarray) -> np.ndarray:
        """Template times (..., cell + 1) at evenly spaced places in each trial.

        `placement` (..., 2 or more) starts with each trial's start and length when unwarped.
        """
        parts = coefficients @ self.map
        rises = np.zeros((*parts.shape[:-1], self.cells + 1))
        np.cumsum(np.exp(parts[..., 2:]), axis=-1, out=rises[..., 1:])
        bent = placement[..., :1] + placement[..., 1:2] * (rises / rises[..., -1:])
        return bent + parts[..., :1] + np.expm1(parts[..., 1:2]) * (bent - 0.5)

    def derivatives(
        self, coefficients: np.ndarray, placement: np.ndarray, pieces: int = CELLS
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Differentiate warps (row, coefficient), on a number of cells that `pieces` divides.

        Returns the cells' edges in template time (row, cell + 1), and the derivatives
        (row, cell, coefficient) of each cell's middle and of its log-slope.
        """
        split = np.lcm(pieces, self.cells) // self.cells
        coarse = self.warps(coefficients, placement)
        widths = np.repeat(np.diff(coarse) / split, split, axis=-1)
        edges = np.cumsum(np.column_stack([coarse[:, 0], widths]), axis=-1)
        slopes = np.repeat(self.map[:, 2:].T, split, axis=0)
        slopes = slopes - (widths / widths.sum(axis=-1, keepdims=True) @ slopes)[:, None]
        moves = widths[..., None] * slopes
        from_pivot = edges[:, :-1] + widths / 2 - 0.5 - coefficients @ self.map[:, :1]
        rigid = self.map[:, 0] + from_pivot[..., None] * self.map[:, 1]
        return edges, np.cumsum(moves, axis=1) - moves / 2 + rigid, slopes + self.map[:, 1]
