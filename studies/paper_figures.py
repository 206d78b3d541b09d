"""The paper's figures, redrawn from simulations with the estimators of `alignment`."""

from collections.abc import Iterable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from alignment import estimate_intensity
from alignment.densities import karcher_mean_density
from alignment.examples import Simulation
from alignment.warps import Array, act, evaluate, identity
from bayeswarp import Trials, plots
from bayeswarp.plots.style import BLUE, GREY, INK, PALETTE, RATE, VERMILION, axes

WIDTH = 10.0  # inches
METHODS = {
    "karcher": VERMILION,
    "fisher-rao": PALETTE[2],
    "wasserstein": PALETTE[5],
    "cross-sectional": PALETTE[3],
}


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
    """The panels' figure, with one legend above them all."""
    figure = grid[0].get_figure(root=True)
    assert figure is not None
    entries = {k: x for ax in grid for x, k in zip(*ax.get_legend_handles_labels(), strict=True)}
    if entries:
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=6, frameon=False)
    return figure


def karcher_mean(densities: Array) -> Figure:
    """Draw densities (density, time) on [0, 1], their Karcher mean, and their plain average."""
    (ax,) = panels(["Densities and their means"], 3.4)
    time = identity(densities.shape[-1])
    ax.plot(time, densities.T, color=PALETTE[4], lw=0.8)[0].set_label("densities")
    ax.plot(time, karcher_mean_density(densities), color=VERMILION, lw=2.5, label="Karcher mean")
    ax.plot(time, densities.mean(axis=0), color=INK, ls="--", label="cross-sectional mean")
    ax.set(xlabel="time", ylabel="density", xlim=(0, 1), ylim=(0, None))
    figure = with_legend([ax])
    figure.set_figwidth(6)
    return figure


def making(simulation: Simulation) -> Figure:
    """Draw a simulation's template, its events before warping, its warps, and its trials."""
    grid = panels(["Generating curve", "Events before warping", "Warps", "Observed trials"], 2.6)
    template, before, warps, after = grid
    _curves(template, simulation.intensity, RATE, INK)
    unwarped = map(evaluate, simulation.warps, simulation.trains)
    plots.raster(Trials.from_arrays(unwarped), ax=before)
    _curves(warps, simulation.warps, "template time")
    plots.raster(Trials.from_arrays(simulation.trains), ax=after)
    return with_legend(grid)


def steps(simulation: Simulation, *, bandwidth: float, method: str = "karcher") -> Figure:
    """Draw the trials' true and smoothed intensities, and the warps and template estimated."""
    estimate = estimate_intensity(simulation.trains, method=method, bandwidth=bandwidth)
    grid = panels(["True, each trial", "Smoothed, each trial", "Estimated warps", "Template"], 2.9)
    true, smoothed, warps, template = grid
    _curves(true, act(simulation.intensity, simulation.warps, "area"), RATE)
    _curves(smoothed, estimate["trial_intensity"].values, "")
    smoothed.set_ylim(true.get_ylim())
    _curves(warps, estimate["warp"].values, "template time")
    template.plot(estimate["time"], estimate["intensity"], color=VERMILION, label=method)
    _truths(template, simulation)
    return with_legend(grid)


def methods(simulation: Simulation, *, bandwidth: float) -> Figure:
    """Draw the paper's estimate and its three rivals, each beside both truths."""
    grid = panels(METHODS, 2.7, sharey=True)
    for ax, (method, colour) in zip(grid, METHODS.items(), strict=True):
        estimate = estimate_intensity(simulation.trains, method=method, bandwidth=bandwidth)
        ax.plot(estimate["time"], estimate["intensity"], color=colour, lw=2)
        _truths(ax, simulation)
    grid[0].set_ylabel(RATE)
    return with_legend(grid)


def paths(trials: Trials, *, bandwidth: float) -> Figure:
    """Draw each path of the simulated stand-in: its spikes, their smoothing, and their means."""
    labels, window = np.unique(trials.table["path"]), (trials.start[0], trials.stop[0])
    titles = [f"Path {label} (simulated)" for label in labels] + [""] * 2 * len(labels)
    grid = panels(titles, 2.0, len(labels), sharex=True, sharey="row")
    for k, label in enumerate(labels):
        raster, smoothed, means = grid[k :: len(labels)]
        trains = trials.select(trials.table.index[trials.table["path"] == label]).trains()
        plots.raster(Trials.from_arrays(trains, window), ax=raster).set(xlabel="", ylabel="")
        aligned, plain = (
            estimate_intensity(trains, window, method=method, bandwidth=bandwidth)
            for method in ("dynamic", "cross-sectional")
        )
        time = aligned["time"]
        smoothed.plot(time, plain["trial_intensity"].T, color=GREY, lw=0.3)
        means.plot(time, aligned["intensity"], color=BLUE, label="Karcher mean")
        means.plot(time, plain["intensity"], "--", color=VERMILION, label="cross-sectional mean")
        means.set_xlabel("time (s)")
    for ax, name in zip(grid[:: len(labels)], ["trial", "spikes / s", "spikes / s"], strict=True):
        ax.set_ylabel(name)
    return with_legend(grid)


def _curves(ax: Axes, curves: Array, ylabel: str, colour: str = BLUE) -> None:
    ax.plot(identity(curves.shape[-1]), curves.T, color=colour, lw=0.7)
    ax.set(xlabel="time", ylabel=ylabel, xlim=(0, 1), xticks=[0, 0.5, 1], ylim=(0, None))


def _truths(ax: Axes, simulation: Simulation) -> None:
    time = simulation.time
    ax.plot(time, simulation.intensity, color=GREY, lw=1, ls="--", label="generating curve")
    ax.plot(time, simulation.centred_intensity, color=INK, lw=0.8, label="centred truth")
    ax.set(xlabel="template time", xlim=(0, 1), xticks=[0, 0.5, 1])
