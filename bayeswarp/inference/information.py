r"""Fisher information: how much the events say of templates, warps and noise.

A Poisson process of intensity :math:`\mu` has the information
:math:`\int \mu \, \nabla \log \mu \, \nabla \log \mu^\top`. That is a sum over the cascade's splits
and leaves. Under the noise, a split's events are worth fewer witnesses, and the rest is lost.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from bayeswarp.model.design import Design
from bayeswarp.model.discount import Discount
from bayeswarp.model.draws import pieces
from bayeswarp.model.families import CELLS
from bayeswarp.model.kernel.arrays import Noise, as_kernel_takes
from bayeswarp.model.kernel.contrasts import contrasts
from bayeswarp.model.kernel.warps import FLATTEST
from bayeswarp.model.noise import witnesses
from bayeswarp.threads import spread


@dataclass(frozen=True, eq=False)
class Worth:
    """What the events of some trials are worth, under a given noise."""

    design: Design
    noise: Noise
    rows: np.ndarray

    @cached_property
    def count(self) -> np.ndarray:
        """The events (row, split, unit) in each split."""
        return self.design.split_counts(self.rows)

    @cached_property
    def excesses(self) -> tuple[np.ndarray, np.ndarray]:
        """The own and the shared excess of each split."""
        return self.design.cascade.excesses(self.count, self.count[:, :1], self.noise)

    @cached_property
    def dispersions(self) -> tuple[np.ndarray, np.ndarray]:
        """One over the own and the shared concentration of each split."""
        (own, shared), pooled = self.excesses, np.maximum(self.count.sum(-1, keepdims=True), 1)
        return own / np.maximum(self.count, 1), shared * self.count.shape[-1] / pooled

    def excess(self, copies: float) -> np.ndarray:
        """Give the own excess (row, split, unit), plus some multiple of the shared one."""
        return self.excesses[0] + copies * self.excesses[1]

    def kept(self, shared: int) -> np.ndarray:
        """Give the share (condition, unit, split) of information left by the own noise, or both."""
        dispersion = self.dispersions[0] + shared * self.dispersions[1]
        worth, count = (
            np.tensordot(self.design.membership[:, self.rows], x, 1) + 1e-9
            for x in (witnesses(self.count, dispersion), self.count)
        )
        return (worth / count).mT

    def discount(self) -> Discount:
        """Give the discount for the share of information on a warp that each level keeps."""
        design, (own, shared) = self.design, self.dispersions
        worth = witnesses(self.count, own)
        worth /= 1 + shared * np.maximum(worth.sum(axis=-1, keepdims=True) - 1, 0)
        worth, count = (x.sum(axis=0).T @ self._by_level + 1e-9 for x in (worth, self.count))
        return Discount.of(worth / count, design.basis.size, design.model.priors.discount)

    @property
    def _by_level(self) -> np.ndarray:
        return np.equal.outer(self.design.cascade.level, range(self.design.cascade.levels))

    def on_noise(self) -> dict[str, np.ndarray]:
        """Give the information on the logarithms of the cascade's terms."""
        (own, shared), n = self.dispersions, self.count
        each = n * (n - 1.0) * own**2 / ((1 + own) * (1 + n * own) ** 2)
        seen = witnesses(n, own) * shared
        pairs = (seen.sum(-1) ** 2 - (seen**2).sum(-1)) / (1 + seen.sum(-1)) ** 2
        excess, lean = self.excess(n.shape[-1]), self.noise.lean
        trusted = ((n > 0) * (excess / (1 + excess)) ** 2).sum(axis=(0, 1))
        return {
            "lean": 2 * trusted * lean**2 / (1 + lean) ** 4,
            "excess": each.sum(0).T @ self._by_level / 2,
            "shared_excess": (pairs.sum(0) @ self._by_level / 2)[: len(self.noise.shared_excess)],
        }


def _contrasts(design: Design, *arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    return contrasts(design.cascade.splits, *map(as_kernel_takes, arrays))


def on_templates(mass: np.ndarray, worth: Worth) -> tuple[np.ndarray, np.ndarray]:
    """Give the information (condition, unit, coefficient, coefficient), twice.

    The first is given the other units, which reveal the shared fluctuation, and the second is not.
    `mass` (condition, unit, node) is the expected count at each node, over all trials. The splits
    are laid on the template's own window, which is where the trials' own lie on average.
    """
    splines, cascade = worth.design.splines, worth.design.cascade
    poisson = splines.gram(mass)
    if not cascade.levels:
        return poisson, poisson
    leaf = np.clip(splines.nodes * cascade.leaves + 1e-9, 0, cascade.leaves - 1).astype(int)
    leaves = [slice(*ends) for ends in pairwise(np.searchsorted(leaf, range(cascade.leaves + 1)))]
    change = np.stack([mass[..., x] @ splines.at_nodes[x] for x in leaves], axis=1)
    excess = worth.excess(1).mean(axis=0, keepdims=True).repeat(len(mass), axis=0)
    count, variance, plain, leaned = _contrasts(
        worth.design, change.sum(axis=-1), change, excess, worth.noise.lean
    )
    weight = worth.design.data.leaf_weight[:, None, None]
    level = _gram(change.sum(axis=1)[..., None, :], 1 / (mass.sum(axis=-1, keepdims=True) + 1e-100))
    rest = level + weight * (poisson - level - _gram(plain, count * variance))
    return tuple(rest + _gram(leaned, count * variance * worth.kept(x)) for x in (0, 1))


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
        """Give the information (row, warp basis, warp basis)."""
        design = self.design
        size = max(design.cascade.leaves, design.basis.cells) * (design.basis.size + 3)
        each = pieces(len(rows), 4 * size * self._integrals.shape[-1])
        return design.discount.power * np.concatenate(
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
        design, k, leaves = self.design, self.design.exponent, self.design.cascade.leaves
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
        """Give `_integrals` over each cell, (row, cell, power, unit), as the action counts them."""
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
        slope = np.diff(edges) * (edges.shape[-1] - 1) / design.placement[rows, 2:]
        return integrals * np.maximum(slope, FLATTEST)[..., None, None] ** (design.exponent - 1.0)

    def _lost(self, mass: np.ndarray, change: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Give what the cascade takes. The shared part is one random offset of all log-odds."""
        worth = Worth(self.design, self.noise, rows)
        excess, (own, shared) = worth.excess(mass.shape[-1]), worth.dispersions
        expected, variance, plain, leaned = _contrasts(
            self.design, mass, change, excess, self.noise.lean
        )
        kept = witnesses(worth.count, own).mT * variance
        together = np.einsum("rus,rusp->rsp", kept, leaned)
        offset = 4 * shared[..., 0] / (1 + 4 * shared[..., 0] * kept.sum(axis=1))
        poisson = expected * variance * self.design.data.leaf_weight[:, None]
        by_row = len(rows), -1, change.shape[-1]
        lost, regained = (
            _gram(odds.reshape(by_row), weight.reshape(by_row[:2]))
            for odds, weight in ((plain, poisson), (leaned, kept))
        )
        return lost - regained + _gram(together, offset)
