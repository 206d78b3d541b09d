"""All that is read off a fit at one level, worked out once for the tables and the report."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeswarp.analysis import advice, locking
from bayeswarp.analysis.following import Following, following, following_delays, improvement
from bayeswarp.analysis.marks import Names, apply_column, as_names, marked_times
from bayeswarp.checks import check, verdicts, warnings_from
from bayeswarp.checks.variation import unresolved_timing, variation
from bayeswarp.data.labels import locate
from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError, require_choice
from bayeswarp.inference.convergence import TEMPLATE_ESS, TEMPLATE_RHAT, WARP_RHAT
from bayeswarp.model.covariates import MOVES, TIMING
from bayeswarp.model.specification import Specification
from bayeswarp.result.bands import require_level
from bayeswarp.result.fit import BANDS, Fit, record_of
from bayeswarp.result.timing import timing_rhat
from bayeswarp.threads import spread

ABSURD = 10  # times the largest count, past which a fitted total shows that the fit broke down
MOMENTS = 10  # about as many independent slopes as the times of one window hold
# The results that can each be reliable without the others.
PARTS = TEMPLATES, SCALES, WARPS = (
    "the templates",
    "the overall timing and effects",
    "each trial's warp",
)


@dataclass(frozen=True, eq=False)
class Results:
    """A fit, the bands, rasters and marks to show, and a simulation's true template."""

    fit: Fit
    level: float
    band: str
    truth: xr.DataArray | None = None
    rasters: tuple[Any, ...] = ()
    marks: tuple[str, ...] = ()
    among: int = 1  # units that were fitted one by one, whose number the verdicts allow for

    def __post_init__(self) -> None:
        if not isinstance(self.fit, Fit):
            raise InputError("Give a Fit, from bayeswarp.fit or bayeswarp.load.")
        require_level(self.level)
        require_choice("band", self.band, BANDS)

    def work_out(self) -> None:
        """Do the slow parts side by side, and not one by one as each is first wanted."""
        slow = "summary", "following", "per_trial", "checks", "variation", "answers", "differences"
        apart = slow[:1] if self.method == "alignment" else slow  # the rest then follow from it
        spread(partial(getattr, self), apart)

    @property
    def method(self) -> str:
        """How the fit was made."""
        return self.fit.settings.method

    @property
    def model(self) -> Specification:
        """The model that the draws are of. For the warp "auto", `Fit.model` is only its summary."""
        return record_of(self.fit).design.model

    @cached_property
    def reliable(self) -> tuple[str, ...]:
        """The `PARTS` that findings may rest on: those on which the chains, if any, agree."""
        if self.ran_away or advice.UNSAFE in self.fit.warnings:
            return ()
        if (found := self.fit.diagnostics) is None:
            return PARTS
        agreed = (
            found.template_rhat <= TEMPLATE_RHAT and found.min_ess >= TEMPLATE_ESS,
            (found.scale_rhat or found.warp_rhat) <= WARP_RHAT,
            found.warp_rhat <= WARP_RHAT,
        )
        return () if found.divergences else tuple(compress(PARTS, agreed))

    @cached_property
    def ran_away(self) -> bool:
        """Whether a total is absurd. Those of templates with no events are the prior's."""
        counts = self.fit.trials.counts
        has_events = record_of(self.fit).design.membership @ counts > 0
        totals = self.answers["mean"][self.answers["quantity"] == "total"].to_numpy()
        sane = totals.reshape(has_events.shape) < ABSURD * (counts.max(axis=0) + 1)
        return not sane[has_events].all()

    @property
    def command(self) -> str | None:
        """The command that made the fit, if one did."""
        return record_of(self.fit).command

    @cached_property
    def summary(self) -> xr.Dataset:
        """The templates and warps, with their bands."""
        return self.fit.summary(self.level, band=self.band)

    @cached_property
    def answers(self) -> pd.DataFrame:
        """Each template's headline numbers."""
        return self.fit.answers(self.level, band=self.band)

    @cached_property
    def per_trial(self) -> pd.DataFrame:
        """A row a trial."""
        return self.fit.per_trial(self.level)

    @cached_property
    def effects(self) -> pd.DataFrame | None:
        """The regressions' coefficients. None without a formula."""
        present = record_of(self.fit).design.covariates.rows_of(*MOVES)
        return self.fit.effects(self.level) if present else None

    @cached_property
    def timing(self) -> pd.DataFrame | None:
        """The slopes of the whole warp. None without that formula."""
        return self.fit.timing(self.level) if self.model.timing_by else None

    @cached_property
    def judged_timing(self) -> pd.DataFrame:
        """Those slopes with verdicts that allow for the many times. Empty without that formula.

        Each is reliable if the chains agree on it. They are slowest where it is least known.
        """
        if self.timing is None:
            return pd.DataFrame(columns=["term", "reliable", *locking.SIMULTANEOUS])
        record, found = record_of(self.fit), self.fit.diagnostics
        events = locking.on_events(self.fit, TIMING).repeat(self.timing["time"].nunique())
        agreed: Any = SCALES in self.reliable
        if found and not (agreed or found.divergences or self.ran_away):
            agreed = timing_rhat(record.timing_slopes, record.settings.chains) <= WARP_RHAT
        reliable = agreed & (not self.is_misled)
        return locking.judged(self.timing, events, self.level, MOMENTS * self.among, reliable)

    @cached_property
    def clear_terms(self) -> list[str]:
        """The terms, of any formula, that timing clearly goes with."""
        clear = "reliable and (lower_simultaneous > 0 or upper_simultaneous < 0)"
        terms = *self.judged_timing.query(clear)["term"], *self.clear_slopes.get("term", ())
        return list(dict.fromkeys(terms))

    @property
    def is_misled(self) -> bool:
        """Whether a few values of a column may have misled a slope."""
        return any(record_of(self.fit).design.covariates.doubts(self.fit.trials))

    @cached_property
    def slopes(self) -> pd.DataFrame:
        """The effects with their verdicts. Empty without a formula."""
        if self.effects is None:
            return pd.DataFrame()
        events = locking.on_events(self.fit, *MOVES)
        reliable = SCALES in self.reliable and not self.is_misled
        return locking.judged(self.effects, events, self.level, self.among, reliable)

    @cached_property
    def clear_slopes(self) -> pd.DataFrame:
        """The reliable effects on timing whose intervals omit zero."""
        if self.slopes.empty:
            return self.slopes
        clear = "lower_simultaneous > 0 or upper_simultaneous < 0"
        return self.slopes.query(f"reliable and part != 'gain' and ({clear})")

    @cached_property
    def support(self) -> dict[str, np.ndarray]:
        """For each clear slope of latency, the held-out gains (trial, unit) of aligning by it."""
        covariates = record_of(self.fit).design.covariates
        terms = covariates.values * covariates.deviations
        return {
            x.term: following_delays(self.fit, x.mean * terms[x.Index])
            for x in self.clear_slopes.itertuples()
            if x.part == "latency" and self.fit.trials.n_units > 1
        }

    @cached_property
    def following(self) -> Following | None:
        """Each unit, aligned by the others. None without two units and warps, or with landmarks."""
        if self.fit.trials.n_units < 2 or self.model.warp == "none" or self.model.landmarks:
            return None
        return following(self.fit, np.random.default_rng(self.fit.settings.seed))

    @cached_property
    def per_unit(self) -> pd.DataFrame:
        """A row a unit: how much aligning it by the others improves its held-out fit."""
        trials = self.fit.trials
        untested = np.full((1, trials.n_units), np.nan)
        table = improvement(untested if self.following is None else self.following.scores)
        ids = [None] if trials.units is None else trials.units
        return pd.DataFrame({"unit": ids, "n_events": trials.counts.sum(axis=0)}).join(table)

    @cached_property
    def marked(self) -> dict[str, np.ndarray]:
        """The times (trial,) that rasters mark: those that were asked for, then the model's."""
        return marked_times(self.fit, self.marks) | marked_times(self.fit)

    @cached_property
    def aligned_marks(self) -> dict[str, pd.DataFrame]:
        """The columns that were asked for, through the warps."""
        return {name: apply_column(self.fit, name, self.level) for name in self.marks}

    @cached_property
    def differences(self) -> dict[Any, xr.Dataset]:
        """Each later condition's templates minus the first's. Empty without a posterior."""
        if self.fit.trials.conditions is None or self.method == "alignment":
            return {}
        first, *others = self.fit.trials.conditions
        return {x: self.fit.difference(x, first, self.level) for x in others}

    @cached_property
    def checks(self) -> xr.Dataset | None:
        """The checks of the model. None without a posterior."""
        return None if self.method == "alignment" else check(self.fit)

    @cached_property
    def verdicts(self) -> dict[str, Any]:
        """What the checks found. Empty without a posterior."""
        return {} if self.checks is None else verdicts(self.checks)

    @cached_property
    def variation(self) -> pd.DataFrame | None:
        """The shares of timing, gain and other noise. None without a posterior."""
        draws, rng = record_of(self.fit).draws, np.random.default_rng(self.fit.settings.seed)
        return None if draws is None else variation(draws, self.level, rng)

    @cached_property
    def unresolved_timing(self) -> float:
        """The share of the warps' variance that is doubt. NaN without warps or a posterior."""
        draws = record_of(self.fit).draws
        return np.nan if draws is None else unresolved_timing(draws)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """The fit's warnings and those of the checks."""
        return (*self.fit.warnings, *([] if self.checks is None else warnings_from(self.checks)))


def results_of(fit: Fit, level: float, band: str, rasters: Any, marks: Names) -> Results:
    """Check a user's arguments, and give the results that they ask for."""
    results = Results(fit, level, band)
    marks = tuple(marked_times(fit, as_names(marks)))
    return replace(results, rasters=chosen_units(fit.trials, rasters), marks=marks)


def chosen_units(trials: Trials, wanted: Any) -> tuple[Any, ...]:
    """The data's own ids of the units whose rasters are wanted, if any are."""
    if wanted is None:
        return ()
    if trials.units is None:
        raise InputError("The data has no units, and its one raster is shown. Leave out --raster.")
    return tuple(trials.units[locate(trials.units, wanted, "unit")])


def made_by(fit: Fit, command: str | None) -> Fit:
    """The fit with the command that made it on record."""
    return fit if command is None else Fit(replace(record_of(fit), command=command))
