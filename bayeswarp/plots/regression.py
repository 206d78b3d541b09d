"""What trial columns say of timing from moment to moment, and what events say of a column."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from bayeswarp.analysis.locking import LOCKED_RANGE, on_events
from bayeswarp.data.labels import listing
from bayeswarp.errors import InputError
from bayeswarp.model.covariates import TIMING
from bayeswarp.plots.style import BLUE, GREY, PALE, axes, legend, percent, plain, timed
from bayeswarp.result.fit import Fit


def timing_slope(
    fit: Fit, *, term: str | None = None, level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Draw one slope of `Fit.timing` against template time, with its band.

    For an event's time, grey is the range that counts as locked. Where the templates have no
    features, the band may run off the axes.

    Parameters
    ----------
    fit : Fit
        Of a model with `timing_by`.
    term : str, optional
        By default the first.
    level : float
    ax : matplotlib.axes.Axes, optional
    """
    table = fit.timing(level)
    terms = table["term"].unique().tolist()
    if (term := terms[0] if term is None else term) not in terms:
        raise InputError(f"There is no timing term {term!r}. Choose from: {listing(terms)}.")
    time, mean, lower, upper = table[table["term"] == term].iloc[:, 1:].to_numpy().T
    ax, unit = axes(ax), fit.trials.time_unit
    band = ax.fill_between(time, lower, upper, color=BLUE, alpha=0.25, lw=0)
    entries: dict[str, Artist] = {f"{percent(level)} band": band}
    ax.plot(time, mean, color=BLUE)
    ax.axhline(0, color=GREY, lw=1, ls=":")
    sure = upper - lower <= 3 * np.min(upper - lower)
    shown, label = [0, *lower[sure], *upper[sure]], timed("delay", unit) + " by "
    if on_events(fit, TIMING)[terms.index(term)]:
        entries["counts as locked"] = ax.axhspan(*LOCKED_RANGE, color=PALE, lw=0, zorder=0)
        shown, label = [*shown, *LOCKED_RANGE], "slope on "
    low, high = min(shown), max(shown)
    ax.set(xlim=time[[0, -1]], ylim=(low - (high - low) / 3, high + (high - low) / 3))
    ax.set(xlabel=timed("template time", unit), ylabel=label + plain(term))
    legend(ax, entries)
    return ax


def predictions(table: pd.DataFrame, measured: pd.Series, *, ax: Axes | None = None) -> Axes:
    """Draw predictions and their intervals against what was measured, and give their error.

    Parameters
    ----------
    table : pandas.DataFrame
        From `predict`.
    measured : pandas.Series
        The column's true values by trial id, such as ``trials.table["reaction"]``.
    ax : matplotlib.axes.Axes, optional
    """
    if not isinstance(measured, pd.Series) or not {"trial", "mean", "lower", "upper"} <= set(table):
        raise InputError("Give the table from predict, and a column of the trials' table.")
    table = table.assign(true=pd.to_numeric(table["trial"].map(measured), "coerce")).dropna()
    if table.empty:
        raise InputError("None of the predicted trials has a measured value. Index it by trial id.")
    true, mean, lower, upper = table[["true", "mean", "lower", "upper"]].to_numpy().T
    ax, size = axes(ax), float(np.clip(900 / len(true), 2, 14))
    ax.axline((true[0], true[0]), slope=1, color=GREY, lw=1, ls=":")
    ax.vlines(true, lower, upper, colors=BLUE, alpha=0.35, lw=1)
    ax.scatter(true, mean, s=size, c=BLUE, lw=0)
    error, held = np.sqrt(np.mean((mean - true) ** 2)), np.sum((lower <= true) & (true <= upper))
    ax.set_title(f"RMS error {error:.3g}; {held:,} of {len(true):,} intervals hold", loc="left")
    ax.set(xlabel=f"measured {plain(measured.name or '')}", ylabel="predicted")
    return ax
