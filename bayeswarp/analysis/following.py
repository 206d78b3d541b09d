"""Whether each unit follows the warp that the other units share, found without fitting again.

A trial's warp is inferred afresh from the other units, as a weighted mean of candidates that vary
as the fitted warps do. The unit's events are then scored by its smoothed histogram over the other
trials. So no event helps to choose either the warp or the rate that it is scored by.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d
from scipy.special import softmax

from alignment.warps import evaluate, identity
from bayeswarp.model.design import Design
from bayeswarp.model.labelling import time_grid
from bayeswarp.result.fit import Fit, record_of

CANDIDATES = 500  # warps, among which each trial's is inferred
PLACES = identity(41)  # in a trial, between which a warp is straight
WIDTHS = (1, 3, 5, 9, 15, 27, 51, 101, 201)  # in bins, of the smoothings that a histogram tries
CLEAR = 2.5  # standard errors, past which an improvement or a loss is taken as real
FOLLOWS, STRAYS, UNCLEAR, UNTESTED = "follows", "does not follow", "unclear", "untested"


class Following(NamedTuple):
    """How far the units share their timing."""

    scores: np.ndarray  # (trial, unit) held-out log-density, aligned minus unaligned; NaN if unseen
    warps: np.ndarray  # (trial, unit, place) inferred from the other units, in the user's times


def following(fit: Fit, rng: np.random.Generator) -> Following:
    """Align each unit by the others, and score it on each trial against not aligning it."""
    record = record_of(fit)
    design, trials = record.design, fit.trials
    unwarped, scores = _unwarped(design), np.full(trials.counts.shape, np.nan)
    warps = np.repeat(unwarped[:, None], trials.n_units, axis=1)
    fitted = evaluate(design.clock.to_model(record.mean_warps), PLACES)
    drawn = fitted if record.draws is None else record.draws.thinned(20).warps(PLACES)
    shifts, shapes = _candidates(drawn, unwarped, rng)
    for rows, group in _groups(fit, fitted):
        rates = [group.held_out(u, fitted[rows])[1] for u in range(trials.n_units)]
        for k, i in enumerate(rows):
            start, stop = (unwarped[i, [0, -1]] + shifts).T[..., None]
            candidates = start + np.maximum(stop - start, 1e-3) * shapes
            each = group.log_densities(k, candidates, np.array([rate[k] for rate in rates]))
            warps[i] = softmax(each.sum(axis=1, keepdims=True) - each, axis=0).T @ candidates
        scores[rows] = group.gains(warps[rows], unwarped[rows])
    return Following(scores, design.clock.to_user(warps))


def following_delays(fit: Fit, delays: np.ndarray) -> np.ndarray:
    """The same scores (trial, unit), for known delays (trial,) in the user's unit of time."""
    design = record_of(fit).design
    unwarped, scores = _unwarped(design), np.full(fit.trials.counts.shape, np.nan)
    warps = unwarped - delays[:, None] / design.clock.length
    for rows, group in _groups(fit, warps):
        shared = np.repeat(warps[rows, None], fit.trials.n_units, axis=1)
        scores[rows] = group.gains(shared, unwarped[rows])
    return scores


def improvement(scores: np.ndarray) -> pd.DataFrame:
    """Sum scores (trial, unit) over trials, with the error that their scatter gives, and judge.

    Trials are taken as independent, and events within a trial are not.
    """
    table = pd.DataFrame(scores)
    total, error = table.sum(min_count=1), table.std() * np.sqrt(table.count())
    cases = [error.isna(), total > CLEAR * error, total < -CLEAR * error]
    verdict = np.select(cases, [UNTESTED, FOLLOWS, STRAYS], UNCLEAR)
    return pd.DataFrame({"improvement": total, "standard_error": error, "verdict": verdict})


def _unwarped(design: Design) -> np.ndarray:
    return design.placement[:, :1] + design.placement[:, 1:2] * PLACES


def _groups(fit: Fit, warps: np.ndarray) -> Iterator[tuple[np.ndarray, "_Group"]]:
    """The rows and trains of each condition that has a trial to hold out."""
    design, draws, trials = record_of(fit).design, record_of(fit).draws, fit.trials
    exponent = 1.0 if draws is None else float(draws.exponent.mean())
    places = np.split(design.position, trials.counts.cumsum()[:-1])
    for rows in map(np.flatnonzero, design.membership):
        if len(rows) > 1:
            trains = [places[i * trials.n_units : (i + 1) * trials.n_units] for i in rows]
            edges, duration = _edges(design, warps[rows]), design.placement[rows, 2]
            yield rows, _Group(trains, trials.observed[rows], duration, edges, exponent)


def _candidates(
    warps: np.ndarray, unwarped: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw moves of the two ends (candidate, 2), and shapes (candidate, place) from 0 to 1.

    The moves and the log-slopes are normal, with the covariance that they have in `warps`.
    """
    log_slopes = np.log(np.maximum(np.diff(warps), 1e-6))
    log_slopes -= log_slopes.mean(axis=-1, keepdims=True)
    features = np.concatenate([(warps - unwarped)[..., [0, -1]], log_slopes], axis=-1)
    features = features.reshape(-1, features.shape[-1])
    drawn = rng.normal(size=(CANDIDATES // 2, len(features))) @ features / np.sqrt(len(features))
    drawn = np.vstack([drawn, -drawn])
    return drawn[:, :2], np.pad(softmax(drawn[:, 2:], axis=1).cumsum(axis=1), ((0, 0), (1, 0)))


@dataclass(frozen=True)
class _Group:
    """One condition's trains, and the bins of template time in which their rates are held."""

    trains: list[list[np.ndarray]]  # [trial][unit] the events' places in their trial
    observed: np.ndarray  # (trial, unit)
    duration: np.ndarray  # (trial,)
    edges: np.ndarray
    exponent: float

    def gains(self, warps: np.ndarray, unwarped: np.ndarray) -> np.ndarray:
        """Held-out log-densities (trial, unit) under warps (trial, unit, place), less without."""
        units = range(warps.shape[1])
        each = [self.held_out(u, warps[:, u])[0] - self.held_out(u, unwarped)[0] for u in units]
        return np.where(self.observed, np.transpose(each), np.nan)

    def held_out(self, unit: int, warps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A unit's log-densities (trial,) and rates (trial, bin), each from the other trials.

        Densities are given the trial's count, so that its gain does not matter. Rates are shrunk
        by one flat trial, and smoothed by the width that scores best.
        """
        trains = [each[unit] for each in self.trains]
        trial = np.repeat(np.arange(len(trains)), [len(train) for train in trains])
        slopes = self._slopes(warps, self.duration[:, None])
        cell, within = _cells(np.concatenate(trains))
        bins = self._bins(warps[trial, cell] + within * np.diff(warps)[trial, cell])
        exposure = self._exposure(warps, slopes * self.duration[:, None])
        exposure *= self.observed[:, [unit]]
        counts = np.zeros_like(exposure)
        np.add.at(counts, (trial, bins), 1)
        totals, flat = counts.sum(axis=1), self.edges[1] - self.edges[0]
        others = np.stack([x.sum(axis=0) - x for x in (counts, exposure)])
        mean = (others[0].sum(axis=1, keepdims=True) + 1) / (others[1].sum(axis=1)[:, None] + flat)
        jacobian = np.bincount(trial, np.log(slopes[trial, cell]), len(trains))

        def smoothed(width: int) -> tuple[np.ndarray, np.ndarray]:
            events, time = uniform_filter1d(uniform_filter1d(others, width), width)
            rate = (events + mean * flat) / (time + flat)
            at_events = np.bincount(trial, np.log(rate[trial, bins]), len(trains)) + jacobian
            area = np.maximum((rate * exposure).sum(axis=1), 1e-300)
            return at_events - totals * np.log(area), rate.astype(np.float32)

        return max(map(smoothed, WIDTHS), key=lambda pair: pair[0].sum())

    def log_densities(self, trial: int, warps: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """Score a trial's trains (candidate, unit) under candidate warps and rates (unit, bin)."""
        slopes = self._slopes(warps, self.duration[trial])
        areas = self._exposure(warps, slopes * self.duration[trial]) @ rates.T
        densities = -np.log(np.maximum(areas, 1e-300)) * [len(x) for x in self.trains[trial]]
        steps, log_slopes = np.diff(warps), np.log(slopes)
        for u, (train, log_rate) in enumerate(zip(self.trains[trial], np.log(rates), strict=True)):
            cell, within = _cells(train)
            bins = self._bins(warps[:, cell] + within * steps[:, cell])
            densities[:, u] += (log_rate[bins] + log_slopes[:, cell]).sum(axis=1)
        return densities

    def _slopes(self, warps: np.ndarray, duration: np.ndarray) -> np.ndarray:
        """The factor (warp, cell) by which a warp multiplies the rate."""
        return (np.maximum(np.diff(warps), 1e-9) * (len(PLACES) - 1) / duration) ** self.exponent

    def _exposure(self, warps: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Share out each cell's weight (warp, cell) among the bins that it is warped to."""
        running = np.pad(weights.cumsum(axis=1), ((0, 0), (1, 0))) / weights.shape[1]
        edges = np.r_[-np.inf, self.edges[1:-1], np.inf]
        return np.diff([np.interp(edges, *pair) for pair in zip(warps, running, strict=True)])

    def _bins(self, time: np.ndarray) -> np.ndarray:
        bins = (time - self.edges[0]) / (self.edges[1] - self.edges[0])
        return np.clip(bins.astype(int), 0, len(self.edges) - 2)


def _edges(design: Design, warps: np.ndarray) -> np.ndarray:
    """Bins as fine as the fit's own grid, over the template times that trials reach."""
    low, high = np.clip([warps.min(), warps.max()], -1, 2)
    return np.linspace(low, high, len(time_grid(design)))


def _cells(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cell that each place is in, and how far through it."""
    scaled = places * (len(PLACES) - 1)
    cell = np.clip(scaled.astype(int), 0, len(PLACES) - 2)
    return cell, scaled - cell
