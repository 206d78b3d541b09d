"""The family that the warp "auto" chose, and the ranking behind it."""

from collections.abc import Iterator
from typing import Any

from bayeswarp.reporting.parts import Section, Table
from bayeswarp.reporting.results import Results

FIGURES = {
    "elpd_diff": "score minus the best's",
    "dse": "its standard error",
    "over_none": "score minus none's",
    "over_none_se": "its standard error",
}
RULE = (
    "The fit has a shift, a stretch and bends, each of which the events can shrink to nothing, and "
    "its bands hold the doubt about them. It was scored against no warps by the log-density of "
    "held-out trials. Trials count as warped only if it wins by over two standard errors, and the "
    "events show a response before alignment. The name is then that of the simplest family that "
    "describes the warps."
)
WITH_LANDMARKS = (
    "The warps pass through your landmarks, and bend between them. The events chose the action. "
    "The fit was scored against no warps by the log-density of held-out trials."
)
EARLIER_RULE = (  # of a fit that was saved in format 2
    "Each model was scored by the log-density of trials that it was not fitted to. The choice is "
    "the simplest family within one standard error of the best, and the bands take it as given."
)


def entries(results: Results) -> dict[str, Any]:
    """`chosen` and `ranking` for summary.json, which are None if the user named a family."""
    model, ranking = results.fit.model, results.fit.ranking
    if ranking is None:
        return {"chosen": None, "ranking": None}
    chosen = {"warp": model.warp, "action": model.action}
    return {"chosen": chosen, "ranking": ranking.to_dict("records")}


def section(results: Results) -> Iterator[Section]:
    """The choice, with the ranking."""
    model, ranking = results.fit.model, results.fit.ranking
    if ranking is None:
        return
    figures = ranking[list(FIGURES)].map("{:z,.1f}".format, na_action="ignore").fillna("failed")
    rows = ranking[["warp", "action"]].join(figures).to_numpy().tolist()
    rule = RULE if results.model.warp == "auto" else EARLIER_RULE
    rule = WITH_LANDMARKS if model.landmarks else rule
    yield Section(
        "Choice of warp",
        text=[f"The nearest named model is `--warp {model.warp} --action {model.action}`.", rule],
        table=Table(["warp", "action", *FIGURES.values()], rows),
    )
