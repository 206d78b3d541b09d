"""The report: one HTML file that needs no network."""

import os
import re
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup, escape

from bayeswarp.files import replacing
from bayeswarp.inference.convergence import TEMPLATE_ESS, TEMPLATE_RHAT, WARP_RHAT
from bayeswarp.plots.style import percent
from bayeswarp.reporting import methods
from bayeswarp.reporting.figures import exhibits
from bayeswarp.reporting.findings import findings, rounded
from bayeswarp.reporting.results import Results
from bayeswarp.result.answers import ENDS, QUANTITIES
from bayeswarp.result.fit import Fit


def report(
    fit: Fit, path: str | os.PathLike[str], *, level: float = 0.95, band: str = "sample"
) -> None:
    """Write a fit's findings, figures and methods as one HTML file, whole or not at all.

    Parameters
    ----------
    fit : Fit
    path : path
    level : float
        The probability of the bands and intervals.
    band : {"sample", "population"}
    """
    text = page(Results(fit, level, band))
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def page(results: Results) -> str:
    """Give the report's HTML."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["prose"] = _prose
    template = files("bayeswarp.reporting").joinpath("report.html").read_text(encoding="utf-8")
    text = environment.from_string(template).render(
        trials=str(results.fit.trials),
        model=results.fit.model,
        method=results.method,
        level=percent(results.level),
        findings=findings(results),
        warnings=results.warnings,
        exhibits=exhibits(results),
        answers=_answers(results),
        diagnostics=results.fit.diagnostics,
        limits={"template": TEMPLATE_RHAT, "warp": WARP_RHAT, "ess": TEMPLATE_ESS},
        methods=methods.paragraph(results),
        command=results.command,
        call=methods.python_call(results),
        versions=results.fit.settings.versions,
    )
    # A file name that is not UTF-8 reaches the command as lone surrogates.
    return text.encode(errors="backslashreplace").decode()


def _answers(results: Results) -> dict[str, Any]:
    """Lay the answers out with a row for each template."""
    table = results.answers
    keys = [name for name in ("condition", "unit") if name in table]
    labels = table[keys].astype(str).to_numpy()[:: len(QUANTITIES)]
    numbers = table[ENDS].to_numpy().reshape(len(labels), len(QUANTITIES), len(ENDS))
    rows = [(x, [rounded(*ends) for ends in y]) for x, y in zip(labels, numbers, strict=True)]
    return {"by": keys, "quantities": [x.replace("_", " ") for x in QUANTITIES], "rows": rows}


def _prose(text: str) -> Markup:
    """Escape a sentence, and set the commands that it names in backticks as code."""
    return Markup(re.sub(r"`([a-z -]+)`", r"<code>\1</code>", str(escape(text))))
