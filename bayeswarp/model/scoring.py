"""The likelihood of one data set: packing the arrays that the kernel reads, and calling it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayeswarp.model.families import ACTION_EXPONENTS
from bayeswarp.model.geometry import Geometry
from bayeswarp.model.kernel.arrays import (
    IN_ALL,
    NO_DERIVATIVES,
    Data,
    Noise,
    Scores,
    Tables,
    as_kernel_takes,
)
from bayeswarp.model.kernel.gamma import LANES
from bayeswarp.model.kernel.tables import tabulate
from bayeswarp.model.kernel.trials import score
from bayeswarp.model.noise import PolyaTree
from bayeswarp.model.partition import Partition, bin_edges
from bayeswarp.model.specification import Specification
from bayeswarp.model.splines import Splines
from bayeswarp.model.tempering import Tempering
from bayeswarp.threads import shares, spread


@dataclass(frozen=True, eq=False, kw_only=True)
class Scoring(Geometry):
    """The part of a `Design` that the likelihood depends on."""

    model: Specification
    splines: Splines
    shape: tuple[int, int]  # the numbers of conditions and of units
    condition: np.ndarray  # (trial,)
    polya: PolyaTree = field(default_factory=PolyaTree)
    tempering: Tempering = field(default_factory=Tempering)
    lapses: bool = False  # whether some trials may not respond

    @property
    def infers_action(self) -> bool:
        """Whether the exponent is a parameter, between the two named actions."""
        return self.model.warp == "auto"

    @property
    def keeps_counts(self) -> bool:
        """Whether the exponent is known to be 1, so that a warp moves events and adds none."""
        return self.model.action == "area" and not self.infers_action

    def exponent(self, action_odds: Any) -> Any:
        """The power (...) of the warp's slope in a trial's intensity, from its odds (..., 1)."""
        if self.infers_action:
            return action_odds[..., 0] / (1 + action_odds[..., 0])
        return ACTION_EXPONENTS[self.model.action]

    def poisson(self, noise: Noise | None = None) -> Noise:
        """No noise beyond a Poisson process's, with the action that `noise` holds."""
        absent = Noise._make(np.zeros(0) for _ in Noise._fields)
        return absent._replace(
            excess=np.zeros((self.shape[1], 0)), action_odds=(noise or absent).action_odds
        )

    @cached_property
    def plain(self) -> Self:
        """The same design with no Pólya tree and no bins, for what a Poisson process would give.

        The exposure of counts in bins is net of their events, and so says nothing of curvature.
        """
        trials = replace(self.trials, resolution=0.0) if len(self.partition.bins) else self.trials
        return replace(
            self, trials=trials, polya=PolyaTree(), tempering=Tempering(self.tempering.power)
        )

    @cached_property
    def tempered_poisson(self) -> Self:
        """The same design with no Pólya tree, whose events weigh as they do within its leaves."""
        return replace(self, polya=PolyaTree(), lapses=False)

    @cached_property
    def partition(self) -> Partition:
        """The edges up to which the likelihood needs expected counts."""
        sizes = self.polya.leaves, 1 if self.keeps_counts else self.basis.cells
        if (bins := bin_edges(self.trials)) is None:
            return Partition.even(*sizes)
        bins = self.carried(bins, np.arange(len(bins))[:, None])[0].clip(0, 1)
        return Partition.binned(*sizes, bins, self.trials.trial_index, self.position)

    @cached_property
    def events_before(self) -> np.ndarray:
        """The number of events (trial, leaf + 1, unit) before each edge of the Pólya tree.

        It is the largest array of a large fit, so it is a view of the one that the kernel reads.
        """
        trials, leaves = self.trials, self.polya.leaves
        edges, _, bins = self.partition
        centres = edges[trials.trial_index[:, None], bins].mean(1) if len(bins) else self.position
        leaf = np.minimum((centres * leaves + 1e-9).astype(np.int64), leaves - 1)
        counts = np.zeros((*trials.counts.shape, leaves + 1), np.int32)
        flat = np.ravel_multi_index((trials.trial_index, trials.unit_index, leaf + 1), counts.shape)
        np.add.at(counts.reshape(-1), flat, np.int32(1))
        return np.cumsum(counts, axis=-1, out=counts).mT

    def split_counts(self, rows: np.ndarray | slice) -> np.ndarray:
        """The number of events (row, split, unit) that each split of some trials deals."""
        return self.polya.spans(np.ascontiguousarray(self.events_before[rows])).both

    @cached_property
    def data(self) -> Data:
        """The arrays that the likelihood reads."""
        trials, cells, even = self.trials, self.basis.cells, self.splines.even
        place = self.position * cells
        cell = np.minimum(place.astype(np.int64), cells - 1)
        weight = np.ones(trials.n_units) * self.tempering.within_leaves
        cell_counts = np.bincount(
            trials.trial_index * cells + cell, weight[trials.unit_index], trials.n_trials * cells
        )
        pins, (edges, leaves, bins), every = (
            self.landmarks,
            self.partition,
            np.arange(trials.n_trials),
        )
        clock = np.zeros((trials.n_trials, 0))
        if self.lapses or len(bins):
            clock = self.uncarried(edges, every[:, None]) * self.placement[:, 2:]
        return Data(
            cell=cell.astype(np.uint32),
            within=place - cell,
            unit=trials.unit_index.astype(np.uint32),
            first_event=np.append(0, trials.counts.cumsum()).astype(np.int64),
            cell_counts=cell_counts.reshape(-1, cells) * float(not len(bins)),
            edges=(edges * cells).round(11),
            leaves=leaves.astype(np.uint64),
            bins=bins.astype(np.uint32),
            clock=clock,
            events_before=self.events_before.mT,
            splits=np.pad(self.polya.splits, ((0, -len(self.polya.splits) % LANES), (0, 0))),
            leaf_weight=weight,
            condition=np.array(self.condition, dtype=np.int64),
            observed=np.array(trials.observed, order="C"),
            placement=self.placement,
            warp_map=np.ascontiguousarray(self.basis.map),
            widths=pins.widths if pins else np.zeros(0),
            pinned=pins.pinned if pins else np.zeros((trials.n_trials, 0), bool),
            log_pace=self.log_pace,
            constants=np.array([even.domain[0], even.intervals, self.keeps_counts, even.panels]),
        )

    def tabulate(self, templates: np.ndarray) -> Tables:
        """Ready log-intensity coefficients (condition, unit, coefficient) for `score`."""
        even, coefficients = self.splines.even, as_kernel_takes(self.splines.evened(templates))
        return tabulate(coefficients, float(even.intervals), even.panels)

    def score(
        self,
        tables: Tables,
        warps: np.ndarray,
        noise: Noise,
        rows: np.ndarray | None = None,
        derivatives: int = IN_ALL,
    ) -> Scores:
        """Score the trials `rows` (by default, all) under warp coefficients, one row each."""
        rows = np.arange(self.trials.n_trials) if rows is None else rows.astype(np.int64)
        warps, data = as_kernel_takes(warps), self.data
        work = self.trials.n_events / self.trials.n_trials + 4 * self.shape[1] * self.polya.leaves
        first, *others = spread(
            lambda x: score(tables, warps[x], rows[x], noise, data, int(derivatives)),
            shares(len(rows), work),
        )
        scores = first.joined(others)
        for part in (scores.log_likelihood, *scores[3:-1], *scores.noise_gradient):
            part *= self.tempering.power
        if self.splines.local_knots and derivatives == IN_ALL:
            return scores._replace(event_sums=scores.event_sums @ self.splines.to_even.T)
        return scores

    def log_likelihood(
        self, tables: Tables, warps: np.ndarray, noise: Noise, rows: np.ndarray | None = None
    ) -> np.ndarray:
        """The same rows' log-likelihood (row, unit) alone, which is quicker."""
        return self.score(tables, warps, noise, rows, NO_DERIVATIVES).log_likelihood

    def steady_log_likelihood(self, noise: Noise) -> np.ndarray:
        """The log-likelihood (trial, unit) at the baseline: the mixture's, if lapses are sure."""
        flat = np.log(noise.baseline)[:, None] + np.zeros((*self.shape, self.splines.size))
        unwarped = np.zeros((self.trials.n_trials, self.basis.size))
        sure = noise._replace(lapse_odds=np.array([1e300]))
        return self.log_likelihood(self.tabulate(flat), unwarped, sure)
