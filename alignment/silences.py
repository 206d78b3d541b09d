"""Which gaps between events are the flat stretches of Section 4.

The paper assumes that every trial has the same stretches, at the same CDF levels. Estimates never
do, so this module matches them. Trains are sorted, on [0, 1], and not empty. Gap `j` of a train
is the one that follows its first `j` events.

1. A silence is a gap that a constant rate would give a trial with a probability below 0.05.
2. It is shared if 80% of the trials have one at its CDF level: exactly at the two ends, and to
   within three binomial standard errors elsewhere. The median trial sets their number.
3. A flat stretch is the part of a shared silence that no kernel reaches. The mass between stretches
   is rescaled to its mean over trials.
"""

import numpy as np
from numpy.typing import NDArray

from alignment.warps import Array

CHANCE = 0.05
QUORUM = 0.8


def shared_silences(trains: list[Array]) -> Array:
    """Match silences across trials, and return them as (n_trials, K, 2) starts and stops.

    A silence is a gap so long that a constant rate would give the trial one with probability below
    `CHANCE`. It is shared if a `QUORUM` of the trials have one at its CDF level: exactly, before
    the first event or after the last, and to within three standard errors elsewhere.

    The median trial sets how many inner silences there are. A trial with more gives its longest,
    in order. A trial with fewer gives each to the nearest level, and for the rest whichever gap it
    has at that level. A silence that no event bounds on one side is infinite there.
    """
    edges = [np.concatenate([[0.0], train, [1.0]]) for train in trains]
    silent = [_is_silence(np.diff(own)) for own in edges]
    gaps = _inner_gaps(edges, silent)
    if np.mean([own[0] for own in silent]) >= QUORUM:
        gaps = np.column_stack([np.zeros(len(trains), dtype=np.intp), gaps])
    if np.mean([own[-1] for own in silent]) >= QUORUM:
        gaps = np.column_stack([gaps, [len(train) for train in trains]])
    bounds = (np.concatenate([[-np.inf], train, [np.inf]]) for train in trains)
    return np.array([own[gap[:, None] + [0, 1]] for own, gap in zip(bounds, gaps, strict=True)])


def out_of_reach(silences: Array, reach: float) -> Array:
    """Return the part of each silence (..., K, 2) that is farther than `reach` from any event.

    That is where a kernel estimate is flat. If nothing is left, the result has no length.
    """
    at_event = np.isfinite(silences)
    room = _lengths(silences) / at_event.sum(axis=-1)
    flat = silences.clip(0, 1) + at_event * np.minimum(reach, room)[..., None] * [1, -1]
    # A sparse trial may give one gap for two silences; only the first keeps it.
    in_order = np.maximum.accumulate(flat.reshape(*flat.shape[:-2], -1), axis=-1)
    return in_order.reshape(flat.shape)


def widest_reach(silences: Array) -> float:
    """Return the reach that leaves at least a third of each silence flat, in the median trial."""
    lengths = np.median(_lengths(silences), axis=0)
    return float(np.min(lengths, initial=np.inf) / 3)


def _lengths(silences: Array) -> Array:
    return np.diff(silences.clip(0, 1))[..., 0]


def _is_silence(lengths: Array) -> NDArray[np.bool_]:
    n_events = len(lengths) - 1
    return (n_events + 1) * (1 - lengths) ** n_events < CHANCE


def _inner_gaps(edges: list[Array], silent: list[NDArray[np.bool_]]) -> NDArray[np.intp]:
    """Return, for each trial, the numbers of the gaps that stand for the shared inner silences."""
    inner = _at_shared_levels(silent)
    n_shared = sorted(map(len, inner))[(len(inner) - 1) // 2]
    longest = [
        np.sort(gaps[np.argsort(-np.diff(own)[gaps], kind="stable")[:n_shared]])
        for own, gaps in zip(edges, inner, strict=True)
    ]
    trials = list(zip(longest, [len(own) - 2 for own in edges], strict=True))
    levels = np.median([gaps / count for gaps, count in trials if len(gaps) == n_shared], axis=0)
    return np.array([_completed(gaps, levels * count) for gaps, count in trials])


def _at_shared_levels(silent: list[NDArray[np.bool_]]) -> list[NDArray[np.intp]]:
    """Return each trial's inner silences, less those at levels where too few trials have one."""
    levels = np.linspace(0, 1, 501)
    inner = [1 + np.flatnonzero(own[1:-1]) for own in silent]
    near = [
        np.abs(gaps[:, None] - count * levels) <= 1 + 3 * np.sqrt(count * levels * (1 - levels))
        for gaps, count in zip(inner, [len(own) - 1 for own in silent], strict=True)
    ]
    shared = np.mean([own.any(axis=0) for own in near], axis=0) >= QUORUM
    return [gaps[own[:, shared].any(axis=1)] for gaps, own in zip(inner, near, strict=True)]


def _completed(gaps: NDArray[np.intp], expected: Array) -> NDArray[np.intp]:
    if len(gaps) == len(expected):
        return gaps
    completed = np.rint(expected).astype(np.intp)
    completed[np.abs(gaps[:, None] - expected).argmin(axis=1)] = gaps
    return np.sort(completed)
