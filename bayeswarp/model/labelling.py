"""From the model's bare arrays to xarray, with the user's ids and times."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayeswarp.model import terms
from bayeswarp.model.design import Design
from bayeswarp.model.draws import Draws
from bayeswarp.model.terms import TEMPLATE

DIMENSIONS = terms.DIMENSIONS | {
    "log_density": (*TEMPLATE, "coefficient"),
    "warp_coefficients": ("trial", "warp_basis"),
    "offset": ("condition", "warp_basis"),
    "mean_warp": ("condition", "warp_basis"),
    "centring": ("condition", "centring_point"),
    "added_mean": ("trial", "warp_basis_or_gain"),
    "lapses": ("trial", "lapse"),
}
OPEN = ("centring_point", "warp_basis_or_gain")  # dimensions whose size the design does not fix
AFTER_SAMPLING = ("offset", "mean_warp", "centring", "added_mean", "lapses")
SAMPLED = tuple(name for name in DIMENSIONS if name not in AFTER_SAMPLING)


def time_grid(design: Design) -> np.ndarray:
    """The default grid on [0, 1], fine enough for the template's resolution."""
    return np.linspace(0, 1, grid_size(design.splines.even.intervals))


def grid_size(intervals: int) -> int:
    """The number of even times that resolve so many even knot intervals."""
    return min(200 * -(-intervals // 80), 8000) + 1


def label(
    design: Design, values: np.ndarray, dims: Sequence[str], time: Any = None
) -> xr.DataArray:
    """Label an array, and drop `condition` and `unit` where the data has none.

    `time` is in the user's units.
    """
    ids = design.labels | {"time": time}
    array = xr.DataArray(values, dims=dims)
    array = array.squeeze([dim for dim in TEMPLATE if dim in dims and ids[dim] is None])
    coords = {dim: ids.get(str(dim), range(size)) for dim, size in array.sizes.items()}
    return array.assign_coords({dim: (dim, np.asarray(index)) for dim, index in coords.items()})


def label_draws(
    design: Design, values: np.ndarray, chains: int, dims: Sequence[str], time: Any = None
) -> xr.DataArray:
    """Label an array whose first axis holds the draws, chain after chain."""
    by_chain = values.reshape(chains, len(values) // chains, *values.shape[1:])
    return label(design, by_chain, ("chain", "draw", *dims), time)


def clock_time(design: Design, place: np.ndarray) -> dict[str, Any]:
    """The coordinate that says where evenly spaced places fall on each trial's own clock."""
    start, stop = design.trials.start[:, None], design.trials.stop[:, None]
    return {"clock_time": (("trial", "time"), start * (1 - place) + stop * place)}


def parameters(draws: Draws, chains: int, names: Sequence[str]) -> xr.Dataset:
    """Label the named parameters, leaving out those that this model does not have."""
    present = [name for name in names if draws.arrays[name].size]
    return xr.Dataset(
        {x: label_draws(draws.design, draws.arrays[x], chains, DIMENSIONS[x]) for x in present}
    )


def template_draws(
    draws: Draws, chains: int, time: np.ndarray, population: bool = False
) -> xr.DataArray:
    """The templates at times in the user's units, in events per unit of time."""
    clock = draws.design.clock
    values = draws.templates(clock.to_model(time), population)
    values /= clock.length
    return label_draws(draws.design, values, chains, (*TEMPLATE, "time"), time).rename("intensity")


def prior_dataset(draws: Draws) -> xr.Dataset:
    """Label draws from the prior, with their curves."""
    design, grid = draws.design, time_grid(draws.design)
    time = design.clock.to_user(grid)
    warp = label_draws(design, design.clock.to_user(draws.warps(grid)), 1, ("trial", "time"), time)
    return parameters(draws, 1, SAMPLED).assign(
        intensity=template_draws(draws, 1, time), warp=warp.assign_coords(clock_time(design, grid))
    )
