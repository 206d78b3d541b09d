"""The priors, as data. None of them depends on the unit of time."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from bayeswarp.errors import InputError
from bayeswarp.model.families import WarpBasis


def _require_positive(owner: Any) -> None:
    for field in fields(owner):
        value = getattr(owner, field.name)
        if field.type is LogNormal:
            if not isinstance(value, LogNormal):
                raise InputError(f"{field.name} must be a LogNormal(median, sigma), not {value!r}.")
        elif not (isinstance(value, int | float) and 0 < value < np.inf):
            raise InputError(f"{field.name} must be a positive number, not {value!r}.")


@dataclass(frozen=True)
class LogNormal:
    """A prior on a positive number.

    Parameters
    ----------
    median : float
        The typical value.
    sigma : float
        The standard deviation of the logarithm: 1 allows a factor of about 7 either way.
    """

    median: float
    sigma: float

    def __post_init__(self) -> None:
        _require_positive(self)


@dataclass(frozen=True, kw_only=True)
class Priors:
    """The model's priors, on a window of length 1.

    Parameters
    ----------
    total : LogNormal
        The expected number of events of one unit in the template's window.
    roughness : LogNormal
        The scale of a template's second differences: the slope of its log-density wanders by
        about this much over the window.
    tails : float
        Degrees of freedom of the Student's t on those differences. Few let a template stay
        smooth beside a sharp onset, but under about 6 the sampler is slow to move a corner from
        one knot to the next. 100 is nearly the usual Gaussian penalty.
    trend : float
        The scale of the linear part of the log-density.
    gain_spread : LogNormal
        The standard deviation over trials of a unit's gain, whose mean is 1.
    shift, stretch : LogNormal
        The standard deviations over trials of the shift and of the log-stretch.
    bend : LogNormal
        The standard deviation over trials of the first cosine in the warps' log-slope.
    bend_decay, bend_decay_sigma : float
        That of cosine j is smaller by j to a power, which is normal with this mean and
        standard deviation.
    bend_scatter : float
        The standard deviation of each cosine's log-scale about that power law.
    end_power : LogNormal
        Where the events ask for steep ends: the standard deviation over trials of the power of
        the distance with which a warp leaves an end.

    Notes
    -----
    The warps' scales have generous medians. Where events say little, a prior that lies below the
    true scale makes the warps' bands too narrow, and one above it only a little too wide.

    Examples
    --------
    >>> Priors(shift=LogNormal(0.01, 0.5)).shift.median
    0.01
    """

    total: LogNormal = LogNormal(20.0, 3.0)
    roughness: LogNormal = LogNormal(15.0, 1.25)
    tails: float = 7.0
    trend: float = 3.0
    gain_spread: LogNormal = LogNormal(0.15, 1.25)
    shift: LogNormal = LogNormal(0.08, 1.0)
    stretch: LogNormal = LogNormal(0.2, 0.8)
    bend: LogNormal = LogNormal(0.4, 1.0)
    bend_decay: float = 1.25
    bend_decay_sigma: float = 0.6
    bend_scatter: float = 0.6
    end_power: LogNormal = LogNormal(0.2, 1.25)

    def __post_init__(self) -> None:
        _require_positive(self)

    def log_warp_scale(self, basis: WarpBasis) -> tuple[np.ndarray, np.ndarray]:
        """Give the mean and covariance of the normal prior on the warps' log-scales."""
        single = [self.shift] * basis.family.shift + [self.stretch] * basis.family.stretch
        single += [self.end_power] * 2 * basis.steep_ends
        log_frequency = np.log(np.arange(basis.cosines) + 1)
        mean = np.concatenate(
            [
                np.log([prior.median for prior in single]),
                np.log(self.bend.median) - self.bend_decay * log_frequency,
            ]
        )
        covariance = np.diag(
            [prior.sigma**2 for prior in single] + [self.bend_scatter**2] * basis.cosines
        )
        power_law = self.bend_decay_sigma**2 * np.outer(log_frequency, log_frequency)
        covariance[len(single) :, len(single) :] += self.bend.sigma**2 + power_law
        return mean, covariance
