"""Each trial's timing: its warp, and its latency."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D

from bayeswarp.data.trials import Trials
from bayeswarp.model.clock import Clock
from bayeswarp.plots.events import time_label
from bayeswarp.plots.style import (
    GREY,
    INK,
    MANY,
    PALETTE,
    axes,
    colours,
    label_columns,
    legend,
    plain,
    timed,
)
from bayeswarp.result.fit import Fit, record_of

BANDED = 30  # trials, past which their bands would hide one another
AMBIGUOUS = "ambiguous alignment"


def warps(
    fit: Fit,
    *,
    delay: bool = False,
    level: float = 0.95,
    band: str = "sample",
    ax: Axes | None = None,
) -> Axes:
    """Draw each trial's mean warp, with its band where there are at most 30 trials.

    Colours are conditions. Trials whose alignment is ambiguous are black and dashed.

    Parameters
    ----------
    fit : Fit
    delay : bool
        Whether to draw clock time minus template time, in which small warps are easier to see.
    level : float
    band : {"sample", "population"}
    ax : matplotlib.axes.Axes, optional
    """
    trials, summary = fit.trials, fit.summary(level, band=band)
    summary = summary.isel(time=np.linspace(0, summary.sizes["time"] - 1, 51).round().astype(int))
    time = summary["clock_time"].to_numpy() - Clock.of(trials).zeros(trials)[:, None]
    curves = summary[["warp", "warp_lower", "warp_upper"]].to_dataarray().to_numpy()
    mean, lower, upper = (np.stack([time, time - y if delay else y], axis=-1) for y in curves)
    inks, ambiguous = _inks(trials), record_of(fit).ambiguous
    many = trials.n_trials > MANY

    ax = axes(ax)
    if trials.n_trials <= BANDED:
        outlines = np.concatenate([lower, upper[:, ::-1]], axis=1)
        ax.add_collection(PolyCollection(list(outlines), facecolors=inks, alpha=0.15, lw=0))
    alpha = float(np.clip(5 / np.sqrt(trials.n_trials), 0.1, 0.9))
    clear = list(mean[~ambiguous])
    ax.add_collection(
        LineCollection(clear, colors=inks[~ambiguous], lw=0.9, alpha=alpha, rasterized=many)
    )
    entries = _condition_entries(ax, trials)
    if ambiguous.any():
        dashed = LineCollection(list(mean[ambiguous]), colors=INK, lw=1.1, ls="--", rasterized=many)
        dashed.set_alpha(float(np.clip(3 / np.sqrt(ambiguous.sum()), 0.25, 1)))
        ax.add_collection(dashed)
        entries[AMBIGUOUS] = Line2D([], [], color=INK, lw=1.1, ls="--")
    span = np.array([time.min(), time.max()])
    entries["no warp"] = ax.plot(span, 0 * span if delay else span, color=GREY, lw=1, ls=":")[0]
    ylabel = timed("delay" if delay else "template time", trials.time_unit)
    ax.set(xlabel=time_label(trials), ylabel=ylabel, xmargin=0)
    legend(ax, entries)
    return ax


def latencies(fit: Fit, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Draw each trial's latency with its interval, in the order of the trials table.

    Parameters
    ----------
    fit : Fit
    level : float
    ax : matplotlib.axes.Axes, optional
    """
    return draw_latencies(fit.trials, fit.per_trial(level), ax)


def draw_latencies(trials: Trials, table: pd.DataFrame, ax: Axes | None) -> Axes:
    """`latencies`, from a table that is already worked out."""
    place, inks, many = np.arange(trials.n_trials), _inks(trials), trials.n_trials > MANY
    size = float(np.clip(600 / trials.n_trials, 1.5, 14))
    ax = axes(ax)
    ax.axhline(0, color=GREY, lw=1, ls=":")
    ends = table["latency_lower"], table["latency_upper"]
    ax.vlines(place, *ends, colors=list(inks), lw=np.sqrt(size) / 3, alpha=0.45, rasterized=many)
    ax.scatter(place, table["latency"], s=size, c=inks, lw=0, rasterized=many)
    entries = _condition_entries(ax, trials)
    if (ambiguous := table["ambiguous"].to_numpy()).any():
        entries[AMBIGUOUS] = ax.scatter(
            place[ambiguous], table["latency"][ambiguous], s=2.5 * size, c=INK, marker="x", lw=0.7
        )
    label_columns(ax, trials.table.index)
    ax.set(xlabel="trial", ylabel=timed("latency", trials.time_unit))
    legend(ax, entries)
    return ax


def draw_latencies_by(trials: Trials, latency: np.ndarray, column: pd.Series, ax: Axes) -> Axes:
    """Draw each trial's latency against its value, or its label, in a column of the trials."""
    ax, known = axes(ax), column.notna().to_numpy()
    if pd.api.types.is_float_dtype(column):
        place = column.to_numpy()
    else:
        codes, labels = pd.factorize(column, sort=True)
        place = codes + np.linspace(-0.2, 0.2, len(codes))
        label_columns(ax, labels)
    ax.axhline(0, color=GREY, lw=1, ls=":")
    size, inks = float(np.clip(900 / trials.n_trials, 2, 14)), _inks(trials)[known]
    ax.scatter(place[known], latency[known], s=size, c=inks, lw=0, rasterized=len(place) > MANY)
    ax.set(xlabel=plain(column.name), ylabel=timed("latency", trials.time_unit))
    legend(ax, _condition_entries(ax, trials))
    return ax


def _inks(trials: Trials) -> np.ndarray:
    return np.array(colours(trials.condition_index.max() + 1))[trials.condition_index]


def _condition_entries(ax: Axes, trials: Trials) -> dict[str, Artist]:
    if trials.conditions is None or len(trials.conditions) > len(PALETTE):
        return {}
    pairs = zip(trials.conditions, PALETTE, strict=False)
    return {plain(name, 60): ax.plot([], [], color=colour)[0] for name, colour in pairs}
