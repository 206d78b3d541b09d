"""The studies' Datasets as figures."""

from collections.abc import Iterable
from textwrap import fill
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from bayeswarp.analysis.ranking import CLEAR
from bayeswarp.plots.style import BLUE, GREY, INK, PALE, PALETTE, RATE, VERMILION, axes, percent
from studies import planning, ranks, real_noise, scores, spikes
from studies.tables import mean_and_error

WIDTH = 10.0  # inches
SIMULATIONS = {"mild": "Mild warps", "severe": "Severe warps", "triangle": "Triangle"}
COLOURS = {"bayes": BLUE, "laplace": PALETTE[2], "poisson": PALETTE[3]}
COLOURS |= {"paper": VERMILION, "bootstrap": VERMILION}


def panels(titles: Iterable[str], height: float, columns: int = 5, **sharing: Any) -> list[Axes]:
    """Make a figure with a panel for each title, in rows that are `height` inches tall."""
    names = list(titles)
    columns = min(columns, len(names))
    rows = -(-len(names) // columns)
    size = WIDTH, rows * height
    _, grid = plt.subplots(rows, columns, figsize=size, layout="constrained", **sharing)
    for ax in np.ravel(grid)[len(names) :]:
        ax.remove()
    for ax, name in zip(np.ravel(grid), names, strict=False):
        axes(ax).set_title(name, loc="left", fontsize="medium")
    return list(np.ravel(grid)[: len(names)])


def with_legend(grid: list[Axes]) -> Figure:
    """Give the panels' figure, with one legend above them all."""
    figure = grid[0].get_figure(root=True)
    assert figure is not None
    entries = {k: x for ax in grid for x, k in zip(*ax.get_legend_handles_labels(), strict=True)}
    if entries:
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=6, frameon=False)
    return figure


def readable_tables() -> None:
    """Have pandas show whole tables, to three figures or to the unit."""
    pd.options.display.max_rows = 200
    pd.options.display.float_format = lambda x: f"{x:,.0f}" if abs(x) >= 100 else f"{x:.3g}"


def origins(*datasets: xr.Dataset) -> pd.DataFrame:
    """Tabulate how much of each study had finished, and what it ran on."""
    columns = ["study", "finished", "tasks", "cpu_minutes", "commit", "hardware"]
    return pd.DataFrame([dataset.attrs for dataset in datasets])[columns].set_index("study")


def estimates(dataset: xr.Dataset) -> Figure:
    """Draw the accuracy study's first replicate: the truth, the posterior, the paper's estimate."""
    names = [name for name in SIMULATIONS if name in dataset["scenario"]]
    grid, time = panels([SIMULATIONS[name] for name in names], 3.0), dataset["time"]
    for ax, name in zip(grid, names, strict=True):
        curves = dataset.sel(scenario=name, target="centred")
        bayes, paper = curves.sel(estimator="bayes"), curves.sel(estimator="paper")
        ax.plot(time, curves["truth"], color=INK, lw=1, label="truth (centred)", zorder=3)
        ax.plot(time, bayes["intensity"], color=BLUE, label="posterior mean")
        band = ax.fill_between(time, bayes["lower"], bayes["upper"], color=BLUE, alpha=0.25, lw=0)
        band.set_label(f"{percent(scores.LEVEL)} band")
        label = "the paper's estimate, at its best bandwidth"
        ax.plot(time, paper["intensity"], color=VERMILION, lw=1.1, ls="--", label=label)
        ax.set(xlabel="template time", xlim=(0, 1), ylim=(0, None))
    grid[0].set_ylabel(RATE)
    return with_legend(grid)


def errors(dataset: xr.Dataset, target: str = "centred") -> Figure:
    """Draw the accuracy study's mean L2 errors, with two Monte Carlo errors either way."""
    mean, error = mean_and_error(dataset["error"].sel(target=target, norm="L2"))
    scenarios, names = dataset["scenario"].values, dataset["estimator"].values
    grid, inks = panels(scenarios, 3.4, sharey=True), [COLOURS.get(x, GREY) for x in names]
    for ax, scenario in zip(grid, scenarios, strict=True):
        length, reach = mean.sel(scenario=scenario), 2 * error.sel(scenario=scenario)
        ax.barh(names, length.fillna(0), xerr=reach.fillna(0), color=inks, error_kw={"lw": 1})
        ax.locator_params(axis="x", nbins=2)
        ax.set(xlabel="L2 error", ylim=(len(names) - 0.5, -0.5))
    return with_legend(grid)


def real_noise_errors(dataset: xr.Dataset) -> Figure:
    """Draw each estimator's error in the template on real noise, by kind and number of units."""
    table = real_noise.summarised(dataset, ["units", "kind", "estimator"])["template_error"]
    parts = {f"{k}, {n}": x for (n, k), x in table.groupby(["units", "kind"], sort=False)}
    grid = panels(parts, 2.9, dataset.sizes["kind"], sharex=True, sharey=True)
    for ax, part in zip(grid, parts.values(), strict=True):
        names = part.index.get_level_values("estimator")
        ax.barh(names, part, color=[BLUE if x in real_noise.ESTIMATORS else GREY for x in names])
        ax.set_ylim(len(names) - 0.5, -0.5)
    figure = with_legend(grid)
    figure.supxlabel("error of the template, over its mean", fontsize="medium")
    return figure


def distances(dataset: xr.Dataset, target: str = "population") -> Figure:
    """Draw the consistency study's distances against trials, a row for each scenario."""
    mean, error = mean_and_error(dataset["distance"].sel(target=target))
    trials, events = dataset["trials"].values, dataset["events"].values
    places = {
        f"{scenario}, {n:,} events a trial": {"scenario": scenario, "events": n}
        for scenario in dataset["scenario"].values
        for n in events
    }
    grid = panels(places, 2.5, len(events), sharey="row")
    for ax, place in zip(grid, places.values(), strict=True):
        for name in dataset["estimator"].values:
            y, reach = (x.sel(place).sel(estimator=name).values for x in (mean, 2 * error))
            if np.isfinite(y).any():
                ax.errorbar(trials, y, reach, fmt="o-", ms=4, color=COLOURS[name], label=name)
        ax.set(xscale="log", yscale="log", xlabel="trials")
        ax.set_xticks(trials, trials)
        ax.set_xticks([], minor=True)
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter("")
    for ax in grid[:: len(events)]:
        ax.set_ylabel("distance")
    return with_legend(grid)


def rank_departures(dataset: xr.Dataset, estimator: str = "bayes") -> Figure:
    """Draw how the calibration study's ranks depart from uniform ones, and how far they may."""
    found = ranks.rank_distribution(dataset["rank"].sel(scenario="prior", estimator=estimator))
    level, names = found["level"], found["quantity"].values
    grid = panels([fill(name, 22) for name in names], 2.0, sharex=True, sharey=True)
    allowed = f"simultaneous {percent(ranks.CONFIDENCE)} band, {found.fits} fits"
    for ax, name in zip(grid, names, strict=True):
        lower, upper = found["lower"] - level, found["upper"] - level
        ax.fill_between(level, lower, upper, color=PALE, lw=0, label=allowed)
        one = found.sel(quantity=name)
        ink, label = (BLUE, "inside") if one["inside"] else (VERMILION, "outside")
        ax.plot(level, one["share"] - level, color=ink, lw=1.2, label=label)
    figure = with_legend(grid)
    figure.supxlabel("rank of the truth, as a share of the draws", fontsize="medium")
    figure.supylabel("excess share of lower ranks", fontsize="medium")
    return figure


def coverage(dataset: xr.Dataset, band: str = "sample") -> Figure:
    """Draw how often a study's bands held the truth, with two Monte Carlo errors either way."""
    held = dataset["coverage"].sel(band=band).dropna("scenario", how="all")
    mean, error = mean_and_error(held.dropna("estimator", how="all"))
    scenarios, names = mean["scenario"].values, mean["estimator"].values
    places = {
        f"{curve}, {kind}": {"curve": curve, "kind": kind}
        for curve in mean["curve"].values
        for kind in scores.KINDS
    }
    grid, rows = panels(places, 1.3 + 0.32 * len(scenarios), sharey=True), np.arange(len(scenarios))
    for ax, place in zip(grid, places.values(), strict=True):
        ax.axvline(scores.LEVEL, color=INK, lw=1, ls=":", label="nominal level")
        ax.barh(rows[::2], 2, height=1, left=-0.5, color=PALE, alpha=0.5, zorder=0)
        for k, name in enumerate(names):
            x, reach = (z.sel(place).sel(estimator=name).values for z in (mean, 2 * error))
            y = rows + 0.21 * (k - (len(names) - 1) / 2)
            ax.errorbar(
                x, y, xerr=reach, fmt="osD^"[k], ms=4, lw=1, color=COLOURS[name], label=name
            )
        ax.set(xlabel="coverage", xlim=(-0.04, 1.04), ylim=(len(rows) - 0.5, -0.5))
    grid[0].set_yticks(rows, scenarios)
    return with_legend(grid)


def evidence(dataset: xr.Dataset) -> Figure:
    """Draw the planning study's evidence for each jitter, as trials, units or events are added."""
    (mean, error), base = mean_and_error(dataset["margin"]), planning.BASE
    places = {
        f"{words}: {size}": {"spikes": spikes, "varied": size}
        for spikes, words in {"poisson": "Poisson events", "bursty": "Bursts"}.items()
        for size in base
    }
    grid = panels(places, 2.4, len(base), sharey=True)
    for ax, place in zip(grid, places.values(), strict=True):
        sizes = base[place["varied"]] * mean["factor"].values
        ax.axhline(CLEAR, color=INK, lw=1, ls=":", label="seen above this")
        for jitter, ink, marker in zip(mean["jitter"].values, PALETTE, "osD", strict=False):
            y, reach = (x.sel(place).sel(jitter=jitter).values for x in (mean, error))
            label = f"jitter of {jitter:g} peak widths"
            ax.errorbar(sizes, y, reach, marker=marker, ms=5, color=ink, label=label)
        ax.set(xscale="log")
        ax.set_xlabel(place["varied"].replace("events", "events a unit and trial"))
        ax.set_xticks(sizes, [f"{x:g}" for x in sizes])
        ax.set_xticks([], minor=True)
    figure = with_legend(grid)
    figure.supylabel("evidence, in standard errors", fontsize="medium")
    return figure


def latency_against(table: pd.DataFrame, column: str) -> Figure:
    """Draw the latencies of `Fit.per_trial`, with their intervals, against a measured time."""
    _, ax = plt.subplots(figsize=(5, 4), layout="constrained")
    measured = table[column]
    axes(ax).vlines(measured, table["latency_lower"], table["latency_upper"], color=BLUE, lw=1)
    for label, marker, ink, rows in (
        ("trial", "o", BLUE, ~table["ambiguous"]),
        ("ambiguous trial", "x", INK, table["ambiguous"]),
    ):
        if rows.any():
            ax.plot(measured[rows], table["latency"][rows], marker, ms=4, color=ink, label=label)
    _unit_slope(ax, measured.to_numpy(), table["latency"].to_numpy())
    ax.set(xlabel=f"measured {column.replace('_', ' ')}", ylabel="inferred latency")
    return with_legend([ax])


def onsets(dataset: xr.Dataset) -> Figure:
    """Draw each method's inferred onsets in the real-timing study against the measured ones."""
    inferred = dataset["inferred_onset"].dropna("aligner", how="all")
    grid = panels(inferred["aligner"].values, 2.1, 4, sharex=True, sharey=True)
    for ax, each in zip(grid, inferred.transpose("aligner", ...).values, strict=True):
        ax.plot(dataset["sniff_onset"], each, "o", ms=3, color=BLUE, label="trial")
        _unit_slope(ax, dataset["sniff_onset"].values, each)
    figure = with_legend(grid)
    figure.supxlabel("measured sniff onset (ms)", fontsize="medium")
    figure.supylabel("inferred onset (ms)", fontsize="medium")
    return figure


def decoding(dataset: xr.Dataset) -> Figure:
    """Draw the spike study's accuracies, with their 95% intervals."""
    table = spikes.tables(dataset)["Accuracy, with 95% intervals"]
    names, decoders = dataset["data"].values, dataset["decoder"].values
    grid = panels(names, 3.0, sharey=True)
    for ax, name in zip(grid, names, strict=True):
        rows = table.loc[name].reindex(decoders)
        ax.plot(rows["mean"].to_numpy(), decoders, "o", ms=5, color=BLUE, label="accuracy")
        ax.hlines(decoders, rows["lower"], rows["upper"], color=BLUE, lw=1.2, label="95% interval")
        chance = float(dataset["chance"].sel(data=name).mean())
        ax.axvline(chance, color=INK, lw=1, ls=":", label="chance")
        ax.set(xlabel="share decoded rightly", xlim=(0, 1.04), ylim=(len(decoders) - 0.5, -0.5))
    return with_legend(grid)


def _unit_slope(ax: Axes, x: np.ndarray, y: np.ndarray) -> None:
    ends = np.array([x.min(), x.max()])
    ax.plot(ends, ends + np.median(y - x), color=GREY, lw=1, ls=":", label="slope 1")
