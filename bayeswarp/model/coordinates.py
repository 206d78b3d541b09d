"""What a pilot fit tells the sampler about the posterior's shape.

A template's differences are rotated to axes on which its prior and its likelihood are both
diagonal, and a trial's coefficients follow their `Whitening`. The likelihood sees the warps
less their condition's mean, so that mean is a coordinate at the prior's scale.
"""

from typing import NamedTuple

import numpy as np

from bayeswarp.model.whitening import Whitening


class Normal(NamedTuple):
    """A normal approximation to one term's coordinates."""

    mode: np.ndarray  # in the term's shape
    axes: np.ndarray  # (block, k, k) a root of each block's covariance


class TemplateAxes(NamedTuple):
    """Axes of a template's differences, along which prior and likelihood are both diagonal."""

    mode: np.ndarray  # (condition, unit, axis)
    axes: np.ndarray  # (condition, unit, difference, axis)
    share: np.ndarray  # (condition, unit, axis) of the precision that follows the roughness


class Coordinates(NamedTuple):
    """The posterior's centres and axes. They change how a sampler moves, never what it samples."""

    terms: dict[str, Normal]
    templates: TemplateAxes
    warps: Whitening  # (trial, ...)
    warp_mode: np.ndarray  # (trial, warp basis)
