"""The one report of units that were fitted one by one."""

from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bayeswarp.data.labels import counted, listing
from bayeswarp.data.trials import Trials
from bayeswarp.reporting import columns, methods, opening, slopes, units
from bayeswarp.reporting.course import course_of
from bayeswarp.reporting.drawing import styled
from bayeswarp.reporting.page import how, render
from bayeswarp.reporting.parts import Finding, Section, Table
from bayeswarp.reporting.results import Results
from bayeswarp.reporting.tables import overview

PICTURES = 16  # units whose events are shown unasked, which keeps the page small


class Digest(NamedTuple):
    """What the report needs of one unit, kept so that its draws need not be."""

    unit: Any
    path: Path
    trials: Trials
    summary: dict[str, Any]
    slopes: pd.DataFrame
    varies: bool | None
    size: str
    link: str | None
    verdict: Finding
    doubts: list[opening.Doubt]
    picture: Section | None
    course: list[Section]
    numbers: Section
    how: str
    methods: Section


def plain_id(unit: Any) -> Any:
    """A unit's id as a number or as text, which JSON can hold."""
    return unit if isinstance(unit, Real) else str(unit)


def digest(results: Results, path: Path, pictured: bool) -> Digest:
    """Read off one unit's fit all that the report shows."""
    unit, summary = units.ranked(results)[0], overview(results, ())
    del summary["files"], summary["command"]
    with styled():
        picture = next(units.picture(results)) if pictured else None
        course = list(course_of(results, unit, pictured))
    return Digest(
        unit=plain_id(unit),
        path=path,
        trials=results.fit.trials,
        summary=summary,
        slopes=results.slopes,
        varies=opening.evidence(results).varies,
        size="" if results.model.warp == "none" else opening.variability(results)[0],
        link=columns.strongest(results),
        verdict=opening.verdict(results),
        doubts=list(opening.doubts(results)),
        picture=picture,
        course=course,
        numbers=next(units.numbers(results)),
        how=how(results),
        methods=next(methods.account(results)),
    )


def answer(digests: list[Digest], failed: Mapping[Any, str]) -> list[Finding]:
    """The units that each term moves, those whose timing varies, and last a verdict on all."""
    return [*slopes.findings(slopes_of(digests)), _timing(digests), _verdict(digests, failed)]


def slopes_of(digests: list[Digest]) -> pd.DataFrame:
    """The table of slopes.csv. Empty without a formula."""
    each = [x.slopes.assign(unit=x.unit)[["unit", *x.slopes]] for x in digests if len(x.slopes)]
    return pd.concat(each, ignore_index=True) if each else pd.DataFrame()


def warnings(digests: list[Digest], failed: Mapping[Any, str]) -> list[str]:
    """Each warning once, with its units unless all have it."""
    owners: dict[str, list[Any]] = {}
    for one in digests:
        for warning in one.summary["warnings"]:
            owners.setdefault(warning, []).append(one.unit)
    return [f"Unit {unit} could not be fitted. {error}" for unit, error in failed.items()] + [
        text if len(ids) == len(digests) else f"Unit {listing(ids)}: {text}"
        for text, ids in owners.items()
    ]


def page(digests: list[Digest], failed: Mapping[Any, str], command: str | None) -> str:
    """The report's HTML."""
    first, trials = digests[0], digests[0].trials
    pictures = [
        x.picture._replace(title=f"Unit {x.unit}", findings=[x.verdict])
        for x in digests
        if x.picture is not None
    ]
    tables = [x.numbers.table for x in digests if x.numbers.table is not None]
    headers = max((table.headers for table in tables), key=len)  # only some may have a pause
    rows = [[*row, *[""] * (len(headers) - len(row))] for table in tables for row in table.rows]
    notes = [x for x in warnings(digests, failed) if x not in trials.notes]
    lead = next((x for x in digests if x.varies and x.picture), first)
    text = [f"Each unit was fitted alone. For unit {first.unit}:", *first.methods.text]
    sections = [
        *slopes.sections(slopes_of(digests), first.summary["level"]),
        *(section for x in digests for section in x.course),
        *([lead.picture] if lead.picture else []),
        *([Section("Notes on the data", items=trials.notes)] if trials.notes else []),
        _overview(digests, failed)._replace(folded=notes),
        first.numbers._replace(table=Table(headers, rows, open=len(rows) <= 12)),
        *pictures,
        first.methods._replace(text=text, code=command or first.methods.code),
    ]
    alike = len({x.how for x in digests}) == 1
    how_all = first.how if alike else "Each unit has its own choice of warp, in summary.json."
    description = (
        f"{counted(trials.n_trials, 'trial')}, {counted(len(digests), 'unit')} fitted one by one, "
        f"{counted(sum(x.trials.n_events for x in digests), 'event')}; times in "
        f"{trials.time_unit or 'the unit of the data'}. {how_all}"
    )
    return render(trials.name, description, answer(digests, failed), sections)


def _timing(digests: list[Digest]) -> Finding:
    if all(x.varies is None for x in digests):
        return Finding("Timing was not tested.", "That needs warps and a posterior.")
    varying = [x for x in digests if x.varies]
    test = "`bayeswarp compare --unit UNIT` tests a unit on held-out trials."
    if not varying:
        return Finding("No unit's timing clearly varies between trials.", test)
    named = [
        f"Unit {x.unit} by {x.size}{f', with {x.link}' if x.link else ''}." for x in varying[:4]
    ]
    beyond = " beyond your landmarks" * bool(digests[0].summary["settings"]["landmarks"])
    headline = (
        f"Timing varies between trials{beyond} in {len(varying):,} of {len(digests):,} units."
    )
    return Finding(headline, " ".join([*named, test]))


def _verdict(digests: list[Digest], failed: Mapping[Any, str]) -> Finding:
    total = len(digests) + len(failed)
    if lost := [*failed, *(x.unit for x in digests if x.verdict.tone == "bad")]:
        return Finding(
            f"{len(lost):,} of {total:,} units {'failed' if failed else 'have unreliable fits'}.",
            f"Those are unit {listing(lost)}. The others are not affected. Next: see why under "
            "Each unit, which says what can be used of each.",
            "bad",
        )
    if doubtful := [x for x in digests if x.doubts]:
        worst = max(doubtful, key=lambda x: len(x.doubts))
        return Finding(
            f"Use {len(doubtful):,} of {total:,} units with care.",
            f"Most doubtful is unit {worst.unit}: {worst.doubts[0].reason}. "
            f"Next: {worst.doubts[0].step}",
            "caution",
        )
    return digests[0].verdict._replace(headline="Every unit's fit can be trusted.")


def _overview(digests: list[Digest], failed: Mapping[Any, str]) -> Section:
    varies = {True: "yes", False: "not clearly", None: ""}
    rows = [[str(unit), "", "", "", "", f"Not fitted. {error}"] for unit, error in failed.items()]
    marked = {*range(len(rows))}
    for x in digests:
        if x.verdict.tone != "good":
            marked.add(len(rows))
        timing = varies[x.varies], x.size, x.link or ""
        rows.append([str(x.unit), f"{x.trials.n_events:,}", *timing, x.verdict.headline])
    headers = ["unit", "events", "timing varies", "delay", "latency goes with", "verdict"]
    caption = (
        f"The delay is a root mean square. The events of the first {PICTURES} units are shown "
        "below; `bayeswarp report FOLDER --raster UNIT` shows those of any other."
    )
    return Section("Each unit", table=Table(headers, rows, marked), caption=caption)
