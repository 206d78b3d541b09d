"""The two things that a reader needs first: whether timing varies, and whether to trust the fit."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import binom, norm

from alignment.warps import evaluate, identity
from bayeswarp.analysis import advice, ranking
from bayeswarp.analysis.following import CLEAR, FOLLOWS, STRAYS, improvement
from bayeswarp.analysis.ranking import UNLOCKED
from bayeswarp.checks.wording import binding
from bayeswarp.data.labels import counted, listing
from bayeswarp.model.design import Design
from bayeswarp.model.specification import is_unwarped
from bayeswarp.plots.style import percent
from bayeswarp.reporting import course, effects, response
from bayeswarp.reporting.columns import strongest
from bayeswarp.reporting.parts import Finding, estimate, interval, joined, rounded
from bayeswarp.reporting.results import SCALES, Results
from bayeswarp.reporting.sources import swings_hide_timing
from bayeswarp.result import bands
from bayeswarp.result.answers import ENDS, PLACES
from bayeswarp.result.fit import record_of

CHANCE = 0.01  # the probability below which a count of units or trials is not put down to chance
AMBIGUOUS = 0.1  # the share of the trials past which their ambiguity puts the whole fit in doubt
NOISIER = ("bursty", "mixed", "overdispersed", "correlated")  # verdicts of noise that is unfitted
DRAWS = 200  # that are enough for a mean over all trials
NO_TRUST = "do not trust this fit"


class Evidence(NamedTuple):
    """Whether timing varies, if that was tested, and the sentence that says why."""

    varies: bool | None
    reason: str


class Doubt(NamedTuple):
    """A reason to take care, as a clause, and what to do about it."""

    reason: str
    step: str


def opening(results: Results) -> list[Finding]:
    """The findings of the report's first screen, led by the verdict if it voids any of them."""
    found = [
        *course.answers(results),
        *effects.answers(results),
        timing(results),
        *response.findings(results),
        verdict(results),
    ]
    return sorted(found, key=lambda x: x.tone != "bad")


def timing(results: Results) -> Finding:
    """Whether timing varies between trials, by how much, and with what."""
    if is_unwarped(results.model):
        if results.fit.ranking is None:
            return Finding("Timing variability was not fitted.", "The model has no warps.")
        redo = "These bands do not allow for any warps: for bands that do, fit again."
        return Finding(
            "No clear variation in timing between trials.", f"{_held_out(results).reason} {redo}"
        )
    if SCALES not in results.reliable:
        return Finding(
            "This fit cannot tell whether timing varies.", "The verdict on the fit says why."
        )
    if results.model.warp == "none":
        detail = "The warps join your landmarks by straight lines. `--warp smooth` infers more."
        return Finding("Timing beyond your landmarks was not fitted.", detail)
    size, share, detail = variability(results)
    varies, reason = evidence(results)
    beyond = " beyond your landmarks" * bool(results.model.landmarks)
    if _in_model(results).varies is False:
        headline = f"No clear variation in timing between trials{beyond}."
        if varies:
            headline = "Timing varies between trials, by an uncertain amount."
        detail = f"The fitted warps move events by {size}{beyond}, but much of that may be noise."
        return Finding(headline, f"{detail} {reason}")
    verb = "Timing varies between trials" if varies else "The warps move events"
    return Finding(f"{verb}{beyond} by {size}, or {share} of the window.", f"{detail} {reason}")


def variability(results: Results) -> tuple[str, str, str]:
    """How far the inferred warps move events: as a time, as a share, and with its interval."""
    rows = results.answers[results.answers["quantity"] == "timing_variability"]
    rows = rows.drop_duplicates("condition") if "condition" in rows else rows.head(1)
    if results.model.landmarks:
        rows = _beyond_landmarks(results)
    rows = rows.dropna(subset="mean").sort_values("mean")
    ends, window = rows["mean"].iloc[[0, -1]], np.ptp(results.summary["time"].to_numpy())
    unit = results.fit.trials.time_unit
    factor, unit = (1000, "ms") if unit == "s" and ends.max() < 1 else (1, unit)
    most, suffix = factor * rows[ENDS].iloc[-1], f" {unit}" if unit else ""
    sizes = (rounded(factor * x, most["lower"], most["upper"])[0] for x in ends)
    share = " to ".join(dict.fromkeys(f"{x / window:.1%}" for x in ends))
    where = f" in {listing(rows['condition'].iloc[-1:])}" if len(rows) > 1 else ""
    detail = (
        f"The root mean square delay is {estimate(most)}{suffix}{where} "
        f"({percent(results.level)} interval {interval(most)})."
    )
    return " to ".join(dict.fromkeys(sizes)) + suffix, share, detail


def _beyond_landmarks(results: Results) -> pd.DataFrame:
    """The root mean square distance of the warps from those that the landmarks alone imply."""
    draws = record_of(results.fit).posterior.thinned(DRAWS)
    gaps = draws.warps(PLACES) - implied_warps(draws.design, PLACES)
    distance = np.sqrt(np.mean(gaps**2, axis=(1, 2))) * draws.design.clock.length
    return pd.DataFrame([bands.interval(distance, results.level)], columns=ENDS)


def implied_warps(design: Design, places: np.ndarray) -> np.ndarray:
    """The warps (trial, place) that the windows and any landmarks imply, without the events."""
    rows = np.arange(design.trials.n_trials)
    warps = design.warps(np.zeros((len(rows), design.basis.size)), rows)
    return evaluate(warps, design.carried(places, rows[:, None])[0])


def evidence(results: Results) -> Evidence:
    """Whether timing varies, by the fit and by trial columns that it never saw."""
    if SCALES not in results.reliable:
        return Evidence(None, "")
    own = _in_model(results)
    if link := strongest(results):
        return Evidence(True, f"Latency goes with {link}. {own.reason}")
    return own


def _in_model(results: Results) -> Evidence:
    """The tests for warping: a clear slope, held-out trials or units, or else the warps' bands."""
    tests = [] if results.fit.ranking is None or results.model.landmarks else [_held_out(results)]
    if results.following is not None and UNLOCKED not in results.fit.warnings:
        tests.append(_by_other_units(results))
    tests = tests or [_by_bands(results)]
    if results.clear_terms:
        reason = f"It goes with {joined(results.clear_terms)}."
        tests = [Evidence(True, reason), *(x for x in tests if x.varies)]
    varies = any(x.varies for x in tests) or tests[0].varies
    return Evidence(varies, " ".join(x.reason for x in tests))


def _held_out(results: Results) -> Evidence:
    if UNLOCKED in results.fit.warnings or (table := results.fit.ranking) is None:
        return Evidence(False, UNLOCKED)
    gain, error = table.loc[table["warp"] != "none", ["over_none", "over_none_se"]].iloc[0]
    if not np.isfinite(gain):
        return Evidence(None, "The warps could not be scored on held-out trials.")
    clear = bool(ranking.verdict(table, results.fit.model)["warping"])
    how = "clearly better" if clear else "not clearly better"
    return Evidence(
        clear,
        f"Warps predict held-out trials {how} than none: by {gain:z,.1f} ± {error:,.1f} in "
        "log-density.",
    )


def _by_other_units(results: Results) -> Evidence:
    assert results.following is not None
    together = improvement(np.nansum(results.following.scores, axis=1, keepdims=True))
    followers, n_units = int((results.per_unit["verdict"] == FOLLOWS).sum()), len(results.per_unit)
    overall = together["verdict"].item() == FOLLOWS
    return Evidence(
        overall or _beyond_chance(followers, n_units, norm.sf(CLEAR)),
        f"Aligned by the other units, {followers:,} of {n_units:,} are clearly better "
        f"predicted{', and so is the population as a whole' if overall else ''}.",
    )


def _by_bands(results: Results) -> Evidence:
    trials = results.fit.trials
    test = "`bayeswarp compare` tests for warping on held-out trials."
    design, summary = record_of(results.fit).design, results.summary
    if results.method == "alignment" or results.model.warp == "none":
        return Evidence(None, f"Fitted delays are above zero even without warping: {test}")
    unwarped = implied_warps(design, identity(summary.sizes["time"]))
    lower, upper = (
        design.clock.to_model(summary[f"warp_{x}_simultaneous"].values) for x in ("lower", "upper")
    )
    warped = int(((lower > unwarped + 1e-9) | (upper < unwarped - 1e-9)).any(axis=1).sum())
    what = "depart from what the landmarks imply" if design.landmarks else "are clearly warped"
    return Evidence(
        _beyond_chance(warped, trials.n_trials, 1 - results.level),
        f"By their bands, {warped:,} of {trials.n_trials:,} trials {what}; {test}",
    )


def verdict(results: Results) -> Finding:
    """One verdict on the fit, from the gravest doubt, with what to do next."""
    fit = results.fit
    notes = counted(len(fit.trials.notes), "note")
    first = f"Read the {notes} on the data, below. " if fit.trials.notes else ""
    if fit.diagnostics and not fit.diagnostics.converged:
        cures = (x.partition("Do not trust the bands. ")[2] for x in fit.warnings)
        step = next(filter(None, cures), "Try more draws.").partition(" The chains do agree")[0]
        detail = f"{'; '.join(fit.diagnostics.shortfalls)}. Next: {first}{step}"
        usable = f"use only {joined(results.reliable)}" if results.reliable else NO_TRUST
        headline = f"The sampler did not converge: {usable}."
        return Finding(headline, detail[0].upper() + detail[1:], "bad")
    if advice.UNSAFE in fit.warnings:
        return Finding(
            f"Laplace's approximation is unsafe here: {NO_TRUST}.",
            f"No template clearly rises or falls. Next: {first}Fit without `--method`.",
            "bad",
        )
    if results.ran_away:
        return Finding(
            f"A fitted rate is far above what the events allow: {NO_TRUST}.",
            f"Next: {first}Fit with `--warp none` or fewer `--knot-intervals`, and compare.",
            "bad",
        )
    if found := list(doubts(results)):
        also = f"Also, {'; '.join(x.reason for x in found[1:])}. " if found[1:] else ""
        headline = f"Use with care: {found[0].reason}."
        return Finding(headline, f"{also}Next: {first}{found[0].step}", "caution")
    checked = (
        "passed its checks" if results.verdicts["passed"] else "allows for the trials' scatter"
    )
    step = "Join per_trial.csv to behaviour, or quote answers.csv."
    detail = f"The sampler converged, and the model {checked}. Next: {first}{step}"
    return Finding("This fit can be trusted.", detail, "good")


def doubts(results: Results) -> Iterator[Doubt]:
    """Yield the reasons to take care with a fit that did not fail, the gravest first."""
    fit, trials = results.fit, results.fit.trials
    if results.method == "alignment":
        yield Doubt(
            "the paper's estimate is biased where trials have few events",
            "Fit with `--method bayes` for a closer estimate.",
        )
    for doubt in record_of(fit).design.covariates.doubts(trials):
        yield Doubt("a few values may have misled the regression", doubt)
    if advice.TRY_SHIFTS in fit.warnings:
        yield Doubt("plain shifts fit clearly better than this warp", "Fit with `--warp auto`.")
    if lone := effects.lone_units(results):
        term, unit = next(iter(lone.items()))
        yield Doubt(
            f"the slope on {term} rests on unit {listing([unit])} alone, yet moves all units",
            "Fit with `--each-unit`, for each unit's own slope.",
        )
    elif results.following is not None and fit.ranking is None and not evidence(results).varies:
        yield Doubt(
            "the units share no clear timing, so the warps may be fitting noise",
            "Fit with `--each-unit` if units may keep their own time, or else with `--warp none`.",
        )
    elif strays := list(results.per_unit["unit"][results.per_unit["verdict"] == STRAYS]):
        yield Doubt(
            f"the shared warp does not suit unit {listing(strays, 4)}",
            "Fit the others again with `--unit`, or each alone with `--each-unit`.",
        )
    yield from _from_checks(results)
    if advice.on_resolution(record_of(fit).design) in fit.warnings:
        yield Doubt(
            "the template is too coarse for the sharpest features",
            "Fit a `--window` round the response, or with more `--knot-intervals`.",
        )
    if (ambiguous := results.per_trial["ambiguous"]).mean() > AMBIGUOUS:
        yield Doubt(
            f"{ambiguous.sum():,} of {trials.n_trials:,} trials have more than one alignment",
            "Leave out those that per_trial.csv marks as ambiguous when you use the latencies.",
        )
    if swings_hide_timing(results):
        yield Doubt(
            "timing cannot be told from swings in rate, so the warps' bands are wide",
            "Use each latency with its interval, and not as a known value.",
        )
    if any(entry["verdict"] == "untested" for entry in _checks(results)):
        yield Doubt("there is too little data to check the model", "Add trials, if you have more.")
    if results.method == "laplace":
        yield Doubt("the fit is approximate", "Fit without `--method` before you publish.")


def showing(results: Results, faults: Collection[str]) -> tuple[bool, set[Any]]:
    """Whether the checks find any of these faults overall, and in which units."""
    entries = _checks(results)
    units = {unit for x in entries for fault in faults for unit in x["units"].get(fault, ())}
    overall = any(entry["verdict"] in faults for entry in entries)
    return overall or (bool(units) and results.fit.trials.n_units == 1), units


def _from_checks(results: Results) -> Iterator[Doubt]:
    step = "Fit with `--noise auto`."
    if results.model.noise == "auto":
        step = (
            "Look for outlying trials, rely only on effects well outside the bands, and test the "
            "warps on held-out trials with `bayeswarp compare`."
        )
    elif not results.model.gain:
        step = "Fit without `--no-gain`, and with `--noise auto`."
    for faults, reason in (
        (["narrow"], "the trials scatter more than the templates' bands allow"),
        (NOISIER, "events are noisier than the model allows"),
    ):
        overall, units = showing(results, faults)
        if overall or units:
            where = "" if overall else f" in {len(units):,} of {results.fit.trials.n_units:,} units"
            yield Doubt(reason + where, step)


def _checks(results: Results) -> list[dict[str, Any]]:
    return [] if results.checks is None else [results.verdicts[x] for x in binding(results.checks)]


def _beyond_chance(count: int, tries: int, chance_each: float) -> bool:
    return bool(binom.sf(count - 1, tries, chance_each) < CHANCE)
