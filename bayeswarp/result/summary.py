"""The posterior's curves, summarised in pieces so that memory stays small."""

import numpy as np
import xarray as xr

from alignment.warps import evaluate, identity
from bayeswarp.model.design import Design
from bayeswarp.model.draws import Draws, pieces
from bayeswarp.model.families import CELLS
from bayeswarp.model.labelling import label, time_grid
from bayeswarp.model.terms import TEMPLATE
from bayeswarp.result.bands import PARTS, bands, rate_bands

MISPLACED = 1 / 8  # of a knot interval: how far a spline may put a kink or the edge of a silence
# The simultaneous band comes twice: as the draws give it, and then to be widened.
NAMES, TWICE = (*PARTS[1:3], "lower_plain", "upper_plain", *PARTS[3:]), [0, 1, 2, 3, 4, 3, 4]


def template_summary(draws: Draws, level: float, population: bool) -> xr.Dataset:
    """The templates' mean, as `intensity`, and their bands."""
    design, grid = draws.design, time_grid(draws.design)
    parts = np.empty((len(TWICE), *design.shape, len(grid)))
    for (c, u), template in draws.each_template(grid, population):
        parts[:, c, u] = rate_bands(template, level)[TWICE] / design.clock.length
    return _dataset(draws, _widened_in_time(parts, design), ["intensity", *NAMES], TEMPLATE)


def _widened_in_time(parts: np.ndarray, design: Design) -> np.ndarray:
    """Widen simultaneous bands in time, for detail finer than knots that the search chose."""
    if design.model.knot_intervals is None:
        steps = np.array([-1, 0, 1]) * MISPLACED / design.splines.even.intervals
        moved = np.array([evaluate(parts[-2:], time_grid(design) + step) for step in steps])
        parts[-2:] = moved[:, 0].min(axis=0), moved[:, 1].max(axis=0)
    return parts


def warp_summary(draws: Draws, level: float, population: bool) -> xr.Dataset:
    """The warps' mean, as `warp`, and their bands."""
    design, places = draws.design, _places(draws.design)
    parts = np.empty((len(TWICE), design.trials.n_trials, len(places)))
    for rows in pieces(design.trials.n_trials, len(draws) * len(places)):
        parts[:, rows] = bands(draws.warps(places, rows, population), level)[TWICE]
        if design.basis.cosines and design.model.cosines is None:
            parts[-2:, rows] += np.multiply.outer([-1, 1], _finest_detail(draws, rows))[..., None]
    grid = time_grid(design)
    parts = evaluate(parts, grid)
    if design.basis.family.fills_window:
        parts[-2:] = _free_in_end_cells(parts[-2:].clip(0, 1), grid)
    parts = design.clock.to_user(parts)
    return _dataset(draws, parts, ["warp", *(f"warp_{part}" for part in NAMES)], ("trial",))


def _places(design: Design) -> np.ndarray:
    """Places in a trial between which its warp is nearly straight."""
    if design.landmarks:
        return time_grid(design)
    return identity(max(2 * CELLS, design.basis.cells) + 1)


def _finest_detail(draws: Draws, trials: slice) -> np.ndarray:
    """How far (trial,) the upper half of the cosines moves each warp, at most.

    At a corner, the cosines that the basis leaves out move it about as far again.
    """
    draws, basis = draws.thinned(100), draws.design.basis
    kept = np.arange(basis.size) < basis.size - basis.cosines // 2
    coarse = draws.design.warps(draws.sampled_coefficients(trials) * kept, trials)
    return np.abs(draws.sampled_warps(trials) - coarse).max(-1).mean(0)


def _free_in_end_cells(band: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Let a band (side, trial, place) hold any rising warp within a cell of each end.

    The model's warps have a set form there, so a band that closes on the pinned end would claim a
    shape that was never inferred.
    """
    (lower, upper), edge = band, (len(grid) - 1) // CELLS
    lower[:, :edge], upper[:, 1:edge] = 0, upper[:, [edge]]
    lower[:, -edge:-1], upper[:, -edge:] = lower[:, [-edge - 1]], 1
    return band


def mean_warps(draws: Draws) -> np.ndarray:
    """Each trial's mean warp in the user's times, at even positions: (trial, position)."""
    design, positions = draws.design, _places(draws.design)
    rows = np.arange(design.trials.n_trials)
    each = (rows[piece] for piece in pieces(len(rows), len(draws) * len(positions)))
    means = [draws.warps(design.uncarried(positions, x[:, None]), x).mean(axis=0) for x in each]
    return design.clock.to_user(np.concatenate(means))


def difference(draws: Draws, first: int, second: int, level: float, population: bool) -> xr.Dataset:
    """One condition's templates minus another's, as `difference`, with bands."""
    design, grid = draws.design, time_grid(draws.design)
    parts = np.empty((len(TWICE), design.shape[1], len(grid)))
    pairs = (draws.each_template(grid, population, [c]) for c in (first, second))
    for ((_, u), one), (_, other) in zip(*pairs, strict=True):
        parts[:, u] = bands(one - other, level)[TWICE] / design.clock.length
    return _dataset(draws, _widened_in_time(parts, design), ["difference", *NAMES], ("unit",))


def _dataset(
    draws: Draws, parts: np.ndarray, names: list[str], dims: tuple[str, ...]
) -> xr.Dataset:
    design = draws.design
    time = design.clock.to_user(time_grid(design))
    labelled = (label(design, part, (*dims, "time"), time) for part in parts)
    return xr.Dataset(dict(zip(names, labelled, strict=True)))
