"""Bandwidths for a kernel estimate; `alignment.risk` chooses one for the Karcher mean of them.

Trains here are sorted and on [0, 1], and a width is the kernel's standard deviation.
"""

from functools import cache

import numpy as np
from scipy.fft import dct

from alignment.kernels import kernel_named
from alignment.trains import event_counts
from alignment.warps import Array

CANDIDATES = np.geomspace(0.002, 0.5, 97)
FALLBACK = 0.1

_N_BINS = 2048
_FEW = 10


def cross_validated_bandwidth(trains: list[Array], kernel: str = "gaussian") -> tuple[float, str]:
    """Choose the candidate width with the least cross-validation score.

    Returns
    -------
    width : float
    note : str
        Empty, unless the width is a fallback or a limit and not a minimum of the score.
    """
    counts = event_counts(trains)
    if np.sum(counts * (counts - 1) / 2) < _FEW:
        return _fall_back(trains, "there are too few events to cross-validate")
    floor, note = narrowest(trains)
    scores = cross_validation_scores(trains, kernel)
    first = min(int(np.searchsorted(CANDIDATES, floor)), len(CANDIDATES) - 1)
    best = first + int(np.argmin(scores[first:]))
    if best > first:
        return float(CANDIDATES[best]), ""
    if floor == CANDIDATES[0] and counts[counts > 0].mean() < _FEW:
        return _fall_back(trains, "each trial's few events are tied or nearly so")
    return floor, note


def cross_validation_scores(trains: list[Array], kernel: str = "gaussian") -> Array:
    r"""Return the least-squares cross-validation score of Algorithm 2 at each of `CANDIDATES`.

    Notes
    -----
    A trial of :math:`m \ge 2` events adds :math:`m \int \hat f^2 - 2 \sum_j \hat f_{-j}(x_j)`,
    less a constant. Both terms are sums over the cosine basis, where the trials can be pooled
    before any width is tried.
    """
    trains = [train for train in trains if len(train) > 1]
    counts = event_counts(trains)
    cosine_sums = _cosine_sums(trains)
    all_pairs = cosine_sums[:, 1 : _N_BINS // 2] ** 2
    self_pairs = (counts[:, None] + cosine_sums[:, 2::2]) / 2
    squared = (counts / (counts + 1) ** 2) @ all_pairs
    held_out = (1 / counts) @ (all_pairs - self_pairs)
    spectra = _candidate_spectra(kernel)
    return 2 * (spectra**2 @ squared - 2 * spectra @ held_out)


def pooled_bandwidth(trains: list[Array]) -> float:
    """Return the Gaussian width for the pooled events, cross-validated by leaving out trials."""
    counts, own = event_counts(trains), _cosine_sums(trains)[:, 1 : _N_BINS // 2]
    total, pooled = counts.sum(), own.sum(axis=0)
    squared = total * (pooled / (total + 1)) ** 2
    held_out = 1 / (total - counts + 1) @ (own * (pooled - own))
    spectra = _candidate_spectra("gaussian")
    return float(CANDIDATES[np.argmin(spectra**2 @ squared - 2 * spectra @ held_out)])


def plug_in_bandwidth(trains: list[Array]) -> tuple[float, str]:
    """Return the median over trials of Silverman's rule, and a note if it had to fall back."""
    widths = [_silverman(train) for train in trains if len(train) > 1]
    if not widths or (width := float(np.median(widths))) < CANDIDATES[0]:
        return _fall_back(trains, "the trials have too few distinct events for the plug-in rule")
    return max(width, resolution(trains)), ""


def narrowest(trains: list[Array]) -> tuple[float, str]:
    """Return the least width that a search may choose, and the note for when it does."""
    if (step := resolution(trains)) > CANDIDATES[0]:
        return step, "The bandwidth is held at the resolution of the event times."
    return float(CANDIDATES[0]), (
        f"The bandwidth is the narrowest tried, {CANDIDATES[0]:.1%} of the window: events come in "
        "tight clusters or are repeated. Check it, or give a bandwidth."
    )


def resolution(trains: list[Array]) -> float:
    """Return the smallest step within a trial if any times are tied, as rounded times are; or 0."""
    if np.all(np.diff(np.sort(np.concatenate(trains))) > 0):
        return 0.0
    steps = np.concatenate([np.diff(train) for train in trains])
    return float(steps[steps > 0].min()) if steps.any() else 0.0


def _cosine_sums(trains: list[Array]) -> Array:
    """Return the sum of ``cos(pi k x)`` over each train's binned events, (n_trials, _N_BINS)."""
    bins = (np.minimum((train * _N_BINS).astype(np.intp), _N_BINS - 1) for train in trains)
    return dct(np.array([np.bincount(b, minlength=_N_BINS) for b in bins], dtype=float)) / 2


def _silverman(train: Array) -> float:
    lower, upper = np.quantile(train, [0.25, 0.75])
    deviation = train.std(ddof=1)
    return 0.9 * (min(deviation, (upper - lower) / 1.34) or deviation) * len(train) ** -0.2


def _fall_back(trains: list[Array], reason: str) -> tuple[float, str]:
    width = max(FALLBACK, resolution(trains))
    return width, f"The bandwidth falls back to {width:.0%} of the window: {reason}."


@cache
def _candidate_spectra(kernel: str) -> Array:
    spectra = [kernel_named(kernel).spectrum(width, _N_BINS) for width in CANDIDATES]
    return np.array(spectra)[:, 1 : _N_BINS // 2]
