"""What a pilot fit tells the sampler about the posterior's shape.

A template's differences are rotated to axes on which its prior and its likelihood are both
diagonal, and a trial's coefficients keep the pilot's correlation. The likelihood sees the warps
less their condition's mean, so that mean is a coordinate at the prior's scale.
"""

from typing import NamedTuple

import numpy as np


class Normal(NamedTuple):
    """A normal approximation to one term's coordinates."""

    mode: np.ndarray  # in the term's shape
    axes: np.ndarray  # (block, k, k) a root of each block's covariance


class TemplateAxes(NamedTuple):
    """Axes of a template's differences, along which prior and likelihood are both diagonal."""

    mode: np.ndarray  # (condition, unit, axis)
    axes: np.ndarray  # (condition, unit, difference, axis)
    share: np.ndarray  # (condition, unit, axis) of the precision that follows the roughness


class WarpAxes(NamedTuple):
    """A normal approximation to each trial's warp coefficients, given their scales."""

    pull: np.ndarray  # (trial, warp basis) the mode, less what the prior's mean adds to it
    deviation: np.ndarray  # (trial, warp basis)
    share: np.ndarray  # (trial, warp basis) of the precision that is the prior's
    axes: np.ndarray  # (trial, warp basis, warp basis) a root of the correlation
    mean_axes: np.ndarray  # (warp basis, warp basis) the inverse root of the mean correlation


class Coordinates(NamedTuple):
    """The posterior's centres and axes. They change how a sampler moves, never what it samples."""

    terms: dict[str, Normal]
    templates: TemplateAxes
    warps: WarpAxes
    warp_mode: np.ndarray  # (trial, warp basis)
