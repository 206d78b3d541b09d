"""A trial column, such as a reaction time, predicted from the events of new trials."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayeswarp.analysis.applying import events_for, laid_over
from bayeswarp.data.clocks import NONE
from bayeswarp.data.labels import listing, positions
from bayeswarp.data.trials import Trials, timetable_of
from bayeswarp.errors import InputError, warn_of
from bayeswarp.inference.inversion import Empirical, draw_covariate
from bayeswarp.model.design import Design
from bayeswarp.result.answers import ENDS
from bayeswarp.result.bands import interval, require_level
from bayeswarp.result.fit import Fit, record_of


def predict(
    fit: Fit, events: Any, target: str, *, level: float = 0.95, **options: Any
) -> pd.DataFrame:
    """Predict a column of new trials from their events, with an interval.

    The fit's regression is inverted by Bayes' rule, with each trial's warp integrated out. The
    prior is the column's distribution over the fitted trials of the same condition.

    Parameters
    ----------
    fit : Fit
        With the column, as numbers, in a formula.
    events : Trials, or anything that `read` takes
        As for ``apply(new_trials=True)``. They need the formulas' other columns. If they have the
        target too, it is not looked at.
    target : str
    level : float
    **options
        For `read`.

    Returns
    -------
    pandas.DataFrame
        `trial`, `mean`, `lower`, `upper`, in the unit and on the clock that the fitted column had.

    Warns
    -----
    FitWarning
        For trials that were fitted, whose errors would look too small.
    """
    if not isinstance(fit, Fit):
        raise InputError("predict takes a Fit, from bayeswarp.fit or bayeswarp.load.")
    require_level(level)
    draws, design = record_of(fit).posterior, record_of(fit).design
    _require_predictable(design, target)
    events = events_for(fit, events, True, options)
    known = timetable_of(fit.trials).read(target, like=design.covariates.clocks[target]).values
    ends = known.min(), known.max()
    new = replace(laid_over(fit, events, {target: ends[0]}), tempering=design.tempering)
    low = new.covariates.values
    high = design.over(new.trials, new.condition, {target: ends[1]}).covariates.values
    _warn_of_fitted(fit.trials, new.trials)

    def supposing(values: np.ndarray) -> Design:  # each term is linear in the target
        between = low + (high - low) * (values - ends[0]) / np.ptp(ends)
        return replace(new, covariates=replace(new.covariates, values=between))

    prior = Empirical.of(known, design, new.condition)
    with threadpool_limits(1), np.errstate(all="ignore"):
        rng = np.random.default_rng([fit.settings.seed, 2])
        values = interval(draw_covariate(draws, new, supposing, prior, rng), level)
    table = pd.DataFrame(_as_given(design, new.trials, target, values).T, columns=ENDS)
    return table.set_axis(events.table.index).rename_axis("trial").reset_index()


def _require_predictable(design: Design, target: str) -> None:
    covariates = design.covariates
    if not isinstance(target, str):
        raise InputError(f"target must be the name of a column, not {target!r}.")
    if target in covariates.levels or target == design.trials.by:
        raise InputError(f"{target!r} holds levels, not numbers. To tell them apart, use decode.")
    if target in design.model.landmarks:
        raise InputError(
            f"{target!r} is a landmark, which new trials would need. Fit it in a formula instead, "
            "with --timing-by or --latency."
        )
    if target not in covariates.clocks:
        others = f" Or choose from: {listing(covariates.clocks)}." * bool(covariates.clocks)
        raise InputError(
            f"The fit has no formula with {target!r}. Fit again with it in --timing-by, --latency, "
            f"--stretch or --gain-by.{others}"
        )


def _warn_of_fitted(fitted: Trials, new: Trials) -> None:
    rows = positions(fitted.table.index, new.table.index)
    sums = [np.bincount(x.trial_index, x.time, x.n_trials) for x in (fitted, new)]
    if (seen := (rows >= 0) & (sums[1] != 0) & np.isclose(sums[0][rows], sums[1], 1e-12)).any():
        warn_of(
            f"Trial {listing(new.table.index[seen])} was fitted, with its value of the column, so "
            "its error will look too small. Judge predictions on trials that the fit has not seen."
        )


def _as_given(design: Design, new: Trials, name: str, values: np.ndarray) -> np.ndarray:
    """Put values (..., trial) that count from time 0 back on the column's clock and in its unit."""
    if (clock := design.covariates.clocks[name]) == NONE:
        return values
    times = timetable_of(new, design.clock.common)
    return (values - times.elapsed(0 * new.start, clock)) / timetable_of(design.trials).scale(name)
