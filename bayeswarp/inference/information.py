r"""Fisher information: how much the events say of templates, warps and noise.

A Poisson process of intensity :math:`\mu` has the information
:math:`\int \mu \, \nabla \log \mu \, \nabla \log \mu^\top`. That is a sum over the Pólya tree's
splits and leaves. Under the noise, a split's events count as fewer effective events.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bayeswarp.model.design import Design
from bayeswarp.model.draws import pieces
from bayeswarp.model.families import CELLS
from bayeswarp.model.kernel.arrays import Noise, as_kernel_takes
from bayeswarp.model.kernel.contrasts import contrasts
from bayeswarp.model.kernel.warps import FLATTEST
from bayeswarp.model.noise import effective_events
from bayeswarp.model.tempering import Tempering
from bayeswarp.threads import spread


class Splits(NamedTuple):
    """The counts (row, split, unit) in some trials' splits, and how noisy each is."""

    events: np.ndarray
    own: np.ndarray  # excess
    shared: np.ndarray  # (split, 1) excess
    dispersion: np.ndarray  # one over the own concentration
    shared_dispersion: np.ndarray  # (row, split, 1)

    @classmethod
    def of(cls, design: Design, noise: Noise, rows: np.ndarray) -> "Splits":
        """Look up the trials `rows`."""
        count = design.split_counts(rows).astype(float)
        own, shared = design.polya.excesses(count, count[:, :1], noise)
        pooled = np.maximum(count.sum(-1, keepdims=True), 1) / count.shape[-1]
        return cls(count, own, shared, own / np.maximum(count, 1), shared / pooled)

    @property
    def pooled_excess(self) -> np.ndarray:
        """The own excess, plus the shared one once for each unit."""
        return self.own + self.events.shape[-1] * self.shared


@dataclass(frozen=True, eq=False)
class Retained:
    """The Fisher information that some trials' events keep under a given noise."""

    design: Design
    noise: Noise
    rows: np.ndarray

    def _summed(self, amounts: Callable[[Splits], Iterable[np.ndarray]]) -> list[np.ndarray]:
        """Sum amounts (row, ...) over each condition's trials, a few trials at a time."""
        design = self.design

        def of(piece: slice) -> list[np.ndarray]:
            rows = self.rows[piece]
            each = amounts(Splits.of(design, self.noise, rows))
            return [np.tensordot(design.membership[:, rows], x, 1) for x in each]

        parts = spread(of, pieces(len(self.rows), 16 * design.polya.leaves * design.shape[1]))
        return [np.sum(each, axis=0) for each in zip(*parts, strict=True)]

    @cached_property
    def for_templates(self) -> tuple[np.ndarray, ...]:
        """The mean excess (split, unit), then two shares (condition, unit, split) of information.

        They are what the own noise leaves, and what it and the shared noise leave.
        """

        def amounts(x: Splits) -> Iterable[np.ndarray]:
            dispersions = x.dispersion, x.dispersion + x.shared_dispersion
            return x.own + x.shared, x.events, *(effective_events(x.events, d) for d in dispersions)

        excess, count, *effective = self._summed(amounts)
        kept = (((events + 1e-9) / (count + 1e-9)).mT for events in effective)
        return excess.sum(axis=0) / len(self.rows), *kept

    def tempering(self) -> Tempering:
        """The tempering for the share of information on a warp that each level keeps."""

        def amounts(x: Splits) -> Iterable[np.ndarray]:
            effective = effective_events(x.events, x.dispersion)
            others = np.maximum(effective.sum(axis=-1, keepdims=True) - 1, 0)
            return effective / (1 + x.shared_dispersion * others), x.events

        effective, count = (x.sum(axis=0).T @ self._by_level + 1e-9 for x in self._summed(amounts))
        return Tempering.of(
            effective / count, self.design.basis.size, self.design.model.priors.discount
        )

    @property
    def _by_level(self) -> np.ndarray:
        return np.equal.outer(self.design.polya.level, range(self.design.polya.levels))

    def on_noise(self) -> dict[str, np.ndarray]:
        """The information on the logarithms of the Pólya tree's terms."""

        def amounts(x: Splits) -> Iterable[np.ndarray]:
            n, own, excess = x.events, x.dispersion, x.pooled_excess
            yield n * (n - 1) * own**2 / ((1 + own) * (1 + n * own) ** 2)
            seen = effective_events(n, own) * x.shared_dispersion
            yield (seen.sum(-1) ** 2 - np.vecdot(seen, seen)) / (1 + seen.sum(-1)) ** 2
            yield (n > 0) * (excess / (1 + excess)) ** 2

        each, pairs, trusted = (x.sum(axis=0) for x in self._summed(amounts))
        lean, n_shared = self.noise.lean, len(self.noise.shared_excess)
        return {
            "lean": 2 * trusted.sum(axis=0) * lean**2 / (1 + lean) ** 4,
            "excess": each.T @ self._by_level / 2,
            "shared_excess": (pairs @ self._by_level / 2)[:n_shared],
        }


def _contrasts(design: Design, *arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    return contrasts(design.polya.splits, *map(as_kernel_takes, arrays))


def on_templates(
    mass: np.ndarray, retained: Retained, vectors: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The information (condition, unit, coefficient, coefficient), twice.

    The first is given the other units, which reveal the shared fluctuation, and the second is not.
    `mass` (condition, unit, node) is the expected count at each node, over all trials. The splits
    are laid on the template's own window, which is where the trials' own lie on average.
    The outer products of further `vectors` (..., term, coefficient) are added, with `weights`.
    """
    splines, polya = retained.design.splines, retained.design.polya
    if not polya.levels:
        return (splines.gram(mass, _gram(vectors, weights)),) * 2
    leaf = np.clip(splines.nodes * polya.leaves + 1e-9, 0, polya.leaves - 1).astype(int)
    leaves = [slice(*ends) for ends in pairwise(np.searchsorted(leaf, range(polya.leaves + 1)))]
    change = np.stack([mass[..., x] @ splines.at_nodes[x] for x in leaves], axis=1)
    excess, *shares = retained.for_templates
    count, variance, plain, leaned = _contrasts(
        retained.design,
        change.sum(-1),
        change,
        excess[None].repeat(len(mass), 0),
        retained.noise.lean,
    )
    within, poisson = retained.design.data.leaf_weight[:, None], count * variance
    level = change.sum(axis=1)[..., None, :], (1 - within) / (mass.sum(-1, keepdims=True) + 1e-100)
    vectors = np.concatenate([vectors, level[0], plain], axis=-2)
    weights = np.concatenate([weights, level[1], -within * poisson], axis=-1)
    rest = splines.gram(within * mass, _gram(vectors, weights))
    alone, together = (_gram(leaned, poisson * kept) for kept in shares)
    return np.add(alone, rest, out=alone), np.add(together, rest, out=together)


def _gram(vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return vectors.mT @ (weights[..., None] * vectors)


@dataclass(frozen=True, eq=False)
class OnWarps:
    """The information on single trials' warp coefficients, at a gain of 1."""

    design: Design
    templates: np.ndarray  # (condition, unit, coefficient)
    rate: np.ndarray  # (condition, unit, node)
    noise: Noise

    def __call__(self, warps: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The information (row, warp basis, warp basis)."""
        design = self.design
        if not design.basis.size:
            return np.zeros((len(rows), 0, 0))
        size = max(design.polya.leaves, design.basis.cells) * (design.basis.size + 3)
        each = pieces(len(rows), 4 * size * self._integrals.shape[-1])
        return design.tempering.power * np.concatenate(
            spread(lambda x: self._information(warps[x], rows[x]), each)
        )

    @cached_property
    def _integrals(self) -> np.ndarray:
        """Running integrals (condition, node, power, unit) of the rate times log-slope powers.

        Poisson units are pooled, since their information adds.
        """
        design, splines = self.design, self.design.splines
        slope = self.templates @ splines.slope_at_nodes.T
        values = np.stack([self.rate, self.rate * slope, self.rate * slope**2]).transpose(
            1, 3, 0, 2
        )
        if not self.noise.excess.size:
            values = values @ (design.averaging @ design.trials.observed)[:, None, :, None]
        return (values.cumsum(axis=1) - values / 2) * (splines.nodes[1] - splines.nodes[0])

    def _information(self, warps: np.ndarray, rows: np.ndarray) -> np.ndarray:
        design, leaves = self.design, self.design.polya.leaves
        k = design.exponent(self.noise.action_odds)
        edges, move, steepen = design.derivatives(warps, rows, max(leaves, CELLS))
        in_cells = self._between(edges, rows)
        mass, cross, curve = np.moveaxis(
            in_cells @ design.data.leaf_weight[: in_cells.shape[-1], None], 2, 0
        )
        poisson = move.mT @ (curve * move + k * cross * steepen)
        poisson += k * steepen.mT @ (cross * move + mass * steepen)
        if not self.noise.excess.size:
            return poisson
        in_leaves = in_cells[:, :, :2].reshape(len(rows), leaves, -1, design.shape[1])
        effects = np.stack([k * steepen, move], axis=2).reshape(*in_leaves.shape[:3], -1)
        return poisson - self._lost(in_leaves[:, :, ::2].sum(axis=2), in_leaves.mT @ effects, rows)

    def _between(self, edges: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """`_integrals` over each cell, (row, cell, power, unit), as the action counts them."""
        design, nodes = self.design, self.design.splines.nodes
        place = np.interp(np.nan_to_num(edges), nodes, np.arange(len(nodes)))
        node, condition = (
            np.minimum(place.astype(int), len(nodes) - 2),
            design.condition[rows, None],
        )
        low, high = self._integrals[condition, node], self._integrals[condition, node + 1]
        integrals = np.diff(low + (place - node)[..., None, None] * (high - low), axis=1)
        if self.noise.excess.size:
            integrals *= design.trials.observed[rows, None, None]
        slope, power = design.slopes(edges, rows), design.exponent(self.noise.action_odds) - 1.0
        return integrals * np.maximum(slope, FLATTEST)[..., None, None] ** power

    def _lost(self, mass: np.ndarray, change: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """What the Pólya tree takes. The shared part is one random offset of all log-odds."""
        splits = Splits.of(self.design, self.noise, rows)
        expected, variance, plain, leaned = _contrasts(
            self.design, mass, change, splits.pooled_excess, self.noise.lean
        )
        kept, shared = (
            effective_events(splits.events, splits.dispersion).mT * variance,
            splits.shared_dispersion,
        )
        together = (kept.mT[..., None, :] @ leaned.swapaxes(1, 2))[..., 0, :]
        offset = 4 * shared[..., 0] / (1 + 4 * shared[..., 0] * kept.sum(axis=1))
        poisson = expected * variance * self.design.data.leaf_weight[:, None]
        by_row = len(rows), -1, change.shape[-1]
        lost, regained = (
            _gram(odds.reshape(by_row), weight.reshape(by_row[:2]))
            for odds, weight in ((plain, poisson), (leaned, kept))
        )
        return lost - regained + _gram(together, offset)
