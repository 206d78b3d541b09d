"""What a fit of the warp "auto" found: whether trials are warped, and by which family."""

import logging
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeswarp.analysis import ranking
from bayeswarp.data.trials import Trials
from bayeswarp.inference.held_out import held_out_scores, unwarped_scores
from bayeswarp.inference.pilot import Pilot
from bayeswarp.inference.search import Found, held_out_folds
from bayeswarp.model.design import Design
from bayeswarp.model.families import FAMILIES, WarpBasis
from bayeswarp.model.specification import with_warp
from bayeswarp.modelling import Model

SIMPLEST_FIRST = ("shift", "linear", "smooth", "free")
UNDESCRIBED = 0.05  # share of what the events say of the warps that a family may leave out
UNTESTED = "There are too few trials with events to choose a warp by, so time was not warped."

logger = logging.getLogger("bayeswarp")


class Choice(NamedTuple):
    """The named model that describes a fit, the scores behind it, and doubts about them."""

    model: Model
    ranking: pd.DataFrame
    warnings: list[str]


def is_testable(trials: Trials) -> bool:
    """Whether enough trials with events share a condition, for some to be held out."""
    paired = np.bincount(trials.condition_index)[trials.condition_index] > 1
    return bool(np.count_nonzero(trials.counts[paired].sum(axis=1)) >= ranking.FEWEST)


def choose(
    found: Found, model: Model, executor: Executor | None, rng: np.random.Generator
) -> Choice:
    """Score held-out trials with the fitted warps and with none, and name the outcome."""
    design, folds = found.pilot.design, held_out_folds(found.pilot)
    none = with_warp(replace(model, landmarks=()), "none", "area")
    warped = with_warp(model, *_simplest(found.pilot))
    task = Design.of(design.trials, none), design.tempering, folds, rng.spawn(1)[0]
    pending = executor.submit(unwarped_scores, *task) if executor else None
    scores = held_out_scores(found, folds, rng)
    unwarped = pending.result() if pending else unwarped_scores(*task)

    paired = design.averaging.sum(axis=0) < 1
    outcomes = {warped: [scores[:, paired]], none: [np.stack([unwarped, 0 * unwarped])[:, paired]]}
    table, doubts = ranking.ranked(outcomes), ranking.failures(outcomes)
    if model.landmarks:  # they were measured, so the warps stand whatever the events say
        return Choice(warped, table, doubts)
    verdict = ranking.verdict(table, model)
    if verdict["warping"] and not ranking.is_locked(design.trials, none, rng):
        doubts.append(ranking.UNLOCKED)
    logger.info("%s", str(verdict["verdict"]).partition(" Fit with")[0])
    return Choice(warped if verdict["warping"] and not doubts else none, table, doubts)


def _simplest(pilot: Pilot) -> tuple[str, str]:
    """The simplest family that the warps can be projected on, in their Fisher metric."""
    design, warps = pilot.design, pilot.warps
    information = pilot.given_templates.information(warps, pilot.rows)
    pull, names = np.matvec(information, warps), design.basis.names
    for name in ("smooth",) if design.landmarks else SIMPLEST_FIRST:
        family = FAMILIES[name]
        own = np.isin(names, WarpBasis(family, design.basis.cosines * family.smooth).names)
        # A family could bend without bound to mimic a shift, but for the prior on its own parts.
        prior = np.diag(np.exp(-2 * design.terms["warp_scale"].centre[own]) / 100)
        projected = np.linalg.solve(information[:, own][..., own] + prior, pull[:, own, None])
        described = np.sum(projected[..., 0] * pull[:, own]) >= (1 - UNDESCRIBED) * np.sum(
            warps * pull
        )
        if described and not design.effect_map[:, :-1][:, ~own].any():
            break
    return name, "area" if name == "shift" or pilot.is_nearer_area else "amplitude"
