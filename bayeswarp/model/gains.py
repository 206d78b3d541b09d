r"""The gains: factors of mean 1 on a trial's rates, each unit's own and one that all share.

A train's count is negative binomial, with the mean :math:`M a / b` and the dispersion
:math:`\kappa^2 + \kappa_0^2 / a`. The shared gain is Gamma, and the units update it in turn:
:math:`a` and :math:`b` are its shape and rate, times its prior variance :math:`\kappa_0^2`. Where
units have no gains of their own that is exact, and their order is immaterial.

Without it a population that is quieter on some trials would pass for a stretch, which also changes
all counts at once.
"""

from typing import Any

import numpy as np

from bayeswarp.model.kernel.arrays import Noise

MOST_EVENTS = 1e15  # of a train: the prior's tail goes beyond what a whole number holds


def updates(count: Any, mean: Any, own: Any, shared: Any) -> tuple[Any, Any]:
    """What trains add to a and to b, given both gains' variances. Takes NumPy or PyTensor."""
    weight = shared / (1 + own * mean)
    return weight * count, weight * mean


def posterior_gains(
    counts: np.ndarray, means: np.ndarray, own: Any, shared: Any, rng: np.random.Generator
) -> np.ndarray:
    """Draw the product (..., unit) of both gains, given the counts and the gains' variances."""
    common = 1.0
    if shared.size:
        a, b = (1 + x.sum(-1, keepdims=True) for x in updates(counts, means, own, shared))
        common = rng.gamma(a / shared, shared / b)
    return common * rng.gamma(1 / own + counts, 1 / (1 / own + common * means))


def new_counts(means: np.ndarray, noise: Noise, rng: np.random.Generator) -> np.ndarray:
    """Simulate counts (trial, unit)."""
    if not noise.gain_spread.size:
        return rng.poisson(np.minimum(means, MOST_EVENTS))
    counts, a, b = np.empty(means.shape, int), 1.0, 1.0
    owns, shared = noise.gain_spread**2, noise.shared_gain.sum() ** 2
    for u, (mean, own) in enumerate(zip(means.T, owns, strict=True)):
        variance = own + shared / a
        gain = rng.gamma(1 / variance, variance * a / b, len(mean))
        counts[:, u] = rng.poisson(np.minimum(mean * gain, MOST_EVENTS))
        to_a, to_b = updates(counts[:, u], mean, own, shared)
        a, b = a + to_a, b + to_b
    return counts
