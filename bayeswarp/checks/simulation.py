"""Trials drawn from a fitted model."""

from dataclasses import replace

import numpy as np

from alignment.simulation import Seed, poisson_process
from bayeswarp.data.trials import Trials
from bayeswarp.model.clock import time_resolution
from bayeswarp.result.fit import Fit, record_of


def posterior_predictive(fit: Fit, *, rng: Seed = None) -> Trials:
    """Simulate the fitted trials again, from one draw of the posterior.

    Each trial keeps its window, its columns and its warp in that draw. Gains and events are new,
    and times are rounded as the data's are.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> fit = bw.fit(bw.Trials.from_arrays([[0.2, 0.3], [0.4]]), method="laplace", rng=0)
    >>> posterior_predictive(fit, rng=0).n_trials
    2
    """
    rng = np.random.default_rng(rng)
    draw, design, trials = (
        record_of(fit).posterior[rng.integers(len(record_of(fit).posterior), size=1)],
        record_of(fit).design,
        fit.trials,
    )
    place = np.linspace(0, 1, 8 * design.splines.intervals + 1)
    gains = new_gains(draw.terms["gain_spread"][0], trials.n_trials, rng) * trials.observed
    trains = [
        poisson_process(rate * gain * duration, rng=rng)
        for i, duration in enumerate(design.placement[:, 2])
        for rate, gain in zip(draw.trial_rates(place, [i])[0, 0], gains[i], strict=True)
    ]
    train = np.repeat(np.arange(len(trains)), [len(train) for train in trains])
    trial, unit = np.divmod(train, trials.n_units)
    start, stop = trials.start[trial], trials.stop[trial]
    time = start + np.concatenate(trains) * (stop - start)
    time = rounded(time, start, stop, trials.time[0], time_resolution(trials))
    return replace(trials, time=time, trial_index=trial, unit_index=unit, notes=())


def new_gains(spread: np.ndarray, n_trials: int, rng: np.random.Generator) -> np.ndarray:
    """Draw gains (trial, unit) with mean 1 and the standard deviations `spread` (unit,)."""
    if not spread.size:
        return np.ones((n_trials, 1))
    return rng.gamma(spread**-2, spread**2, (n_trials, len(spread)))


def rounded(
    time: np.ndarray, start: np.ndarray, stop: np.ndarray, tick: float, step: float
) -> np.ndarray:
    """Move times to the nearest tick inside their windows, on a clock that has one at `tick`."""
    if step:
        first, last = np.ceil((start - tick) / step - 1e-3), np.floor((stop - tick) / step + 1e-3)
        time = tick + step * np.clip(np.rint((time - tick) / step), first, last)
    return np.clip(time, start, stop)
