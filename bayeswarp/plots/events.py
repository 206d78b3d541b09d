"""Rasters of the events, before and after alignment."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from alignment.warps import evaluate, identity, integrate
from bayeswarp.analysis.marks import Names, marked_times
from bayeswarp.data.labels import locate
from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError
from bayeswarp.model.clock import Clock
from bayeswarp.model.specification import is_unwarped
from bayeswarp.plots.style import (
    INK,
    MANY,
    PALE,
    PALETTE,
    axes,
    colours,
    inches,
    label_rows,
    legend,
    plain,
    timed,
)
from bayeswarp.result.fit import Fit, record_of

INKED = 0.35  # the share of a dense raster that its events cover
SHAPES, MARKS = "os^D", PALETTE[1:5]  # of measured times, which are black among conditions' colours

type Move = Callable[
    [np.ndarray, np.ndarray], np.ndarray
]  # times and their trials, to aligned times


def raster(
    source: Trials | Fit,
    *,
    aligned: bool = False,
    unit: Any = None,
    marks: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a row of events for each trial, with grey where the trial was not observed.

    Rows are grouped by condition, and then sorted by the marks, or else by a fit's latencies.

    Parameters
    ----------
    source : Trials or Fit
    aligned : bool
        Whether to show a fit's events in template time. Aligning the very events that fitted
        the warps sharpens even noise, so a sharper raster is no evidence of warping.
    unit : optional
        The unit's id. By default all units are pooled.
    marks : str or sequence of str, optional
        Trial columns of times to mark. By default a fit's landmarks, and the times in its
        formulas for timing; ``[]`` for none.
    ax : matplotlib.axes.Axes, optional
    """
    trials, move = source.trials if isinstance(source, Fit) else source, None
    if aligned:
        if not isinstance(source, Fit):
            raise InputError("Only a fit has aligned times. Give the result of bayeswarp.fit.")
        move = partial(record_of(source).design.aligned, record_of(source).mean_warps)
    return draw_raster(trials, unit, _lateness(source), marked_times(source, marks), move, ax)


def draw_raster(
    trials: Trials,
    unit: Any,
    lateness: np.ndarray,
    marks: Mapping[str, np.ndarray],
    move: Move | None,
    ax: Axes | None,
) -> Axes:
    """`raster`, from each trial's latency and marked times, and any warps to align by."""
    if unit is not None and trials.units is None:
        raise InputError("The data has no units to choose from. Leave out the unit.")
    units = np.arange(trials.n_units) if unit is None else locate(trials.units, [unit], "unit")
    rows, zeros = np.arange(trials.n_trials), Clock.of(trials).zeros(trials)
    drawn_at = move or (lambda time, trial: time - zeros[trial])
    time = drawn_at(trials.time, trials.trial_index)
    ends = np.column_stack([drawn_at(end, rows) for end in (trials.start, trials.stop)])
    varying = (name for name, x in marks.items() if not np.nanstd(x - zeros) < 1e-9 * np.ptp(ends))
    key = next(varying, None)
    order = np.lexsort((lateness if key is None else marks[key] - zeros, trials.condition_index))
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
    entries: dict[str, Artist] = {}
    styles = cycle(zip(SHAPES, MARKS if trials.conditions is None else [INK] * 4, strict=True))
    for (name, at), (shape, ink) in zip(marks.items(), styles, strict=False):
        known = rows[np.isfinite(at)]
        points = drawn_at(at[known], known), row[known]
        size = np.clip(1.2 * length, 2, 5)
        ax.plot(*points, shape, color=ink, ms=size, mew=0, rasterized=len(known) > MANY)
        entries[plain(name)] = Line2D([], [], marker=shape, color=ink, ms=5, mew=0, ls="")
    legend(ax, entries, "upper right")
    _label_trials(ax, trials, order, key)
    ax.set_xlabel(timed("aligned time", trials.time_unit) if move else time_label(trials))
    return ax


def time_label(trials: Trials) -> str:
    """Name the axis of clock times."""
    label = "time" if Clock.of(trials).common else "time from the trial's start"
    return timed(label, trials.time_unit)


def _lateness(source: Trials | Fit) -> np.ndarray:
    if not isinstance(source, Fit) or is_unwarped(record_of(source).design.model):
        return np.zeros((source.trials if isinstance(source, Fit) else source).n_trials)
    design, warps = record_of(source).design, record_of(source).mean_warps
    positions = design.carried(identity(warps.shape[1]), np.arange(len(warps))[:, None])[0]
    return latency_of(source.trials, evaluate(warps, positions))


def latency_of(trials: Trials, warps: np.ndarray) -> np.ndarray:
    """Each trial's mean delay under warps (trial, place) in the user's times."""
    return (trials.start + trials.stop) / 2 - Clock.of(trials).zeros(trials) - integrate(warps)


def _shade_unobserved(ax: Axes, ends: np.ndarray, observed: np.ndarray) -> None:
    first, last = ends.min(), ends.max()
    edges = np.arange(len(ends) + 1).repeat(2)[1:-1] - 0.5
    start, stop = np.where(observed[:, None], ends, first).repeat(2, axis=0).T
    for left, right in (first, start), (stop, last):
        if np.any(right - left > 1e-9 * (last - first)):
            ax.fill_betweenx(edges, left, right, color=PALE, lw=0, rasterized=len(ends) > MANY)
    ax.set(xlim=(first, last), ylim=(len(ends) - 0.5, -0.5))


def _label_trials(ax: Axes, trials: Trials, order: np.ndarray, key: str | None) -> None:
    if trials.conditions is not None:
        sizes = np.bincount(trials.condition_index)
        step = -(-len(sizes) // 12)
        middles = np.cumsum(sizes) - sizes / 2 - 0.5
        ax.set_yticks(middles[::step], [plain(x, 16) for x in trials.conditions[::step]])
        ax.tick_params(axis="y", length=0)
        ax.set_ylabel(f"trials, by {plain(trials.by)}")
    elif key is None and np.all(np.diff(order) > 0):
        label_rows(ax, trials.table.index, pitch=0.22)
        ax.set_ylabel("trial")
    else:
        ax.set_yticks([0, len(order) - 1], ["early", "late"])
        ax.set_ylabel(f"trials, by {plain(key or 'latency', 14)}")
