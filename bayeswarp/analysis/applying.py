"""A fit's warps, applied to other events, to new trials and to sampled signals."""

import warnings
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from alignment.simulation import Seed
from alignment.warps import identity
from bayeswarp.analysis import advice
from bayeswarp.analysis.many import fit_in_worker
from bayeswarp.data.clocks import NONE
from bayeswarp.data.labels import counted, listing, locate, positions
from bayeswarp.data.readers import read
from bayeswarp.data.readers.windows import INFERRED, NoWindowError
from bayeswarp.data.times import SECONDS, as_times
from bayeswarp.data.trials import Trials, binned_like
from bayeswarp.errors import FitWarning, InputError
from bayeswarp.inference.predictive import Prediction, predict
from bayeswarp.model.clock import place_in_trial
from bayeswarp.model.design import Design
from bayeswarp.model.labelling import time_grid
from bayeswarp.modelling import Model
from bayeswarp.parallel import map_tasks, spawn_seeds
from bayeswarp.result.answers import posterior_per_trial
from bayeswarp.result.bands import require_level
from bayeswarp.result.fit import Fit, as_grid, record_of
from bayeswarp.result.summary import mean_warps

FAR = 20  # lengths of a trial, or deviations of a covariate, that no ordinary new trial is off by


def apply(
    fit: Fit, events: Any, *, new_trials: bool = False, level: float = 0.95, **options: Any
) -> pd.DataFrame:
    """Move events onto template time.

    Parameters
    ----------
    fit : Fit
    events : Trials, or anything that `read` takes
        On the same clock as the events that were fitted.
    new_trials : bool
        If false, these are other events of the fitted trials, such as licks or a unit that was
        left out, and each goes through its trial's mean warp. If true, each trial's warp is
        inferred from its events in the fitted units, against the templates as they are. New
        trials need the fit's column of conditions, and by default have the fit's window.
    level : float
        The probability of the intervals of new trials' latencies.
    **options
        For `read`.

    Returns
    -------
    pandas.DataFrame
        A row an event: `trial`, [`unit`,] `time`, `aligned_time`. New trials add `ambiguous`, and
        the trial's `latency`, `latency_lower` and `latency_upper`, as in `Fit.per_trial`.

    Warns
    -----
    FitWarning
        For events that were left out or lie outside their trial, for ambiguous new trials, and for
        columns of new trials that their warps lean on, and so cannot predict.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> trials = Trials.from_arrays([[0.2, 0.3, 0.4], [0.5, 0.6, 0.7]])
    >>> fit = bw.fit(trials, Model(warp="none"), method="laplace", rng=0)
    >>> apply(fit, pd.DataFrame({"trial": [0, 1], "time": [0.1, 0.9]})).round(3)
       trial  time  aligned_time
    0      0   0.1           0.1
    1      1   0.9           0.9
    """
    require_level(level)
    events = events_for(fit, events, new_trials, options)
    return _align_new(fit, events, level) if new_trials else _move(fit, events)


def events_for(fit: Fit, events: Any, new_trials: bool, options: dict[str, Any]) -> Trials:
    """The events that a fit is applied to, read and checked."""
    if not isinstance(events, Trials):
        events = _read(fit.trials, events, new_trials, options)
    elif options:
        raise InputError(f"Trials are already read, and take no {listing(options)}. Leave it out.")
    _require_fits_unit(fit.trials, events)
    return binned_like(events, fit.trials) if new_trials else events


def apply_signal(fit: Fit, signal: xr.DataArray, *, time: ArrayLike | None = None) -> xr.DataArray:
    """Resample a signal of the fitted trials, such as a field potential, on template time.

    Parameters
    ----------
    fit : Fit
    signal : xarray.DataArray
        With the coordinates `trial` (the fit's ids) and `time` (increasing, on the events' clock),
        and any other dimensions. Values are moved and interpolated linearly, never rescaled.
    time : array_like, shape (n_times,), optional
        Template times; by default those of `Fit.summary`.

    Returns
    -------
    xarray.DataArray
        NaN where a trial's window or its samples do not reach.
    """
    if not isinstance(signal, xr.DataArray) or not {"trial", "time"} <= set(signal.indexes):
        raise InputError(
            "Give the signal as xarray.DataArray(values, coords={'trial': ids, 'time': times})."
        )
    sampled = as_times(signal["time"].values, "The signal's time", fit.trials.time_unit)
    if len(sampled) < 2 or not (np.diff(sampled) > 0).all():
        raise InputError("The signal needs two or more times, in increasing order. Sort them.")
    trials, warps = fit.trials, record_of(fit).mean_warps
    time = (
        record_of(fit).design.clock.to_user(time_grid(record_of(fit).design))
        if time is None
        else as_grid(time, fit.trials)
    )
    rows = fitted_rows(trials, signal.indexes["trial"])
    tolerance = 1e-9 * record_of(fit).design.clock.length
    reached = (time > warps[rows, :1] - tolerance) & (time < warps[rows, -1:] + tolerance)
    place = np.array([np.interp(time, warps[i], identity(warps.shape[1])) for i in rows])
    place = record_of(fit).design.uncarried(place, rows[:, None])
    clock_time = trials.start[rows, None] * (1 - place) + trials.stop[rows, None] * place
    reached &= (clock_time > sampled[0] - tolerance) & (clock_time < sampled[-1] + tolerance)

    dims = "trial", "time"
    sample = np.interp(clock_time, sampled, np.arange(len(sampled)))
    before = xr.Variable(dims, np.minimum(sample.astype(int), len(sampled) - 2))
    share = xr.Variable(dims, np.where(reached, sample - before.values, np.nan))
    signal = signal.drop_vars([name for name, x in signal.coords.items() if "time" in x.dims])
    left, right = (signal.isel(trial=slice(None), time=before + step) for step in (0, 1))
    moved = left * (1 - share) + right * share
    return moved.transpose(*signal.dims).assign_coords(time=time).assign_attrs(signal.attrs)


def cross_align(
    trials: Trials,
    model: Model | None = None,
    *,
    units: Any = None,
    executor: Executor | None = None,
    rng: Seed = None,
    **options: Any,
) -> pd.DataFrame:
    """Align each unit by warps that were fitted to the other units alone.

    Aligning the very events that fitted the warps sharpens even noise. Structure that shows here
    is shared with the other units.

    Parameters
    ----------
    trials : Trials
    model : Model, optional
    units : id or sequence of ids, optional
        The units to align, by default all. Each costs one fit.
    executor : concurrent.futures.Executor, optional
        As in `fit_many`.
    rng : int or numpy.random.Generator, optional
    **options
        As in `fit`; ``method="laplace"`` is quick, and enough for mean warps.

    Returns
    -------
    pandas.DataFrame
        A row an event, unit after unit: `trial`, `unit`, `time`, `aligned_time`.
    """
    if trials.units is None or trials.n_units < 2:
        raise InputError("Aligning a unit by the others needs two or more units.")
    columns = range(trials.n_units) if units is None else locate(trials.units, units, "unit")
    seeds, progress = spawn_seeds(rng, trials.n_units), options.pop("progress", False)
    tasks = [(trials.units[u], seeds[u]) for u in columns]
    task = partial(_by_the_others, trials, model, options)
    tables, doubts = zip(*map_tasks(task, tasks, executor, progress=progress), strict=True)
    for (unit, _), each in zip(tasks, doubts, strict=True):
        for doubt in each:
            _warn(f"Without unit {unit}: {doubt}")
    return pd.concat(tables, ignore_index=True)


def _by_the_others(
    trials: Trials, model: Model | None, options: dict[str, Any], task: tuple[Any, int]
) -> tuple[pd.DataFrame, list[str]]:
    """One unit's aligned events, and the doubts about the warps that moved them."""
    unit, seed = task
    others = trials.select(units=pd.Index(trials.units).drop(unit))
    fit = fit_in_worker(others, model, seed, **options)
    doubts = list(advice.on_ambiguity(record_of(fit).design, record_of(fit).ambiguous))
    if fit.diagnostics and not fit.diagnostics.converged:
        doubts.append("The sampler did not converge. Try more draws.")
    return _move(fit, trials.select(units=[unit])), doubts


def _read(fitted: Trials, source: Any, new_trials: bool, options: dict[str, Any]) -> Trials:
    one_window = np.ptp(fitted.start) == np.ptp(fitted.stop) == 0
    fitted_window: dict[str, Any] = {"window": (fitted.start.min(), fitted.stop.max())}
    try:
        events = read(source, **(fitted_window if new_trials and one_window else {}) | options)
    except NoWindowError:
        if new_trials:
            raise
        events = read(source, **options | fitted_window)
    for note in events.notes:
        if new_trials or not note.startswith(INFERRED):  # the fit has its own windows
            _warn(note)
    return events


def _require_fits_unit(fitted: Trials, events: Trials) -> None:
    if len({fitted.time_unit, events.time_unit} - {None}) > 1:
        rate = SECONDS[str(fitted.time_unit)] / SECONDS[str(events.time_unit)]
        raise InputError(
            f"The fit is in {fitted.time_unit}, but these events are in {events.time_unit}. "
            f"Convert them, or have their times divided with --sample-rate {rate:g}"
        )


def _require_like_the_fitted(design: Design, new: Design) -> None:
    """Refuse trials whose lengths or covariates can only be in another unit or on another clock."""
    if not 1 / FAR < np.median(new.placement[:, 2]) < FAR:
        raise InputError(
            f"The new trials are {np.median(new.trials.stop - new.trials.start):g} long, and the "
            f"fitted ones {design.clock.length:g}. Give them in the fit's unit of time."
        )
    for effect, values in zip(design.covariates.effects, new.covariates.values, strict=True):
        far = np.abs(values) > FAR + np.abs(design.covariates.values).max()
        is_time = any(design.covariates.clocks.get(x, NONE) != NONE for x, _ in effect.factors)
        if far.any() and is_time:
            raise InputError(
                f"In trial {listing(new.trials.table.index[far])}, {effect.term!r} is over {FAR} "
                "deviations from its fitted values. Give it on the clock and in the unit that it "
                "had in the fit, or leave out the trials where it is a code for missing."
            )


def fitted_rows(fitted: Trials, ids: pd.Index) -> np.ndarray:
    """The rows of these trials among the fitted ones, which must have them all."""
    rows = positions(fitted.table.index, ids)
    if (rows < 0).any():
        raise InputError(
            f"The fit has no trial {listing(ids[rows < 0].unique())}. Its trials are "
            f"{listing(fitted.table.index)}. Keep only those, or align events of other trials with "
            "--new-trials (new_trials=True)."
        )
    return rows


def _move(fit: Fit, events: Trials) -> pd.DataFrame:
    with_events, trial = np.unique(events.trial_index, return_inverse=True)
    rows = fitted_rows(fit.trials, events.table.index[with_events])[trial]
    outside = np.abs(place_in_trial(fit.trials, events.time, rows) - 0.5) > 0.5 + 1e-9
    if outside.any():
        _warn(
            f"Outside the fitted windows, where a warp is only continued in a straight line: "
            f"{outside.sum():,} of {counted(events.n_events, 'event')}. Check that they are on "
            "the fit's clock."
        )
    elif len(rows) >= 5 and np.abs(events.time).max() < np.ptp(fit.trials.time) / 200:
        _warn("All events lie at time 0, on the fit's scale. Check that they are in its unit.")
    aligned = record_of(fit).design.aligned(record_of(fit).mean_warps, events.time, rows)
    return events.events.assign(aligned_time=aligned)


def laid_over(fit: Fit, events: Trials, supposed: dict[str, float] | None = None) -> Design:
    """The fit's design over new trials, with `supposed` values in place of some columns."""
    design, trials = record_of(fit).design, _in_fitted_units(fit.trials, events)
    new = design.over(trials, _conditions(fit.trials, events), supposed)
    _require_like_the_fitted(design, new)
    start, length, _ = new.placement.T
    if (apart := (start >= 1) | (start + length <= 0)).any():
        raise InputError(
            f"Trial {listing(events.table.index[apart])} lies wholly outside the template's "
            "window. Put new trials on the fit's clock, for example with --align-to."
        )
    return new


def infer_warps(fit: Fit, events: Trials) -> tuple[Design, Prediction]:
    """The design over new trials, and their warps against the fitted templates."""
    draws, numeric = record_of(fit).posterior, record_of(fit).design.covariates.clocks
    if absent := sorted(set(numeric) - {*events.table, "trial"}):
        raise InputError(
            f"The new trials have no column {listing(absent)}, which the fit's formula needs. Give "
            "it (--trials), or estimate it from their events with predict."
        )
    new = laid_over(fit, events)
    with threadpool_limits(1):
        prediction = predict(draws, new, np.random.default_rng([fit.settings.seed, 1]))
    for doubt in (
        *advice.on_ambiguity(new, prediction.ambiguous),
        *advice.on_particles(new, prediction.particles),
    ):
        _warn(doubt)
    return new, prediction


def _align_new(fit: Fit, events: Trials, level: float) -> pd.DataFrame:
    new, prediction = infer_warps(fit, events)
    if used := sorted({*new.covariates.columns, *new.model.landmarks} - {fit.trials.by}):
        _warn(
            f"These warps and latencies lean on the new trials' own {listing(used)}, so to predict "
            "that from them would be circular. Use predict, which does not look at it."
        )
    rng, rows = np.random.default_rng(fit.settings.seed), events.trial_index
    ends = posterior_per_trial(prediction.draws, level, rng)["latency"][:, rows]
    return events.events.assign(
        aligned_time=new.aligned(mean_warps(prediction.draws), events.time, rows),
        ambiguous=prediction.ambiguous[rows],
        **dict(zip(("latency", "latency_lower", "latency_upper"), ends, strict=True)),
    )


def _in_fitted_units(fitted: Trials, events: Trials) -> Trials:
    """Keep the events of the fitted units, and mask the fitted units that `events` lacks."""
    if fitted.units is None or events.units is None:
        if fitted.n_units == events.n_units == 1:
            return events
        raise InputError(
            "Only one of the fit and the new trials names its units. Give both the same unit ids."
        )
    column = positions(fitted.units, events.units)
    known = column >= 0
    if not known.any():
        raise InputError(f"The new trials have none of the fitted units: {listing(fitted.units)}.")
    if not known.all():
        _warn(f"Not in the fit, and so moved by the others: unit {listing(events.units[~known])}.")
    if len(absent := fitted.units.delete(column[known])):
        _warn(f"Not in the new trials, and so taken as unobserved: unit {listing(absent)}.")
    observed = np.zeros((events.n_trials, fitted.n_units), dtype=bool)
    observed[:, column[known]] = events.observed[:, known]
    kept = known[events.unit_index]
    return replace(
        events,
        time=events.time[kept],
        trial_index=events.trial_index[kept],
        unit_index=column[events.unit_index[kept]],
        units=fitted.units,
        observed=observed,
    )


def _conditions(fitted: Trials, events: Trials) -> np.ndarray:
    if fitted.conditions is None:
        return np.zeros(events.n_trials, dtype=int)
    column = events.by or fitted.by
    if column not in events.table:
        raise InputError(
            f"The fit has a template for each {fitted.by!r}. Give the new trials a table with "
            "that column (--trials); if their conditions are not known, see decode."
        )
    condition = positions(fitted.conditions, events.table[column])
    if (condition < 0).any():
        raise InputError(
            f"The fit has no condition {listing(events.table[column][condition < 0].unique())}. "
            f"Keep the trials in one of: {listing(fitted.conditions)}."
        )
    return condition


def _warn(doubt: str) -> None:
    warnings.warn(doubt, FitWarning, skip_file_prefixes=(__file__.removesuffix(".py"),))
