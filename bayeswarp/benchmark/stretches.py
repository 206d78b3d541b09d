"""Trials whose noise is a real neuron's, and whose template and warps are known.

A stretch cut from a continuous recording at an arbitrary time has a constant expected rate,
whatever its bursts and drifts. Moving or thinning its events gives it any other.
"""

from collections.abc import Callable, Iterable
from functools import partial
from numbers import Real
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from alignment import warps as algebra
from alignment.densities import cdf
from alignment.warps import Array
from bayeswarp.benchmark.scenarios import TIME, Case, Truth
from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError, require_choice, require_count
from bayeswarp.modelling import Model

N_TRIALS = 40
BASELINE = 0.5
LATENCY = 0.05  # the standard deviation of the shifts
SLOPES = 0.25  # and that of the log-slopes, which puts a warp about 0.045 from the identity
KINDS = {"still": "none", "smooth": "smooth", "shift": "shift"}  # and the family of each


class Response(NamedTuple):
    """A baseline with Gaussian bumps. Each field has an entry a bump."""

    heights: Array
    middles: Array
    widths: Array

    @classmethod
    def drawn(cls, rng: Generator) -> Self:
        """A tall bump and a lower, later one."""
        heights = rng.uniform(0.7, 1.3, 2) * [2.5, 1.5]
        return cls(heights, rng.normal([0.35, 0.65], 0.04), rng.uniform(0.03, 0.07, 2))

    def __call__(self, time: Array, delay: Array | float = 0.0) -> Array:
        """The rate, with one delay or one a bump. An infinite delay leaves the baseline."""
        distances = (time[:, None] - self.middles - delay) / self.widths
        return BASELINE + np.exp(-(distances**2) / 2) @ self.heights


def real_noise(
    units: Iterable[ArrayLike], length: float, kind: str = "shift", *, n_units: int = 8
) -> Callable[[int], Case]:
    """A scenario for `run`, with the noise of your own continuous recording.

    Each data set has 40 random stretches of the recording as its trials, the same for all units.
    Each unit gets a response of two random bumps over a baseline.

    Parameters
    ----------
    units : iterable of array_like, each of shape (n_events,)
        Each unit's event times, on one clock and with no pause in the recording.
    length : float
        Of a stretch, in the unit of the times. Take one that holds tens of events.
    kind : {"shift", "smooth", "still"}
        "shift" thins the events to the response, with latencies whose deviation is 0.05 of a
        stretch. "still" moves them through the inverse of the response's CDF, with no warps.
        "smooth" then warps each trial, in five straight pieces with fixed ends.
    n_units : int
        Each data set picks at most this many.

    Returns
    -------
    callable
        Makes a data set from a seed.
    """
    require_choice("kind", kind, KINDS)
    require_count("n_units", n_units, 1, 100_000)
    if not isinstance(length, Real) or not 0 < length < np.inf:
        raise InputError(f"length must be a positive length of time, not {length!r}.")
    try:
        trains = [np.asarray(train, dtype=float) / length for train in units]
    except (TypeError, ValueError):
        trains = []
    if not trains or not all(x.ndim == 1 and len(x) and np.isfinite(x).all() for x in trains):
        raise InputError(
            "units must hold an array of finite event times for each unit, and none may be "
            "empty. For one unit, give [times]."
        )
    if (span := np.ptp(np.concatenate(trains))) < N_TRIALS + 1:
        raise InputError(
            f"The recording lasts {span * length:g}, and {N_TRIALS} trials from a random start "
            f"need {(N_TRIALS + 1) * length:g}. Give a shorter length."
        )
    return partial(_case, [np.sort(x) for x in trains], kind, n_units)


def cut(units: list[Array], rng: Generator) -> tuple[list[list[Array]], Array]:
    """Random stretches of length 1, by unit and trial, and each unit's mean count over all."""
    first, last = min(x[0] for x in units), max(x[-1] for x in units)
    edges = np.arange(first + rng.random(), last)
    starts = rng.choice(edges[:-1], N_TRIALS, replace=False)
    stretches = [[x[slice(*np.searchsorted(x, [a, a + 1]))] - a for a in starts] for x in units]
    return stretches, np.array([np.diff(np.searchsorted(x, edges)).mean() for x in units])


def thinned(
    stretches: list[list[Array]], responses: list[Response], delays: Array, rng: Generator
) -> Trials:
    """Keep events as each unit's response says, under `delays` (trial,) or (trial, bump)."""
    trains = []
    for own, response in zip(stretches, responses, strict=True):
        peak, each = response(TIME).max(), zip(own, delays, strict=True)
        trains.append([x[rng.random(len(x)) < response(x, delay) / peak] for x, delay in each])
    return _as_trials(trains)


def _case(units: list[Array], kind: str, n_units: int, seed: int) -> Case:
    rng = np.random.default_rng(seed)
    stretches, counts = cut(units, rng)
    kept = rng.permutation(len(units))[:n_units]
    stretches, counts = [stretches[u] for u in kept], counts[kept, None]
    responses = [Response.drawn(rng) for _ in kept]
    shapes = np.array([response(TIME) for response in responses])
    if kind == "shift":
        delays = rng.normal(0, LATENCY, N_TRIALS)
        delays -= delays.mean()
        trials, warps = thinned(stretches, responses, delays, rng), TIME - delays[:, None]
        templates = shapes / shapes.max(axis=-1, keepdims=True)
    else:
        slopes = rng.lognormal(0, SLOPES * (kind == "smooth"), (N_TRIALS, 5))
        warps = algebra.evaluate(algebra.from_increments(slopes), TIME)
        trials = _as_trials([_moved(*x, warps) for x in zip(stretches, shapes, strict=True)])
        centring = algebra.centring_warp(warps, len(TIME))
        densities = shapes / algebra.integrate(shapes)[:, None]
        templates = np.array([algebra.act(x, algebra.invert(centring), "area") for x in densities])
        warps = algebra.compose(centring, warps)
    truth = Truth((counts * templates)[None], warps)
    return Case(trials, {"sample": truth}, Model(warp=KINDS[kind]))


def _moved(stretches: list[Array], shape: Array, warps: Array) -> list[Array]:
    levels = algebra.compose(cdf(shape), warps)
    return [np.interp(x, level, TIME) for x, level in zip(stretches, levels, strict=True)]


def _as_trials(by_unit: list[list[Array]]) -> Trials:
    by_trial = [list(each) for each in zip(*by_unit, strict=True)]
    return Trials.from_arrays(by_trial if len(by_unit) > 1 else by_unit[0], (0, 1))
