"""Aligned events with each trial's aligned window, in the forms that other libraries take."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayeswarp.analysis.applying import events_for, fitted_rows, infer_warps
from bayeswarp.data import exports
from bayeswarp.data.clocks import CLOCK_ZERO, Timing
from bayeswarp.data.labels import counted, listing, positions
from bayeswarp.data.readers.windows import INFERRED
from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError, warn_of
from bayeswarp.model.design import Design
from bayeswarp.result.fit import Fit, record_of
from bayeswarp.result.summary import mean_warps

FORMS = {"trials": lambda trials: trials, "pynapple": exports.to_pynapple, "neo": exports.to_neo}
ALIGNED = "These times are aligned, by warps that were fitted to data. They are not as recorded."


def export(
    fit: Fit,
    to: str | os.PathLike[str] = "trials",
    *,
    events: Any = None,
    new_trials: bool = False,
    **options: Any,
) -> Any:
    """Aligned events, with each trial's columns and its aligned window.

    A rate is a count over the time that those windows cover. Times are under the mean warps, and
    the trials' own columns stay as they were recorded.

    Parameters
    ----------
    fit : Fit
    to : {"trials", "pynapple", "neo"}, or a path that ends in .nwb
    events : Trials, or anything that `read` takes, optional
        By default, those that were fitted.
    new_trials, **options
        As in `apply`.

    Returns
    -------
    Trials, (pynapple.TsGroup, pynapple.IntervalSet), neo.Block, or None for a file
        All but `Trials` are in seconds. In pynapple and NWB the trials lie in turn on one clock,
        and their column `zero_time` is where template time is 0.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> trials = Trials.from_arrays([[0.2, 0.3, 0.4], [0.5, 0.6, 0.7]])
    >>> export(bw.fit(trials, bw.Model(warp="none"), method="laplace", rng=0))
    <Trials: 2 trials, 6 events, window 0 to 1>
    """
    if not isinstance(fit, Fit):
        raise InputError("export takes a Fit, from bayeswarp.fit or bayeswarp.load.")
    if not isinstance(to, str | os.PathLike) or not (to in FORMS or is_nwb(Path(to))):
        raise InputError(f"Export to {listing(FORMS)}, or a path that ends in .nwb; not {to!r}.")
    if events is None and (new_trials or options):
        raise InputError(f"{listing(options or ['new_trials'])} is of no use without events=.")
    events = fit.trials if events is None else events_for(fit, events, new_trials, options)
    aligned = _of_new(fit, events) if new_trials else _of_fitted(fit, events)
    return FORMS[str(to)](aligned) if to in FORMS else exports.write_nwb(aligned, Path(to))


def is_nwb(path: Path) -> bool:
    """Whether a path names an NWB file."""
    return path.suffix.lower() == ".nwb"


def _of_new(fit: Fit, events: Trials) -> Trials:
    design, prediction = infer_warps(fit, events)
    events = replace(events, by=events.by or fit.trials.by)
    return _aligned(fit, events, design, mean_warps(prediction.draws), np.arange(events.n_trials))


def _of_fitted(fit: Fit, events: Trials) -> Trials:
    """Other events of the fitted trials get those trials' columns, and are cut to their windows."""
    fitted, ids = fit.trials, events.table.index
    fitted_rows(fitted, ids[events.counts.any(axis=1)])
    events = events.select(ids[positions(fitted.table.index, ids) >= 0])
    rows = fitted_rows(fitted, events.table.index)
    if len(absent := fitted.table.index.delete(rows)):
        warn_of(
            f"Left out trial {listing(absent)}, which these events lack. If they were observed and "
            "empty, a rate needs them: list them in a trials table (--trials)."
        )
    table = fitted.table.iloc[rows].set_axis(events.table.index)
    if not any(note.startswith(INFERRED) for note in events.notes):
        ends = np.clip([events.start, events.stop], fitted.start[rows], fitted.stop[rows])
        table = table.assign(start=ends[0], stop=ends[1])
    start, stop = table[["start", "stop"]].to_numpy().T
    inside = (start[events.trial_index] <= events.time) & (events.time <= stop[events.trial_index])
    if (start >= stop).any() or not inside.any():
        raise InputError(
            "These events lie outside the fitted windows. Put them on the fit's clock."
        )
    if not inside.all():
        warn_of(f"Left out {counted(int((~inside).sum()), 'event')} outside the fitted windows.")
    kept = {x: getattr(events, x)[inside] for x in ("time", "trial_index", "unit_index")}
    table = table.join(events.table[events.table.columns.difference(table.columns, sort=False)])
    events = replace(events, **kept, table=table, by=fitted.by or events.by, resolution=0.0)
    return _aligned(fit, events, record_of(fit).design, record_of(fit).mean_warps, rows)


def _aligned(
    fit: Fit, events: Trials, design: Design, warps: np.ndarray, rows: np.ndarray
) -> Trials:
    """The events and their windows, through the warps of the design's trials `rows`."""
    start, stop = (design.aligned(warps, end, rows) for end in (events.start, events.stop))
    own = events.trial_index
    time = design.aligned(warps, events.time, rows[own]).clip(start[own], stop[own])
    table = events.table.rename(columns={CLOCK_ZERO: f"{CLOCK_ZERO}_original"})
    table = table.assign(
        start=start, stop=stop, start_original=events.start, stop_original=events.stop
    )
    return replace(
        events,
        time=time,
        table=table,
        notes=(ALIGNED,),
        time_unit=events.time_unit or fit.trials.time_unit,
        resolution=0.0,
        _timing=Timing(shared_zero=True),
    )
