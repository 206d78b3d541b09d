"""One transition of the No-U-Turn Sampler, with multinomial selection.

The libraries' samplers run a whole chain at once, which leaves no room for jumps between modes.

References
----------
Hoffman and Gelman (2014), Journal of Machine Learning Research 15, 1593-1623.
Betancourt (2017), A conceptual introduction to Hamiltonian Monte Carlo, appendix A.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayeswarp.inference.sampler import compiled
from bayeswarp.model.kernel.jit import inner

DIVERGENT = 1000.0  # error in the energy, as in Stan and PyMC


class Transition(NamedTuple):
    """Where a transition ended, and how it went."""

    point: np.ndarray
    gradient: np.ndarray
    logp: float
    energy: float
    depth: int
    n_steps: int
    acceptance_rate: float
    diverging: bool


class _State(NamedTuple):
    point: np.ndarray
    momentum: np.ndarray
    gradient: np.ndarray
    logp: float
    energy: float


@inner
def _drifted(state: _State, step: float, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the point after a leapfrog step, and the momentum halfway."""
    point, momentum = np.empty(len(scale)), np.empty(len(scale))
    for k in range(len(scale)):
        momentum[k] = state.momentum[k] + step / 2 * scale[k] * state.gradient[k]
        point[k] = state.point[k] + step * scale[k] * momentum[k]
    return point, momentum


@inner
def _kick(momentum: np.ndarray, gradient: np.ndarray, step: float, scale: np.ndarray) -> float:
    """Take the momentum the rest of the way, and give the kinetic energy."""
    kinetic = 0.0
    for k in range(len(scale)):
        momentum[k] += step / 2 * scale[k] * gradient[k]
        kinetic += momentum[k] ** 2 / 2
    return kinetic


@inner
def _has_turned(first: _State, last: _State, direction: float, scale: np.ndarray) -> bool:
    at_first = at_last = 0.0
    for k in range(len(scale)):
        span = direction * (last.point[k] - first.point[k]) / scale[k]
        at_first, at_last = at_first + span * first.momentum[k], at_last + span * last.momentum[k]
    return at_first < 0 or at_last < 0


@compiled
def transition(
    point: np.ndarray,
    gradient: np.ndarray,
    logp: float,
    momentum: np.ndarray,
    uniforms: np.ndarray,
    step: float,
    scale: np.ndarray,
    log_density: Callable[..., tuple[float, np.ndarray]],
    target: Any,
    score: Any,
) -> Transition:
    """Double a trajectory until it turns back, and draw a point of it.

    `momentum` is standard normal, and `scale` gives each coordinate's unit. `uniforms` has a row
    for each doubling that is allowed, with one number for each step and two more. `target` and
    `score` are passed on to `log_density`.
    """
    energy = -logp
    for k in range(len(momentum)):
        energy += momentum[k] ** 2 / 2
    chosen = earliest = latest = _State(point, momentum, gradient, logp, energy)
    starts = [chosen for _ in range(len(uniforms))]  # of the open subtree of each size
    log_weight, accepted, n_steps, depth, stopped, diverging = 0.0, 0.0, 0, 0, False, False
    while depth < len(uniforms) and not stopped:
        direction = 1.0 if uniforms[depth, -1] < 0.5 else -1.0
        candidate = state = latest if direction > 0 else earliest
        new_weight = -np.inf
        for n in range(1 << depth):
            point, momentum = _drifted(state, direction * step, scale)
            logp, gradient = log_density(point, target, score)
            kinetic = _kick(momentum, gradient, direction * step, scale)
            state, n_steps = _State(point, momentum, gradient, logp, kinetic - logp), n_steps + 1
            if not abs(state.energy - energy) < DIVERGENT:
                stopped = diverging = True
                break
            accepted += min(np.exp(energy - state.energy), 1.0)
            new_weight = np.logaddexp(new_weight, energy - state.energy)
            if uniforms[depth, n] < np.exp(energy - state.energy - new_weight):
                candidate = state
            for size in range(1, depth + 1):
                if n % (1 << size) == 0:
                    starts[size] = state
                elif (n + 1) % (1 << size) == 0:
                    stopped |= _has_turned(starts[size], state, direction, scale)
            if stopped:
                break
        if not stopped:
            if uniforms[depth, -2] < np.exp(new_weight - log_weight):
                chosen = candidate
            earliest, latest = (earliest, state) if direction > 0 else (state, latest)
            log_weight, depth = np.logaddexp(log_weight, new_weight), depth + 1
            stopped = _has_turned(earliest, latest, 1.0, scale)
    point, _, gradient, logp, energy = chosen
    return Transition(point, gradient, logp, energy, depth, n_steps, accepted / n_steps, diverging)
