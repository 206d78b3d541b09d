"""A global search for each trial's shift, on binned counts."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from bayeswarp.inference.tuning import BINS, SCHEDULES, SHIFT_FOLDS
from bayeswarp.model.design import Design

REACH = BINS // 2
LAGS = np.arange(-REACH, REACH + 1)


def starting_shifts(design: Design, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield shifts (trial,) found by least squares and by Poisson likelihood, coarse to fine.

    The two losses fail differently: least squares follows the strongest response alone. An
    alignment within a bin of an earlier one is left out.
    """
    counts, covered = _binned(design)
    observed = design.trials.observed.astype(np.float32)
    groups = [rows for rows in map(np.flatnonzero, design.membership) if len(rows) > 1]
    matchers = [_Matcher(counts[rows], covered[rows], observed[rows]) for rows in groups]
    found: list[np.ndarray] = []
    for widths in SCHEDULES:
        for poisson in (False, True):
            shifts = np.zeros(len(counts))
            for rows, matcher in zip(groups, matchers, strict=True):
                shifts[rows] = matcher.shifts(widths, poisson, rng)
            if all(np.std(shifts - other) > 1 for other in found):
                found.append(shifts)
                yield shifts / BINS


def _binned(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """The counts (trial, bin, unit), and the share (trial, bin) that lies in the trial."""
    trials, (start, length, _) = design.trials, design.placement.T
    low, high = max(start.min(), -1), min((start + length).max(), 2)
    edges = np.arange(np.floor(low * BINS), np.ceil(high * BINS) + 1)
    time = BINS * (start[trials.trial_index] + length[trials.trial_index] * design.position)
    bins = np.minimum(time - edges[0], len(edges) - 2).astype(int)
    inside = (time >= edges[0]) & (time <= edges[-1])
    counts = np.zeros((trials.n_trials, len(edges) - 1, trials.n_units), np.float32)
    where = trials.trial_index[inside], bins[inside], trials.unit_index[inside]
    np.add.at(counts.reshape(-1), np.ravel_multi_index(where, counts.shape), np.float32(1))
    covered = np.diff(np.clip(edges, BINS * start[:, None], BINS * (start + length)[:, None]))
    return counts, covered.astype(np.float32)


@dataclass(frozen=True, eq=False)
class _Matcher:
    """Matches trials to templates at every lag. Shifting, smoothing and matching are by FFT."""

    counts: np.ndarray  # (trial, bin, unit)
    covered: np.ndarray  # (trial, bin)
    observed: np.ndarray  # (trial, unit)

    @cached_property
    def length(self) -> int:
        room = 2 * REACH + 4 * int(np.max(SCHEDULES))
        return fft.next_fast_len(self.covered.shape[1] + room, real=True)

    @cached_property
    def spectra(self) -> tuple[np.ndarray, np.ndarray]:
        return fft.rfft(self.counts, self.length, axis=1), fft.rfft(self.covered, self.length)

    def shifts(
        self, widths: tuple[int, ...], poisson: bool, rng: np.random.Generator
    ) -> np.ndarray:
        """The shifts in bins, after a sweep over the trials at each smoothing."""
        n_trials, frequency = len(self.counts), 2 * np.pi * fft.rfftfreq(self.length)
        delays = np.exp(-1j * np.outer(LAGS + REACH, frequency)).astype(np.complex64)
        mean_rate = (self.counts.sum((0, 1)) + 0.5) / (self.covered.sum(1) @ self.observed + 0.5)
        folds = np.array_split(rng.permutation(n_trials), min(SHIFT_FOLDS, n_trials))
        parts = [_Fold(*(x[rows] for x in (*self.spectra, self.observed))) for rows in folds]
        shifts = np.zeros(n_trials, dtype=int)
        for width in widths:
            shifts = np.clip(shifts - int(np.median(shifts)), -REACH, REACH)
            log_prior = -((LAGS / max(shifts.std(), 0.1 * BINS)) ** 2) / 2
            smoothing = np.exp(-((width * frequency[:, None]) ** 2) / 2).astype(np.float32)
            own = [x.summed(delays[shifts[k] + REACH]) for k, x in zip(folds, parts, strict=True)]
            sums = sum(own)
            for rows, part, before in zip(folds, parts, own, strict=True):
                sums -= before
                events, exposure = np.maximum(fft.irfft(sums * smoothing, self.length, axis=1), 0)
                # One trial's worth of the mean rate fills in where few trials reach.
                rate = (events + mean_rate) / (exposure + 1)
                if poisson:
                    weights = np.stack([np.log(rate), -rate])
                else:
                    weights = np.stack([rate, -(rate**2) / 2]) * (rate.sum() / (rate**2).sum())
                fit = fft.irfft(part.matched(fft.rfft(weights, axis=1)), self.length)
                shifts[rows] = LAGS[np.argmax(fit[:, : len(LAGS)] + log_prior, axis=1)]
                sums += part.summed(delays[shifts[rows] + REACH])
        return shifts


@dataclass(frozen=True, eq=False)
class _Fold:
    """The spectra of some trials."""

    counts: np.ndarray  # (trial, frequency, unit)
    covered: np.ndarray  # (trial, frequency)
    observed: np.ndarray  # (trial, unit)

    def summed(self, delays: np.ndarray) -> np.ndarray:
        """Sum the delayed counts, and the delayed exposure: (2, frequency, unit)."""
        counts = (delays.T[:, None].copy() @ self.counts.swapaxes(0, 1))[:, 0]
        return np.stack([counts, (self.covered * delays).T @ self.observed])

    def matched(self, weights: np.ndarray) -> np.ndarray:
        """Correlate each trial with weights on its counts and its exposure: (trial, frequency)."""
        exposure = self.covered.conj() * (self.observed @ weights[1].T)
        return np.vecdot(self.counts, weights[0]) + exposure
