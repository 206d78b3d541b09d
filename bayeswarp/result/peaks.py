"""The peak, the onset and the trough of curves on an even grid of [0, 1]."""

from typing import NamedTuple

import numpy as np

BASELINE = 0.05  # the share of the window, at its start, whose mean rate is the baseline
VALLEY = 0.1  # the share of a curve's range by which it must dip, for two peaks to be distinct
CONTENDING = 0.01  # the share of the draws in which a peak must be the highest, to count
# How far down a trough starts. A gradual fall is timed half way. A smooth log-rate rounds an abrupt
# one off early, and is then about two thirds down at the true time. Intervals allow for either.
EDGES = (1 / 2, 2 / 3)


def peak(curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place and the height of the highest point of each curve (draw, time)."""
    last = curves.shape[1] - 1
    top = curves.argmax(axis=1)
    before, height, after = (
        curves[np.arange(len(top)), np.clip(top + k, 0, last)] for k in (-1, 0, 1)
    )
    # The vertex of a parabola through three points frees the peak's time from the grid.
    offset = (after - before) / np.maximum(4 * height - 2 * (before + after), 1e-300)
    return np.clip((top + offset) / last, 0, 1), height


def hills(curve: np.ndarray) -> np.ndarray:
    """Label each point by the hill that it is on. Hills meet at the bottoms of clear valleys."""
    from scipy.signal import find_peaks  # slow to import

    valleys = find_peaks(-curve, prominence=VALLEY * np.ptp(curve))[0]
    return np.searchsorted(valleys, np.arange(len(curve)))


def contenders(curves: np.ndarray) -> int:
    """Count the peaks of the mean of curves (draw, time) that could be the highest."""
    wins = np.bincount(hills(curves.mean(axis=0))[curves.argmax(axis=1)])
    return int((wins >= CONTENDING * len(curves)).sum())


def onset(curves: np.ndarray) -> np.ndarray:
    """Where each curve (draw, time) has first made half of its largest change from baseline.

    The change is a rise or a fall, whichever is larger in the curves' mean.
    """
    change = curves - _baseline(curves)
    change *= _direction(change.mean(axis=0))
    return _crossing(change - change.max(axis=1, keepdims=True) / 2)


def onset_range(curve: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Where the two sides of a band reach the rate that marks the curve's onset."""
    baseline = _baseline(curve)
    sign = _direction(curve - baseline)
    half = (sign * (curve - baseline)).max() / 2
    return _crossing(sign * (np.stack([lower, upper]) - baseline) - half)


class Trough(NamedTuple):
    """The deepest fall of each curve below its baseline; each field has the shape (draw,)."""

    rate: np.ndarray  # the mean over its middle half, since the lowest point would follow the noise
    depth: np.ndarray  # the baseline less that rate
    start: np.ndarray  # where the curve has fallen by a share of the depth, or 0
    end: np.ndarray  # where it is back at that level, or 1
    is_response: np.ndarray  # whether the curve falls further below its baseline than it rises


def trough(curves: np.ndarray, share: float = EDGES[0]) -> Trough:
    """The trough of curves (draw, time). The baseline is the first half of the time to onset."""
    baseline = _baseline(curves, _well_before_onset(curves.mean(axis=0)))
    bottom, lowest = curves.argmin(axis=1)[:, None], curves.min(axis=1, keepdims=True)
    start, end = _span_below(curves, (baseline + lowest) / 2, bottom)[..., None]
    places = np.linspace(0, 1, curves.shape[1])
    middle = np.abs(places - (start + end) / 2) <= np.maximum((end - start) / 4, places[1] * 0.6)
    rate = curves.mean(axis=1, where=middle, keepdims=True)
    falls = baseline - lowest > curves.max(axis=1, keepdims=True) - baseline
    start, end = _span_below(curves, baseline - share * (baseline - rate), bottom)
    return Trough(rate[:, 0], (baseline - rate)[:, 0], start, end, falls[:, 0])


def trough_range(curve: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Trough:
    """What the two sides of a band allow for the trough of a curve."""
    own, sides = trough(curve[None]), np.stack([lower, upper])
    rate, half = sides.min(axis=1), own.rate + own.depth / 2
    start, end = _span_below(sides, half, curve.argmin(keepdims=True))
    depth = _baseline(sides[::-1], _well_before_onset(curve))[:, 0] - rate
    return Trough(rate, depth, start, end, own.is_response.repeat(2))


def _well_before_onset(curve: np.ndarray) -> float:
    return max(BASELINE, onset(curve[None])[0] / 2)


def _span_below(curves: np.ndarray, level: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The ends (2, draw) of the span round the index `inside` in which curves are below a level."""
    side = np.arange(curves.shape[1]) - inside
    before, after = (np.where(far, curves - level, -1e9) for far in (side <= 0, side >= 0))
    return np.stack([1 - _crossing(before[:, ::-1]), _crossing(after)])


def _baseline(curves: np.ndarray, share: float = BASELINE) -> np.ndarray:
    return curves[..., : int(share * curves.shape[-1]) + 1].mean(axis=-1, keepdims=True)


def _direction(change: np.ndarray) -> int:
    return 1 if change.max() >= -change.min() else -1


def _crossing(curves: np.ndarray) -> np.ndarray:
    """Where each curve first reaches zero from below, or 1 if it never does."""
    reached, rows = curves >= 0, np.arange(len(curves))
    first = reached.argmax(axis=1)
    before, after = curves[rows, np.maximum(first - 1, 0)], curves[rows, first]
    place = (first - after / np.where(first > 0, after - before, np.inf)) / (curves.shape[1] - 1)
    return np.where(reached.any(axis=1), place, 1.0)
