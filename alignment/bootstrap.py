"""Bootstrap bands for Algorithm 3, whose variability the paper leaves to future work."""

from collections.abc import Iterable
from statistics import NormalDist

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from alignment.densities import quantiles
from alignment.estimator import Fit, fit
from alignment.pilot import Pilot, fit_pilots
from alignment.simulation import Seed
from alignment.trains import Window
from alignment.warps import (
    Array,
    centring_warp,
    compose,
    from_increments,
    identity,
    invert,
    pin_ends,
    square_root_slope,
)


def bootstrap_intensity(
    trains: Iterable[ArrayLike],
    window: Window = (0, 1),
    *,
    level: float = 0.95,
    band: str = "population",
    n_resamples: int = 1000,
    bandwidth: float | str = "auto",
    kernel: str = "gaussian",
    n_points: int = 1001,
    rng: Seed = None,
) -> xr.Dataset:
    r"""Run Algorithm 3, and put bands around it that allow for its bias as well as its variance.

    Parameters
    ----------
    trains, window, bandwidth, kernel, n_points
        As in `estimate_intensity`. There must be two or more trials.
    level : float
        The nominal coverage.
    band : {"population", "sample"}
        Whose warps the true template is centred on: those of the population that the trials came
        from, or those of these trials. The first adds doubt about the mean warp, and is wider.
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
    Resampling Algorithm 3 itself would repeat its bias. So each resample of whole trials takes its
    events as a pilot fit aligns them (`alignment.pilot`), smooths them with the kernel
    :math:`2 K_h - K_h * K_h`, which cancels the :math:`h^2` term of the smoothing bias, and moves
    the result to the paper's centring rule.

    The pointwise band is the percentile band of these curves. The simultaneous one is their mean
    plus or minus a multiple of their standard deviation that holds `level` of them everywhere.
    Each is extended to hold the estimate, so a band lies to one side where the estimate is biased.

    A warp's band is a Wilson interval for the trial's own CDF; for an empty trial that is the whole
    window. For the population, the template's shift under resampling is added in quadrature.

    Examples
    --------
    >>> from alignment.examples import paper_simulation
    >>> bands = bootstrap_intensity(paper_simulation("mild", rng=0).trains, rng=0)
    >>> bool((bands.lower < bands.upper).all())
    True
    """
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level}.")
    if band not in ("population", "sample"):
        raise ValueError(f"band must be 'population' or 'sample', not {band!r}.")
    if n_resamples < 2:
        raise ValueError(f"n_resamples must be at least 2, not {n_resamples}.")
    estimate = fit(trains, window, "karcher", bandwidth, kernel, None, n_points)
    n_trials = len(estimate.counts)
    if n_trials < 2:
        raise ValueError("One trial cannot be resampled. Add trials, or use estimate_intensity.")
    rng, population = np.random.default_rng(rng), band == "population"
    weights = rng.multinomial(n_trials, np.full(n_trials, 1 / n_trials), n_resamples) / n_trials
    pilots = fit_pilots(estimate.trains, rng=rng)[:n_resamples]
    n_fine = len(estimate.registration.template)
    expected = [
        _expected_counts(pilot, share, population, n_fine)
        for pilot, share in zip(pilots, np.array_split(weights, len(pilots)), strict=True)
    ]
    curves = estimate.rate(np.concatenate(expected), 1.0)
    shifts = template_shifts(estimate, weights) if population else identity(n_fine)[None]

    result = estimate.to_dataset().assign_attrs(level=level, band=band, n_resamples=n_resamples)
    for name, edge in _intensity_bands(result.intensity.values, curves, level).items():
        result[name] = "time", edge
    for name, edge in _warp_bands(estimate, shifts, level).items():
        result[name] = ("trial", "time"), estimate.clock(edge)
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
    return _shifts(roots, weights)


def _shifts(roots: Array, weights: Array) -> Array:
    """Return the Karcher means, under each row of `weights`, of centred warps with these SRVFs."""
    return from_increments((weights @ roots / roots.sum(axis=0)) ** 2)


def _expected_counts(pilot: Pilot, weights: Array, population: bool, n_points: int) -> Array:
    """Return the integral up to each time of the pilot's centred template, for each reweighting."""
    twiced = 2 * pilot.rates(n_points) - pilot.rates(n_points, np.sqrt(2) * pilot.width)
    rates = np.maximum(weights @ twiced, 0.0)
    integrals = np.cumsum(rates[:, :-1] + rates[:, 1:], axis=1) / (2 * (n_points - 1))
    centring = centring_warp(pilot.warps, n_points)
    if population:
        inverses = invert(compose(centring, pilot.warps))
        centring = compose(_shifts(square_root_slope(inverses), weights), centring)
    return compose(np.pad(integrals, [(0, 0), (1, 0)]), invert(centring))


def _percentiles(draws: Array, level: float) -> Array:
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)


def _intensity_bands(intensity: Array, curves: Array, level: float) -> dict[str, Array]:
    lower, upper = _percentiles(curves, level)
    lower, upper = np.minimum(lower, intensity), np.maximum(upper, intensity)
    middle, error = curves.mean(axis=0), np.maximum(curves.std(axis=0), 1e-12 * intensity.max())
    margin = error * np.quantile(np.max(np.abs(curves - middle) / error, axis=1), level)
    return {
        "lower": lower,
        "upper": upper,
        "lower_simultaneous": np.clip(middle - margin, 0.0, lower),
        "upper_simultaneous": np.maximum(middle + margin, upper),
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
