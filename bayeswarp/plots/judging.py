"""How well a model does: its checks, its rank among others, and its decoding."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from bayeswarp.data.labels import listing
from bayeswarp.errors import InputError
from bayeswarp.plots.style import (
    BLUE,
    GREY,
    INK,
    PALE,
    VERMILION,
    axes,
    label_columns,
    label_rows,
    legend,
    pick,
)

ALLOWED = "what the model allows"
NUMBERED = 12  # conditions, past which a confusion matrix has no room for its counts


def time_rescaling(checks: xr.Dataset, *, unit: Any = None, ax: Axes | None = None) -> Axes:
    """Draw how the intervals between events depart from the model's, with the range it allows.

    A curve that starts above the envelope shows bursts, and one that starts below, regularity.

    Parameters
    ----------
    checks : xarray.Dataset
        From `bayeswarp.check`.
    unit : optional
        The unit's id. By default all units together.
    ax : matplotlib.axes.Axes, optional
    """
    prefix, chosen = ("", checks) if unit is None else ("unit_", pick(checks, "unit", unit))
    quantile, expected = checks["quantile"].values, chosen[f"{prefix}rescaled_expected"].values
    curve, lower, upper = (
        chosen[f"{prefix}rescaled{part}"].values - expected for part in ("", "_lower", "_upper")
    )
    ax = axes(ax)
    entries: dict[str, Artist] = {
        ALLOWED: ax.fill_between(quantile, lower, upper, color=PALE, lw=0),
        "data": ax.plot(quantile, curve, color=BLUE)[0],
    }
    ax.axhline(0, color=GREY, lw=1, ls=":")
    ax.set(xlabel="rescaled interval (quantile)", ylabel="excess share of intervals", xlim=(0, 1))
    _say_if_untested(ax, curve)
    legend(ax, entries)
    return ax


def count_dispersion(checks: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the counts' variance over their mean, for all units and each, with the range allowed.

    Parameters
    ----------
    checks : xarray.Dataset
        From `bayeswarp.check`.
    ax : matplotlib.axes.Axes, optional
    """
    value, lower, upper = _by_unit(checks, "dispersion")
    ax = _draw_ranges(checks, value, lower, upper, axes(ax))
    ax.set_yscale("symlog", base=2, linthresh=1)  # as much room for too steady as for too variable
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set(ylabel="count variance / mean", ylim=(0, 1.25 * np.nanmax([2, *upper, *value])))
    return ax


def draw_scatter(checks: xr.Dataset, ax: Axes) -> Axes:
    """Draw the trials' scatter over the bands' deviation, with the range that does not reject 1."""
    value, lower, _ = _by_unit(checks, "scatter")
    _draw_ranges(checks, value, 0 * value, value / lower, axes(ax))
    ax.set(ylabel="scatter / band", ylim=(0, 1.25 * np.nanmax([1.5, *value])))
    return ax


def comparison(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw each model's held-out score against the best's, with one and two standard errors.

    Parameters
    ----------
    table : pandas.DataFrame
        From `bayeswarp.compare`.
    ax : matplotlib.axes.Axes, optional
    """
    rows, gap, error = np.arange(len(table)), table["elpd_diff"], table["dse"]
    inks = [VERMILION if warp == "none" else BLUE for warp in table["warp"]]
    ax = axes(ax)
    ax.axvline(0, color=GREY, lw=1, ls=":")
    for reach, width in (1, 3), (2, 1):
        ax.hlines(rows, gap - reach * error, gap + reach * error, colors=inks, lw=width)
    ax.scatter(gap, rows, s=45, facecolors="white", edgecolors=inks, lw=1.5, zorder=3)
    several = table.duplicated("warp", keep=False)
    ax.set_yticks(rows, table["warp"].mask(several, table["warp"] + ", " + table["action"]))
    ax.set(ylabel="warp", ylim=(len(table) - 0.5, -0.5))
    ax.set_xlabel("held-out log-density minus the best's\n(± 1 and 2 standard errors)")
    return ax


def confusion(table: pd.DataFrame, *, decoder: str = "bayes", ax: Axes | None = None) -> Axes:
    """Draw how often a decoder took each condition for each other.

    Parameters
    ----------
    table : pandas.DataFrame
        From `bayeswarp.decode`.
    decoder : str
        One of the table's column `method`.
    ax : matplotlib.axes.Axes, optional
    """
    rows = table[table["method"] == decoder]
    if rows.empty:
        known = listing(table["method"].unique())
        raise InputError(f"The table has no decoder {decoder!r}. Choose from: {known}.")
    codes, labels = pd.factorize(pd.concat([rows["condition"], rows["predicted"]]), sort=True)
    counts = np.zeros((len(labels), len(labels)), dtype=int)
    np.add.at(counts, tuple(codes.reshape(2, -1)), 1)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)

    ax = axes(ax)
    image = ax.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    if len(labels) <= NUMBERED:
        for (row, column), count in np.ndenumerate(counts):
            ink = "white" if shares[row, column] > 0.6 else INK if count else GREY
            ax.text(column, row, str(count), ha="center", va="center", color=ink)
    else:
        ax.figure.colorbar(image, ax=ax, label="share of the condition's trials")
    label_rows(ax, labels)
    names = [label.get_text() for label in ax.get_yticklabels()]
    ax.set_xticks(ax.get_yticks(), names, rotation=45, ha="right", rotation_mode="anchor")
    ax.set(xlabel="predicted condition", ylabel="true condition")
    ax.set_title(f"{decoder}: {np.trace(counts):,} of {counts.sum():,} right")
    return ax


def _units(checks: xr.Dataset) -> list[Any]:
    return list(checks.indexes["unit"]) if checks.sizes.get("unit", 1) > 1 else []


def _by_unit(checks: xr.Dataset, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A figure and its two limits, for all units and then for each of several."""
    prefixes = ("", "unit_") if _units(checks) else ("",)
    value, lower, upper = (
        np.hstack([checks[x + name + part] for x in prefixes]) for part in ("", "_lower", "_upper")
    )
    return value, lower, upper


def _draw_ranges(
    checks: xr.Dataset, value: np.ndarray, lower: np.ndarray, upper: np.ndarray, ax: Axes
) -> Axes:
    place, outside = np.arange(len(value)), (value < lower) | (value > upper)
    size, units = float(np.clip(30 / np.sqrt(len(value)), 2.5, 6)), _units(checks)
    ax.vlines(place, lower, upper, color=PALE, lw=min(200 / len(value), 14))
    entries: dict[str, Artist] = {ALLOWED: Patch(color=PALE)}
    ax.axhline(1, color=GREY, lw=1, ls=":")
    entries["data"] = ax.plot(place[~outside], value[~outside], "o", color=BLUE, ms=size)[0]
    if outside.any():
        marks = ax.plot(place[outside], value[outside], "D", color=VERMILION, ms=size)
        entries["outside that range"] = marks[0]
    label_columns(ax, ["all", *units] if units else ["all events"])
    ax.set(xlabel="unit" if units else "", xlim=(-1, len(value)))
    _say_if_untested(ax, value)
    legend(ax, entries)
    return ax


def _say_if_untested(ax: Axes, values: np.ndarray) -> None:
    if np.isnan(values).all():
        ax.text(0.5, 0.7, "too little data to judge", ha="center", transform=ax.transAxes)
