"""The report's account of the regressions on the trials table."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayeswarp.data.clocks import NONE
from bayeswarp.plots.style import BLUE, GREY, INK, MANY, axes, percent, plain, timed
from bayeswarp.reporting.drawing import grid, image
from bayeswarp.reporting.parts import Finding, Section, Table, estimate, interval
from bayeswarp.reporting.results import Results
from bayeswarp.result.fit import record_of

PANELS = 8
CAPTION = (
    "An effect is the change for one unit of its term, or against a factor's first level. Later, "
    "slower and busier are positive; stretch and gain are in natural logarithms. A latency slope "
    "of 1 on an event's time means that the response is locked to it, and 0 that it is not. A "
    "point is a trial, less the other terms' effects and its condition's mean. Points are drawn "
    "towards the line where events say little, so judge by the interval and not by their scatter. "
    "All terms are in effects.csv."
)


def locking(results: Results) -> Iterator[Finding]:
    """Say whether the response is locked to each column of times in the formula for latency."""
    if (table := results.effects) is None:
        return
    trials, covariates = results.fit.trials, record_of(results.fit).design.covariates
    if any(covariates.doubts(trials)):
        return
    for effect, (_, slope) in zip(covariates.effects, table.iterrows(), strict=True):
        if effect.part == "latency" and [level for _, level in effect.factors] == [None]:
            if covariates.clocks[effect.term] == NONE:
                continue
            yield Finding(
                f"If {effect.term} is an event's time, {_locked(slope['lower'], slope['upper'])}.",
                f"The slope of latency on it is {estimate(slope)} ({percent(results.level)} "
                f"interval {interval(slope)}), where 1 is locked and 0 is not.",
            )


def _locked(lower: float, upper: float) -> str:
    if lower <= 0 <= upper:
        return (
            "the data cannot tell whether the response is locked to it"
            if upper >= 1
            else "the response is not locked to it"
        )
    if upper < 0:
        return "the response moves against it"
    if lower <= 1 <= upper:
        return "the response is locked to it"
    return f"the response follows it, and moves {'less' if upper < 1 else 'more'} than it does"


def regressions(results: Results) -> Iterator[Section]:
    """Give each effect with its interval, and show it through the trials."""
    if (table := results.effects) is None:
        return
    level = f"{percent(results.level)} interval"
    findings = [
        Finding(
            f"The formula explains {share['mean']:.0%} of the variance in {part}.",
            f"The {level} is {share['lower']:.0%} to {share['upper']:.0%}.",
        )
        for part, share in table.attrs["explained"].items()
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
    terms = covariates.values * covariates.deviations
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
