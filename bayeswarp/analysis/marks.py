"""Measured times in the trials table, as recorded and through a fit's warps."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayeswarp.data.clocks import NONE, cure
from bayeswarp.data.trials import Trials, timetable_of
from bayeswarp.errors import InputError
from bayeswarp.model.clock import place_in_trial
from bayeswarp.model.draws import Draws, pieces
from bayeswarp.result.answers import ENDS
from bayeswarp.result.bands import interval, require_level
from bayeswarp.result.fit import Fit, record_of

END = 1e-3  # of a trial: the part whose slope continues a warp past the trial's end

type Names = str | Iterable[str] | None


def apply_column(fit: Fit, column: str, level: float = 0.95) -> pd.DataFrame:
    """Send a trial column of times, such as a movement's onset, through the warps.

    If the warps follow an event that the fit never saw, its aligned times vary less than the
    recorded ones. Past a trial's ends, its warp is continued in a straight line.

    Parameters
    ----------
    fit : Fit
    column : str
        On any clock that a landmark may be on. Empty cells stay empty.
    level : float

    Returns
    -------
    pandas.DataFrame
        A row a trial: `trial`; `time`, on the clock of its events; and the aligned time's `mean`,
        `lower` and `upper`. Without a posterior there is no interval.
    """
    if not isinstance(fit, Fit) or not isinstance(column, str):
        raise InputError("apply_column takes a Fit, and the name of one of its trials' columns.")
    require_level(level)
    record, time = record_of(fit), marked_times(fit, column)[column]
    rows, aligned = np.flatnonzero(np.isfinite(time)), np.full((len(ENDS), len(time)), np.nan)
    aligned[0, rows] = record.design.aligned(record.mean_warps, time[rows], rows)
    if (draws := record.draws) is not None:
        for piece in pieces(len(rows), len(draws) * record.design.basis.cells):
            own = rows[piece]
            aligned[1:, own] = interval(_aligned_draws(draws, time[own], own), level)[1:]
    ends = dict(zip(ENDS, aligned, strict=True))
    return pd.DataFrame({"trial": fit.trials.table.index, "time": time, **ends})


def marked_times(source: Trials | Fit, names: Names = None) -> dict[str, np.ndarray]:
    """The times (trial,) in some columns, on the events' clock; by default, `modelled_times`."""
    trials = source.trials if isinstance(source, Fit) else source
    clocks = modelled_times(source) if isinstance(source, Fit) else {}
    table = timetable_of(trials)
    if names is None:
        times = {name: table.moments(name, clock) for name, clock in clocks.items()}
        return {name: x for name, x in times.items() if _any_inside(trials, x)}
    times = {name: table.moments(name, clocks.get(name)) for name in as_names(names)}
    for name, time in times.items():
        if not _any_inside(trials, time):
            raise InputError(
                f"No time in {name!r} lies inside its trial. Name a column of times, in the "
                f"events' unit. {cure(name)}"
            )
    return times


def modelled_times(fit: Fit) -> dict[str, str]:
    """The landmarks, and the columns of times in formulas for timing, each with its clock."""
    design = record_of(fit).design
    covariates = design.covariates
    names = (name for x in covariates.effects if x.part != "gain" for name, _ in x.factors)
    clocks = {x: covariates.clocks[x] for x in names if covariates.clocks.get(x, NONE) != NONE}
    return (design.landmarks.clocks if design.landmarks else {}) | clocks


def as_names(names: Names) -> tuple[str, ...]:
    """One name, several or none, as a tuple."""
    names = () if names is None else names
    several = isinstance(names, Iterable) and not isinstance(names, str)
    listed = list(names) if several else [names]
    if not all(isinstance(name, str) for name in listed):
        raise InputError(f"marks must name columns of the trials, not {names!r}.")
    return tuple(dict.fromkeys(map(str, listed)))


def _any_inside(trials: Trials, time: np.ndarray) -> bool:
    return bool(np.any((trials.start <= time) & (time <= trials.stop)))


def _aligned_draws(draws: Draws, time: np.ndarray, rows: np.ndarray) -> np.ndarray:
    place = place_in_trial(draws.design.trials, time, rows)
    past = place - (inside := place.clip(0, 1))
    warps = draws.warps(np.column_stack([inside, inside - END * np.sign(past)]), rows)
    slope = (warps[..., 0] - warps[..., 1]) / END
    return draws.design.clock.to_user(warps[..., 0] + slope * np.abs(past))
