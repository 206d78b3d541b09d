"""The regressions' coefficients in the user's units, and the share of timing that they explain."""

import numpy as np
import pandas as pd

from bayeswarp.errors import InputError
from bayeswarp.model.covariates import MOVES
from bayeswarp.model.design import Design
from bayeswarp.model.draws import Draws
from bayeswarp.model.student import student_deviation
from bayeswarp.result.answers import ENDS
from bayeswarp.result.bands import interval


def effects_table(draws: Draws, level: float) -> pd.DataFrame:
    """A row an effect, with the shares that are explained under `attrs`."""
    effects = [x for x in draws.design.covariates.effects if x.part in MOVES]
    if not effects:
        raise InputError(
            "This fit has no regression with one slope a term. Fit a Model with latency=, stretch= "
            "or gain_by=. For timing_by=, see Fit.timing."
        )
    table = pd.DataFrame([effect[:2] for effect in effects], columns=["part", "term"])
    table[ENDS] = interval(slopes(draws), level).T
    table.attrs["explained"] = {
        part: dict(zip(ENDS, interval(_explained(draws, part), level).tolist(), strict=True))
        for part in table["part"].unique()
        if part != "gain"
    }
    return table


def slopes(draws: Draws) -> np.ndarray:
    """The effects (draw, effect) for one of the user's units in each term."""
    covariates, own = draws.design.covariates, draws.design.covariates.rows_of(*MOVES)
    factors = [to_user(draws.design, covariates.effects[k].part) for k in own]
    return draws.terms["effects"][:, own] * factors / covariates.deviations[own].T


def to_user(design: Design, part: str) -> float:
    """The factor from a coefficient to a latency, a log-stretch or a log-gain.

    A warp takes clock time to template time, so a late or slow trial has a negative coefficient.
    """
    return {"latency": -design.clock.length, "stretch": -1.0, "gain": 1.0}[part]


def _explained(draws: Draws, part: str) -> np.ndarray:
    """The regression's variance over itself plus that of the warps about it, (draw,)."""
    design = draws.design
    k = design.basis.names.index(MOVES[part])
    own = design.covariates.rows_of(part)
    fitted = (draws.terms["effects"][:, own] @ design.effect_map[:, k, own].T).var(axis=1)
    left = draws.terms["warp_scale"][:, k] * student_deviation(design.model.warp_tails)
    return fitted / (fitted + left**2)
