"""The report's account of single units: their order, their events, templates and numbers."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from scipy.special import rel_entr

from bayeswarp import plots
from bayeswarp.analysis.following import STRAYS
from bayeswarp.model.clock import warp_times
from bayeswarp.model.specification import is_unwarped
from bayeswarp.plots.events import draw_raster, latency_of
from bayeswarp.plots.style import INK, VERMILION, percent, plain, rate_unit, timed
from bayeswarp.plots.templates import draw_template
from bayeswarp.reporting.drawing import grid, image, label_edges, margin, panels, title
from bayeswarp.reporting.opening import NOISIER, showing
from bayeswarp.reporting.parts import Section, Table, rounded
from bayeswarp.reporting.results import Results
from bayeswarp.result.answers import ENDS

# The most panels of each kind. They keep a report small, and quick to make, at any size of data.
RASTERS, TEMPLATES, UNITS = 3, 12, 32
POINTS = 128 * 201  # the most points of templates, over all panels
FEW_EVENTS = 30  # in all trials, below which a template is mostly the prior's


def ranked(results: Results) -> list[Any]:
    """Order the units by what aligning gains them, or else by how far their rates are from flat."""
    if (units := results.fit.trials.units) is None:
        return [None]
    if results.following is not None:
        merit = results.per_unit["improvement"].to_numpy()
    else:
        rates = results.summary["intensity"].transpose("unit", ...).to_numpy()
        merit = rel_entr(rates, rates.mean(axis=-1, keepdims=True)).reshape(len(units), -1).sum(1)
    return list(units[np.argsort(-merit, kind="stable")])


def selection(results: Results, units: list[Any]) -> str:
    """Which units are shown, if not all are."""
    if len(units) == (total := results.fit.trials.n_units):
        return ""
    which = "is the one" if len(units) == 1 else f"are the {len(units)}"
    why = "whose rate changes most" if results.following is None else "that alignment helps most"
    return f"Shown {which} of {total:,} units {why}."


def picture(results: Results) -> Iterator[Section]:
    """Show the events before and after alignment: the picture that goes with the answer."""
    trials = results.fit.trials
    if trials.n_units > 1:
        units = ranked(results)[:RASTERS]
        drawn, caption = _rasters(results, units)
        yield Section("", image=drawn, caption=caption + selection(results, units))
        return
    stages, unit = _stages(results), ranked(results)[0]
    axes = panels(len(stages) + 1, 3, 2.6, _margin(results))
    for ax, aligned in zip(axes, stages, strict=False):
        _raster(results, unit, aligned, ax)
    draw_template(trials, results.summary, unit, None, axes[-1], paper=False)
    title(axes[-1], unit, "template")
    caption = _raster_caption(results, axes[:-1])
    yield Section("", image=image(axes, _truth(results, axes[-1])), caption=caption)


def rasters(results: Results) -> Iterator[Section]:
    """Show the events of the units that the user asked for."""
    for first in range(0, len(results.rasters), RASTERS):
        drawn, caption = _rasters(results, list(results.rasters[first : first + RASTERS]))
        yield Section("" if first else "Rasters", image=drawn, caption=caption)


def each_unit(results: Results) -> Iterator[Section]:
    """List the units, from the one that alignment helps most, with the doubts about each."""
    if results.fit.trials.n_units < 2:
        return
    order, doubts = ranked(results), _doubts(results)
    table, rows = results.per_unit.set_index("unit").loc[order], []
    for unit, row in zip(order, table.itertuples(), strict=True):
        gain = f"{row.improvement:z,.1f} ± {row.standard_error:,.1f}"
        gain = gain if np.isfinite(row.standard_error) else ""
        rows.append([str(unit), f"{row.n_events:,}", gain, row.verdict, doubts[unit]])
    headers = ["unit", "events", "improvement", "shared warp", "doubts"]
    marked = {k for k, unit in enumerate(order) if doubts[unit]}
    caption = (
        "The improvement is the unit's held-out log-density when the other units align it, minus "
        "that without alignment, ± one standard error from the scatter between trials. It is in "
        "per_unit.csv. `bayeswarp report FOLDER --raster UNIT` shows any unit's events."
    )
    table = Table(headers, rows, marked, open=len(rows) <= 2 * UNITS)
    yield Section("Each unit", table=table, caption=caption)


def templates(results: Results) -> Iterator[Section]:
    """Show the templates with their bands, beside the unaligned PSTH."""
    trials, summary = results.fit.trials, results.summary
    conditions = [None] if trials.conditions is None else list(trials.conditions)
    overlaid = len(conditions) > 1 and trials.n_units * len(conditions) > TEMPLATES
    points = summary.sizes["time"] * max(len(conditions), 2)  # alone, a template has two bands
    best = ranked(results)[: min(UNITS, max(POINTS // points, 1))]
    units = list(dict.fromkeys([*best, *results.rasters]))
    shown = list(product(units, [None] if overlaid else conditions))
    columns = len(conditions) if len(conditions) in (2, 3, 4) and not overlaid else None
    axes, doubts = grid(len(shown), columns), _doubts(results)
    for ax, (unit, condition) in zip(axes, shown, strict=True):
        draw_template(trials, summary, unit, condition, ax, paper=not overlaid)
        title(ax, unit, None if condition is None else plain(condition))
        if doubts.get(unit):
            ax.set_title("doubtful", loc="right", color=VERMILION, fontsize=8)
    if not overlaid:
        _share_scale(axes, len(conditions))
    label_edges(axes)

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
    if results.method != "alignment" and overlaid:
        caption += "The paper's estimates are in intensity.csv. "
    if results.truth is not None:
        caption += "The truth is centred by the paper's rule: it is what a perfect estimate gives."
    yield Section(
        "Template" if len(shown) == 1 and not overlaid else "Templates",
        image=image(axes, _truth(results, axes[0])),
        caption=caption + selection(results, best),
    )


def numbers(results: Results) -> Iterator[Section]:
    """Lay the answers out with a row for each template."""
    table, unit = results.answers, results.fit.trials.time_unit
    keys = [name for name in ("unit", "condition") if name in table]
    factor, rate = rate_unit(unit)
    shown = {
        "total": ("events a trial", 1.0),
        "onset": (timed("onset", unit), 1.0),
        "peak_time": (timed("peak time", unit), 1.0),
        "peak_rate": (f"peak rate ({rate})" if unit else "peak rate", factor),
    }
    each = dict(list(table.groupby("quantity")))
    columns = [[str(x) for x in each["total"][key]] for key in keys]
    for name, (_, scale) in shown.items():
        columns.append(_with_intervals(scale * each[name][ENDS]))
    columns.append([f"{x:.0f}" for x in each["n_peaks"]["mean"]])
    headers = [*keys, *(header for header, _ in shown.values()), "peaks"]
    if (pauses := each["trough_is_response"]["mean"].to_numpy() > 0.5).any():
        for name, scale in ("start", 1.0), ("end", 1.0), ("depth", factor):
            cells = _with_intervals(scale * each[f"trough_{name}"][ENDS])
            columns.append(np.where(pauses, cells, "").tolist())
            headers.append(f"pause's {name}")
    rows = list(zip(*columns, strict=True))
    if "unit" in keys:
        place = {str(unit): k for k, unit in enumerate(ranked(results))}
        rows.sort(key=lambda row: place[row[0]])
    caption = (
        f"Means, with {'approximate ' * (results.method == 'laplace')}{percent(results.level)} "
        "intervals. The onset is when the rate has made half of its largest change from the "
        "window's start. Where several peaks could be the highest, time and rate are those of the "
        "highest that is drawn, and the time's interval may span them all."
    )
    yield Section("Numbers", table=Table(headers, rows, open=len(rows) <= 12), caption=caption)


def _with_intervals(ends: pd.DataFrame) -> list[str]:
    return ["{} ({} to {})".format(*rounded(*x)) for x in ends.to_numpy()]


def _doubts(results: Results) -> dict[Any, str]:
    """What is doubtful about each of several units."""
    if results.fit.trials.n_units < 2:
        return {}
    narrow, noisy = ({str(x) for x in showing(results, y)[1]} for y in (["narrow"], NOISIER))
    found = {}
    for row in results.per_unit.itertuples():
        reasons = {
            "blurred by the shared warp": row.verdict == STRAYS,
            "bands too narrow": str(row.unit) in narrow,
            "noisier than the model": str(row.unit) in noisy,
            "few events": row.n_events < FEW_EVENTS,
        }
        found[row.unit] = ", ".join(reason for reason, holds in reasons.items() if holds)
    return found


def _stages(results: Results) -> list[bool]:
    return [False] if is_unwarped(results.model) else [False, True]


def _rasters(results: Results, units: list[Any]) -> tuple[str, str]:
    shown = list(product(_stages(results), units))
    axes = panels(len(shown), max(len(units), len(_stages(results))), 1.4, _margin(results))
    for ax, (aligned, unit) in zip(axes, shown, strict=True):
        _raster(results, unit, aligned, ax)
    label_edges(axes)
    return image(axes), _raster_caption(results, axes)


def _raster(results: Results, unit: Any, aligned: bool, ax: Axes) -> None:
    """Draw a unit's events, sorted and aligned by the other units where there are any."""
    trials, stage = results.fit.trials, "aligned"
    if results.following is None or trials.units is None:
        plots.raster(results.fit, aligned=aligned, unit=unit, marks=results.marked, ax=ax)
    else:
        warps, stage = results.following.warps[:, trials.units.get_loc(unit)], "aligned by others"
        move = partial(warp_times, trials, warps) if aligned else None
        draw_raster(trials, unit, latency_of(trials, warps), results.marked, move, ax)
    title(ax, unit, stage if aligned else "as recorded")


def _raster_caption(results: Results, axes: list[Axes]) -> str:
    caption = "A row is a trial. "
    if any(ax.collections for ax in axes):
        caption += "Grey is time in which it was not observed. "
    if results.marked:
        caption += "Rows are sorted by the first of the marked times that varies. "
    elif not is_unwarped(results.model):
        caption += "Rows are sorted by their fitted latency. "
    if results.following is not None:
        caption += "Each unit is aligned by the others, so its own noise is not sharpened. "
    elif not is_unwarped(results.model):
        caption += (
            "Aligning the very events that fitted the warps sharpens even noise, so a sharper "
            "raster is no evidence of warping. "
        )
    return caption


def _margin(results: Results) -> float:
    trials = results.fit.trials
    return margin(trials.table.index if trials.conditions is None else trials.conditions)


def _truth(results: Results, ax: Axes) -> dict[str, Artist]:
    if (truth := results.truth) is None:
        return {}
    return {"truth": ax.plot(truth["time"], truth, color=INK, lw=1.3, ls=":")[0]}


def _share_scale(axes: list[Axes], run: int) -> None:
    """Put each unit's run of panels on one scale."""
    for first in range(0, len(axes), run):
        top = max(ax.get_ylim()[1] for ax in axes[first : first + run])
        for ax in axes[first : first + run]:
            ax.set_ylim(0, top)
