"""A model laid over one data set: its bases, its parameters and their priors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayeswarp.data.trials import Trials, timetable_of
from bayeswarp.model import terms
from bayeswarp.model.clock import Clock
from bayeswarp.model.covariates import Covariates
from bayeswarp.model.families import CELLS, WarpBasis
from bayeswarp.model.formulas import covariates_of
from bayeswarp.model.kernel.arrays import (
    Noise,
    as_kernel_takes,
)
from bayeswarp.model.landmarks import Landmarks
from bayeswarp.model.noise import PolyaTree
from bayeswarp.model.scoring import Scoring
from bayeswarp.model.slopes import Slope, slopes_of
from bayeswarp.model.specification import Specification
from bayeswarp.model.splines import GRADING, LocalKnots, Splines
from bayeswarp.model.tempering import Tempering

COARSEST = 40  # knot intervals in the window, before the events ask for more
MARGIN = 0.25  # how far past the trials a template reaches when warps move their ends
FARTHEST = 1.0  # how far past its window a template follows an unusually long trial


@dataclass(frozen=True)
class Learnt:
    """What the model takes from the finished search, beyond its bases. Each part may be empty."""

    unanchored: Sequence[int] = ()  # see `Design.anchors`
    anchored_at: Sequence[Sequence[float]] = ()
    log_scale: Sequence[float] = ()  # (warp basis,) see `terms.held_in_ratio`
    # Of lapses that were tried and left out: their log-odds' mode and deviation.
    lapses: Sequence[float] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Design(Scoring):
    """Trials, a model, and the clock and bases that join them."""

    covariates: Covariates
    shares_gain: bool = True  # false in fits of formats 1 and 2, whose gains are independent
    learnt: Learnt = field(default_factory=Learnt)

    @classmethod
    def of(
        cls, trials: Trials, model: Specification, covariates: Covariates | None = None
    ) -> "Design":
        """Lay a model over trials, choosing its open sizes. `covariates` stand for its formulas."""
        family = model.family
        events_a_trial = trials.n_events / trials.n_trials
        fewest = 12 if model.timing_by else 6  # a regression has all trials' events to resolve it
        pins = len(model.landmarks)
        cosines = model.cosines or int(np.clip(np.sqrt(events_a_trial) / 1.5, fewest, 24)) + pins
        basis = WarpBasis(family, min(cosines, CELLS - 1 - pins) * family.smooth)
        condition = trials.condition_index
        clock = Clock.of(trials)
        design = cls(
            trials=trials,
            clock=clock,
            basis=basis,
            model=model,
            splines=Splines(COARSEST),
            shape=(int(condition.max()) + 1, trials.n_units),
            condition=condition,
            covariates=covariates or covariates_of(trials, model),
        )
        if model.landmarks:
            landmarks = Landmarks.of(trials, clock, tuple(model.landmarks))
            basis = replace(basis, kinks=landmarks.kinks)
            design = replace(design, landmarks=landmarks, basis=basis)
        bins = clock.length / trials.resolution if trials.resolution else np.inf
        return design.with_intervals(model.knot_intervals or round(np.clip(bins, 2, COARSEST)))

    @property
    def n_parameters(self) -> int:
        """The number of coefficients of the templates and the warps."""
        templates = self.shape[0] * self.shape[1] * self.splines.size
        return templates + self.trials.n_trials * self.basis.size

    def with_intervals(self, intervals: int) -> "Design":
        """The same design with this many knot intervals in the window.

        The Pólya tree has as many leaves or more, lest a burst pass for a detail of the template.
        """
        leaves = CELLS * 2 ** max(int(np.ceil(np.log2(intervals / CELLS))), 0)
        polya = PolyaTree(leaves if self.model.noise == "auto" else 1)
        start, length = self.placement[:, 0], self.placement[:, 1]
        overhang = np.clip([-start.min(), (start + length).max() - 1], 0, FARTHEST)
        reach = overhang + MARGIN * self.basis.family.free_ends
        before, after = np.ceil(np.round(reach * intervals, 6)).astype(int).tolist()
        return replace(
            self,
            splines=Splines(intervals, before, after, local_knots=self.splines.local_knots),
            polya=polya,
        )

    def with_local_knots(self, local_knots: list[LocalKnots]) -> "Design":
        """The same design with more local knots, where the prior is looser."""
        return replace(
            self,
            splines=replace(self.splines, local_knots=(*self.splines.local_knots, *local_knots)),
        )

    def with_steep_ends(self) -> "Design":
        """The same design, with warps and templates that may be powers at the ends."""
        return replace(self, basis=replace(self.basis, steep_ends=True))

    def over(
        self, trials: Trials, condition: np.ndarray, supposed: Mapping[str, float] | None = None
    ) -> "Design":
        """Lay the same bases over new trials of the same units, each in a fitted condition."""
        table = trials.table
        if self.trials.conditions is not None:  # a formula sees the condition that is supposed
            table = table.assign(**{str(self.trials.by): self.trials.conditions[condition]})
        times = replace(timetable_of(trials, self.clock.common), table=table)
        covariates = self.covariates.over(times, condition, supposed)
        return replace(
            self,
            trials=trials,
            condition=np.asarray(condition),
            covariates=covariates,
            tempering=Tempering(),
            learnt=Learnt(),
            landmarks=self.landmarks and self.landmarks.over(trials),
        )

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each dimension of the parameters."""
        is_noisy = self.model.gain and self.model.noise == "auto"
        return {
            "condition": self.shape[0],
            "unit": self.shape[1],
            "trial": self.trials.n_trials,
            "coefficient": self.splines.size,
            "warp_basis": self.basis.size,
            "level": self.polya.levels,
            "effect": len(self.effects),
            "action": int(self.infers_action),
            "lapse": int(self.lapses),
            "shared": int(self.shares_gain and is_noisy and self.shape[1] > 1),
        }

    @property
    def labels(self) -> dict[str, Any]:
        """The names along those dimensions that have any; None where the data lacks one."""
        return {
            "condition": self.trials.conditions,
            "unit": self.trials.units,
            "trial": self.trials.table.index,
            "warp_basis": self.basis.names,
            "effect": [x.name for x in self.effects],
        }

    @cached_property
    def terms(self) -> dict[str, terms.Term]:
        """The parameters that have a normal or a log-normal prior, by name."""
        priors, gain = self.model.priors, self.model.gain
        table = terms.table(priors, self.basis, self.sizes, gain=gain, slopes=self.effects)
        scales = terms.held_in_ratio(
            table["warp_scale"], self.learnt.log_scale, self.trials.n_trials
        )
        return table | {"warp_scale": scales}

    @cached_property
    def effects(self) -> list[Slope]:
        """The regressions' coefficients. A timing term has one for each part of a warp."""
        return slopes_of(self.covariates, self.basis)

    @cached_property
    def effect_map(self) -> np.ndarray:
        """The map (trial, warp basis + 1, effect) to a warp's prior mean and the log mean gain."""
        rows, moved = [x.row for x in self.effects], np.array([x.moves for x in self.effects], str)
        parts = np.equal.outer(np.array([*self.basis.names, "gain"]), moved)
        return self.covariates.regressors(self.condition)[rows].T[:, None] * parts

    def noise(self, values: Mapping[str, np.ndarray]) -> Noise:
        """Gather what the likelihood needs from the terms' values."""
        effects = values["effects"]
        mean_gain = np.exp(self.effect_map[:, -1] @ effects) if effects.size else effects
        parts = *(values[name] for name in Noise._fields[:-1]), mean_gain
        return Noise(*map(as_kernel_takes, parts))

    @cached_property
    def fixed_difference_scale(self) -> np.ndarray:
        """The part (condition, unit, difference) of the prior's scale that is not the roughness.

        Noise gives it a floor. With steep ends it has the differences of a rate in proportion
        to the distance from an end. At a template's local knots it lets the log-rate turn freely
        at every knot.
        """
        knots, spacing = self.splines.knots, self.splines.spacing
        ends = (np.minimum(knots, 1 - knots).clip(0) + spacing / 2) ** -2 * np.sqrt(spacing)
        least = self.model.priors.least_roughness * np.sqrt(self.tempering.lost)[:, None]
        scale = np.hypot(least, ends * self.basis.steep_ends) * np.ones((*self.shape, 1))
        for c, u, low, high, intervals, turn in self.splines.local_knots:
            inside = (
                np.abs(knots - (low + high) / 2) <= (high - low) / 2 + GRADING / intervals + 1e-9
            )
            loose = turn * np.maximum(spacing, 1 / intervals) ** -2 * np.sqrt(spacing)
            scale[c, u] = np.maximum(scale[c, u], loose * inside)
        return np.insert(scale, 0, self.model.priors.trend, axis=-1)

    @cached_property
    def plain_difference(self) -> int:
        """A second difference that no local knot or end loosens. Whitening follows its scale."""
        return int(self.fixed_difference_scale.max(axis=(0, 1))[1:].argmin()) + 1

    def difference_scale(self, roughness: Any) -> Any:
        """The scale (..., condition, unit, difference) of the templates' prior."""
        follows = np.arange(self.splines.size - 1) > 0
        return (self.fixed_difference_scale**2 + follows * roughness[..., None] ** 2) ** 0.5

    @cached_property
    def log_jacobian(self) -> np.ndarray:
        """What takes each trial's log-density (trial,) from the model's time to the user's."""
        return -self.trials.counts.sum(axis=1) * np.log(self.clock.length)

    @cached_property
    def membership(self) -> np.ndarray:
        """One where a trial is in a condition, (condition, trial)."""
        return (self.condition == np.arange(self.shape[0])[:, None]).astype(float)

    @cached_property
    def averaging(self) -> np.ndarray:
        """The map (condition, trial) to the mean over each condition's trials."""
        return self.membership / np.maximum(self.membership.sum(axis=1, keepdims=True), 1)

    @cached_property
    def anchors(self) -> np.ndarray:
        """The weights (condition, trial) of the mean of the warps' coefficients that is held.

        Trials with several modes, or with no response, are left out. One trial's move to a far mode
        would else move all the others against a template that stays put.
        """
        members = self.membership.copy()
        members[:, list(self.learnt.unanchored)] = 0
        return members / np.maximum(members.sum(axis=1, keepdims=True), 1)

    @property
    def anchored_at(self) -> np.ndarray:
        """The value (condition, warp basis) at which it is held."""
        return np.array(self.learnt.anchored_at or np.zeros((self.shape[0], self.basis.size)))

    def centred(self, warps: np.ndarray) -> np.ndarray:
        """Make coefficients (..., trial, warp basis) sum to zero within each condition."""
        return warps - (self.averaging @ warps)[..., self.condition, :]
