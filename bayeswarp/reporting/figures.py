"""Which figures a report shows, and what is said under each."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from scipy.special import rel_entr

from bayeswarp import plots
from bayeswarp.data.labels import listing
from bayeswarp.plots.style import INK, RATE, inches, percent, plain
from bayeswarp.plots.templates import UNCLUTTERED, draw_population, draw_template
from bayeswarp.plots.timing import BANDED, draw_latencies
from bayeswarp.reporting.drawing import LEFT, image, panels, styled
from bayeswarp.reporting.results import Results

# The most panels of each kind. They keep a report small, and quick to make, at any size of data.
RASTERS, TEMPLATES, UNITS, DIFFERENCES, HEAT_MAPS = 3, 12, 32, 12, 8
CURVES = 128  # the most templates, over all panels
POPULATION = 5  # units, from which a heat map is worth showing


class Exhibit(NamedTuple):
    """A figure: its image, the heading above it and the caption below."""

    title: str
    image: str
    caption: str


def exhibits(results: Results) -> list[Exhibit]:
    """Draw the figures that suit this fit."""
    kinds = _rasters, _templates, _population, _differences, _warps, _checks
    with styled():
        return [exhibit for kind in kinds for exhibit in kind(results)]


def _templates(results: Results) -> Iterator[Exhibit]:
    trials, summary = results.fit.trials, results.summary
    conditions = [None] if trials.conditions is None else list(trials.conditions)
    overlaid = len(conditions) > 1 and trials.n_units * len(conditions) > TEMPLATES
    units = _strongest(results, min(UNITS, max(CURVES // len(conditions), 1)))
    shown = list(product(units, [None] if overlaid else conditions))
    columns = len(conditions) if len(conditions) in (2, 3, 4) and not overlaid else None
    axes = _grid(len(shown), columns)
    for ax, (unit, condition) in zip(axes, shown, strict=True):
        draw_template(summary, unit, condition, ax)
        _title(ax, unit, None if condition is None else plain(condition))
    if not overlaid:
        _share_scale(axes, len(conditions))
    _label_edges(axes)

    level, whose = percent(results.level), "the population that the trials came from"
    whose = "these trials" if summary.attrs["band"] == "sample" else whose
    caption = f"The rate behind {whose}, once each trial's warp is taken out. "
    caption += (
        f"Bands are {level} at each time. "
        if overlaid
        else f"The darker band is {level} at each time, the lighter for the whole curve at once. "
    )
    caption += "If the true rate jumps, they round the jump off and miss it. "
    if results.method == "laplace":
        caption += "Means and bands are approximate. "
    if results.method != "alignment" and overlaid and len(conditions) > UNCLUTTERED:
        caption += "The paper's estimates are in intensity.csv. "
    extra: dict[str, Artist] = {}
    if (truth := results.truth) is not None:
        extra["truth"] = axes[0].plot(truth["time"], truth, color=INK, lw=1.3, ls=":")[0]
        caption += "The truth is centred by the paper's rule: it is what a perfect estimate gives."
    title = "Template" if summary["intensity"].ndim == 1 else "Templates"
    yield Exhibit(title, image(axes, extra), caption + _selection(results, units))


def _population(results: Results) -> Iterator[Exhibit]:
    trials = results.fit.trials
    if trials.n_units < POPULATION:
        return
    apart = trials.conditions is not None and len(trials.conditions) <= HEAT_MAPS
    conditions = list(trials.conditions) if trials.conditions is not None and apart else [None]
    height = float(np.clip(0.135 * trials.n_units, 1.9, 4.2 if len(conditions) <= 2 else 2.4))
    axes = panels(len(conditions), 2, height, _margin(trials.units), right=0.55)
    for ax, condition in zip(axes, conditions, strict=True):
        draw_population(results.summary, condition, ax)
        _title(ax, None, None if condition is None else plain(condition))
    caption = "Every unit's template, scaled to its own highest rate, in the order of their peaks. "
    if trials.conditions is not None:
        caption += (
            "Scale and order hold across conditions. " if apart else "Conditions are averaged. "
        )
    caption += "Ordering by peak draws a diagonal even through noise."
    yield Exhibit("Population", image(axes), caption)


def _differences(results: Results) -> Iterator[Exhibit]:
    if not results.differences:
        return
    conditions, first = list(results.differences), results.summary.indexes["condition"][0]
    units = _strongest(results, max(DIFFERENCES // len(conditions), 1))
    shown = list(product(units, conditions[:DIFFERENCES]))
    axes = _grid(len(shown), len(conditions) if len(conditions) in (2, 3, 4) else None)
    for ax, (unit, condition) in zip(axes, shown, strict=True):
        plots.difference(results.differences[condition], unit=unit, ax=ax)
        _title(ax, unit, plain(condition))
        ax.set_ylabel("difference in rate")
    _label_edges(axes)
    caption = f"Each template minus that of condition {listing([first])}, in {RATE}. "
    if results.method == "laplace":
        caption += "Bands are approximate. "
    if len(conditions) > DIFFERENCES:
        caption += f"Only the first {DIFFERENCES} conditions are shown. "
    caption += f"{_selection(results, units)} All are in difference.csv."
    yield Exhibit("Differences between conditions", image(axes), caption)


def _rasters(results: Results) -> Iterator[Exhibit]:
    fit, trials = results.fit, results.fit.trials
    stages = [False] if fit.model.warp == "none" else [False, True]
    units = _strongest(results, RASTERS)
    shown = list(product(units, stages))
    height = float(
        np.clip(0.02 * trials.n_trials, *((2.4, 3.6) if len(units) == 1 else (1.7, 2.4)))
    )
    names = trials.table.index if trials.conditions is None else trials.conditions
    axes = panels(len(shown), len(stages), height, _margin(names))
    for ax, (unit, aligned) in zip(axes, shown, strict=True):
        plots.raster(fit, aligned=aligned, unit=unit, ax=ax)
        _title(ax, unit, "aligned" if aligned else "as recorded")
    caption = "A row is a trial. "
    if any(ax.collections for ax in axes):
        caption += "Grey is time in which it was not observed. "
    if len(stages) > 1:
        caption += (
            "Rows are sorted by their fitted latency. Aligning the very events that fitted the "
            "warps sharpens even noise, so a sharper raster is no evidence of warping. "
        )
    yield Exhibit("Events", image(axes), caption + _selection(results, units))


def _warps(results: Results) -> Iterator[Exhibit]:
    fit = results.fit
    if fit.model.warp == "none":
        return
    axes = panels(3, 3, 2.4)
    plots.warps(fit, level=results.level, band=results.band, ax=axes[0]).set_title("warp")
    plots.warps(fit, delay=True, level=results.level, band=results.band, ax=axes[1]).set_title(
        "delay"
    )
    draw_latencies(fit.trials, results.per_trial, axes[2]).set_title("latency")
    kinds = "Bands and intervals" if fit.trials.n_trials <= BANDED else "Intervals"
    approximate = ", and approximate" if results.method == "laplace" else ""
    caption = (
        "A warp takes a trial's clock time to template time. Its delay is clock time minus "
        "template time, so positive is late, and its latency is its mean delay. "
        f"{kinds} are {percent(results.level)}{approximate}."
    )
    if results.per_trial["ambiguous"].any():
        caption += " Dashes and crosses mark the trials that have more than one alignment."
    yield Exhibit("Warps", image(axes), caption)


def _checks(results: Results) -> Iterator[Exhibit]:
    if results.checks is None:
        return
    axes = panels(2, 2, 2.1, left=0.85)
    plots.time_rescaling(results.checks, ax=axes[0]).set_title("intervals")
    plots.count_dispersion(results.checks, ax=axes[1]).set_title("counts")
    caption = (
        "Grey is the range of trials simulated from the fit. Left: intervals between events, "
        "rescaled by the fitted rate, against the model's. A curve that starts above the grey "
        "shows bursts, and one that starts below shows regularity. Right: how much counts vary "
        "from trial to trial, where 1 is Poisson with no gain."
    )
    yield Exhibit("Model checks", image(axes), caption)


def _strongest(results: Results, most: int) -> list[Any]:
    """Choose the units whose templates are furthest from flat, and so say most about timing."""
    units = results.fit.trials.units
    if units is None:
        return [None]
    rates = results.summary["intensity"].transpose("unit", ...).to_numpy()
    information = rel_entr(rates, rates.mean(axis=-1, keepdims=True)).reshape(len(units), -1)
    return list(units[np.sort(np.argsort(-information.sum(axis=1), kind="stable")[:most])])


def _selection(results: Results, units: list[Any]) -> str:
    if len(units) == (total := results.fit.trials.n_units):
        return ""
    which = "is the one" if len(units) == 1 else f"are the {len(units)}"
    return f"Shown {which} of {total:,} units whose rate changes most over the trial."


def _grid(number: int, columns: int | None) -> list[Axes]:
    columns = columns or {1: 1, 2: 2, 3: 3, 4: 2, 5: 3, 6: 3, 9: 3}.get(number, 4)
    return panels(number, columns, {1: 3.0, 2: 2.3, 3: 1.8, 4: 1.5}[columns])


def _margin(labels: Any) -> float:
    """Give the room on the left for a column of these labels."""
    return max(LEFT, 0.4 + 0.075 * max(len(plain(label, 16)) for label in labels))


def _title(ax: Axes, unit: Any, rest: str | None) -> None:
    parts = [None if unit is None else f"unit {plain(unit, 16)}", rest]
    title = ", ".join(filter(None, parts))
    room = 72 * inches(ax)[0]
    ax.set_title(title, fontsize=np.clip(1.75 * room / max(len(title), 1), 5.5, 9.5))


def _share_scale(axes: list[Axes], run: int) -> None:
    """Give each unit's run of panels one scale."""
    for first in range(0, len(axes), run):
        top = max(ax.get_ylim()[1] for ax in axes[first : first + run])
        for ax in axes[first : first + run]:
            ax.set_ylim(0, top)


def _label_edges(axes: list[Axes]) -> None:
    """Keep the vertical axis's label in the first column only."""
    for ax in axes:
        if ax.get_position().x0 > axes[0].get_position().x0 + 1e-6:
            ax.set_ylabel("")
