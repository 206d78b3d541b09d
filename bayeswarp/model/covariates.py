"""Columns of the trials table that move the warps' prior mean or the gains' mean."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Covariates:
    """A regression's design, as numbers.

    Attributes
    ----------
    values : ndarray, shape (effect, trial)
        Each has a mean of 0 within each condition of the fitted trials, and a deviation of 1.
    moves : ndarray of str, shape (effect,)
        What each effect moves: the warp coefficient "shift" or "stretch", or the log of "gain".
    """

    values: np.ndarray
    moves: np.ndarray

    @classmethod
    def none(cls, n_trials: int) -> "Covariates":
        """Give a design with no effects."""
        return cls(np.zeros((0, n_trials)), np.zeros(0, dtype=str))
