"""Algorithm 3: the intensity behind warped trials (Section 2.5.2)."""

import math
from collections.abc import Iterable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from alignment.bandwidth import cross_validated_bandwidth, plug_in_bandwidth
from alignment.densities import cdf, register
from alignment.kernels import modified_kernel_densities
from alignment.trains import Window, checked_window, event_counts, to_unit_window
from alignment.warps import identity, slope


def estimate_intensity(
    trains: Iterable[ArrayLike],
    window: Window = (0, 1),
    *,
    bandwidth: float | str = "auto",
    kernel: str = "gaussian",
    n_points: int = 1001,
) -> xr.Dataset:
    """Estimate the intensity behind trials that are warped in time."""
    start, stop = checked_window(window)
    duration = stop - start
    scaled = to_unit_window(trains, window)
    counts = event_counts(scaled)
    if not counts.any():
        raise ValueError("Every trial is empty, so there is no intensity to estimate.")
    if bandwidth == "auto":
        width, note = cross_validated_bandwidth(scaled, kernel)
    elif bandwidth == "plug-in":
        width, note = plug_in_bandwidth(scaled)
    else:
        width, note = float(bandwidth) / duration, ""
    stride = math.ceil(max(1000, 4 / width) / (n_points - 1))
    fine = stride * (n_points - 1) + 1
    cdfs = cdf(modified_kernel_densities(scaled, width, kernel=kernel, n_points=fine))
    warps = np.tile(identity(fine), (len(scaled), 1))
    template, warps[counts > 0] = register(cdfs[counts > 0])
    cdfs[counts == 0] = template
    rate = counts.mean() / duration
    return xr.Dataset(
        {
            "intensity": ("time", rate * slope(template[::stride])),
            "trial_intensity": (("trial", "time"), rate * slope(cdfs[:, ::stride])),
            "warp": (("trial", "time"), start + duration * warps[:, ::stride]),
        },
        coords={"trial": np.arange(len(scaled)), "time": np.linspace(start, stop, n_points)},
        attrs={"bandwidth": width * duration, "kernel": kernel, "note": note},
    )
