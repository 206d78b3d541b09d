"""A model laid over one data set: its bases, and the arrays that the likelihood reads."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError
from bayeswarp.model import kernel
from bayeswarp.model.clock import Clock, place_in_trial
from bayeswarp.model.families import ACTION_EXPONENTS, FAMILIES, WarpBasis
from bayeswarp.model.specification import Specification
from bayeswarp.model.splines import Splines

COARSEST = 40  # knot intervals in the window, before the events ask for more
MARGIN = 0.25  # how far past the trials a template reaches when warps move their ends
FARTHEST = 1.0  # how far past its window a template follows an unusually long trial
MODEL_LIMITS = {
    "curvature": 50_000_000,
    "parameters": 500_000,
    "trains": 2_000_000,
    "draws": 2_000_000_000,
}


@dataclass(frozen=True, eq=False)
class Design:
    """Trials, a model, and the clock and bases that join them."""

    trials: Trials
    model: Specification
    clock: Clock
    splines: Splines
    basis: WarpBasis
    shape: tuple[int, int]  # the numbers of conditions and of units
    condition: np.ndarray  # (trial,)

    @classmethod
    def of(cls, trials: Trials, model: Specification) -> "Design":
        """Lay a model over trials, choosing the sizes that it leaves open."""
        family = FAMILIES[model.warp]
        events_a_trial = trials.n_events / trials.n_trials
        cosines = model.cosines or int(np.clip(np.sqrt(events_a_trial) / 1.5, 6, 24))
        basis = WarpBasis(family, cosines * family.smooth)
        condition = trials.condition_index
        shape = int(condition.max()) + 1, trials.n_units
        design = cls(trials, model, Clock.of(trials), Splines(COARSEST), basis, shape, condition)
        return design.with_intervals(model.knot_intervals or COARSEST)

    def require_within_limits(self, draws: int = 0) -> None:
        """Refuse a model that is too large to fit."""
        templates, size = self.shape[0] * self.shape[1], self.splines.size
        parameters = templates * size + self.trials.n_trials * self.basis.size
        amounts = {
            "curvature": (templates * size**2, "templates times coefficients squared"),
            "parameters": (parameters, "parameters"),
            "draws": (draws * parameters, "draws times parameters"),
            "trains": (self.trials.counts.size, "trials times units"),
        }
        for name, (amount, words) in amounts.items():
            if amount > MODEL_LIMITS[name]:
                raise InputError(
                    f"The model has {amount:,} {words}, past the limit of {MODEL_LIMITS[name]:,}. "
                    "Fit fewer units, conditions or trials at a time, or use smaller bases or "
                    "fewer draws."
                )

    def with_intervals(self, intervals: int) -> "Design":
        """Give the same design with this many knot intervals in the window."""
        start, length = self.placement[:, 0], self.placement[:, 1]
        overhang = np.clip([-start.min(), (start + length).max() - 1], 0, FARTHEST)
        reach = overhang + MARGIN * self.basis.family.free_ends
        before, after = np.ceil(np.round(reach * intervals, 6)).astype(int).tolist()
        return replace(self, splines=Splines(intervals, before, after))

    def with_steep_ends(self) -> "Design":
        """Give the same design, with warps and templates that may be powers at the ends."""
        return replace(self, basis=replace(self.basis, steep_ends=True))

    def over(self, trials: Trials, condition: np.ndarray) -> "Design":
        """Lay the same bases over new trials of the same units, each in a fitted condition."""
        return replace(self, trials=trials, condition=np.asarray(condition))

    @property
    def exponent(self) -> int:
        """The power of the warp's slope in a trial's intensity."""
        return ACTION_EXPONENTS[self.model.action]

    @cached_property
    def fixed_bend_scale(self) -> np.ndarray:
        """The part (bend,) of the bends' prior scale that does not follow the roughness.

        With steep ends it has the bends of a rate in proportion to the distance from an end.
        """
        intervals = self.splines.intervals
        distance = (np.arange(self.splines.size - 2) + 0.5) / intervals
        ends = np.minimum(distance, distance[::-1]) ** -2 / np.sqrt(intervals)
        return np.append(self.model.priors.trend, ends * self.basis.steep_ends)

    @cached_property
    def placement(self) -> np.ndarray:
        """Each trial's start and length when unwarped, and its duration: (trial, 3)."""
        return self.clock.placement(self.trials, self.basis.family.fills_window)

    @cached_property
    def membership(self) -> np.ndarray:
        """One where a trial is in a condition, (condition, trial)."""
        return (self.condition == np.arange(self.shape[0])[:, None]).astype(float)

    @cached_property
    def averaging(self) -> np.ndarray:
        """The map (condition, trial) to the mean over each condition's trials."""
        return self.membership / np.maximum(self.membership.sum(axis=1, keepdims=True), 1)

    @property
    def position(self) -> np.ndarray:
        """Each event's place in its own trial, from 0 to 1."""
        return place_in_trial(self.trials, self.trials.time, self.trials.trial_index)

    @cached_property
    def data(self) -> kernel.Data:
        """The arrays that the likelihood reads."""
        trials, cells = self.trials, self.basis.cells
        place = self.position * cells
        cell = np.minimum(place.astype(np.int64), cells - 1)
        cell_counts = np.bincount(
            trials.trial_index * cells + cell, minlength=trials.n_trials * cells
        )
        return kernel.Data(
            cell=cell.astype(np.uint32),
            within=place - cell,
            unit=trials.unit_index.astype(np.uint32),
            first_event=np.append(0, trials.counts.cumsum()).astype(np.int64),
            cell_counts=cell_counts.reshape(-1, cells).astype(float),
            condition=np.array(self.condition, dtype=np.int64),
            observed=np.array(trials.observed, order="C"),
            placement=self.placement,
            warp_map=np.ascontiguousarray(self.basis.map),
            constants=np.array([self.splines.domain[0], self.splines.intervals, self.exponent]),
        )

    def centred(self, warps: np.ndarray) -> np.ndarray:
        """Make coefficients (..., trial, warp basis) sum to zero within each condition."""
        return warps - (self.averaging @ warps)[..., self.condition, :]

    def tabulate(self, templates: np.ndarray) -> kernel.Tables:
        """Ready log-intensity coefficients (condition, unit, coefficient) for `score`."""
        return kernel.tabulate(
            np.require(templates, float, ["C", "W"]), float(self.splines.intervals)
        )

    def score(
        self,
        tables: kernel.Tables,
        warps: np.ndarray,
        spread: np.ndarray,
        rows: np.ndarray | None = None,
    ) -> kernel.Scores:
        """Score the trials `rows` (by default, all) under warp coefficients, one row each."""
        rows = np.arange(self.trials.n_trials) if rows is None else rows
        # One layout and type for each argument, so that the kernel is compiled once.
        arrays = (
            np.require(x, requirements=["C", "W"]) for x in (warps, rows.astype(np.int64), spread)
        )
        return kernel.score(tables, *arrays, self.data)
