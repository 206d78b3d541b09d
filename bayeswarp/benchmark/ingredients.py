"""What scenarios are made of: template shapes, distributions of warps, and kinds of spiking."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from alignment.densities import cdf, quantiles
from alignment.examples import N_POINTS
from alignment.simulation import poisson_process
from alignment.trains import Window
from alignment.warps import Array, evaluate, from_increments, identity, integrate, through_knots
from bayeswarp.model.families import FAMILIES, WarpBasis

type Shape = Callable[[Array], Array]  # of template time, which may lie outside [0, 1]
type Warps = Callable[[int, Generator], Array]  # gives (trial, N_POINTS)
type Spikes = Callable[..., Array]  # called as `poisson_process` is

BEND_SCALES = 0.15 / np.arange(1, 5) ** 1.25
SHIFT_SCALE, STRETCH_SCALE = 0.04, 0.08
WAVES = 64  # in a fluctuation


def two_bumps(time: Array) -> Array:
    """A tall peak and a broad one, over a baseline."""
    return 0.25 + 1.5 * _bump(time, 0.3, 0.06) + _bump(time, 0.68, 0.09)


def sharp_peaks(time: Array) -> Array:
    """Two narrow peaks over a baseline."""
    return 0.25 + 3 * _bump(time, 0.3, 0.02) + 3 * _bump(time, 0.7, 0.015)


def sudden_onset(time: Array) -> Array:
    """A jump that decays, and a narrow peak, over a baseline."""
    onset = (time > 0.3) * np.exp(-np.abs(time - 0.3) / 0.07)
    return 0.25 + 3 * onset + 3 * _bump(time, 0.7, 0.015)


def no_warps(n: int, rng: Generator) -> Array:
    """The identity for every trial."""
    return np.tile(identity(N_POINTS), (n, 1))


def power_warps(n: int, rng: Generator) -> Array:
    """Draw powers of time, which are flat or vertical at the start."""
    return identity(N_POINTS) ** rng.lognormal(0, 0.3, (n, 1))


def cornered_warps(n: int, rng: Generator) -> Array:
    """Draw warps of four straight pieces, whose corners fall anywhere in each trial."""
    widths = rng.dirichlet(np.full(4, 2.0), n)
    rises = widths * np.exp(rng.normal(0, 0.3, widths.shape))
    return through_knots(from_increments(widths), from_increments(rises), N_POINTS)


def model_warps(name: str) -> Warps:
    """The distribution of warps that the model assumes in one family, at fixed scales."""
    family = FAMILIES[name]
    basis = WarpBasis(family, len(BEND_SCALES) * family.smooth)
    rigid = [SHIFT_SCALE] * family.shift + [STRETCH_SCALE] * family.stretch
    scales = np.append(rigid, BEND_SCALES[: basis.cosines])

    def draw(n: int, rng: Generator) -> Array:
        coefficients = scales * rng.normal(size=(n, basis.size))
        if family.free_ends:  # a mean bend under free ends has no exact template to be moved to
            coefficients[:, len(rigid) :] -= coefficients[:, len(rigid) :].mean(axis=0)
        return evaluate(basis.warps(coefficients, np.array([0.0, 1.0])), identity(N_POINTS))

    return draw


FAMILY_WARPS = {name: model_warps(name) for name in FAMILIES}
DEPENDENT = (FAMILY_WARPS["free"],)  # not independent over trials, so without a population
smooth_warps = FAMILY_WARPS["smooth"]


def refractory_spikes(intensity: Array, window: Window, *, rng: Generator) -> Array:
    """Draw a regular train of this mean rate: every fourth event of a faster Poisson process."""
    return poisson_process(4 * intensity, window, rng=rng)[rng.integers(4) :: 4]


def bursty_spikes(intensity: Array, window: Window, *, rng: Generator) -> Array:
    """Draw a train of this mean rate, in bursts of three spikes on average.

    Bursts are laid out on a circle of expected counts, which keeps the mean rate exact.
    """
    total = float(integrate(intensity)) * (window[1] - window[0])
    centres = poisson_process([1 / 3, 1 / 3], (0, total), rng=rng)
    spikes = np.repeat(centres, 1 + rng.poisson(2, len(centres)))
    levels = (spikes + rng.normal(0, 0.15, len(spikes))) / total % 1
    return np.interp(quantiles(cdf(intensity), np.sort(levels)), [0, 1], window)


def fluctuations(n: int, spread: float, time_scale: float, rng: Generator) -> Array:
    r"""Draw factors (n, N_POINTS) on a rate, which swing over a trial and have the mean 1.

    .. math:: \exp(s z(t) - s^2 / 2)

    Here :math:`s` is `spread`, and :math:`z` is a sum of random waves: standard normal at every
    time, with the correlation :math:`\exp(-d^2 / 2 l^2)` at a lag :math:`d`, where :math:`l` is
    `time_scale` in trials.
    """
    phases = rng.normal(0, 1 / time_scale, (WAVES, 1)) * identity(N_POINTS)
    waves = np.concatenate([np.cos(phases), np.sin(phases)]) / np.sqrt(WAVES)
    return np.exp(spread * rng.normal(size=(n, 2 * WAVES)) @ waves - spread**2 / 2)


def _bump(time: Array, middle: float, width: float) -> Array:
    return np.exp(-(((time - middle) / width) ** 2) / 2)
