"""What a fit found, in plain words, for the report, the terminal and summary.json."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayeswarp.checks.wording import binding
from bayeswarp.data.labels import counted, listing
from bayeswarp.plots.style import percent, rate_unit
from bayeswarp.plots.templates import omits_zero
from bayeswarp.reporting import behaviour, response
from bayeswarp.reporting.opening import opening
from bayeswarp.reporting.parts import Finding, joined
from bayeswarp.reporting.results import TEMPLATES, Results
from bayeswarp.reporting.sources import sources

SUBJECTS = {
    "bands": "The templates' bands are",
    "intervals": "Intervals are",
    "counts": "Counts are",
    "correlation": "Correlations between units are",
}
FAULTLESS = ("ok", "untested")
VERDICTS = {
    "ok": "as the model expects",
    "untested": "not judged, for lack of data",
    "narrow": "too narrow",
    "bursty": "burstier than in the model",
    "regular": "more regular than in the model",
    "mixed": "of another shape",
    "overdispersed": "too variable",
    "underdispersed": "too steady",
    "correlated": "too high",
    "anticorrelated": "too low",
}


def findings(results: Results) -> list[Finding]:
    """All findings, those of the opening first."""
    return [
        *opening(results),
        *behaviour.findings(results),
        *responses(results),
        *sources(results),
        convergence(results),
        model_fit(results),
    ]


def responses(results: Results) -> list[Finding]:
    """The findings about the templates that the opening leaves, if those are reliable."""
    if TEMPLATES not in results.reliable:
        return []
    return [*response.rival_peaks(results), *_conditions(results), *_accuracy(results)]


def convergence(results: Results) -> Finding:
    """How the fit was computed, and whether that succeeded."""
    diagnostics = results.fit.diagnostics
    if results.method == "alignment":
        detail = "There is no posterior: the bands are the bootstrap's."
        return Finding("This is the paper's estimate.", detail, "caution")
    if diagnostics is None:
        detail = "It is Laplace's approximation, from a short run whose convergence is not tested."
        return Finding("The fit is approximate.", detail, "caution")
    if not diagnostics.converged:
        but = f", but for those of {joined(results.reliable)}" if results.reliable else ""
        detail = f"Do not trust the bands{but}: {'; '.join(diagnostics.shortfalls)}."
        return Finding("The sampler did not converge.", detail, "bad")
    detail = (
        f"R-hat is at most {diagnostics.max_rhat:.3f}, the effective sample size is at least "
        f"{diagnostics.min_ess:,.0f}, and no draw diverged."
    )
    return Finding("The sampler converged.", detail, "good")


def model_fit(results: Results) -> Finding:
    """What the checks of the model found."""
    if results.checks is None:
        return Finding("The model was not checked.", "The checks need a posterior.")
    judged = {name: results.verdicts[name] for name in binding(results.checks)}
    detail = " ".join(_verdict(name, entry) for name, entry in judged.items())
    intervals = results.verdicts["intervals"]
    if "intervals" not in judged and (intervals["units"] or intervals["verdict"] not in FAULTLESS):
        detail += (
            f" {_verdict('intervals', intervals)} That describes the events and is no fault: the "
            "model does not claim to predict the shortest intervals."
        )
    if not results.verdicts["passed"]:
        overall = any(entry["verdict"] not in FAULTLESS for entry in judged.values())
        where = "" if overall else " for every unit"
        return Finding(f"The model does not hold{where}.", detail, "caution")
    if any(entry["verdict"] == "untested" for entry in judged.values()):
        return Finding("The model could not be checked in full.", detail)
    return Finding("The model passed its checks.", detail, "good")


def _verdict(name: str, entry: dict[str, Any]) -> str:
    others = [
        f"{VERDICTS[fault]} in {counted(len(units), 'unit')}"
        for fault, units in entry["units"].items()
        if fault != entry["verdict"]
    ]
    exceptions = f" overall, but {' and '.join(others)}" if others else ""
    words = VERDICTS[entry["verdict"]]
    if name == "bands" and entry["verdict"] != "untested":
        words = "wide enough" if entry["verdict"] == "ok" else words
        words += f" for the trials' scatter ({entry['scatter']:.2f} times what they allow)"
    if name == "correlation" and entry["verdict"] != "untested":
        words += f" ({entry['correlation']:z.2f} on average)"
    return f"{SUBJECTS[name]} {words}{exceptions}."


def _accuracy(results: Results) -> Iterator[Finding]:
    if results.truth is None or results.method == "alignment":
        return
    curves = results.summary
    truth = np.interp(curves["time"], results.truth["time"], results.truth)
    factor, rate = rate_unit(results.fit.trials.time_unit)
    ours, papers = (
        factor * np.sqrt(np.mean((curves[x].to_numpy() - truth) ** 2))
        for x in ("intensity", "alignment")
    )
    yield Finding(
        f"The error against the truth is {ours:.1f}, and {papers:.1f} for the paper's estimate.",
        f"Both are root mean squares in {rate}, on this one simulation.",
    )


def _conditions(results: Results) -> Iterator[Finding]:
    if not results.differences:
        return
    apart = np.array([omits_zero(x).any("time") for x in results.differences.values()])
    first, second = (listing([x]) for x in results.summary.indexes["condition"][:2])
    band = f"simultaneous {percent(results.level)} band"
    if apart.size > 1:
        yield Finding(
            f"Templates differ from those of condition {first} in {apart.sum():,} of "
            f"{apart.size:,} comparisons.",
            f"One counts if its {band} omits zero somewhere. The bands are not corrected for the "
            f"number of comparisons.",
        )
    elif apart.any():
        detail = f"The {band} of their difference omits zero somewhere."
        yield Finding(f"Conditions {first} and {second} differ.", detail)
    else:
        detail = f"The {band} of their difference holds zero throughout."
        yield Finding(f"Conditions {first} and {second} do not clearly differ.", detail)
