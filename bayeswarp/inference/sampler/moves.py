"""Markov moves of single trials' warps, given everything else.

Each move first draws the component of the trial's mixture that its warp belongs to. A Langevin step
moves it within that one. A jump carries it to the opposite place in another, or in the same, which
is antithetic: means then settle sooner than those of independent draws. Both keep the trial's
posterior, by Metropolis's rule.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayeswarp.inference.sampler import compiled
from bayeswarp.inference.sampler.triangular import add_prior, solve
from bayeswarp.model.kernel.arrays import IN_WARPS, NO_DERIVATIVES, Data, Noise, Scores, Tables
from bayeswarp.model.kernel.jit import inner

TAILS = 7.0  # degrees of freedom of each coordinate of a component
ACCEPTANCE = 0.55  # that the Langevin step's angle is tuned to


class Given(NamedTuple):
    """All that the warps' posterior depends on."""

    tables: Tables
    noise: Noise
    data: Data
    mean: np.ndarray  # (trial, warp basis)
    scale: np.ndarray  # (warp basis,)
    tails: float
    power: float


@inner
def _components(
    given: Given, trial: int, mixture: tuple[np.ndarray, ...], row: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each component's centre, Cholesky factor of its precision, and height, as in `Whitening`."""
    information, pull, weight, share = mixture
    centre, lower, height = pull[row].copy(), information[row].copy(), share[row].copy()
    for c in range(len(height)):
        if height[c]:
            add_prior(lower[c], centre[c], weight[row, c], given.mean[trial], given.scale)
            for p in range(centre.shape[1]):
                height[c] *= lower[c, p, p] * given.scale[p]
    return centre, lower, height


class State(NamedTuple):
    """A warp, with its posterior and its place in each component."""

    warp: np.ndarray  # (warp basis,)
    log_density: float
    gradient: np.ndarray  # (warp basis,)
    points: np.ndarray  # (component, warp basis) whitened
    parts: np.ndarray  # (component,) of the mixture's density
    whole: float


@inner
def _state(
    warp: np.ndarray,
    trial: np.ndarray,
    given: Given,
    components: tuple[np.ndarray, np.ndarray, np.ndarray],
    score: Callable[..., Scores],
    moves_left: int,
) -> State:
    (centre, lower, height), size, tails = components, len(warp), given.tails
    wanted = IN_WARPS if moves_left else NO_DERIVATIVES
    scores = score(given.tables, warp.reshape(1, size), trial, given.noise, given.data, wanted)
    value, gradient = 0.0, scores.warp_gradient[0]
    for u in range(scores.log_likelihood.shape[1]):
        value += given.power * scores.log_likelihood[0, u]
    for p in range(size):
        gap, spread = warp[p] - given.mean[trial[0], p], tails * given.scale[p] ** 2
        value -= (tails + 1) / 2 * np.log1p(gap**2 / spread)
        gradient[p] = given.power * gradient[p] - (tails + 1) * gap / (spread + gap**2)
    points, parts, whole = np.zeros(centre.shape), np.zeros(len(height)), 0.0
    for c in range(len(height)):
        if not height[c]:
            continue
        for p in range(size):
            gap = warp[p] - centre[c, p]
            for q in range(p + 1):
                points[c, q] += lower[c, p, q] * gap
        spread = 1.0
        for p in range(size):
            spread *= 1 + points[c, p] ** 2 / TAILS
        parts[c] = height[c] * spread ** (-(TAILS + 1) / 2)
        whole += parts[c]
    return State(warp, value, gradient, points, parts, whole)


@inner
def _pick(weights: np.ndarray, chance: float) -> int:
    c = 0
    while c < len(weights) - 1 and chance >= weights[c]:
        chance, c = chance - weights[c], c + 1
    return c


@compiled
def move(
    warps: np.ndarray,
    rows: np.ndarray,
    trials: np.ndarray,
    repeats: np.ndarray,
    mixture: tuple[np.ndarray, ...],
    angles: np.ndarray,
    adaptation: float,
    given: Given,
    rng: np.random.Generator,
    score: Callable[..., Scores],
) -> None:
    """Move `warps[row]` of trial `trials[row]` by `repeats[row]` jumps and steps, for some `rows`.

    With `adaptation`, the `angles` move towards their acceptance rate, by Robbins and Monro's rule.
    """
    size = warps.shape[1]
    for row in rows:
        trial, n_moves = trials[row : row + 1], 2 * repeats[row]
        components = centre, lower, _ = _components(given, trial[0], mixture, row)
        here = _state(warps[row].copy(), trial, given, components, score, n_moves)
        for n in range(n_moves):
            jump, own = n % 2, _pick(here.parts, rng.random() * here.whole)
            other = _pick(mixture[3][row], rng.random()) if jump else own
            point, momentum = here.points[own].copy(), here.gradient.copy()
            angle, log_ratio = angles[row] * (0.5 + 0.6 * rng.random()), 0.0
            kick = np.tan(angle / 2)  # which makes the step exact for a standard normal
            afresh = max(own, other) == len(centre) - 1  # the prior, whose draws explore
            solve(lower[own], momentum, False)
            for p in range(size):
                if jump:
                    point[p] = rng.standard_t(TAILS) if afresh else -point[p]
                else:
                    noise = rng.standard_normal()
                    momentum[p] = noise + kick * momentum[p]
                    point[p] += np.sin(angle) * momentum[p]
                    log_ratio += noise**2 / 2
            solve(lower[other], point, True)
            for p in range(size):
                point[p] += centre[other, p]
            there = _state(point, trial, given, components, score, n_moves - n - 1)
            log_ratio += there.log_density - here.log_density + np.log(here.whole / there.whole)
            if not jump:
                slope = there.gradient.copy()
                solve(lower[own], slope, False)
                log_ratio += np.log(there.parts[own] / here.parts[own])
                for p in range(size):
                    log_ratio -= (momentum[p] + kick * slope[p]) ** 2 / 2
            chance = min(np.exp(log_ratio), 1.0) if np.isfinite(log_ratio) else 0.0
            if rng.random() < chance:
                here = there
            if not jump:
                angles[row] = min(angles[row] * np.exp(adaptation * (chance - ACCEPTANCE)), 1.5)
        for p in range(size):
            warps[row, p] = here.warp[p]
