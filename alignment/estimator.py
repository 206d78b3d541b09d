"""Algorithm 3: the intensity behind warped trials (Section 2.5.2)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from alignment.methods import METHODS, Registration, Settings, choose_penalty, choose_width
from alignment.trains import Window, checked_window, event_counts, to_unit_window
from alignment.warps import Array, identity, slope


def estimate_intensity(
    trains: Iterable[ArrayLike],
    window: Window = (0, 1),
    *,
    method: str = "karcher",
    bandwidth: float | str = "auto",
    kernel: str = "gaussian",
    penalty: float | None = None,
    n_points: int = 1001,
) -> xr.Dataset:
    r"""Estimate the intensity behind trials that are warped in time.

    Parameters
    ----------
    trains : iterable of array_like
        Event times of each trial, in any order. An empty trial counts in the total intensity, is
        left out of the mean's shape, and gets the identity warp.
    window : (float, float)
        Start and stop of every trial, both included.
    method : str
        "karcher" is Algorithm 3. The paper's variants are "nonnegative" (Section 4, which returns
        true zeros) and "dynamic" (Section 5.2). Its rivals are "cross-sectional", "wasserstein"
        and "fisher-rao".
    bandwidth : float or {"auto", "plug-in"}
        The kernel's standard deviation, in the unit of the times. "auto" has the least error
        on trials simulated from a pilot fit (`alignment.risk`); for "dynamic" and the rivals it
        cross-validates Algorithm 2 instead. "plug-in" is Silverman's rule.
    kernel : {"gaussian", "beta"}
        A Gaussian cut at four standard deviations, or the Beta(3, 3) density.
    penalty : float, optional
        The cost of warping: by default 0.01 for "dynamic" and 0 for "fisher-rao".
    n_points : int
        Number of times in the result.

    Returns
    -------
    xarray.Dataset
        `intensity` (time) and `trial_intensity` (trial, time), in events per unit of time; each
        integrates to the mean count. `warp` (trial, time) is the template time at each clock
        time. The attributes are `method`, `kernel`, `bandwidth`, and `note`, which is empty unless
        the bandwidth fell back or met a limit.

    Notes
    -----
    Trial :math:`i` of `trains` is Poisson with intensity :math:`\lambda_i = (\lambda \circ
    \gamma_i) \dot\gamma_i`, and has :math:`k_i` events. From :math:`n` trials:

    1. The total is :math:`\hat\Lambda = \sum_i k_i / n`.
    2. Algorithm 2 gives each trial's density :math:`\hat f_i`.
    3. `trial_intensity` is :math:`\hat\lambda_i = \hat\Lambda \hat f_i`.
    4. Algorithm 1 gives the Karcher mean :math:`\hat f` of the :math:`\hat f_i`.
    5. `intensity` is :math:`\hat\lambda = \hat\Lambda \hat f`.

    `warp` is :math:`\hat\gamma_i = \hat F^{-1} \circ \hat F_i`, from those densities' CDFs.

    References
    ----------
    Schluck, Wu and Srivastava, Section 2.5.2, Algorithm 3.

    Examples
    --------
    >>> estimate = estimate_intensity([[0.2, 0.3], [0.7], []], bandwidth=0.05)
    >>> round(float(estimate.intensity.integrate("time")), 6)
    1.0
    """
    return fit(trains, window, method, bandwidth, kernel, penalty, n_points).to_dataset()


@dataclass(frozen=True)
class Fit:
    """An estimate on [0, 1], on a grid `stride` times finer than the one that the user sees."""

    registration: Registration
    trains: list[Array]
    window: Window
    stride: int
    attrs: dict[str, str | float]

    @property
    def counts(self) -> Array:
        """The number of events in each trial."""
        return event_counts(self.trains)

    def rate(self, cdfs: Array, total: float | Array) -> Array:
        """Turn CDFs and total counts into intensities, in the user's unit and on their grid."""
        start, stop = self.window
        return slope(cdfs[..., :: self.stride]) * total / (stop - start)

    def clock(self, warps: Array) -> Array:
        """Turn warps into the user's times, on their grid, with exact ends."""
        return np.interp(warps[..., :: self.stride], [0, 1], self.window)

    def to_dataset(self) -> xr.Dataset:
        """Label the estimate with the user's times."""
        template, cdfs, warps = self.registration
        total = self.counts.mean()
        return xr.Dataset(
            {
                "intensity": ("time", self.rate(template, total)),
                "trial_intensity": (("trial", "time"), self.rate(cdfs, total)),
                "warp": (("trial", "time"), self.clock(warps)),
            },
            coords={"trial": np.arange(len(cdfs)), "time": self.clock(identity(len(template)))},
            attrs=self.attrs,
        )


def fit(
    trains: Iterable[ArrayLike],
    window: Window,
    method: str,
    bandwidth: float | str,
    kernel: str,
    penalty: float | None,
    n_points: int,
) -> Fit:
    """Do the work of `estimate_intensity`, and keep what the bootstrap reuses."""
    start, stop = checked_window(window)
    penalty = choose_penalty(method, penalty)
    if not isinstance(n_points, int | np.integer) or n_points < 2:
        raise ValueError(f"n_points must be a whole number, at least 2, not {n_points!r}.")
    scaled = to_unit_window(trains, window)
    counts = event_counts(scaled)
    if not counts.any():
        raise ValueError("Every trial is empty, so there is no intensity to estimate.")
    width, note = choose_width(scaled, stop - start, bandwidth, kernel, method)
    stride = math.ceil(max(1000, 4 / width) / (n_points - 1))
    settings = Settings(width, kernel, stride * (n_points - 1) + 1, penalty)
    observed = METHODS[method].register([train for train in scaled if len(train)], settings)
    return Fit(
        _with_empty_trials(observed, counts > 0),
        scaled,
        (start, stop),
        stride,
        {"method": method, "kernel": kernel, "bandwidth": width * (stop - start), "note": note},
    )


def _with_empty_trials(observed: Registration, has_events: np.ndarray) -> Registration:
    template = observed.template
    cdfs = np.tile(template, (len(has_events), 1))
    warps = np.tile(identity(len(template)), (len(has_events), 1))
    cdfs[has_events], warps[has_events] = observed.cdfs, observed.warps
    return Registration(template, cdfs, warps)
