"""Bootstrap bands for Algorithm 3, whose variability the paper leaves to future work."""

from collections.abc import Iterable
from statistics import NormalDist

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from alignment.densities import quantiles
from alignment.estimator import Fit, fit
from alignment.simulation import Seed
from alignment.trains import Window
from alignment.warps import (
    Array,
    compose,
    from_increments,
    invert,
    pin_ends,
    square_root_slope,
)


def bootstrap_intensity(
    trains: Iterable[ArrayLike],
    window: Window = (0, 1),
    *,
    level: float = 0.95,
    n_resamples: int = 1000,
    bandwidth: float | str = "auto",
    kernel: str = "gaussian",
    n_points: int = 1001,
    rng: Seed = None,
) -> xr.Dataset:
    """Run Algorithm 3, and put bands around it by resampling whole trials.

    The bands are about the population that the trials came from. They show the estimate's
    variability at a fixed bandwidth, and not the bias of smoothing.

    Parameters
    ----------
    trains, window, bandwidth, kernel, n_points
        As in `estimate_intensity`. There must be two or more trials.
    level : float
        The nominal coverage.
    n_resamples : int
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    xarray.Dataset
        That of `estimate_intensity`, with the pointwise band `lower`, `upper` (time), the band
        `lower_simultaneous`, `upper_simultaneous` (time) for the whole curve, and the pointwise
        band `warp_lower`, `warp_upper` (trial, time).

    Notes
    -----
    The pointwise band is the percentile band. The simultaneous one is the estimate plus or minus
    a multiple of the standard error that holds `level` of the resampled curves everywhere.
    Resampling trials moves a warp only through the template. So its band adds, in quadrature, a
    Wilson interval for the trial's own CDF; for an empty trial that is the whole window.

    Examples
    --------
    >>> from alignment.examples import paper_simulation
    >>> bands = bootstrap_intensity(paper_simulation("mild", rng=0).trains, rng=0)
    >>> bool((bands.lower < bands.upper).all())
    True
    """
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level}.")
    if n_resamples < 2:
        raise ValueError(f"n_resamples must be at least 2, not {n_resamples}.")
    estimate = fit(trains, window, "karcher", bandwidth, kernel, None, n_points)
    n_trials = len(estimate.counts)
    if n_trials < 2:
        raise ValueError("One trial cannot be resampled. Add trials, or use estimate_intensity.")
    even = np.full(n_trials, 1 / n_trials)
    weights = np.random.default_rng(rng).multinomial(n_trials, even, n_resamples) / n_trials
    shifts = template_shifts(estimate, weights)
    templates = compose(estimate.registration.template, invert(shifts))
    curves = estimate.rate(templates, (weights @ estimate.counts)[:, None])

    result = estimate.to_dataset().assign_attrs(level=level, n_resamples=n_resamples)
    for name, band in _intensity_bands(result.intensity.values, curves, level).items():
        result[name] = "time", band
    for name, band in _warp_bands(estimate, shifts, level).items():
        result[name] = ("trial", "time"), estimate.clock(band)
    if np.count_nonzero(estimate.counts) == 1:
        note = "Only one trial has events, so the bands leave out all doubt about the shape."
        result.attrs["note"] = f"{result.note} {note}".strip()
    return result


def template_shifts(estimate: Fit, weights: Array) -> Array:
    """Return the warp from the estimate's template time to that of each reweighting of the trials.

    This is Algorithm 1 started from the estimate, where the trials' warps are already known. Each
    row of `weights` (n_resamples, n_trials) then costs one weighted sum.
    """
    template, cdfs, _ = estimate.registration
    observed = estimate.counts > 0
    roots = square_root_slope(quantiles(cdfs[observed], template))
    weights = weights[:, observed]
    weights = np.where(weights.any(axis=1, keepdims=True), weights, 1.0)
    return from_increments((weights @ roots / roots.sum(axis=0)) ** 2)


def _percentiles(draws: Array, level: float) -> Array:
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)


def _intensity_bands(intensity: Array, curves: Array, level: float) -> dict[str, Array]:
    lower, upper = _percentiles(curves, level)
    lower, upper = np.minimum(lower, intensity), np.maximum(upper, intensity)
    error = np.maximum(curves.std(axis=0), 1e-12 * intensity.max())
    margin = error * np.quantile(np.max(np.abs(curves - intensity) / error, axis=1), level)
    return {
        "lower": lower,
        "upper": upper,
        "lower_simultaneous": np.clip(intensity - margin, 0.0, lower),
        "upper_simultaneous": np.maximum(intensity + margin, upper),
    }


def _warp_bands(estimate: Fit, shifts: Array, level: float) -> dict[str, Array]:
    template, cdfs, warps = estimate.registration
    z, counts = NormalDist().inv_cdf((1 + level) / 2), estimate.counts[:, None]
    middle = (counts * cdfs + z**2 / 2) / (counts + z**2)
    half = z * np.sqrt(counts * cdfs * (1 - cdfs) + z**2 / 4) / (counts + z**2)
    bands = {}
    sides = zip(("warp_lower", "warp_upper"), (-1, 1), _percentiles(shifts, level), strict=True)
    for name, sign, shift in sides:
        own = quantiles(template, middle + sign * half) - warps
        shared = compose(shift, warps) - warps
        bands[name] = pin_ends(np.clip(warps + sign * np.hypot(own, shared), 0.0, 1.0))
    return bands
