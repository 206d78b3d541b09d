"""Other packages' aligners, from the optional extra `peers`, fed as they like to be fed."""

from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from alignment.kernels import reflected_densities
from alignment.trains import event_counts
from alignment.warps import Array, identity, invert, strictly_increasing
from bayeswarp import Trials

CURVE_POINTS, BINS = 101, 100


def absence(package: str | None) -> str:
    """Say why a peer cannot run, or nothing if it can."""
    if package is None or find_spec(package):
        return ""
    return f"{package} is not installed: pip install {package}."


def fdasrsf_curves(trains: list[Array], bandwidth: float) -> Any:
    """Give fdasrsf's aligner, holding each train smoothed on 101 points."""
    from fdasrsf import fdawarp

    densities = reflected_densities(trains, bandwidth, n_points=CURVE_POINTS)
    return fdawarp(densities.T * event_counts(trains), identity(CURVE_POINTS))


def fdasrsf_warps(trains: list[Array], bandwidth: float) -> Array:
    """Give the warps (trial, 1001) of fdasrsf's `srsf_align`, from clock time to template time."""
    aligner = fdasrsf_curves(trains, bandwidth)
    aligner.srsf_align(parallel=False, verbose=False)
    return invert(strictly_increasing(aligner.gam.T), 1001)


def binned(trials: Trials, bins: int) -> Array:
    """Give counts (trial, bin, unit), the input of affinewarp, for trials with one window."""
    events = trials.trial_index, trials.time, trials.unit_index
    spans = (0, trials.n_trials), (trials.start[0], trials.stop[0]), (0, trials.n_units)
    return np.histogramdd(events, (trials.n_trials, bins, trials.n_units), spans)[0]


def affinewarp_warps(trials: Trials, seed: int) -> dict[str, Array]:
    """Give the warps (trial, 1001) of affinewarp's `PiecewiseWarping`, whose ends are free.

    The first settings are the best that we found for severe warps, and the second for mild ones.
    """
    import numba
    from affinewarp import PiecewiseWarping
    from sklearn.base import BaseEstimator

    class Warping(PiecewiseWarping, BaseEstimator):
        """A warm start asks scikit-learn whether it is fitted, which it says only of its own."""

    # Its random search draws from Numba's generator, which has a state for each thread.
    numba.set_num_threads(1)
    numba.njit(_seed)(seed)
    counts = gaussian_filter1d(binned(trials, BINS), 0.02 * BINS, axis=1)
    loose = Warping(n_knots=0, smoothness_reg_scale=100).fit(counts, verbose=False)
    penalties = {"warp_reg_scale": 1, "smoothness_reg_scale": 300}
    start = Warping(n_knots=0, **penalties).fit(counts, verbose=False)
    bent = Warping(n_knots=1, **penalties).fit(counts, verbose=False, init_warps=start)
    return {
        label: np.array(
            [np.interp(identity(1001), *xy) for xy in zip(m.x_knots, m.y_knots, strict=True)]
        )
        for label, m in {"no knot": loose, "one knot": bent}.items()
    }


def _seed(seed: int) -> None:
    np.random.seed(seed)  # noqa: NPY002
