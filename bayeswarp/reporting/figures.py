"""The report's figures of the fit as a whole, and what is said under each."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from bayeswarp import plots
from bayeswarp.data.labels import listing
from bayeswarp.model.specification import is_unwarped
from bayeswarp.plots.judging import draw_scatter
from bayeswarp.plots.style import percent, plain, rate_unit
from bayeswarp.plots.templates import draw_population
from bayeswarp.plots.timing import BANDED, draw_latencies
from bayeswarp.reporting.drawing import grid, image, label_edges, margin, panels, title
from bayeswarp.reporting.findings import model_fit
from bayeswarp.reporting.parts import Section
from bayeswarp.reporting.results import Results
from bayeswarp.reporting.units import ranked, selection

# The most panels of each kind. They keep a report small, and quick to make, at any size of data.
DIFFERENCES, HEAT_MAPS = 12, 8
POPULATION = 5  # units, from which a heat map is worth showing


def population(results: Results) -> Iterator[Section]:
    """Show every unit's template in one heat map."""
    trials = results.fit.trials
    if trials.n_units < POPULATION:
        return
    apart = trials.conditions is not None and len(trials.conditions) <= HEAT_MAPS
    conditions = list(trials.conditions) if trials.conditions is not None and apart else [None]
    height = float(np.clip(0.135 * trials.n_units, 1.9, 4.2 if len(conditions) <= 2 else 2.4))
    axes = panels(len(conditions), 2, height, margin(trials.units), right=0.55)
    for ax, condition in zip(axes, conditions, strict=True):
        draw_population(trials, results.summary, condition, ax)
        title(ax, None, None if condition is None else plain(condition))
    caption = "Every unit's template, scaled to its own highest rate, in the order of their peaks. "
    if trials.conditions is not None:
        caption += (
            "Scale and order hold across conditions. " if apart else "Conditions are averaged. "
        )
    caption += "Ordering by peak draws a diagonal even through noise."
    yield Section("Population", image=image(axes), caption=caption)


def differences(results: Results) -> Iterator[Section]:
    """Show each condition's templates minus the first's."""
    if not results.differences:
        return
    conditions, first = list(results.differences), results.summary.indexes["condition"][0]
    units = ranked(results)[: max(DIFFERENCES // len(conditions), 1)]
    shown = list(product(units, conditions[:DIFFERENCES]))
    axes = grid(len(shown), len(conditions) if len(conditions) in (2, 3, 4) else None)
    for ax, (unit, condition) in zip(axes, shown, strict=True):
        plots.difference(results.differences[condition], unit=unit, ax=ax)
        title(ax, unit, plain(condition))
        ax.set_ylabel("difference in rate")
    label_edges(axes)
    rate = rate_unit(results.fit.trials.time_unit)[1]
    caption = f"Each template minus that of condition {listing([first])}, in {rate}. "
    if results.method == "laplace":
        caption += "Bands are approximate. "
    if len(conditions) > DIFFERENCES:
        caption += f"Only the first {DIFFERENCES} conditions are shown. "
    caption += f"{selection(results, units)} All are in difference.csv."
    yield Section("Differences between conditions", image=image(axes), caption=caption)


def warps(results: Results) -> Iterator[Section]:
    """Show each trial's warp, delay and latency."""
    fit = results.fit
    if is_unwarped(results.model):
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
    yield Section("Warps", image=image(axes), caption=caption)


def checks(results: Results) -> Iterator[Section]:
    """Show the checks of the model, and say what they found."""
    if results.checks is None:
        return
    axes = panels(3, 3, 2.1, left=0.85)
    draw_scatter(results.checks, axes[0]).set_title("bands")
    plots.time_rescaling(results.checks, ax=axes[1]).set_title("intervals")
    plots.count_dispersion(results.checks, ax=axes[2]).set_title("counts")
    caption = (
        "Grey is what the fit allows. Bands: the template's sampling error, measured between "
        "trials, over the error that its band stands for. Below 1 is usual, since a band also "
        "allows for smoothing. Intervals: those between events, rescaled by the fitted rate, "
        "against simulated trials'. A curve that starts above the grey shows bursts, and one that "
        "starts below shows regularity. Counts: how much they vary from trial to trial, where 1 is "
        "Poisson with no gain."
    )
    details = [x for x in results.warnings if x not in results.fit.warnings]
    yield Section(
        "Model checks",
        findings=[model_fit(results)],
        folded=details,
        image=image(axes),
        caption=caption,
    )
