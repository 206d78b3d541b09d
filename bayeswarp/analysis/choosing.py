"""The warp "auto": the simplest family that predicts held-out trials as well as the best."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeswarp.analysis import ranking
from bayeswarp.analysis.ranking import BREAKDOWNS, FEWEST, Scored
from bayeswarp.data.trials import Trials
from bayeswarp.inference.growing import grown, sown
from bayeswarp.inference.laplace import draw_laplace
from bayeswarp.inference.pilot import Pilot
from bayeswarp.inference.predictive import predict
from bayeswarp.inference.search import Found
from bayeswarp.inference.tuning import CHOICE_FOLDS, CHOICE_GROUPS, DRAWS_A_GROUP
from bayeswarp.model.design import Design
from bayeswarp.model.families import FAMILIES
from bayeswarp.model.formulas import covariates_of
from bayeswarp.model.specification import with_warp
from bayeswarp.modelling import Model
from bayeswarp.parallel import as_finished

SIMPLEST_FIRST = sorted(FAMILIES, key=lambda name: (FAMILIES[name].smooth, sum(FAMILIES[name])))
GROWS_FROM = {"linear": "shift", "free": "linear"}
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


def choose(trials: Trials, model: Model, seed: int, cores: int, progress: bool) -> Choice:
    """Settle a model's warp and action by cross-validation, if it leaves them open."""
    if model.warp != "auto":
        return Choice(model)
    covariates_of(trials, model)  # refuses bad columns before any fit
    # A condition's only trial cannot be both fitted and held out.
    paired = np.bincount(trials.condition_index)[trials.condition_index] > 1
    if np.count_nonzero(trials.counts[paired].sum(axis=1)) < FEWEST:
        return Choice(with_warp(model, "none", "area"), warnings=(UNTESTED,))
    trials = trials.select(trials.table.index[paired])
    folds = [Fold(trials, *fold) for fold in ranking.seeded_folds(trials, CHOICE_FOLDS, seed)]

    outcomes: dict[Model, tuple[Scored, ...]] = {}
    # Threads, since processes would need a script to guard its main block.
    with ThreadPoolExecutor(min(cores, len(folds))) as threads:
        for candidate in _candidates(model):
            if candidate.warp == "free" and _shifts_suffice(ranking.ranked(outcomes)):
                break
            words, task = f"Trying {candidate.warp}", partial(Fold.score, model=candidate)
            done = dict(as_finished(task, folds, threads, progress=progress, description=words))
            outcomes[candidate] = tuple(done[k] for k in range(len(folds)))
    table = ranking.ranked(outcomes)
    chosen, doubts = with_warp(model, *simplest(table, model)), ranking.failures(outcomes)
    if chosen.warp == "none" and (model.latency or model.stretch):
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


@dataclass(eq=False)
class Fold:
    """Some held-out trials, and the fits of the others. No fit has seen a held-out trial."""

    trials: Trials
    rows: np.ndarray
    seed: int
    pilots: dict[str, Pilot] = field(default_factory=dict)  # the first of each family

    def score(self, model: Model) -> Scored:
        """Fit a model, from its nearest relative so far, and score the held-out trials."""
        trials, ids, rng = self.trials, self.trials.table.index, np.random.default_rng(self.seed)
        parent = self.pilots.get(model.warp) or self.pilots.get(GROWS_FROM.get(model.warp, ""))
        try:
            design = Design.of(trials.select(ids.delete(self.rows)), model)
            design.require_within_limits()
            pilot = grown(parent, design) if parent else sown(design, rng)
            self.pilots.setdefault(model.warp, pilot)
            draws = draw_laplace(Found(pilot, None), CHOICE_GROUPS * DRAWS_A_GROUP, rng)
            held_out = trials.select(ids[self.rows]), trials.condition_index[self.rows]
            prediction = predict(draws, pilot.design.over(*held_out), rng, groups=CHOICE_GROUPS)
        except BREAKDOWNS as error:
            return error
        return np.array([prediction.log_density, prediction.error])
