r"""A pilot fit: smooth warps and a pooled template, against which Algorithm 3 is judged.

Algorithm 3 aligns each trial by its own noisy CDF, which blurs the template however many trials
there are, and resampling the estimate cannot show a blur that is already in it. The pilot aligns
each trial to the others by likelihood, and so keeps the detail that Algorithm 3 loses. It is not
the paper's, and it enters the estimate only by choosing the automatic bandwidth.

Trains here are sorted and on [0, 1]. A warp has the log-slope
:math:`\sum_k c_k \sqrt 2 \cos(\pi k t)` plus a constant, with :math:`c_k \sim N(0, \tau^2 / k^2)`:
a Brownian motion, cut off at `N_COSINES` terms.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from alignment.bandwidth import pooled_bandwidth, resolution
from alignment.densities import cdf, quantiles, register
from alignment.kernels import modified_kernel_densities, reflected_densities
from alignment.trains import event_counts
from alignment.warps import (
    Array,
    centring_warp,
    compose,
    evaluate,
    from_increments,
    integrate,
    invert,
)

N_COSINES = 12
N_SWEEPS = 20

_N_CELLS = 200
_ORDERS = np.arange(1, N_COSINES + 1)
_COSINES = np.sqrt(2) * np.cos(np.pi * np.outer(_ORDERS, np.arange(_N_CELLS) + 0.5) / _N_CELLS)
_STEP_SIZES = np.array([0, 0.25, 0.5, 1])


@dataclass(frozen=True)
class Pilot:
    """Each trial's warp (n_trials, m), its events in template time, and a width to smooth them."""

    warps: Array
    aligned: list[Array]
    width: float

    def rates(self, n_points: int, width: float | None = None) -> Array:
        """Smooth each trial's aligned events into an intensity, (n_trials, n_points)."""
        densities = reflected_densities(self.aligned, width or self.width, n_points=n_points)
        return event_counts(self.aligned)[:, None] * densities

    @cached_property
    def template(self) -> Array:
        """The CDF of the pooled, aligned events."""
        return cdf(self.rates(grid_size(self.width)).sum(axis=0))

    @cached_property
    def centred_template(self) -> Array:
        """That CDF moved to the paper's rule: what a perfect estimator would return."""
        return compose(self.template, invert(centring_warp(self.warps, len(self.template))))

    def simulate(self, *, rng: np.random.Generator) -> list[Array]:
        """Draw as many events as each trial has, under its warp, by Equation 1."""
        return [
            quantiles(warp, quantiles(self.template, np.sort(rng.random(len(events)))))
            for warp, events in zip(self.warps, self.aligned, strict=True)
        ]


def fit_pilots(trains: list[Array], *, rng: np.random.Generator) -> list[Pilot]:
    r"""Fit the pilot by stochastic EM, and return its state after each of the later sweeps.

    Parameters
    ----------
    trains : list of ndarray
        Event times of each trial. Some may be empty.
    rng : numpy.random.Generator

    Returns
    -------
    list of Pilot
        They differ by what the events leave in doubt.

    Notes
    -----
    A sweep smooths the pooled, aligned events into a template, moves each trial's :math:`c`
    towards its posterior mode, draws it from the normal approximation there, and updates
    :math:`\tau`. Each trial meets the template of the *other* trials, lest it align to its own
    noise.
    """
    floor = resolution(trains)
    histograms = np.array([np.histogram(train, _N_CELLS, (0, 1))[0] for train in trains], float)
    modes = _rough_start(trains)
    warps, scale = _warps(modes), np.mean((modes * _ORDERS) ** 2)
    pilots = []
    for _ in range(N_SWEEPS):
        aligned = [evaluate(warp, train) for warp, train in zip(warps, trains, strict=True)]
        pilot = Pilot(warps, aligned, max(pooled_bandwidth(aligned), floor))
        pilots.append(pilot)

        rates = pilot.rates(grid_size(pilot.width))
        others = rates.sum(axis=0) - rates + 1  # lifted, as in Algorithm 2
        precision = _ORDERS**2 / max(scale, 1e-12)
        modes, covariance = _climb(modes, histograms, others, precision)
        warps = _warps(modes + _times(np.linalg.cholesky(covariance), rng.normal(size=modes.shape)))
        # The fixed point is that of EM, which would take far longer to reach a small scale.
        determined = np.sum(1 - precision * covariance.diagonal(axis1=1, axis2=2))
        scale = np.sum((modes * _ORDERS) ** 2) / max(determined, 1e-12)
    return pilots[N_SWEEPS // 2 :]


def grid_size(width: float) -> int:
    """Return a number of points that resolves the pilot's warps, and a kernel of this width."""
    return _N_CELLS * math.ceil(3 / width / _N_CELLS) + 1


def _rough_start(trains: list[Array]) -> Array:
    """Keep the two slowest cosines of Algorithm 3's warps: noise in the rest makes false modes."""
    cdfs = cdf(modified_kernel_densities(trains, 1 / _N_CELLS, n_points=_N_CELLS + 1))
    return np.diff(register(cdfs)[1]) @ _COSINES.T * (_ORDERS <= 2)


def _warps(coefficients: Array) -> Array:
    log_slope = coefficients @ _COSINES
    return from_increments(np.exp(log_slope - log_slope.max(axis=-1, keepdims=True)))


def _climb(
    coefficients: Array, histograms: Array, rates: Array, precision: Array
) -> tuple[Array, Array]:
    """Take a step of Fisher scoring: return the coefficients (n_trials, K) and their covariance."""
    cdfs, densities = cdf(rates), rates / integrate(rates)[:, None]

    def shares(coefficients: Array) -> Array:
        return np.diff(evaluate(cdfs, _warps(coefficients))) + 1e-12

    warps = _warps(coefficients)
    rise = np.diff(warps)
    warp_gradient = np.cumsum(rise[:, None] * (_COSINES - (rise @ _COSINES.T)[..., None]), axis=-1)
    gradient = np.diff(warp_gradient * evaluate(densities, warps[:, 1:])[:, None], prepend=0)
    scores = gradient / shares(coefficients)[:, None]
    information = histograms.sum(axis=1)[:, None, None] * (scores @ gradient.swapaxes(1, 2))
    covariance = np.linalg.inv(information + np.diag(precision))
    step = _times(covariance, _times(scores, histograms) - precision * coefficients)

    tried = coefficients + _STEP_SIZES[:, None, None] * step
    log_posterior = np.sum(histograms * np.log(shares(tried)), axis=-1) - tried**2 @ precision / 2
    return tried[log_posterior.argmax(axis=0), np.arange(len(step))], covariance


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]
