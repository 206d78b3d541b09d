"""One transition of Hamiltonian Monte Carlo, for a posterior that is nearly a known normal.

That normal's orbits are circles. A step follows them exactly, and is kicked only by the rest of the
gradient [1]_, so it can be longer than a leapfrog's. A quarter of an orbit gives an independent
draw, so no search for a U-turn is needed, which would double the cost.

References
----------
.. [1] Shahbaba, Lan, Johnson and Neal (2014). Split Hamiltonian Monte Carlo. Statistics and
   Computing 24, 339-349.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayeswarp.inference.sampler import compiled
from bayeswarp.model.kernel.jit import inner

DIVERGENT = 1000.0  # error in the energy, as in Stan and PyMC


class Frame(NamedTuple):
    """The normal distribution that steps follow, as arrays over the coordinates."""

    centre: np.ndarray
    scale: np.ndarray
    pull: np.ndarray  # 1, or 0 where there is no one centre and steps go straight


class Transition(NamedTuple):
    """Where a transition ended, and how it went."""

    point: np.ndarray
    gradient: np.ndarray
    logp: float
    energy: float
    n_steps: int
    acceptance_rate: float  # averaged along the trajectory
    diverging: bool


@inner
def _kick(
    point: np.ndarray, momentum: np.ndarray, gradient: np.ndarray, time: float, frame: Frame
) -> float:
    """Add the force that the frame leaves out to `momentum`, and give the kinetic energy."""
    (centre, scale, pull), kinetic = frame, 0.0
    for k in range(len(scale)):
        place = (point[k] - centre[k]) / scale[k]
        momentum[k] += time * (scale[k] * gradient[k] + pull[k] * place)
        kinetic += momentum[k] ** 2 / 2
    return kinetic


@inner
def _orbit(point: np.ndarray, momentum: np.ndarray, time: float, frame: Frame) -> np.ndarray:
    """Turn `momentum` along the frame's orbit, and give the point that is reached."""
    (centre, scale, pull), cos, sin = frame, np.cos(time), np.sin(time)
    reached = np.empty(len(point))
    for k in range(len(point)):
        along, across = (cos, sin) if pull[k] else (1.0, time)
        place = (point[k] - centre[k]) / scale[k]
        reached[k] = centre[k] + scale[k] * (along * place + across * momentum[k])
        momentum[k] = along * momentum[k] - pull[k] * across * place
    return reached


@compiled
def transition(
    point: np.ndarray,
    gradient: np.ndarray,
    logp: float,
    momentum: np.ndarray,
    allowance: float,
    step: float,
    n_steps: int,
    frame: Frame,
    log_density: Callable[..., tuple[float, np.ndarray]],
    target: Any,
    score: Any,
) -> Transition:
    """Follow a trajectory, and stay at its end unless the energy rose by over `allowance`.

    `momentum` is standard normal, and `allowance` standard exponential. `target` and `score` are
    passed on to `log_density`.
    """
    energy = start = _kick(point, momentum, gradient, 0.0, frame) - logp
    end, slope, value, accepted = point, gradient, logp, 0.0
    for n in range(1, n_steps + 1):
        _kick(end, momentum, slope, step / 2, frame)
        end = _orbit(end, momentum, step, frame)
        value, slope = log_density(end, target, score)
        energy = _kick(end, momentum, slope, step / 2, frame) - value
        if not abs(energy - start) < DIVERGENT:
            return Transition(point, gradient, logp, start, n, accepted / n_steps, True)
        accepted += min(np.exp(start - energy), 1.0)
    if energy - start < allowance:
        return Transition(end, slope, value, energy, n_steps, accepted / n_steps, False)
    return Transition(point, gradient, logp, start, n_steps, accepted / n_steps, False)
