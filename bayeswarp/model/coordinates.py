"""What a pilot fit tells the sampler about the posterior's shape."""

from typing import NamedTuple

import numpy as np


class Coordinates(NamedTuple):
    """Centres and axes of the posterior. They change how a sampler moves, never what it samples.

    The `log_` fields stack a mean and a standard deviation on their first axis.
    """

    log_total: np.ndarray  # (2, condition, unit)
    log_roughness: np.ndarray  # (2, condition, unit)
    log_spread: np.ndarray  # (2, unit)
    bend_mode: np.ndarray  # (condition, unit, axis)
    bend_axes: np.ndarray  # (condition, unit, bend, axis) that part prior and likelihood alike
    bend_share: np.ndarray  # (condition, unit, axis) of the precision that is the prior's
    factor_mode: np.ndarray  # (warp basis,)
    factor_axes: np.ndarray  # (warp basis, warp basis)
    warp_mode: np.ndarray  # (trial, warp basis)
    scale_mode: np.ndarray  # (warp basis,)
    warp_deviation: np.ndarray  # (trial, warp basis)
    warp_axes: np.ndarray  # (trial, warp basis, warp basis) root of the correlation
    warp_mean_axes: np.ndarray  # (warp basis, warp basis) inverse root of the mean correlation
    condition_means: np.ndarray  # (condition, trial) the map to each condition's mean
    condition_members: np.ndarray  # (trial, condition) and back
