"""What the plots share: colours, labels that stay text, and the choice of a unit."""

from collections.abc import Mapping
from itertools import count
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from bayeswarp.data.labels import listing, locate
from bayeswarp.errors import InputError

# Okabe and Ito's colours, which stay apart under colour blindness; their yellow is darkened.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#8C8420")
BLUE, VERMILION = PALETTE[:2]
INK, GREY, PALE = "#1A1A1A", "#808080", "#E6E6E6"
RATE = "events per unit of time"
MANY = 200  # marks past which an artist is stored as pixels, which keeps vector files small


def axes(ax: Axes | None) -> Axes:
    """The axes to draw on: those given, or a new pyplot figure's."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.locator_params(axis="x", nbins=int(np.clip(2.5 * inches(ax)[0], 3, 6)))
    return ax


def inches(ax: Axes) -> tuple[float, float]:
    """The width and the height of the axes."""
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi


def colours(number: int) -> list[str]:
    """A different colour for each of `number` conditions."""
    if number <= len(PALETTE):
        return list(PALETTE[:number])
    return [to_hex(colour) for colour in colormaps["viridis"](np.linspace(0, 0.9, number))]


def plain(label: Any, most: int = 28) -> str:
    r"""A user's label as one short line that Matplotlib does not read as mathematics.

    Examples
    --------
    >>> print(plain("$5 or $10"))
    \$5 or \$10
    """
    text = "".join(x if x.isprintable() else " " for x in str(label))
    if len(text) > most:
        text = f"{text[: most // 2]}…{text[1 - most // 2 :]}"
    return text.replace("$", r"\$")


def percent(level: float) -> str:
    """Write 0.95 as 95%."""
    return f"{100 * level:g}%"


def timed(label: str, unit: str | None) -> str:
    """Add the unit of time to a label, if it is known."""
    return label if unit is None else f"{label} ({unit})"


def rate_unit(unit: str | None) -> tuple[float, str]:
    """The factor that takes a rate to the unit in which it is shown, and that unit's name."""
    if unit is None:
        return 1.0, RATE
    return {"s": 1.0, "ms": 1000.0}[unit], "spikes/s"


def legend(ax: Axes, entries: Mapping[str, Artist], place: Any = "best") -> None:
    """Add a legend. Naming its entries here keeps those that start with an underscore."""
    if entries:
        ax.legend(
            entries.values(),
            entries.keys(),
            loc=place,
            ncols=1 + (len(entries) > 3),
            fontsize="small",
            edgecolor="none",
        )


def pick(curves: xr.Dataset, dim: str, label: Any) -> xr.Dataset:
    """Select a unit or condition by the user's id, which may be None if there is no choice."""
    if dim not in curves.dims:
        if label is not None:
            raise InputError(f"The data has no {dim}s to choose from. Leave out the {dim}.")
        return curves
    ids = curves.indexes[dim]
    if label is None and len(ids) > 1:
        raise InputError(f"Say which {dim} to plot, with {dim}=. The {dim}s are: {listing(ids)}.")
    return curves.isel({dim: 0 if label is None else locate(ids, [label], dim)[0]})


def label_rows(ax: Axes, labels: Any, pitch: float = 0.125) -> None:
    """Name the rows 0, 1, ... on the vertical axis, thinned to at least `pitch` inches apart."""
    rows = range(0, len(labels), int(np.ceil(len(labels) * pitch / inches(ax)[1])))
    ax.set_yticks(rows, [plain(labels[row], 16) for row in rows])


def label_columns(ax: Axes, labels: Any) -> None:
    """Name the places 0, 1, ... on the horizontal axis, as many as there is room for."""
    names = [plain(label, 10) for label in labels]
    room = inches(ax)[0] / (0.2 + 0.08 * max(map(len, names)))
    steps = (factor * 10**power for power in count() for factor in (1, 2, 5))
    step = next(step for step in steps if step * room >= len(names))
    ax.set_xticks(range(0, len(names), step), names[::step])
