"""Rasters of the events, before and after alignment."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from alignment.warps import evaluate, identity, integrate
from bayeswarp.data.labels import locate
from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError
from bayeswarp.model.clock import Clock
from bayeswarp.model.specification import is_unwarped
from bayeswarp.plots.style import INK, MANY, PALE, axes, colours, inches, label_rows, plain, timed
from bayeswarp.result.fit import Fit, record_of

INKED = 0.35  # the share of a dense raster that its marks cover


def raster(
    source: Trials | Fit, *, aligned: bool = False, unit: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw a row of events for each trial, with grey where the trial was not observed.

    Rows are grouped by condition. Those of a fit then run from the earliest trial to the latest.

    Parameters
    ----------
    source : Trials or Fit
    aligned : bool
        Whether to show a fit's events in template time. Aligning the very events that fitted
        the warps sharpens even noise, so a sharper raster is no evidence of warping.
    unit : optional
        The unit's id. By default all units are pooled.
    ax : matplotlib.axes.Axes, optional
    """
    trials = source.trials if isinstance(source, Fit) else source
    moved = _aligned(source) if aligned else None
    return draw_raster(trials, unit, _lateness(source), moved, ax)


def draw_raster(
    trials: Trials,
    unit: Any,
    lateness: np.ndarray,
    aligned: tuple[np.ndarray, np.ndarray] | None,
    ax: Axes | None,
) -> Axes:
    """Do `raster`, given what sorts the trials, and any aligned times with their windows' ends."""
    if unit is not None and trials.units is None:
        raise InputError("The data has no units to choose from. Leave out the unit.")
    units = np.arange(trials.n_units) if unit is None else locate(trials.units, [unit], "unit")
    time, ends = aligned or _recorded(trials)
    order = np.lexsort((lateness, trials.condition_index))
    row = np.argsort(order)
    shown = np.isin(trials.unit_index, units)

    ax = axes(ax)
    _shade_unobserved(ax, ends[order], trials.observed[np.ix_(order, units)].any(axis=1))
    width, height = np.multiply(inches(ax), 72)
    length = np.clip(0.85 * height / trials.n_trials, 0.6, 12)
    thickness = INKED * width * height / (length * max(shown.sum(), 1))
    inks = [INK] if trials.conditions is None else colours(len(trials.conditions))
    for condition, colour in enumerate(inks):
        events = shown & (trials.condition_index[trials.trial_index] == condition)
        ax.plot(
            time[events],
            row[trials.trial_index[events]],
            "|",
            color=colour,
            markersize=length,
            markeredgewidth=np.clip(thickness, 0.03, 0.9),
            rasterized=shown.sum() > MANY,
            snap=False,
        )
    _label_trials(ax, trials, order)
    ax.set_xlabel(timed("aligned time", trials.time_unit) if aligned else time_label(trials))
    return ax


def time_label(trials: Trials) -> str:
    """Name the axis of clock times."""
    label = "time" if Clock.of(trials).common else "time from the trial's start"
    return timed(label, trials.time_unit)


def _recorded(trials: Trials) -> tuple[np.ndarray, np.ndarray]:
    """Give the events' times, and the ends (trial, 2) of the windows."""
    zeros = Clock.of(trials).zeros(trials)
    ends = np.column_stack([trials.start, trials.stop])
    return trials.time - zeros[trials.trial_index], ends - zeros[:, None]


def _aligned(source: Trials | Fit) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(source, Fit):
        raise InputError("Only a fit has aligned times. Give the result of bayeswarp.fit.")
    return source.aligned()["aligned_time"].to_numpy(), record_of(source).mean_warps[:, [0, -1]]


def _lateness(source: Trials | Fit) -> np.ndarray:
    if not isinstance(source, Fit) or is_unwarped(record_of(source).design.model):
        return np.zeros((source.trials if isinstance(source, Fit) else source).n_trials)
    design, warps = record_of(source).design, record_of(source).mean_warps
    positions = design.carried(identity(warps.shape[1]), np.arange(len(warps))[:, None])[0]
    return latency_of(source.trials, evaluate(warps, positions))


def latency_of(trials: Trials, warps: np.ndarray) -> np.ndarray:
    """Give each trial's mean delay under warps (trial, place) in the user's times."""
    return _recorded(trials)[1].mean(axis=1) - integrate(warps)


def _shade_unobserved(ax: Axes, ends: np.ndarray, observed: np.ndarray) -> None:
    first, last = ends.min(), ends.max()
    edges = np.arange(len(ends) + 1).repeat(2)[1:-1] - 0.5
    start, stop = np.where(observed[:, None], ends, first).repeat(2, axis=0).T
    for left, right in (first, start), (stop, last):
        if np.any(right - left > 1e-9 * (last - first)):
            ax.fill_betweenx(edges, left, right, color=PALE, lw=0, rasterized=len(ends) > MANY)
    ax.set(xlim=(first, last), ylim=(len(ends) - 0.5, -0.5))


def _label_trials(ax: Axes, trials: Trials, order: np.ndarray) -> None:
    if trials.conditions is not None:
        sizes = np.bincount(trials.condition_index)
        step = -(-len(sizes) // 12)
        middles = np.cumsum(sizes) - sizes / 2 - 0.5
        ax.set_yticks(middles[::step], [plain(x, 16) for x in trials.conditions[::step]])
        ax.tick_params(axis="y", length=0)
        ax.set_ylabel(f"trials, by {plain(trials.by)}")
    elif np.all(np.diff(order) > 0):
        label_rows(ax, trials.table.index, pitch=0.22)
        ax.set_ylabel("trial")
    else:
        ax.set_yticks([0, len(order) - 1], ["early", "late"])
        ax.set_ylabel("trials, by latency")
