"""The report's account of the regressions on the trials table."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayeswarp.analysis import locking
from bayeswarp.analysis.following import FOLLOWS, improvement
from bayeswarp.data.labels import listing
from bayeswarp.plots.style import BLUE, GREY, INK, MANY, axes, percent, plain, timed
from bayeswarp.reporting.drawing import grid, image
from bayeswarp.reporting.parts import Finding, Section, Table, estimate, interval, joined
from bayeswarp.reporting.results import SCALES, Results
from bayeswarp.result.fit import record_of

PANELS = 8
LINKS = "rises with", "falls with", "has no clear link to"
RULE = "Locked means a slope of {} to {}, with an interval above {}.".format(
    *locking.LOCKED_RANGE, locking.HALFWAY
)
CAPTION = (
    "An effect is the change for one unit of its term, or against a factor's first level. Later, "
    "slower and busier are positive; stretch and gain are in natural logarithms. A latency slope "
    "of 1 on an event's time means that the response is locked to it, and 0 that it is not. A "
    "point is a trial, less the other terms' effects and its condition's mean. Points are drawn "
    "towards the line where events say little, so judge by the interval and not by their scatter. "
    "All terms are in effects.csv."
)


def answers(results: Results) -> Iterator[Finding]:
    """A finding for each column of times in the formula for latency, and one for other terms."""
    if (slopes := results.slopes).empty:
        return
    if not slopes["reliable"].all():
        terms = listing(slopes["term"].unique(), len(slopes))
        yield Finding(
            f"This fit cannot tell the effect of {terms}.", "The verdict on the fit says why."
        )
        return
    level, events = f"{percent(results.level)} interval", slopes["verdict"].isin(locking.OF_EVENTS)
    for _, slope in slopes[events].iterrows():
        yield Finding(
            f"If {slope['term']} is an event's time, {_locked(slope)}.",
            f"The slope of latency on it is {estimate(slope)} ({level} {interval(slope)}). {RULE}"
            + _resting(results, slope["term"]),
        )
    for part, rows in slopes[~events].groupby("part", sort=False):
        clauses = [
            f"{words} {', '.join(terms)}"
            for verdict, words in zip(locking.OF_OTHERS, LINKS, strict=True)
            if len(terms := rows["term"][rows["verdict"] == verdict])
        ]
        sizes = [f"{estimate(x)} ({interval(x)}) for {x['term']}" for _, x in rows.iterrows()]
        scale = timed(part, results.fit.trials.time_unit) if part == "latency" else f"log {part}"
        resting = (_resting(results, term) for term in rows["term"] if part == "latency")
        yield Finding(
            f"The {part} {joined(clauses)}.",
            f"The change in {scale}, with its {level}, is {joined(sizes)}.{''.join(resting)}",
        )


def lone_units(results: Results) -> dict[str, Any]:
    """The terms whose slope rests on one unit, each with that unit.

    Aligning by the slope clearly helps it, and neither any other unit nor all others together.
    """
    found, units = {}, results.per_unit["unit"]
    for term, scores in results.support.items():
        helped = (improvement(scores)["verdict"] == FOLLOWS).to_numpy()
        others = improvement(np.nansum(scores[:, ~helped], axis=1, keepdims=True))
        if helped.sum() == 1 and others["verdict"].item() != FOLLOWS:
            found[term] = units[helped].item()
    return found


def _resting(results: Results, term: str) -> str:
    if (scores := results.support.get(term)) is None:
        return ""
    if term in (lone := lone_units(results)):
        return f" The slope on {term} rests on one unit, {listing([lone[term]])}."
    helped = (improvement(scores)["verdict"] == FOLLOWS).sum()
    return f" Aligned by {term}, {helped:,} of {scores.shape[1]:,} units are clearly sharper."


def _locked(slope: pd.Series) -> str:
    if slope["verdict"] == locking.LOCKED:
        return "the response is locked to it"
    if slope["verdict"] == locking.UNDECIDED:
        if slope["lower"] > 0:
            return "the response follows it, but the data cannot tell whether it is locked"
        return "the data cannot tell whether the response is locked to it"
    if slope["lower"] > 0:
        amount = "less" if slope["mean"] < 1 else "more"
        return f"the response follows it, and moves {amount} than it does"
    return f"the response {'moves against it' if slope['upper'] < 0 else 'is not locked to it'}"


def regressions(results: Results) -> Iterator[Section]:
    """The section of the effects: their intervals, and their partial residuals."""
    if (table := results.effects) is None:
        return
    level = f"{percent(results.level)} interval"
    findings = [
        Finding(
            f"The formula explains {share['mean']:.0%} of the variance in {part}.",
            f"The {level} is {share['lower']:.0%} to {share['upper']:.0%}.",
        )
        for part, share in table.attrs["explained"].items()
        if SCALES in results.reliable
    ]
    rows = [[x["part"], x["term"], estimate(x), interval(x)] for _, x in table.iterrows()]
    shown = min(len(table), PANELS)
    panels = grid(max(shown, 2))
    for k, ax in enumerate(panels):
        _draw(results, table, k, axes(ax)) if k < shown else ax.remove()
    yield Section(
        "Effects of your trial columns",
        findings=findings,
        image=image(panels[:shown]),
        table=Table(["part", "term", "effect", level], rows),
        caption=CAPTION,
    )


def _draw(results: Results, table: pd.DataFrame, k: int, ax: Axes) -> None:
    """Draw one effect's partial residuals, with its line and that line's band."""
    design, effect = record_of(results.fit).design, table.iloc[k]
    covariates, part = design.covariates, effect["part"]
    terms = (covariates.values * covariates.deviations)[: len(table)]
    others = (table["part"] == part) & (table.index != k)
    outcome = results.per_trial[part].to_numpy()
    outcome = design.centred((outcome if part == "latency" else np.log(outcome))[:, None])[:, 0]
    outcome -= (table["mean"] * others).to_numpy() @ terms
    middle, ends = covariates.centres[k].mean(), np.array([terms[k].min(), 0, terms[k].max()])
    ax.axhline(0, color=GREY, lw=1, ls=":")
    ax.fill_between(
        middle + ends, effect["lower"] * ends, effect["upper"] * ends, color=BLUE, alpha=0.2, lw=0
    )
    ax.plot(middle + ends, effect["mean"] * ends, color=BLUE)
    size = float(np.clip(900 / len(outcome), 2, 14))
    ax.scatter(middle + terms[k], outcome, s=size, c=INK, lw=0, rasterized=len(outcome) > MANY)
    label = timed(part, design.trials.time_unit) if part == "latency" else f"log {part}"
    ax.set(xlabel=plain(effect["term"]), ylabel=label)
