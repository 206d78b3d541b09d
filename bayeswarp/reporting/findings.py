"""What a fit found, in plain words: the opening of the report, and the terminal's summary."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from bayeswarp.data.labels import counted, listing
from bayeswarp.plots.style import percent
from bayeswarp.plots.templates import omits_zero
from bayeswarp.reporting.results import Results

ROUNDING_ERROR = 1e-12
VERDICTS = {
    "ok": "as the model expects",
    "untested": "too few to judge",
    "bursty": "bursty",
    "regular": "too regular",
    "mixed": "of another shape",
    "overdispersed": "too variable",
    "underdispersed": "too steady",
}


class Finding(NamedTuple):
    """A short statement, the figures behind it, and whether it is welcome."""

    headline: str
    detail: str
    tone: Literal["good", "caution", "bad", "plain"] = "plain"

    def __str__(self) -> str:
        return f"{self.headline} {self.detail}"


def findings(results: Results) -> list[Finding]:
    """List the findings, beginning with whether the fit can be trusted."""
    return [
        _convergence(results),
        *_timing(results),
        _poisson(results),
        *_peak(results),
        *_conditions(results),
        *_accuracy(results),
    ]


def rounded(mean: float, lower: float, upper: float) -> list[str]:
    """Write an estimate and its interval to two digits of the interval's width.

    Examples
    --------
    >>> rounded(1204.318, 1201.52, 1207.06)
    ['1,204.3', '1,201.5', '1,207.1']
    """
    width = upper - lower if upper > lower else abs(mean) / 10
    decimals = max(1 - int(np.floor(np.log10(width))), 0) if width > ROUNDING_ERROR else 0
    return [f"{x:z,.{decimals}f}" if np.isfinite(x) else "unknown" for x in (mean, lower, upper)]


def _convergence(results: Results) -> Finding:
    diagnostics = results.fit.diagnostics
    if results.method == "alignment":
        detail = "There is no posterior: the bands are the bootstrap's, about the population."
        return Finding("This is the paper's estimate.", detail, "caution")
    if diagnostics is None:
        detail = "It is Laplace's approximation: nothing was sampled, so nothing had to converge."
        return Finding("The fit is approximate.", detail, "caution")
    if not diagnostics.converged:
        detail = f"Do not trust the bands: {'; '.join(diagnostics.shortfalls)}."
        return Finding("The sampler did not converge.", detail, "bad")
    detail = (
        f"R-hat is at most {diagnostics.max_rhat:.3f}, the effective sample size is at least "
        f"{diagnostics.min_ess:,.0f}, and no draw diverged."
    )
    return Finding("The sampler converged.", detail, "good")


def _timing(results: Results) -> Iterator[Finding]:
    if results.fit.model.warp == "none":
        yield Finding("Timing variability was not fitted.", "The model has no warps.")
        return
    rows = _answers(results, "timing_variability")
    rows = rows.drop_duplicates("condition") if "condition" in rows else rows.head(1)
    rows = rows.dropna(subset="mean").sort_values("mean")
    most, window = rows.iloc[-1], np.ptp(results.summary["time"].to_numpy())
    ends = rows["mean"].iloc[[0, -1]]
    size = " to ".join(dict.fromkeys(rounded(x, most["lower"], most["upper"])[0] for x in ends))
    share = " to ".join(dict.fromkeys(f"{x / window:.1%}" for x in ends))
    where = f" in the most variable condition, {listing([most.condition])}" if len(rows) > 1 else ""
    yield Finding(
        f"Timing varies between trials by {size}, or {share} of the window.",
        "That is the root mean square of clock time minus template time. The "
        f"{percent(results.level)} interval is {_interval(most)}{where}. It is above zero even "
        "without warping: `bayeswarp compare` tests whether there is any.",
    )


def _poisson(results: Results) -> Finding:
    if not results.verdicts:
        return Finding("The Poisson model was not checked.", "The checks need a posterior.")
    judged = {name: results.verdicts[name] for name in ("intervals", "counts")}
    detail = " ".join(_verdict(name, entry) for name, entry in judged.items())
    if not results.verdicts["passed"]:
        detail += " The warnings say which way the bands err."
        overall = any(entry["verdict"] not in ("ok", "untested") for entry in judged.values())
        where = "" if overall else " for every unit"
        return Finding(f"The Poisson model does not hold{where}.", detail, "caution")
    if any(entry["verdict"] == "untested" for entry in judged.values()):
        return Finding("The Poisson model could not be checked in full.", detail)
    return Finding("The Poisson model passed its checks.", detail, "good")


def _verdict(name: str, entry: dict[str, Any]) -> str:
    others = [
        f"{VERDICTS[fault]} in {counted(len(units), 'unit')}"
        for fault, units in entry["units"].items()
        if fault != entry["verdict"]
    ]
    exceptions = f" overall, but {' and '.join(others)}" if others else ""
    return f"{name.capitalize()} are {VERDICTS[entry['verdict']]}{exceptions}."


def _accuracy(results: Results) -> Iterator[Finding]:
    if results.truth is None or results.method == "alignment":
        return
    curves = results.summary
    truth = np.interp(curves["time"], results.truth["time"], results.truth)
    ours, papers = (
        np.sqrt(np.mean((curves[x].to_numpy() - truth) ** 2)) for x in ("intensity", "alignment")
    )
    yield Finding(
        f"The error against the truth is {ours:.1f}, and {papers:.1f} for the paper's estimate.",
        "Both are root mean squares in events per unit of time, on this one simulation.",
    )


def _peak(results: Results) -> Iterator[Finding]:
    times, rates, totals = (_answers(results, x) for x in ("peak_time", "peak_rate", "total"))
    if len(times) == 1:
        time, rate, total = times.iloc[0], rates.iloc[0], totals.iloc[0]
        yield Finding(
            f"The rate peaks at {_estimate(rate)} events per unit of time.",
            f"The {percent(results.level)} interval is {_interval(rate)}. The peak's time is "
            f"in the range {_interval(time)}. A trial has {_estimate(total)} events "
            f"({_interval(total)}).",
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


def _answers(results: Results, quantity: str) -> pd.DataFrame:
    return results.answers[results.answers["quantity"] == quantity]


def _estimate(row: pd.Series) -> str:
    return rounded(*row[["mean", "lower", "upper"]])[0]


def _interval(row: pd.Series) -> str:
    return " to ".join(rounded(*row[["mean", "lower", "upper"]])[1:])
