"""The numbers that people publish, each with its interval."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, ndtri

from alignment.warps import evaluate, integrate
from bayeswarp.inference.tuning import FINEST
from bayeswarp.model.design import Design
from bayeswarp.model.draws import Draws, pieces
from bayeswarp.model.labelling import TEMPLATE, label, time_grid
from bayeswarp.result import peaks
from bayeswarp.result.bands import interval

QUANTITIES = ["total", "peak_time", "peak_rate", "timing_variability", "onset", "n_peaks"]
QUANTITIES += [f"trough_{name}" for name in peaks.Trough._fields] + ["responding_share"]
# Each release's quantities come after the earlier ones of all templates, so rows keep their places.
RELEASES = slice(4), slice(4, 6), slice(6, -1), slice(-1, None)
ENDS = ["mean", "lower", "upper"]
PLACES = (np.arange(20) + 0.5) / 20  # in each trial, where its timing is read


def posterior_answers(draws: Draws, level: float, population: bool) -> pd.DataFrame:
    """`QUANTITIES` for each template, from the posterior."""
    design, grid = draws.design, time_grid(draws.design)
    squares, counted = np.zeros((len(draws), design.shape[0])), draws.counted
    for rows in pieces(design.trials.n_trials, len(draws) * design.basis.cells):
        delay = _delay(design, draws.warps(PLACES, rows), rows)
        squares += (counted[:, rows] * (delay**2).mean(axis=-1)) @ design.membership[:, rows].T
    squares /= counted @ design.membership.T
    values = np.empty((*design.shape, len(QUANTITIES), len(ENDS)))
    values[:, :, -1] = _responding_share(draws, level)
    for (c, u), template in draws.each_template(grid, population):
        quantities = _quantities(design, template, np.sqrt(squares[:, c]))
        if design.splines.even.intervals >= FINEST and _keeps_total(draws, population):
            quantities[:, 0] = draws.total[:, c, u]  # a peak may then be narrower than the grid
        values[c, u, :5] = interval(quantities, level).T
        values[c, u, 5] = rivals = peaks.contenders(template)
        troughs = [_in_users_units(design, peaks.trough(template, x)) for x in peaks.EDGES]
        mean, lower, upper = interval(np.stack(troughs, axis=1), level)
        values[c, u, 6:-1] = np.column_stack([mean.mean(0), lower.min(0), upper.max(0)])
        values[c, u, -2] = values[c, u, -2, 0]  # a probability has no interval
        if rivals > 1:
            # A mean over several peaks would fall between them, and lie above each.
            curve = template.mean(axis=0, keepdims=True)
            time = design.clock.to_user(peaks.peak(curve)[0]).item()
            values[c, u, 1] = _holding(time, values[c, u, 1, 1:])
            values[c, u, 2] = interval(template[:, curve.argmax()], level) / design.clock.length
    return _table(design, values)


def bootstrap_answers(
    design: Design, summary: xr.Dataset, level: float, rng: np.random.Generator
) -> pd.DataFrame:
    """`QUANTITIES` for each template, from the paper's estimate and its bootstrap bands.

    The intervals of the peak, the onset and the trough hold all that the simultaneous band allows.
    """
    names = "intensity", "lower_simultaneous", "upper_simultaneous"
    curves = [summary[x].to_numpy().reshape(*design.shape, -1) * design.clock.length for x in names]
    time, trials = summary["time"].to_numpy(), design.trials
    warps = evaluate(design.clock.to_model(summary["warp"].to_numpy()), PLACES)
    squares = (_delay(design, warps, slice(None)) ** 2).mean(axis=-1)
    values = np.full((*design.shape, len(QUANTITIES), len(ENDS)), np.nan)
    values[:, :, -1] = 1

    def resampled_mean(sample: np.ndarray) -> np.ndarray:
        return interval(rng.choice(sample, (1000, len(sample))).mean(axis=1), level)[1:]

    for c, u in np.ndindex(design.shape):
        members = design.condition == c
        estimate, lower, upper = (curve[c, u] for curve in curves)
        variability = np.sqrt(squares[members].mean(keepdims=True))
        values[c, u, :5, 0] = _quantities(design, estimate[None], variability)[0]
        if (watched := members & trials.observed[:, u]).any():
            values[c, u, 0, 1:] = resampled_mean(trials.counts[watched, u])
        values[c, u, 1, 1:] = time[upper >= lower.max()][[0, -1]]
        values[c, u, 2, 1:] = np.array([lower.max(), upper.max()]) / design.clock.length
        values[c, u, 3, 1:] = np.sqrt(resampled_mean(squares[members])) * design.clock.length
        onsets = design.clock.to_user(peaks.onset_range(estimate, lower, upper))
        values[c, u, 4] = _holding(values[c, u, 4, 0], onsets)
        values[c, u, 5] = len(set(peaks.hills(estimate)[upper >= lower.max()]))
        (trough,) = _in_users_units(design, peaks.trough(estimate[None]))
        allowed = _in_users_units(design, peaks.trough_range(estimate, lower, upper))
        values[c, u, 6:-1] = [_holding(*each) for each in zip(trough, allowed.T, strict=True)]
    return _table(design, values)


def posterior_per_trial(
    draws: Draws, level: float, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Each trial's latency, stretch and gain, each as `ENDS` (end, trial)."""
    design = draws.design
    timing = np.empty((2, len(ENDS), design.trials.n_trials))
    for rows in pieces(design.trials.n_trials, len(draws) * design.basis.cells):
        for k, values in enumerate(_timing(design, draws.warps(PLACES, rows), rows)):
            timing[k, :, rows] = interval(values, level)
    few, gains = draws.thinned(600), []
    for piece in pieces(len(few), design.trials.counts.size):
        expected = few[piece].expected_counts() + 1e-300
        own = (few[piece].gains(expected, rng) * expected).sum(-1) / expected.sum(-1)
        gains.append(own * np.exp(few[piece].prior_mean(-1)))
    return {
        "latency": timing[0],
        "stretch": timing[1],
        "gain": interval(np.concatenate(gains), level),
    }


def bootstrap_per_trial(design: Design, summary: xr.Dataset) -> dict[str, np.ndarray]:
    """Each trial's latency, with the range of its warp's band, and its stretch and gain."""
    warps = design.clock.to_model(
        summary[["warp", "warp_upper", "warp_lower"]].to_dataarray().to_numpy()
    )
    latency, stretch = _timing(design, evaluate(warps, PLACES), slice(None))
    counts = design.trials.counts.sum(axis=1)
    gain = counts / np.maximum((design.averaging @ counts)[design.condition], 1e-300)
    unknown = np.full((2, len(counts)), np.nan)
    return {
        "latency": latency,
        "stretch": np.vstack([stretch[0], unknown]),
        "gain": np.vstack([gain, unknown]),
    }


def per_trial_table(
    design: Design,
    estimates: dict[str, np.ndarray],
    ambiguous: np.ndarray,
    outlier: np.ndarray | None,
    responds: np.ndarray | float,
) -> pd.DataFrame:
    """Join the trials' estimates to the user's own columns, which keep their names where free."""
    columns = {
        name + suffix: values
        for name, ends in estimates.items()
        for suffix, values in zip(("", "_lower", "_upper"), ends, strict=True)
    }
    own = design.trials.table
    table = pd.DataFrame({**columns, "ambiguous": ambiguous}, index=own.index)
    table["outlier"] = np.nan if outlier is None else outlier
    table["responds"] = responds
    own = own.rename(columns={name: f"{name}_original" for name in table})
    return pd.concat([table, own], axis=1).reset_index()


def _responding_share(draws: Draws, level: float) -> np.ndarray:
    """Its `ENDS`. Where lapses were left out, the lower end is still the mixture's."""
    ends = interval(draws.share, level)
    if draws.design.learnt.lapses:
        mode, deviation = draws.design.learnt.lapses
        ends[1] = expit(deviation * ndtri((1 - level) / 2) - mode)
    return ends


def _clock(design: Design, rows: slice) -> np.ndarray:
    """`PLACES` on each trial's own clock, in model time."""
    start, _, duration = design.clock.placement(design.trials, fills_window=False)[rows].T
    return start[:, None] + duration[:, None] * PLACES


def _delay(design: Design, warps: np.ndarray, rows: slice) -> np.ndarray:
    return _clock(design, rows) - warps


def _timing(design: Design, warps: np.ndarray, rows: slice) -> tuple[np.ndarray, np.ndarray]:
    """The mean delay, and the least-squares slope of clock time on template time."""
    centred = warps - warps.mean(axis=-1, keepdims=True)
    stretch = (centred * _clock(design, rows)).sum(axis=-1) / ((centred**2).sum(axis=-1) + 1e-300)
    return _delay(design, warps, rows).mean(axis=-1) * design.clock.length, stretch


def _keeps_total(draws: Draws, population: bool) -> bool:
    """Say whether the templates have the same integral over their window as when sampled."""
    design = draws.design
    unmoved = not design.basis.size or not (draws.centring.size or population)
    return unmoved or (design.basis.family.fills_window and design.keeps_counts)


def _quantities(design: Design, templates: np.ndarray, variability: np.ndarray) -> np.ndarray:
    """The first five `QUANTITIES` (draw, quantity), from templates (draw, time)."""
    (place, height), clock = peaks.peak(templates), design.clock
    columns = [integrate(templates), clock.to_user(place), height / clock.length]
    return np.column_stack(
        [*columns, variability * clock.length, clock.to_user(peaks.onset(templates))]
    )


def _in_users_units(design: Design, trough: peaks.Trough) -> np.ndarray:
    rates = np.divide([trough.rate, trough.depth], design.clock.length)
    times = design.clock.to_user(np.stack([trough.start, trough.end]))
    return np.column_stack([*rates, *times, trough.is_response])


def _holding(estimate: float, ends: np.ndarray) -> list[float]:
    return [estimate, min(estimate, *ends), max(estimate, *ends)]


def _table(design: Design, values: np.ndarray) -> pd.DataFrame:
    array = label(design, values, (*TEMPLATE, "quantity", "end"))
    dataset = array.assign_coords(quantity=QUANTITIES, end=ENDS).to_dataset("end")
    parts = (dataset.isel(quantity=x) for x in RELEASES)
    return pd.concat(part.to_dataframe(array.dims[:-1]) for part in parts).reset_index()
