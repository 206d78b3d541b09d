"""The regressions' coefficients: what each one moves, and the scale of its prior.

A term of `timing_by` moves the shift, the log-stretch and every cosine. So do the terms' damped
products, since a delay is not linear in those coefficients.
"""

from typing import NamedTuple

import numpy as np

from bayeswarp.model.covariates import MOVES, TIMING, Covariates
from bayeswarp.model.families import WarpBasis

# Prior deviations, for one deviation of a term.
EFFECT_SCALE = 0.5  # half a window, or a factor of e**0.5
# On the shift, the log-stretch and the first cosine. That on cosine j falls only as the root of j,
# so that the slope at one moment says little of the slope at another.
TIMING_SCALE = 0.12


class Slope(NamedTuple):
    """One entry of the term "effects"."""

    name: str
    row: int  # of the covariates' regressors
    moves: str  # "gain", or the name of a warp's coefficient
    scale: float


def slopes_of(covariates: Covariates, basis: WarpBasis) -> list[Slope]:
    """One slope a regressor; or for timing, one each on the shift, the stretch and the cosines."""
    moved, names = WarpBasis(basis.family, basis.cosines).names, covariates.names
    frequency = np.arange(basis.cosines - len(moved), basis.cosines).clip(0) + 1

    def on_whole_warp(name: str, row: int) -> list[Slope]:
        each = zip(moved, TIMING_SCALE / np.sqrt(frequency), strict=True)
        return [Slope(f"{name} on {x}", row, x, own) for x, own in each]

    found = []
    for row, (name, effect) in enumerate(zip(names, covariates.effects, strict=True)):
        if effect.part == TIMING:
            found += on_whole_warp(name, row)
        else:
            found.append(Slope(name, row, MOVES[effect.part], EFFECT_SCALE))
    for row, product in enumerate(covariates.products, start=len(names)):
        terms = " * ".join(covariates.effects[k].term for k in product.rows)
        found += on_whole_warp(f"{TIMING}: {terms}", row)
    return found
