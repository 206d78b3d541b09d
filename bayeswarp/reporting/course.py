"""The report's account of the regression of the whole warp: when timing follows each term."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from bayeswarp.analysis import locking
from bayeswarp.plots.regression import timing_slope
from bayeswarp.plots.style import percent
from bayeswarp.reporting.drawing import grid, image
from bayeswarp.reporting.effects import RULE
from bayeswarp.reporting.parts import Finding, Section, estimate, interval, joined, rounded
from bayeswarp.reporting.results import SCALES, Results

SHORTEST = 3  # times on the grid, for a stretch to be named
CAPTION = (
    "How much later the response at each template time comes, for one unit of the term, or against "
    "a factor's first level. On an event's time, 1 is locked to it and 0 is not. Only the "
    "templates' features can show a delay: between and beyond them the band widens, and the line "
    "is a guess. The numbers are in timing.csv."
)


def answers(results: Results) -> Iterator[Finding]:
    """A finding for each term of the formula for timing."""
    for term, rows in results.judged_timing.groupby("term", sort=False):
        if not _runs(rows, rows["reliable"]):
            yield Finding(
                f"This fit cannot tell the effect of {term}.", "The verdict on the fit says why."
            )
            continue
        is_event = rows["verdict"].isin(locking.OF_EVENTS).all()
        found = (_on_event if is_event else _on_other)(results, str(term), rows)
        if SCALES not in results.reliable:
            agreed = _when(results, _runs(rows, rows["reliable"]))
            note = f"The chains agree on this slope {agreed}, and nothing else is claimed."
            found = found._replace(detail=f"{found.detail} {note}")
        yield found


def section(results: Results) -> Iterator[Section]:
    """Each term's slope against time."""
    if results.timing is None:
        return
    panels = grid(len(terms := results.timing["term"].unique()))
    for term, ax in zip(terms, panels, strict=True):
        timing_slope(results.fit, term=term, level=results.level, ax=ax)
    yield Section("When timing follows your trial columns", image=image(panels), caption=CAPTION)


def course_of(results: Results, unit: Any, pictured: bool) -> Iterator[Section]:
    """The same with its findings, for a unit that was fitted alone."""
    if findings := list(answers(results)):
        drawn = next(section(results)) if pictured else Section("")
        yield drawn._replace(title=f"Unit {unit}: timing from moment to moment", findings=findings)


def _on_event(results: Results, term: str, rows: pd.DataFrame) -> Finding:
    locked, free = (_runs(rows, rows["verdict"] == x) for x in locking.OF_EVENTS[:2])
    follows = _runs(rows, rows["reliable"] & (rows["lower_simultaneous"] > 0))
    if locked:
        answer = f"the response is locked to it {_when(results, locked)}"
    elif follows:
        answer = f"the response follows it {_when(results, follows)}, but is nowhere clearly locked"
    elif free:
        answer = "the response is nowhere clearly locked to it"
    else:
        answer = "the data cannot tell when the response is locked to it"
    apart = f"It is not locked {_when(results, free)}. " if free else ""
    slopes = _slopes(results, [*free, *(locked or follows)] or [rows[rows["reliable"]]])
    return Finding(
        f"If {term} is an event's time, {answer}.", f"{apart}The slope is {slopes}. {RULE}"
    )


def _on_other(results: Results, term: str, rows: pd.DataFrame) -> Finding:
    later, earlier = (_runs(rows, rows["verdict"] == x) for x in locking.OF_OTHERS[:2])
    clauses = [f"{x} {_when(results, y)}" for x, y in (("later", later), ("earlier", earlier)) if y]
    headline = f"Timing has no clear link to {term}, at any moment."
    if clauses:
        headline = f"With {term}, the response comes {'; and '.join(clauses)}."
    slopes = _slopes(results, [*later, *earlier] or [rows[rows["reliable"]]])
    return Finding(headline, f"The delay for one unit of it is {slopes}.")


def _runs(rows: pd.DataFrame, holds: pd.Series) -> list[pd.DataFrame]:
    """The stretches of time over which something holds."""
    return [x for _, x in rows[holds].groupby((~holds).cumsum()[holds]) if len(x) >= SHORTEST]


def _when(results: Results, runs: list[pd.DataFrame]) -> str:
    ends = (x["time"].iloc[[0, -1]] for x in runs)
    return joined(
        [f"from {_time(results, start)} to {_time(results, stop)}" for start, stop in ends]
    )


def _slopes(results: Results, runs: list[pd.DataFrame]) -> str:
    """The surest slope of each stretch, in order of time."""
    surest = {(x["upper"] - x["lower"]).idxmin(): x for x in runs}
    rows = (surest[k].loc[k] for k in sorted(surest))
    each = [f"{estimate(x)} ({interval(x)}) at {_time(results, x['time'])}" for x in rows]
    return f"{joined(each)}, with {percent(results.level)} intervals"


def _time(results: Results, time: float) -> str:
    length = results.summary["time"].to_numpy()[[0, -1]] @ [-1, 1]
    return f"{rounded(time, 0, length / 3)[0]} {results.fit.trials.time_unit or ''}".strip()
