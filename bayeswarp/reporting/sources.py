"""The report's account of what varies from trial to trial, and of why warps may be uncertain."""

from collections.abc import Iterator

from bayeswarp.checks.variation import SOURCES
from bayeswarp.plots.style import percent
from bayeswarp.reporting.parts import Finding, Section, estimate, interval, joined
from bayeswarp.reporting.results import SCALES, TEMPLATES, Results

UNRESOLVED = 0.5  # past this share, a warp is more doubt than estimate
SWINGING = 1.25  # times a Poisson process's variance, past which overdispersion is named


def section(results: Results) -> Iterator[Section]:
    """Share out the variation between timing, gain and other noise."""
    if found := sources(results):
        caption = (
            "Shares of the variance, between trials, of the counts in each tenth of a trial. "
            "Timing is what the warps move, gain scales a whole train, and other noise is the "
            "rest, the chance of single events included. In shorter bins it would have more."
        )
        yield Section("What varies from trial to trial", findings=found, caption=caption)


def sources(results: Results) -> list[Finding]:
    """The shares, and the reason if the warps' bands are wide. Empty without a posterior."""
    if (table := results.variation) is None or not {TEMPLATES, SCALES} <= {*results.reliable}:
        return []
    model, dispersion = results.model, table.loc["other_over_poisson"]
    fitted = model.warp != "none", model.gain, True
    rows = {x: 100 * table.loc[x] for x, there in zip(SOURCES, fitted, strict=True) if there}
    shares = joined([f"{estimate(x)}% {name}" for name, x in rows.items()])
    intervals = joined([f"{interval(x)}%" for x in rows.values()])
    approximate = "approximate " * (results.method == "laplace")
    detail = f"The {approximate}{percent(results.level)} intervals are {intervals}. "
    shared_out = Finding(
        f"The variation from trial to trial is {shares} noise.",
        f"{detail * (len(rows) > 1)}The other noise has {estimate(dispersion)} times the variance "
        f"of a Poisson process ({interval(dispersion)}).",
    )
    return [shared_out, *_wide_warps(results)]


def swings_hide_timing(results: Results) -> bool:
    """Whether the warps are mostly unresolved, amid fitted noise that exceeds Poisson's."""
    return bool(
        results.variation is not None
        and results.unresolved_timing > UNRESOLVED
        and results.model.noise == "auto"
        and results.variation.loc["other_over_poisson", "lower"] > SWINGING
    )


def _wide_warps(results: Results) -> Iterator[Finding]:
    if not results.unresolved_timing > UNRESOLVED:
        return
    doubt = f"Of the warps' variance, {results.unresolved_timing:.0%} is doubt about each trial."
    if swings_hide_timing(results):
        yield Finding(
            "The warps' bands are wide, because the data cannot tell timing from a swing in rate.",
            f"{doubt} The rate also rises and falls by itself within a trial, so a clump of events "
            "may be the response, moved, or such a swing. The bands allow for both.",
        )
    else:
        yield Finding(
            "The warps' bands are wide beside the warps themselves.",
            f"{doubt} Timing varies by less than one trial's events can show: that takes more "
            "events, or sharper features in the template.",
        )
