"""The response in words: a peak or a pause, whichever is the larger change from the baseline."""

from collections.abc import Iterator

import pandas as pd

from bayeswarp.plots.style import percent, rate_unit
from bayeswarp.reporting.parts import Finding, estimate, interval
from bayeswarp.reporting.results import TEMPLATES, Results
from bayeswarp.result.answers import ENDS


def findings(results: Results) -> Iterator[Finding]:
    """A single template's response, or how many of several are clearly pauses."""
    if TEMPLATES not in results.reliable:
        return
    yield from _lapses(results)
    pausing = quantity(results, "trough_is_response")
    if len(pausing) > 1:
        if pauses := int((pausing > results.level).sum()):
            yield Finding(
                f"In {pauses:,} of {len(pausing):,} templates, the response is clearly a pause.",
                "Their depths, starts and ends are the trough's rows in answers.csv.",
            )
        return
    rows, chance = results.answers.set_index("quantity")[ENDS], pausing.item()
    found = (_pause if chance > 0.5 else _peak)(results, rows)
    detail = f"A trial has {estimate(rows.loc['total'])} events ({interval(rows.loc['total'])})."
    if 1 - results.level < chance < results.level:
        detail += f" The largest change is a fall with a probability of {chance:.0%}."
    yield found._replace(detail=f"{found.detail} {detail}")


def rival_peaks(results: Results) -> Iterator[Finding]:
    """How many of several templates have no one highest peak, pauses aside."""
    peaks, pausing = (quantity(results, x).to_numpy() for x in ("n_peaks", "trough_is_response"))
    if len(peaks) > 1 and (several := int(((peaks > 1) & ~(pausing > 0.5)).sum())):
        yield Finding(
            f"In {several:,} of {len(peaks):,} templates, more than one peak could be highest.",
            "Their peak time and rate are those of the highest peak that is drawn.",
        )


def quantity(results: Results, name: str) -> pd.Series:
    """Each template's mean of one of the answers."""
    return results.answers.loc[results.answers["quantity"] == name, "mean"]


def _lapses(results: Results) -> Iterator[Finding]:
    share = 100 * results.answers.set_index("quantity").loc[["responding_share"], ENDS].iloc[0]
    if share["upper"] < 100:
        responds = results.per_trial["responds"]
        yield Finding(
            f"Only {estimate(share)}% of trials respond.",
            f"The {percent(results.level)} interval is {interval(share)}%. Rates and timing are of "
            f"the trials that do. By `responds` in per_trial.csv, {(responds < 0.5).sum():,} of "
            f"{len(responds):,} more likely do not.",
        )


def _peak(results: Results, rows: pd.DataFrame) -> Finding:
    factor, rate, suffix = _units(results)
    time, height, onset = rows.loc["peak_time"], factor * rows.loc["peak_rate"], rows.loc["onset"]
    headline = f"The rate peaks at {estimate(height)} {rate}, at time {estimate(time)}{suffix}."
    if (peaks := rows.loc["n_peaks", "mean"]) > 1:
        headline += f" It is one of {peaks:.0f} peaks that could be the highest."
    return Finding(
        headline,
        f"The {percent(results.level)} intervals are {interval(height)}, and {interval(time)}"
        f"{suffix}. The onset is at {estimate(onset)}{suffix} ({interval(onset)}).",
    )


def _pause(results: Results, rows: pd.DataFrame) -> Finding:
    factor, rate, suffix = _units(results)
    start, end = rows.loc["trough_start"], rows.loc["trough_end"]
    depth, floor = factor * rows.loc["trough_depth"], factor * rows.loc["trough_rate"]
    lasting = " It may outlast the window." * bool(end["upper"] >= results.summary["time"].max())
    return Finding(
        f"The response is a pause, from time {estimate(start)} to {estimate(end)}{suffix}, in "
        f"which the rate falls by {estimate(depth)} {rate}.",
        f"The {percent(results.level)} intervals are {interval(start)} for its start, "
        f"{interval(end)} for its end, and {interval(depth)} for its depth. The rate is then "
        f"{estimate(floor)} ({interval(floor)}).{lasting}",
    )


def _units(results: Results) -> tuple[float, str, str]:
    unit = results.fit.trials.time_unit
    return *rate_unit(unit), f" {unit}" if unit else ""
