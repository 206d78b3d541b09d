"""The warp "auto": the simplest family that predicts held-out trials as well as the best."""

from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeswarp.analysis import ranking
from bayeswarp.analysis.cross_validation import CrossValidation
from bayeswarp.analysis.ranking import FEWEST
from bayeswarp.data.trials import Trials
from bayeswarp.inference.tuning import CHOICE_FOLDS
from bayeswarp.model.families import FAMILIES
from bayeswarp.model.formulas import covariates_of
from bayeswarp.model.specification import with_warp
from bayeswarp.modelling import Model

SIMPLEST_FIRST = sorted(FAMILIES, key=lambda name: (FAMILIES[name].smooth, sum(FAMILIES[name])))
UNTESTED = "There are too few trials with events to choose a warp by, so time was not warped."
UNEXPLAINED = (
    "No warp predicts held-out trials clearly better than none, so timing was not regressed on "
    "the trials' columns. To do so anyway, name a family, such as --warp linear."
)


class Choice(NamedTuple):
    """A model, with the ranking that it came from if it was chosen, and doubts about that."""

    model: Model
    ranking: pd.DataFrame | None = None
    warnings: tuple[str, ...] = ()


def choose(
    trials: Trials, model: Model, seed: int, cores: int, executor: Executor | None, progress: bool
) -> Choice:
    """Settle a model's warp and action by cross-validation, if it leaves them open."""
    if model.warp != "auto":
        return Choice(model)
    covariates_of(trials, model)  # refuses bad columns before any fit
    # A condition's only trial cannot be both fitted and held out.
    paired = np.bincount(trials.condition_index)[trials.condition_index] > 1
    if np.count_nonzero(trials.counts[paired].sum(axis=1)) < FEWEST:
        return Choice(with_warp(model, "none", "area"), warnings=(UNTESTED,))
    trials = trials.select(trials.table.index[paired])
    folds, candidates = ranking.seeded_folds(trials, CHOICE_FOLDS, seed), _candidates(model)
    # Threads, since processes would need a script to guard its main block.
    with nullcontext(executor) if executor else ThreadPoolExecutor(cores) as pool:
        validation = CrossValidation(trials, folds, "rough", pool, progress)
        validation.add([x for x in candidates if x.warp != "free"])
        if not _shifts_suffice(ranking.ranked(validation.outcomes)):
            validation.add([x for x in candidates if x.warp == "free"])
    outcomes = validation.outcomes
    table = ranking.ranked(outcomes)
    chosen, doubts = with_warp(model, *simplest(table, model)), ranking.failures(outcomes)
    if chosen.warp != "none" and not validation.locked:
        chosen, doubts = with_warp(model, "none", "area"), [*doubts, ranking.UNLOCKED]
    elif chosen.warp == "none" and (model.latency or model.stretch):
        doubts.append(UNEXPLAINED)
    return Choice(chosen, table, tuple(doubts))


def simplest(table: pd.DataFrame, model: Model) -> tuple[str, str]:
    """Give the simplest warp within one standard error of the best, with its better action."""
    if ranking.verdict(table, model)["warp"] == "none":
        return "none", "area"
    level = table[table["elpd_diff"] >= -table["dse"]]
    warp, action = level.loc[level["warp"].map(SIMPLEST_FIRST.index).idxmin(), ["warp", "action"]]
    return warp, action


def _candidates(model: Model) -> list[Model]:
    """List "none" and the models that have the parts which the formulas explain."""
    warps = [
        name
        for name, family in FAMILIES.items()
        if (family.shift or not model.latency) and (family.stretch or not model.stretch)
    ]
    return sorted(ranking.distinct_models(model, warps), key=lambda x: SIMPLEST_FIRST.index(x.warp))


def _shifts_suffice(table: pd.DataFrame) -> bool:
    """Where neither a stretch nor a bend gains anything, the two together would not be chosen."""
    return table["warp"][0] in ("none", "shift")
