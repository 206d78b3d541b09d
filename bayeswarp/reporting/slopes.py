"""Which units a term moves, where units were fitted one by one: in words, a table and a plot."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayeswarp import plots
from bayeswarp.analysis import locking
from bayeswarp.data.labels import counted, listing
from bayeswarp.plots.style import percent
from bayeswarp.plots.units import EVENT_AXIS, in_order
from bayeswarp.reporting.drawing import image, margin, panels, styled
from bayeswarp.reporting.effects import PANELS, RULE
from bayeswarp.reporting.parts import Finding, Section, Table, rounded

ROWS = 40  # of a term, in the terminal and in a table that is open
COLUMNS = 31  # of the terminal's plot
WITHHELD = "unreliable fit"


def findings(slopes: pd.DataFrame) -> Iterator[Finding]:
    """For each term, the units that have each verdict."""
    for part, term, rows in _terms(slopes):
        on_event = rows["verdict"].iloc[0] in locking.OF_EVENTS
        kinds = locking.OF_EVENTS if on_event else locking.OF_OTHERS
        units = [rows["unit"][rows["verdict"] == x].tolist() for x in kinds]
        first, second, undecided = (f"{len(x):,}" for x in units)
        headline = (
            f"If {term} is an event's time, the response is locked to it in {first} of "
            f"{counted(len(rows), 'unit')}, is not in {second}, and cannot be told in {undecided}."
            if on_event
            else f"The effect of {term} on {part} is positive in {first} of "
            f"{counted(len(rows), 'unit')}, negative in {second}, and unclear in {undecided}."
        )
        named = [
            f"{verdict.capitalize()}: unit {listing(ids)}."
            for verdict, ids in zip(kinds, units, strict=True)
            if ids
        ]
        yield Finding(headline, " ".join([*named, "The verdicts allow for the number of units."]))


def sections(slopes: pd.DataFrame, level: float) -> Iterator[Section]:
    """A plot and a table for each of the first terms."""
    for part, term, rows in _terms(slopes)[:PANELS]:
        with styled():
            height = float(np.clip(0.135 * len(rows), 1.2, 5))
            (ax,) = panels(1, 1, height, margin(rows["unit"]))
            drawn = image([plots.slopes(rows, ax=ax)])
        caption = (
            f"The intervals hold for all units at once, with a probability of {percent(level)}. "
            f"{f'{RULE} ' * (rows['verdict'].iloc[0] in locking.OF_EVENTS)}All are in slopes.csv."
        )
        marked = np.flatnonzero(~rows["reliable"]).tolist()
        table = Table(["unit", "slope", "interval", "verdict"], _cells(rows), marked)
        yield Section(
            f"Each unit's slope of {part} on {term}",
            image=drawn,
            table=table._replace(open=len(rows) <= ROWS),
            caption=caption,
        )


def as_text(slopes: pd.DataFrame, level: float) -> Iterator[str]:
    """The same for a terminal, line by line, with each interval drawn in characters."""
    for part, term, rows in _terms(slopes)[:PANELS]:
        yield f"Slope of {part} on {term}, with {percent(level)} intervals for all units at once:"
        ends = rows[["mean", *locking.SIMULTANEOUS]].to_numpy()
        on_event = rows["verdict"].iloc[0] in locking.OF_EVENTS
        axis = EVENT_AXIS if on_event else np.abs(ends).max() * np.array([-1, 1])
        places = np.interp([0, 1][: 1 + on_event], axis, [0, COLUMNS - 1]).round().astype(int)
        ruler, blank = np.full((2, COLUMNS), " ")
        ruler[places], blank[places] = list("01")[: len(places)], ":"
        lines = [["unit", "slope", "interval", "verdict", "".join(ruler)]]
        spans = np.interp(ends, axis, [0, COLUMNS - 1]).round().astype(int)
        for cells, (mean, lower, upper) in zip(_cells(rows[:ROWS]), spans, strict=False):
            bar = blank.copy()
            bar[lower : upper + 1] = "-"
            bar[mean] = "<" if mean == 0 else ">" if mean == COLUMNS - 1 else "o"
            lines.append([*cells, "".join(bar)])
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        yield from (f"  {'  '.join(map(str.ljust, line, widths))}".rstrip() for line in lines)
        if len(rows) > ROWS:
            yield f"  and {len(rows) - ROWS:,} more, in slopes.csv"


def _terms(slopes: pd.DataFrame) -> list[tuple[str, str, pd.DataFrame]]:
    groups = slopes.groupby(["part", "term"], sort=False) if len(slopes) else ()
    return [(part, term, in_order(rows)) for (part, term), rows in groups]


def _cells(rows: pd.DataFrame) -> list[list[str]]:
    cells = []
    for x in rows.itertuples():
        mean, *ends = rounded(x.mean, x.lower_simultaneous, x.upper_simultaneous)
        verdict = x.verdict if x.reliable else f"{x.verdict}: {WITHHELD}"
        cells.append([str(x.unit), mean, " to ".join(ends), verdict])
    return cells
