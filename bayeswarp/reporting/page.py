"""The report: one HTML file that needs no network."""

import os
import re
from collections.abc import Iterator, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup, escape

from bayeswarp.analysis import advice
from bayeswarp.analysis.marks import Names
from bayeswarp.data.trials import Trials
from bayeswarp.files import replacing, require_format
from bayeswarp.reporting import (
    behaviour,
    choice,
    columns,
    course,
    effects,
    figures,
    methods,
    sources,
    units,
)
from bayeswarp.reporting.drawing import styled
from bayeswarp.reporting.findings import responses
from bayeswarp.reporting.opening import opening
from bayeswarp.reporting.parts import Finding, Section
from bayeswarp.reporting.results import Results, results_of
from bayeswarp.result.fit import Fit

UNNAMED = "The rate behind the trials"


def _notes(results: Results) -> Iterator[Section]:
    notes = results.fit.trials.notes
    if notes:
        yield Section("Notes on the data", items=notes)


def _responses(results: Results) -> Iterator[Section]:
    if found := responses(results):
        yield Section("Responses", findings=found)


def _fit_notes(results: Results) -> Iterator[Section]:
    said = (*results.fit.trials.notes, advice.APPROXIMATE)
    if notes := [note for note in results.fit.warnings if note not in said]:
        yield Section("Notes on the fit", items=notes)


# In the page's order. Each takes the results, and yields no section where it has nothing to show.
SECTIONS = (
    units.picture,
    _notes,
    course.section,
    behaviour.section,
    effects.regressions,
    figures.population,
    columns.latencies,
    figures.warps,
    sources.section,
    _responses,
    figures.differences,
    units.each_unit,
    units.rasters,
    units.templates,
    units.numbers,
    choice.section,
    _fit_notes,
    figures.checks,
    methods.computation,
    methods.account,
)


def report(
    fit: Fit,
    path: str | os.PathLike[str],
    *,
    level: float = 0.95,
    band: str = "sample",
    rasters: Any = None,
    marks: Names = None,
) -> None:
    """Write a fit's findings, figures and methods as one HTML file, whole or not at all.

    Parameters
    ----------
    fit : Fit
    path : path
    level : float
        The probability of the bands and intervals.
    band : {"sample", "population"}
    rasters : id or sequence of ids, optional
        Further units whose events are shown.
    marks : str or sequence of str, optional
        Trial columns of times, which rasters mark and sort by, and which go through the warps.
    """
    require_format(Path(path), "a web page", ".html")
    write_page(page(results_of(fit, level, band, rasters, marks)), path)


def write_page(html: str, path: str | os.PathLike[str]) -> None:
    """Write a page whole, or not at all."""
    with replacing(path) as temporary:
        temporary.write_text(html, encoding="utf-8")


def page(results: Results) -> str:
    """The report's HTML."""
    with styled():
        sections = [section for kind in SECTIONS for section in kind(results)]
    trials, answer = results.fit.trials, opening(results)
    return render(trials.name, f"{described(trials)}. {how(results)}", answer, sections)


def described(trials: Trials) -> str:
    """Describe the data in a line."""
    unit = trials.time_unit
    return f"{trials}; times in {unit}" if unit else f"{trials}; times in the data's own unit"


def how(results: Results) -> str:
    """Name the model and the method in a line."""
    if results.method == "alignment":
        return "The paper's estimator, with bootstrap bands."
    model = results.fit.model
    method = "approximate (Laplace)" if results.method == "laplace" else "sampled"
    if results.model.warp != "auto":
        return f"Warp {model.warp}, action {model.action}, {method}."
    return f"Warp auto (nearest to {model.warp}, action {model.action}), {method}."


def render(
    name: str | None, description: str, answer: Sequence[Finding], sections: Sequence[Section]
) -> str:
    """Set a page: the data's name and a line about it, the answer, and then the sections."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["prose"] = _prose
    template = files("bayeswarp.reporting").joinpath("report.html").read_text(encoding="utf-8")
    text = environment.from_string(template).render(
        name=name or UNNAMED, description=description, answer=answer, sections=sections
    )
    # A file name that is not UTF-8 reaches the command as lone surrogates.
    return text.encode(errors="backslashreplace").decode()


def _prose(text: str) -> Markup:
    """Escape a sentence, and set the commands that it names in backticks as code."""
    return Markup(re.sub(r"`([A-Za-z -]+)`", r"<code>\1</code>", str(escape(text))))
