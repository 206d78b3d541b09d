"""The posterior's curves, summarised in pieces so that memory stays small."""

import numpy as np
import xarray as xr

from alignment.warps import evaluate
from bayeswarp.model.draws import Draws, pieces
from bayeswarp.result.bands import PARTS, bands, rate_bands
from bayeswarp.result.labelling import TEMPLATE, label, time_grid

WARP_PLACES = np.linspace(0, 1, 81)  # a warp is nearly straight between these


def template_summary(draws: Draws, level: float, population: bool) -> xr.Dataset:
    """Give the templates' mean, as `intensity`, and their bands."""
    design, grid = draws.design, time_grid(draws.design)
    parts = np.empty((len(PARTS), *design.shape, len(grid)))
    for (c, u), template in draws.each_template(grid, population):
        parts[:, c, u] = rate_bands(template, level) / design.clock.length
    return _dataset(draws, parts, ["intensity", *PARTS[1:]], TEMPLATE)


def warp_summary(draws: Draws, level: float, population: bool) -> xr.Dataset:
    """Give the warps' mean, as `warp`, and their bands."""
    design = draws.design
    parts = np.empty((len(PARTS), design.trials.n_trials, len(WARP_PLACES)))
    for rows in pieces(design.trials.n_trials, len(draws) * len(WARP_PLACES)):
        parts[:, rows] = bands(draws.warps(WARP_PLACES, rows, population), level, least_width=0.5)
    if design.basis.family.fills_window:
        parts = parts.clip(0, 1)
    parts = design.clock.to_user(evaluate(parts, time_grid(design)))
    return _dataset(draws, parts, ["warp", *(f"warp_{part}" for part in PARTS[1:])], ("trial",))


def mean_warps(draws: Draws) -> np.ndarray:
    """Give each trial's mean warp in the user's times, at evenly spaced places: (trial, place)."""
    each = pieces(draws.design.trials.n_trials, len(draws) * len(WARP_PLACES))
    means = np.concatenate([draws.warps(WARP_PLACES, rows).mean(axis=0) for rows in each])
    return draws.design.clock.to_user(means)


def difference(draws: Draws, first: int, second: int, level: float, population: bool) -> xr.Dataset:
    """Give one condition's templates minus another's, as `difference`, with bands."""
    design, grid = draws.design, time_grid(draws.design)
    parts = np.empty((len(PARTS), design.shape[1], len(grid)))
    pairs = (draws.each_template(grid, population, [c]) for c in (first, second))
    for ((_, u), one), (_, other) in zip(*pairs, strict=True):
        parts[:, u] = bands(one - other, level) / design.clock.length
    return _dataset(draws, parts, ["difference", *PARTS[1:]], ("unit",))


def _dataset(
    draws: Draws, parts: np.ndarray, names: list[str], dims: tuple[str, ...]
) -> xr.Dataset:
    design = draws.design
    time = design.clock.to_user(time_grid(design))
    labelled = (label(design, part, (*dims, "time"), time) for part in parts)
    return xr.Dataset(dict(zip(names, labelled, strict=True)))
