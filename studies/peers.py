"""Other packages' aligners, from the optional extra `peers`, fed as they like to be fed."""

from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from alignment.kernels import reflected_densities
from alignment.trains import event_counts
from alignment.warps import Array, identity, invert, strictly_increasing
from bayeswarp import Trials

PEERS = ("fdasrsf", "affinewarp")
CURVE_POINTS, BINS = 101, 100


def absence(package: str | None) -> str:
    """Say why a peer cannot run. Nothing is said if it can, or if the name is no peer's."""
    if package not in PEERS or find_spec(package):
        return ""
    return f"{package} is not installed: pip install {package}."


def fdasrsf_curves(trains: list[Array], bandwidth: float, points: int = CURVE_POINTS) -> Any:
    """Give fdasrsf's aligner, holding each train smoothed."""
    from fdasrsf import fdawarp

    densities = reflected_densities(trains, bandwidth, n_points=points)
    return fdawarp(densities.T * event_counts(trains), identity(points))


def fdasrsf_warps(
    trains: list[Array], bandwidth: float, points: int = CURVE_POINTS, **options: Any
) -> Array:
    """Give the warps (trial, 1001) of fdasrsf's `srsf_align`, from clock time to template time."""
    aligner = fdasrsf_curves(trains, bandwidth, points)
    aligner.srsf_align(parallel=False, verbose=False, **options)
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
    from affinewarp import PiecewiseWarping

    _ready_affinewarp(seed)
    counts = gaussian_filter1d(binned(trials, BINS), 0.02 * BINS, axis=1)
    loose = PiecewiseWarping(n_knots=0, smoothness_reg_scale=100).fit(counts, verbose=False)
    penalties = {"warp_reg_scale": 1, "smoothness_reg_scale": 300}
    start = PiecewiseWarping(n_knots=0, **penalties).fit(counts, verbose=False)
    bent = PiecewiseWarping(n_knots=1, **penalties).fit(counts, verbose=False, init_warps=start)
    return {"no knot": _through_knots(loose), "one knot": _through_knots(bent)}


class Setting(NamedTuple):
    """A model of affinewarp's: shifts with -1 knots, and linear warps with 0."""

    knots: int
    smoothness: float
    warp_penalty: float

    def __str__(self) -> str:
        return (
            f"{self.knots} knots, smoothness {self.smoothness:.3g}, warps {self.warp_penalty:.3g}"
        )


def affinewarp_search(trials: Trials, seed: int) -> Setting:
    """Run affinewarp's own cross-validation, with eight settings for each number of knots."""
    from affinewarp.crossval import paramsearch

    _ready_affinewarp(seed)
    # At its own ranges, most penalties allow no warp at all on counts as sparse as these.
    ranges = {"smoothness_range": (1, 1000), "warpreg_range": (1e-4, 1)}
    ranges |= {"iter_range": (15, 30), "warp_iter_range": (50, 150)}
    counts, found = binned(trials, BINS), {}
    for knots in (-1, 0, 1):
        np.random.seed(seed)  # noqa: NPY002  so that all are scored on the same units and trials
        results = paramsearch(counts, 1, 8, knot_range=(knots, knots + 1), **ranges)
        best = 0, results["valid_rsq"].argmax()
        setting = Setting(knots, results["smoothness"][best], results["warp_reg"][best])
        found[setting] = results["valid_rsq"][best] + results["test_rsq"][0]
    return max(found, key=lambda setting: found[setting])


def affinewarp_fit(trials: Trials, setting: Setting, seed: int) -> Array:
    """Give affinewarp's warps (trial, 1001), in the user's times."""
    warps = affinewarp_align(binned(trials, BINS), setting, seed)
    return trials.start[0] + (trials.stop[0] - trials.start[0]) * warps


def affinewarp_align(counts: Array, setting: Setting, seed: int, **effort: int) -> Array:
    """Give affinewarp's warps (trial, 1001) of counts (trial, bin, unit), in windows."""
    from affinewarp import PiecewiseWarping, ShiftWarping

    _ready_affinewarp(seed)
    penalties = {"smoothness_reg_scale": setting.smoothness, "warp_reg_scale": setting.warp_penalty}
    if setting.knots < 0:
        model = ShiftWarping(**penalties)
        model.fit(counts, verbose=False)
        return identity(1001) - model.fractional_shifts[:, None]
    model = PiecewiseWarping(n_knots=setting.knots, **penalties)
    model.fit(counts, verbose=False, **effort)
    return _through_knots(model)


def _through_knots(model: Any) -> Array:
    knots = zip(model.x_knots, model.y_knots, strict=True)
    return np.array([np.interp(identity(1001), *xy) for xy in knots])


def _ready_affinewarp(seed: int) -> None:
    """Seed Numba's generator, which has a state for each thread, and suit today's scikit-learn."""
    import numba
    from affinewarp import PiecewiseWarping, ShiftWarping
    from sklearn.base import BaseEstimator

    # They ask scikit-learn whether they are fitted, which it says only of classes with its tags.
    for model in (PiecewiseWarping, ShiftWarping):
        model.__sklearn_tags__ = BaseEstimator.__sklearn_tags__
    numba.set_num_threads(1)
    numba.njit(_seed)(seed)


def _seed(seed: int) -> None:
    np.random.seed(seed)  # noqa: NPY002
