"""A global search for each trial's shift, on binned counts."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from bayeswarp.inference.tuning import BINS, SCHEDULES, SHIFT_FOLDS
from bayeswarp.model.design import Design


def starting_shifts(design: Design, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield shifts (trial,) found by least squares and by Poisson likelihood, coarse to fine.

    The two losses fail differently: least squares follows the strongest response alone. An
    alignment within a bin of an earlier one is left out.
    """
    counts, watched = _binned(design)
    found: list[np.ndarray] = []
    for widths in SCHEDULES:
        for poisson in (False, True):
            shifts = np.zeros(len(counts))
            for rows in design.membership.astype(bool):
                if rows.sum() > 1:
                    shifts[rows] = _search(counts[rows], watched[rows], widths, poisson, rng)
            if all(np.std(shifts - other) > 1 for other in found):
                found.append(shifts)
                yield shifts / BINS


def _binned(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Give the counts and the share of each bin that was observed, both (trial, unit, bin)."""
    trials, (start, length, _) = design.trials, design.placement.T
    low, high = max(start.min(), -1), min((start + length).max(), 2)
    edges = np.arange(np.floor(low * BINS), np.ceil(high * BINS) + 1) / BINS
    time = start[trials.trial_index] + length[trials.trial_index] * design.position
    counts = np.histogramdd(
        (trials.trial_index, trials.unit_index, time),
        (np.arange(trials.n_trials + 1), np.arange(trials.n_units + 1), edges),
    )[0]
    covered = BINS * np.diff(np.clip(edges, start[:, None], (start + length)[:, None]))
    watched = covered[:, None] * trials.observed[..., None]
    return counts.astype(np.float32), watched.astype(np.float32)


def _search(
    counts: np.ndarray,
    watched: np.ndarray,
    widths: tuple[int, ...],
    poisson: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """Match trials to templates at every lag, with shifting, smoothing and matching done by FFT."""
    n_trials, _, n_bins = counts.shape
    reach = BINS // 2
    lags = np.arange(-reach, reach + 1)
    shifts = np.zeros(n_trials, dtype=int)
    mean_rate = ((counts.sum((0, 2)) + 0.5) / (watched.sum((0, 2)) + 0.5))[:, None]
    length = fft.next_fast_len(n_bins + 2 * reach + 4 * max(widths), real=True)
    frequency = 2 * np.pi * fft.rfftfreq(length)
    spectra = fft.rfft(np.stack([counts, watched], axis=1), length)
    delays = np.exp(-1j * np.outer(lags + reach, frequency)).astype(spectra.dtype)

    def summed(rows: np.ndarray) -> np.ndarray:
        return (spectra[rows] * delays[shifts[rows] + reach, None, None]).sum(axis=0)

    for width in widths:
        shifts = np.clip(shifts - int(np.median(shifts)), -reach, reach)
        spread = max(shifts.std(), 0.1 * BINS)
        smoothing = np.exp(-((width * frequency) ** 2) / 2).astype(counts.dtype)
        sums = summed(np.arange(n_trials))
        for rows in np.array_split(rng.permutation(n_trials), min(SHIFT_FOLDS, n_trials)):
            sums -= summed(rows)
            events, exposure = np.maximum(fft.irfft(sums * smoothing, length), 0)
            # One trial's worth of the mean rate fills in where few trials reach.
            rate = (events + mean_rate) / (exposure + 1)
            if poisson:
                weights = np.stack([np.log(rate), -rate])
            else:
                weights = np.stack([rate, -(rate**2) / 2]) * (rate.sum() / (rate**2).sum())
            matched = (spectra[rows].conj() * fft.rfft(weights)).sum(axis=(1, 2))
            fit = fft.irfft(matched, length)[:, : len(lags)]
            shifts[rows] = lags[np.argmax(fit - (lags / spread) ** 2 / 2, axis=1)]
            sums += summed(rows)
    return shifts
