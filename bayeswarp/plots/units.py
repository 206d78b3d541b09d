"""The slopes of units that were fitted one by one."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from bayeswarp.analysis.locking import LOCKED_RANGE, OF_EVENTS, OF_OTHERS, SIMULTANEOUS
from bayeswarp.data.labels import listing
from bayeswarp.errors import InputError
from bayeswarp.plots.style import BLUE, GREY, PALE, VERMILION, axes, label_rows, legend, plain

EVENT_AXIS = -1.0, 2.0  # a flat unit's interval can be ten times as wide
COLUMNS = {"unit", "part", "term", "mean", *SIMULTANEOUS, "verdict"}


def slopes(
    table: Any, *, term: str | None = None, part: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each unit's slope on one term, with its simultaneous interval, coloured by its verdict.

    For an event's time, grey is the range that counts as locked, and the axis runs from -1 to 2.

    Parameters
    ----------
    table : pandas.DataFrame or list of dict
        slopes.csv, or ``summary["slopes"]`` from `fit_each_unit`.
    term : str, optional
    part : {"latency", "stretch", "gain"}, optional
        By default, the first term of the first formula.
    ax : matplotlib.axes.Axes, optional
    """
    rows = in_order(_of_one_term(table, term, part))
    ax, place, on_event = axes(ax), np.arange(len(rows)), rows["verdict"].iloc[0] in OF_EVENTS
    entries: dict[str, Artist] = {}
    size = float(np.clip(500 / len(rows), 2, 20))
    kinds = OF_EVENTS if on_event else OF_OTHERS
    for verdict, ink in zip(kinds, (BLUE, VERMILION, GREY), strict=True):
        if (own := (rows["verdict"] == verdict).to_numpy()).any():
            lower, upper = rows.loc[own, SIMULTANEOUS].to_numpy().T
            ax.hlines(place[own], lower, upper, colors=ink, lw=np.sqrt(size) / 3)
            entries[verdict] = ax.scatter(rows["mean"][own], place[own], s=size, c=ink, lw=0)
    ax.axvline(0, color=GREY, lw=1, ls=":")
    if on_event:
        entries["counts as locked"] = ax.axvspan(*LOCKED_RANGE, color=PALE, lw=0, zorder=0)
        ax.set_xlim(*EVENT_AXIS)
    label_rows(ax, rows["unit"].tolist())
    label = f"slope of {rows['part'].iloc[0]} on {plain(rows['term'].iloc[0])}"
    ax.set(xlabel=label, ylabel="unit", ylim=(len(rows) - 0.5, -0.5))
    legend(ax, entries)
    return ax


def in_order(rows: pd.DataFrame) -> pd.DataFrame:
    """One term's rows by verdict, and then from the steepest slope."""
    rank = rows["verdict"].map([*OF_EVENTS, *OF_OTHERS].index)
    return rows.iloc[np.lexsort((-rows["mean"], rank))]


def _of_one_term(table: Any, term: str | None, part: str | None) -> pd.DataFrame:
    table = pd.DataFrame(table if isinstance(table, pd.DataFrame | list) else None)
    if table.empty or not set(table) >= COLUMNS:
        raise InputError(
            "Give the table of slopes.csv, or summary['slopes'], from fit_each_unit with a formula."
        )
    keys = list(dict.fromkeys(zip(table["part"], table["term"], strict=True)))
    for own_part, own_term in keys:
        if part in (None, own_part) and term in (None, own_term):
            return table[(table["part"] == own_part) & (table["term"] == own_term)]
    raise InputError(f"There is no such slope. Choose from: {listing(map(': '.join, keys))}.")
