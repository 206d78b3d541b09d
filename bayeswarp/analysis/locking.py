"""Verdicts on a regression's slopes: whether a response is locked to an event, or else their sign.

A slope of 1 on an event's time means that the response moves with the event, and 0 that it stays
with time 0. Above a half, aligning to the event gives the sharper response of the two.
"""

import numpy as np
import pandas as pd
from scipy.stats import norm

from bayeswarp.data.clocks import NONE
from bayeswarp.model.covariates import TIMING
from bayeswarp.result.fit import Fit, record_of

LOCKED_RANGE, HALFWAY = (0.75, 1.25), 0.5
LOCKED, UNDECIDED, UNCLEAR = "locked", "cannot tell", "unclear"
OF_EVENTS, OF_OTHERS = (LOCKED, "not locked", UNDECIDED), ("positive", "negative", UNCLEAR)
SIMULTANEOUS = ["lower_simultaneous", "upper_simultaneous"]


def on_events(fit: Fit, *parts: str) -> np.ndarray:
    """Whether each effect (effect,) on some parts is a delay's slope on a column of times."""
    covariates = record_of(fit).design.covariates
    return np.array(
        [
            x.part in ("latency", TIMING)
            and [level for _, level in x.factors] == [None]
            and covariates.clocks[x.term] != NONE
            for x in covariates.effects
            if x.part in parts
        ]
    )


def judged(
    effects: pd.DataFrame,
    events: np.ndarray,
    level: float,
    n_units: int,
    reliable: bool | np.ndarray,
) -> pd.DataFrame:
    """One unit's effects, with intervals that hold for `n_units` at once, and a verdict on each.

    Each side of an interval is widened by Bonferroni's rule, as a normal tail would be: a
    posterior has too few draws to show such extreme quantiles itself.

    Examples
    --------
    >>> effects = pd.DataFrame({"mean": [1.03, 0.4, 0.9], "lower": [1.01, 0.3, 0.55]})
    >>> effects["upper"] = 2 * effects["mean"] - effects["lower"]
    >>> judged(effects, np.ones(3, bool), 0.95, 1, True)["verdict"].tolist()
    ['locked', 'not locked', 'locked']
    >>> judged(effects, np.ones(3, bool), 0.95, 20, True)["verdict"].tolist()
    ['locked', 'not locked', 'cannot tell']
    """
    mean, tail, (least, most) = effects["mean"], (1 - level) / 2, LOCKED_RANGE
    widening = norm.isf(tail / n_units) / norm.isf(tail) - 1
    lower = effects["lower"] - widening * abs(mean - effects["lower"])
    upper = effects["upper"] + widening * abs(effects["upper"] - mean)
    locked = mean.between(least, most) & (lower > HALFWAY)
    locking = np.select([locked, (upper < least) | (lower > most)], OF_EVENTS[:2], UNDECIDED)
    sign = np.select([lower > 0, upper < 0], OF_OTHERS[:2], UNCLEAR)
    verdict = np.where(
        events, np.where(reliable, locking, UNDECIDED), np.where(reliable, sign, UNCLEAR)
    )
    return effects.assign(
        lower_simultaneous=lower, upper_simultaneous=upper, reliable=reliable, verdict=verdict
    )
