"""affinewarp, fdasrsf and the paper's estimator as aligners, of trials that share one window.

An aligner yields warps (trial, time) of the window [0, 1]: first as a user would get them, and then
at the other settings that a comparison may choose among by the truth.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d

from alignment import estimate_intensity
from alignment.kernels import reflected_densities
from alignment.trains import event_counts
from alignment.warps import (
    Array,
    centring_warp,
    compose,
    evaluate,
    from_increments,
    identity,
    invert,
    strictly_increasing,
)
from bayeswarp import Trials
from bayeswarp.benchmark.estimators import BANDWIDTHS
from bayeswarp.benchmark.scenarios import TIME
from bayeswarp.benchmark.scores import Estimate

type Aligner = Callable[[Trials, Generator], Iterator[Array]]

BLUR = 0.03  # of the trials, for an aligner that wants curves
CURVE_POINTS, BINS, RATE_BINS = 61, 100, 400
SETTLED = 0.01  # the share of its fall that a loss may still make in the last fifth of a fit


class Setting(NamedTuple):
    """A model of affinewarp's: shifts with -1 knots, and linear warps with 0."""

    knots: int
    smoothness: float
    warp_penalty: float


TUTORIAL = Setting(-1, 10.0, 0.0)
ON_COUNTS = [Setting(-1, 10, 0.1), Setting(-1, 100, 0), Setting(0, 100, 0.1), Setting(1, 300, 1)]
ON_CURVES = [Setting(-1, 100, 2.5), Setting(-1, 100, 5), Setting(0, 100, 3.5), Setting(1, 100, 5)]


def affinewarp(trials: Trials, rng: Generator) -> Iterator[Array]:
    """By its own cross-validation, which needs three units, or else as in its tutorial."""
    _seed_affinewarp(int(rng.integers(2**31)))
    counts = _binned(trials, _places(trials), BINS)
    yield _fitted(counts, _searched(counts, rng) if trials.n_units >= 3 else TUTORIAL)
    yield from (_fitted(counts, setting) for setting in ON_COUNTS)
    curves = gaussian_filter1d(counts, BLUR * BINS, axis=1)
    curves /= curves.std(axis=1).mean()  # so that one penalty suits any rate
    yield from (_fitted(curves, setting) for setting in ON_CURVES)


def fdasrsf(trials: Trials, rng: Generator) -> Iterator[Array]:
    """Of the units pooled. It has no cross-validation, and by default no penalty."""
    from fdasrsf import fdawarp

    trains = _pooled(trials)
    for blur, penalty in (BLUR, 0.0), (1.5 * BLUR, 0.02), (1.5 * BLUR, 0.1):
        curves = reflected_densities(trains, blur, n_points=CURVE_POINTS).T * event_counts(trains)
        aligner = fdawarp(curves, identity(CURVE_POINTS))
        lam = penalty * trials.n_events / trials.n_trials
        # Past 100 trials it would else start processes, whose time `process_time` leaves out.
        aligner.srsf_align(lam=lam, MaxItr=200, cores=1, verbose=False)
        yield invert(strictly_increasing(aligner.gam.T), len(TIME))


def paper(trials: Trials, rng: Generator) -> Iterator[Array]:
    """Of the units pooled, at the automatic bandwidth."""
    widths: list[float | str] = ["auto", *BANDWIDTHS]
    for width in widths:
        yield estimate_intensity(_pooled(trials), bandwidth=width)["warp"].to_numpy()


def unaligned(trials: Trials, rng: Generator) -> Iterator[Array]:
    """The identity."""
    yield np.tile(TIME, (trials.n_trials, 1))


def smoothed(aligner: Aligner, trials: Trials, rng: Generator) -> Iterator[Estimate]:
    """An aligner as an estimator: its aligned events, smoothed at each bandwidth.

    The first bandwidth is each unit's own, by leaving out one trial at a time.
    """
    bins = np.arange(0.5, RATE_BINS) / RATE_BINS
    for warps in (centred for each in aligner(trials, rng) for centred in _centred(each)):
        aligned = np.concatenate(list(map(evaluate, warps, _pooled(trials))))
        counts = _binned(trials, aligned, RATE_BINS, np.lexsort((trials.time, trials.trial_index)))
        seen = ((warps[:, :1] <= bins) & (bins <= warps[:, -1:])).astype(float)[..., None]
        rates, risks = [], []
        for width in BANDWIDTHS:
            events, time = (gaussian_filter1d(x, width * RATE_BINS, axis=1) for x in (counts, seen))
            rates.append(RATE_BINS * events.sum(axis=0) / np.maximum(time.sum(axis=0), 1))
            others = (events.sum(axis=0) - events) / np.maximum(time.sum(axis=0) - time, 1)
            risks.append(np.sum(seen * (counts - others) ** 2, axis=(0, 1)))
        validated = np.array(rates)[np.argmin(risks, axis=0), :, np.arange(trials.n_units)].T
        for rate in (validated, *rates):
            intensity = xr.DataArray(rate, {"time": bins}, ("time", "unit"))
            yield {"intensity": intensity, "warp": warps}


def _centred(warps: Array) -> list[Array]:
    """Warps on the truth's time axis. A smooth move comes first, lest jagged warps pay twice."""
    if not np.allclose(warps[:, [0, -1]], [0, 1]):
        return [warps - warps.mean(axis=0) + TIME, warps]
    exact = centring_warp(warps)
    smooth = from_increments(gaussian_filter1d(np.diff(exact), BLUR * len(exact)))
    return [compose(smooth, warps), compose(exact, warps), warps]


def _places(trials: Trials) -> Array:
    return (trials.time - trials.start[0]) / (trials.stop[0] - trials.start[0])


def _pooled(trials: Trials) -> list[Array]:
    return [(x - trials.start[0]) / (trials.stop[0] - trials.start[0]) for x in trials.trains()]


def _binned(trials: Trials, places: Array, bins: int, order: Any = slice(None)) -> Array:
    """Counts (trial, bin, unit) of the events in this order, at these places."""
    events = trials.trial_index[order], places, trials.unit_index[order]
    spans = (0, trials.n_trials), (0, 1), (0, trials.n_units)
    return np.histogramdd(events, (trials.n_trials, bins, trials.n_units), spans)[0]


def _searched(counts: Array, rng: Generator) -> Setting:
    """The best of eight settings for each number of knots, on held-out units and trials."""
    from affinewarp.crossval import paramsearch

    # At its own ranges, most penalties allow no warp at all on counts as sparse as these.
    options: dict[str, Any] = {"smoothness_range": (1, 1000), "warpreg_range": (1e-4, 1)}
    options |= {"iter_range": (30, 50), "warp_iter_range": (40, 60)}
    options["n_train_folds"] = min(3, counts.shape[-1] - 2)
    seed, found = rng.integers(2**31), {}
    for knots in (-1, 0, 1):
        np.random.seed(seed)  # noqa: NPY002  so that all are scored on the same units and trials
        results = paramsearch(counts, 1, 8, knot_range=(knots, knots + 1), **options)
        best = 0, results["valid_rsq"].argmax()
        setting = Setting(knots, results["smoothness"][best], results["warp_reg"][best])
        found[setting] = results["valid_rsq"][best] + results["test_rsq"][0]
    return max(found, key=lambda setting: found[setting])


def _fitted(counts: Array, setting: Setting) -> Array:
    """Its warps, with twice the iterations until the loss has settled."""
    from affinewarp import PiecewiseWarping, ShiftWarping

    kind = ShiftWarping if setting.knots < 0 else partial(PiecewiseWarping, setting.knots)
    iterations, settled = 25, False
    while not settled:
        model = kind(smoothness_reg_scale=setting.smoothness, warp_reg_scale=setting.warp_penalty)
        model.fit(counts, iterations=iterations, verbose=False)
        first, *_, last = losses = model.loss_hist
        settled = not losses[-len(losses) // 5] - last > SETTLED * abs(first - last)
        iterations *= 2
    if setting.knots < 0:
        return TIME - model.fractional_shifts[:, None]
    knots = zip(model.x_knots, model.y_knots, strict=True)
    return np.array([np.interp(TIME, *xy) for xy in knots])


def _seed_affinewarp(seed: int) -> None:
    np.random.seed(seed)  # noqa: NPY002
    _ready_affinewarp()(seed)


@cache
def _ready_affinewarp() -> Callable[[int], None]:
    """Suit it to today's scikit-learn, and compile a way to seed Numba's own generator."""
    import numba
    from affinewarp import PiecewiseWarping, ShiftWarping
    from sklearn.base import BaseEstimator

    # They ask scikit-learn whether they are fitted, which it says only of classes with its tags.
    for model in (PiecewiseWarping, ShiftWarping):
        model.__sklearn_tags__ = BaseEstimator.__sklearn_tags__
    numba.set_num_threads(1)  # each thread has a generator
    return numba.njit(lambda seed: np.random.seed(seed))  # noqa: NPY002


ALIGNERS: dict[str, Aligner] = {"affinewarp": affinewarp, "fdasrsf": fdasrsf, "paper": paper}
KERNEL = {"kernel": partial(smoothed, unaligned)}
RIVALS = KERNEL | {name: partial(smoothed, ALIGNERS[name]) for name in ("affinewarp", "fdasrsf")}
