"""The priors, as data. None of them depends on the unit of time."""

from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from bayeswarp.errors import InputError

MAY_BE_ZERO = ("bend_decay", "bend_decay_sigma", "discount", "least_roughness")
MAY_BE_INFINITE = ("warp_tails",)


def _require_positive(owner: Any) -> None:
    for field in fields(owner):
        name, value = field.name, getattr(owner, field.name)
        if field.type is LogNormal:
            if not isinstance(value, LogNormal):
                raise InputError(f"{name} must be a LogNormal(median, sigma), not {value!r}.")
            continue
        number = float(value) if isinstance(value, Real) else np.nan
        at_limit = name in {0.0: MAY_BE_ZERO, np.inf: MAY_BE_INFINITE}.get(number, ())
        if not (0 < number < np.inf or at_limit):
            raise InputError(f"{name} must be a positive number, not {value!r}.")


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
        The standard deviation over trials of a unit's own gain, whose mean is 1.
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
        the distance with which a warp leaves an end. Also that of the log-slope's turn beside a
        landmark.
    warp_tails : float
        Degrees of freedom of the Student's t that the warps' coefficients follow over trials,
        with the scales above. Few keep one odd trial from moving the rest. Infinity is normal.
    excess : LogNormal
        A unit's own variance beyond Poisson, as a multiple of the Poisson variance, in the
        difference between neighbouring eighths of a trial. Other time scales follow it loosely.
    shared_excess : LogNormal
        The same for the fluctuation that the units share, in a unit of average rate.
    discount : float
        How far the likelihood is distrusted where the noise is far from Poisson, lest warps align
        the noise. Zero gives the model's exact posterior.
    least_roughness : float
        Noise can hide a response, and a template that is then taken for flat has bands that miss
        it. So a part of the roughness is not inferred: this, times the root of the share of a
        unit's information that its noise takes. With no tempering there is none.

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
    warp_tails: float = 7.0
    excess: LogNormal = LogNormal(0.1, 1.75)
    shared_excess: LogNormal = LogNormal(0.03, 1.75)
    discount: float = 1.4
    least_roughness: float = 50.0

    def __post_init__(self) -> None:
        _require_positive(self)
