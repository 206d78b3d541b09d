"""The templates: with their bands, between conditions, and across a population."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bayeswarp.data.labels import locate
from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError
from bayeswarp.model.clock import Clock
from bayeswarp.plots.style import (
    BLUE,
    GREY,
    INK,
    VERMILION,
    axes,
    colours,
    label_rows,
    legend,
    percent,
    pick,
    plain,
    rate_unit,
    timed,
)
from bayeswarp.result.fit import Fit

PAPER, PSTH = "the paper's estimate", "unaligned PSTH"
MEANS = {"laplace": "approximate mean (Laplace)", "alignment": PAPER}
BANDS = {"laplace": "approximate band", "alignment": "bootstrap band"}
UNCLUTTERED = 3  # conditions on one axes, past which the paper's estimates are left off


def template(
    fit: Fit,
    *,
    unit: Any = None,
    condition: Any = None,
    level: float = 0.95,
    band: str = "sample",
    ax: Axes | None = None,
) -> Axes:
    """Draw a template with its pointwise and simultaneous bands, and the paper's estimate.

    Behind it is the histogram of the unaligned events. Rates are in spikes a second where the
    unit of time is known.

    Parameters
    ----------
    fit : Fit
    unit : optional
        The unit's id; needed where there are several.
    condition : optional
        By default all are overlaid, with pointwise bands only, and with their own histograms
        and the paper's estimates if there are at most three.
    level : float
    band : {"sample", "population"}
    ax : matplotlib.axes.Axes, optional
    """
    ax = draw_template(fit.trials, fit.summary(level, band=band), unit, condition, ax)
    ax.set_ylim(0, 1.2 * ax.get_ylim()[1])  # room for the legend
    return ax


def draw_template(
    trials: Trials,
    summary: xr.Dataset,
    unit: Any,
    condition: Any,
    ax: Axes | None,
    paper: bool = True,
) -> Axes:
    """`template`, from a summary that many panels share."""
    curves, method = pick(summary, "unit", unit), summary.attrs["method"]
    factor, rate = rate_unit(trials.time_unit)
    curves = curves.drop_dims("trial").map(lambda x: x * factor).assign_attrs(summary.attrs)
    trials = trials if unit is None else trials.select(units=[unit])
    beside = paper and method != "alignment"
    if condition is None and (number := curves.sizes.get("condition", 1)) > 1:
        ax, entries = axes(ax), dict[str, Artist]()
        for k, colour in enumerate(colours(number)):
            one = curves.isel(condition=k)
            _shade(ax, one, "", colour, 0.2 if number <= UNCLUTTERED else 0.12)
            entries[plain(one["condition"].item(), 60)] = _line(ax, one["intensity"], colour)
            if number <= UNCLUTTERED:
                own = _histogram(trials, trials.condition_index == k)
                ax.stairs(*own, baseline=None, color=colour, lw=0.6, alpha=0.7, zorder=0.5)
                if beside:
                    _line(ax, one["alignment"], colour, ls="--", lw=0.9)
        if number <= UNCLUTTERED:
            entries[PSTH] = Line2D([], [], color=GREY, lw=0.6)
        else:
            entries[PSTH] = _psth(ax, trials, np.ones(trials.n_trials, bool))
        if beside and number <= UNCLUTTERED:
            entries[PAPER] = ax.plot([], [], color=GREY, ls="--", lw=0.9)[0]
    else:
        curves = pick(curves, "condition", condition)
        ax = axes(ax)
        entries = _banded(
            ax, curves, "intensity", MEANS.get(method, "posterior mean"), BANDS.get(method, "band")
        )
        k = 0 if condition is None else locate(trials.conditions, [condition], "condition")[0]
        entries[PSTH] = _psth(ax, trials, trials.condition_index == k)
        if beside:
            entries[PAPER] = _line(ax, curves["alignment"], VERMILION, ls="--", lw=1.2)
    ax.set(xlabel=timed("template time", trials.time_unit), ylabel=rate)
    ax.set(xlim=curves["time"].values[[0, -1]], ylim=(0, None))
    legend(ax, entries)
    return ax


def difference(curves: xr.Dataset, *, unit: Any = None, ax: Axes | None = None) -> Axes:
    """Draw the difference between two conditions, marking where its simultaneous band omits zero.

    Parameters
    ----------
    curves : xarray.Dataset
        From `Fit.difference`.
    unit : optional
        The unit's id; needed where there are several.
    ax : matplotlib.axes.Axes, optional
    """
    time_unit = curves.attrs.get("time_unit")
    factor, rate = rate_unit(time_unit)
    curves = (pick(curves, "unit", unit) * factor).assign_attrs(curves.attrs)
    ax = axes(ax)
    ax.axhline(0, color=GREY, lw=0.8)
    entries = _banded(ax, curves, "difference", "difference", "band")
    entries["simultaneous band omits zero"] = ax.plot(
        curves["time"],
        np.where(omits_zero(curves), 0.02, np.nan),
        color=INK,
        lw=3,
        solid_capstyle="projecting",
        transform=ax.get_xaxis_transform(),
    )[0]
    ax.set(xlabel=timed("template time", time_unit), ylabel=f"difference in {rate}")
    ax.set(xmargin=0, ymargin=0.08)
    legend(ax, entries)
    return ax


def omits_zero(curves: xr.Dataset) -> xr.DataArray:
    """Where a simultaneous band lies wholly on one side of zero."""
    return (curves["lower_simultaneous"] > 0) | (curves["upper_simultaneous"] < 0)


def population(fit: Fit, *, condition: Any = None, ax: Axes | None = None) -> Axes:
    """Draw all units' templates as a heat map, in the order of their peaks.

    Each unit is scaled to its own highest rate. Scale and order are the same in every condition.

    Parameters
    ----------
    fit : Fit
    condition : optional
        By default, the mean of the conditions' templates.
    ax : matplotlib.axes.Axes, optional
    """
    if fit.trials.units is None:
        raise InputError("The data has no units, and so no population. Plot its template instead.")
    return draw_population(fit.trials, fit.summary(), condition, ax)


def draw_population(trials: Trials, summary: xr.Dataset, condition: Any, ax: Axes | None) -> Axes:
    """`population`, from a summary that many panels share."""
    rates = summary[["intensity"]]
    pooled = rates.mean("condition") if "condition" in rates.dims else rates
    chosen = pooled if condition is None else pick(rates, "condition", condition)
    order = np.argsort(pooled["intensity"].to_numpy().argmax(axis=-1), kind="stable")
    peak = rates["intensity"].max([dim for dim in rates.dims if dim != "unit"])
    shares = (chosen["intensity"] / peak.clip(min=1e-300)).to_numpy()[order]
    time = rates["time"].to_numpy()

    ax = axes(ax)
    extent = time[0], time[-1], len(order) - 0.5, -0.5
    image = ax.imshow(
        shares, cmap="viridis", vmin=0, vmax=1, aspect="auto", extent=extent, interpolation="none"
    )
    ax.figure.colorbar(image, ax=ax, label="share of the unit's peak rate", fraction=0.04, pad=0.02)
    label_rows(ax, rates.indexes["unit"][order])
    ax.tick_params(axis="y", labelsize="small", length=0)
    ax.set(xlabel=timed("template time", trials.time_unit), ylabel="unit")
    return ax


def _psth(ax: Axes, trials: Trials, members: np.ndarray) -> Artist:
    return ax.stairs(*_histogram(trials, members), fill=True, color="#DADADA", lw=0, zorder=0.5)


def _histogram(trials: Trials, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rate, as shown, of one unit's unaligned events in some trials, and the edges."""
    clock, members = Clock.of(trials), members & trials.observed[:, 0]
    zeros = clock.zeros(trials)
    time = (trials.time - zeros[trials.trial_index])[members[trials.trial_index]]
    width = clock.length / int(np.clip(1.5 * np.sqrt(len(time)), 10, 100))
    if step := trials.resolution:  # other widths would comb times that were rounded
        width = step * max(round(width / step), 1)
    edges = clock.origin + width * (np.arange(max(round(clock.length / width), 1) + 1) - 1e-6)
    start, stop = ((x - zeros)[members, None] for x in (trials.start, trials.stop))
    watched = np.diff(np.clip(edges, start, stop)).sum(axis=0)
    rate = np.histogram(time, edges)[0] / np.where(watched > width / 2, watched, np.inf)
    return rate * rate_unit(trials.time_unit)[0], edges


def _banded(ax: Axes, curves: xr.Dataset, name: str, mean: str, band: str) -> dict[str, Artist]:
    wide, narrow = (
        _shade(ax, curves, "_simultaneous", BLUE, 0.13),
        _shade(ax, curves, "", BLUE, 0.3),
    )
    return {
        mean: _line(ax, curves[name], BLUE),
        f"{percent(curves.attrs['level'])} {band}": narrow,
        "simultaneous": wide,
    }


def _shade(ax: Axes, curves: xr.Dataset, suffix: str, colour: str, alpha: float) -> Artist:
    time, lower, upper = (curves[x].values for x in ("time", f"lower{suffix}", f"upper{suffix}"))
    return ax.fill_between(time, lower, upper, color=colour, alpha=alpha, lw=0)


def _line(ax: Axes, curve: xr.DataArray, colour: str, lw: float = 1.5, ls: str = "-") -> Artist:
    return ax.plot(curve["time"].values, curve.values, color=colour, lw=lw, ls=ls)[0]
