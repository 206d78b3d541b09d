"""Jumps in which the templates go along with the trial.

Where trials are few and units many, the templates have learnt much from each trial, and hold it in
the mode that it lies in. A leap adds to the jump the way that all else would follow it. That is
worked out once, so a leap is a fixed step, and as likely as its reverse.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from bayeswarp.inference.posterior import Posterior
from bayeswarp.inference.tuning import FOLLOWING_STEPS, HELD, LEAPS, MOST_LEAPERS, OUT_OF_REACH
from bayeswarp.threads import spread

type State = tuple[np.ndarray, float, np.ndarray]  # a point, its log-density and its gradient


@dataclass(frozen=True, eq=False)
class Leaper:
    """One trial that leaps."""

    own: np.ndarray  # (warp basis,) its coordinates
    points: np.ndarray  # (mode, coordinate) the posterior's centre, with the trial in each mode

    def mode(self, point: np.ndarray) -> int:
        """Give the mode that the trial is nearest to."""
        return int(np.linalg.norm(self.points[:, self.own] - point[self.own], axis=1).argmin())


def leapers(posterior: Posterior) -> list[Leaper]:
    """Choose the trials that the templates hold most firmly."""
    jumps, origin = posterior.jumps, np.zeros(posterior.size)
    at, (peak, usual) = posterior.parameters(origin), posterior(origin)
    first, templates = posterior.target.terms.mode.size, posterior.target.templates.mode.size

    def jumped(row: int, step: np.ndarray) -> np.ndarray:
        return posterior.moved(origin, at, np.outer(np.arange(len(jumps.rows)) == row, step))

    def hold(row: int) -> float:
        step = next(step for step in jumps.steps[row] if step.any())
        force = (posterior(jumped(row, step))[1] - usual)[first : first + templates]
        return float(force @ force / 2)

    def followed(point: np.ndarray) -> np.ndarray:
        """Move templates and warps to where the gradient is as it is at the origin."""

        def loss(moving: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = posterior(np.append(point[:first], moving))
            return usual[first:] @ moving - value, (usual - gradient)[first:]

        options = {"maxfun": FOLLOWING_STEPS}
        found = minimize(loss, point[first:], jac=True, method="L-BFGS-B", options=options)
        return np.append(point[:first], found.x)

    def leaper(row: int) -> Leaper:
        steps = jumps.steps[row, jumps.probability[row] > 0]
        points = (followed(jumped(row, step)) for step in steps if step.any())
        likely = [point for point in points if posterior(point)[0] > peak - OUT_OF_REACH]
        return Leaper(posterior.jumping[row], np.array([origin, *likely]))

    holds = np.array(spread(hold, range(len(jumps.rows))))
    held = [row for row in np.argsort(-holds)[:MOST_LEAPERS] if holds[row] > HELD]
    return [trial for trial in spread(leaper, held) if len(trial.points) > 1]


def leapt(
    posterior: Posterior, trials: list[Leaper], state: State, rng: np.random.Generator
) -> State:
    """Offer some trials a leap to another mode, by Metropolis's rule."""
    for k in rng.integers(len(trials), size=LEAPS) if trials else ():
        trial, (point, logp, _) = trials[k], state
        here = trial.mode(point)
        there = (here + rng.integers(1, len(trial.points))) % len(trial.points)
        point = point + trial.points[there] - trial.points[here]
        if trial.mode(point) == there:
            reached, gradient = posterior(point)
            if reached - logp > -rng.exponential():
                state = point, reached, gradient
    return state
