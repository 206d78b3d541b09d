"""Student's t, the prior of the templates' differences and of the warps' coefficients."""

import numpy as np
from scipy.special import betaln

NORMAL = 1e8  # degrees of freedom that stand for infinitely many


def student_log_density(value: np.ndarray, scale: np.ndarray, tails: float) -> np.ndarray:
    """The log-density about zero, with `tails` degrees of freedom."""
    tails = min(tails, NORMAL)
    constant = betaln(tails / 2, 0.5) + np.log(tails) / 2
    return -(tails + 1) / 2 * np.log1p((value / scale) ** 2 / tails) - np.log(scale) - constant


def student_weight(squares: np.ndarray, tails: float) -> np.ndarray:
    r""":math:`(\nu + 1) / (\nu + z^2)`, from the `squares` of values over their scale.

    The t is a mixture of normals, and this is the expected factor on their precision.
    """
    tails = min(tails, NORMAL)
    return (tails + 1) / (tails + squares)


def student_deviation(tails: float) -> float:
    """The standard deviation at a scale of 1, as for 3 degrees of freedom if fewer."""
    return (1 - 2 / max(tails, 3)) ** -0.5
