"""Grids of panels, drawn without pyplot and stored as images that a page can hold."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayeswarp.plots.style import inches, plain

WIDTH = 10.0  # inches, as are the margins below
LEFT, RIGHT, ABOVE, BELOW, KEY = 0.78, 0.16, 0.28, 0.48, 0.24
STYLE = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.edgecolor": "#666666",
    "axes.formatter.limits": (-4, 5),
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "svg.fonttype": "none",
    "svg.hashsalt": "bayeswarp",
}


@contextmanager
def styled() -> Iterator[None]:
    """Draw in the report's style, whatever the user's own settings are."""
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        # Text is stored as text, so the reader's browser supplies what Matplotlib's font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def panels(
    number: int, columns: int, height: float, left: float = LEFT, right: float = RIGHT
) -> list[Axes]:
    """Make a figure's axes, each `height` inches tall.

    Margins are fixed, because a layout engine would double the time that a report takes.
    """
    columns = min(columns, number)
    rows, width, step = -(-number // columns), WIDTH / columns, ABOVE + height + BELOW
    figure = Figure((WIDTH, rows * step))
    return [
        figure.add_axes(
            (
                (k % columns * width + left) / WIDTH,
                ((rows - 1 - k // columns) * step + BELOW) / (rows * step),
                (width - left - right) / WIDTH,
                height / (rows * step),
            )
        )
        for k in range(number)
    ]


def grid(number: int, columns: int | None = None) -> list[Axes]:
    """Make panels of a size that suits their number."""
    columns = columns or {1: 1, 2: 2, 3: 3, 4: 2, 5: 3, 6: 3, 9: 3}.get(number, 4)
    return panels(number, columns, {1: 3.0, 2: 2.3, 3: 1.8, 4: 1.5}[columns])


def margin(labels: Any) -> float:
    """The room on the left for a column of these labels."""
    return max(LEFT, 0.4 + 0.075 * max(len(plain(label, 16)) for label in labels))


def title(ax: Axes, unit: Any, rest: str | None) -> None:
    """Name a panel by its unit and what else it shows, in type that fits."""
    text = ", ".join(filter(None, [None if unit is None else f"unit {plain(unit, 16)}", rest]))
    room = 72 * inches(ax)[0]
    ax.set_title(text, fontsize=np.clip(1.75 * room / max(len(text), 1), 5.5, 9.5))


def label_edges(axes: list[Axes]) -> None:
    """Keep the vertical axis's label in the first column only."""
    for ax in axes:
        if ax.get_position().x0 > axes[0].get_position().x0 + 1e-6:
            ax.set_ylabel("")


def image(axes: list[Axes], extra: dict[str, Artist] | None = None) -> str:
    """The panels' figure as the address of an SVG image, with one legend for them all."""
    figure = axes[0].figure
    assert isinstance(figure, Figure)
    entries: dict[str, Any] = {}
    for legend in filter(None, (ax.get_legend() for ax in axes)):
        names = (text.get_text() for text in legend.get_texts())
        for name, handle in zip(names, legend.legend_handles, strict=True):
            entries.setdefault(name, handle)
        legend.remove()
    if entries := entries | (extra or {}):
        _legend_above(figure, entries)
    svg = io.BytesIO()
    figure.savefig(
        svg, format="svg", dpi=150, metadata={"Date": None, "Creator": None, "Type": None}
    )
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _legend_above(figure: Figure, entries: dict[str, Any]) -> None:
    widths = sorted((0.7 + 0.068 * len(name) for name in entries), reverse=True)
    columns = max(k for k in range(1, len(widths) + 1) if k == 1 or sum(widths[:k]) < WIDTH)
    rows = -(-len(entries) // columns)
    columns = -(-len(entries) // rows)
    before = figure.get_figheight()
    after = before + KEY * rows
    figure.set_figheight(after)
    for ax in figure.axes:
        x, y, width, height = ax.get_position().bounds
        ax.set_position((x, y * before / after, width, height * before / after))
    figure.legend(
        entries.values(), entries, loc="upper center", ncols=columns, frameon=False, borderaxespad=0
    )
