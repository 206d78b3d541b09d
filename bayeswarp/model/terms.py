"""The model's parameters that have a normal prior, or a logarithm with one: one table of them.

The PyMC graph, the pilot fit, Laplace's draws, the sampler and the saved fit all read it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from bayeswarp.model.families import WarpBasis
from bayeswarp.model.priors import LogNormal, Priors
from bayeswarp.model.slopes import Slope

TEMPLATE = ("condition", "unit")
DIMENSIONS = {
    "total": TEMPLATE,
    "roughness": TEMPLATE,
    "warp_scale": ("warp_basis",),
    "effects": ("effect",),
    "gain_spread": ("unit",),
    "excess": ("unit", "level"),
    "shared_excess": ("level",),
    "lean": ("unit",),
    "action_odds": ("action",),
    "baseline": ("unit",),
    "lapse_odds": ("lapse",),
    "shared_gain": ("shared",),
}
# An excess is about that of the middle level times a power of the time scale, with some scatter.
MIDDLE_LEVEL, EXCESS_DECAY, EXCESS_DECAY_SIGMA, EXCESS_SCATTER = 2, 0.5, 0.6, 0.6
LEAN = LogNormal(0.2, 1.0)  # a third suits smooth swings, and zero suits lone bursts
ACTION_ODDS = LogNormal(1.0, 2.0)  # about as likely near either action as between them
LAPSE_ODDS = LogNormal(0.25, 1.75)  # of a trial with no response, where there are any
SHARED_GAIN = LogNormal(0.05, 1.5)  # from none to that of sleep and waking
SHAPE = LogNormal(1.0, 1.5)  # a learnt shape has the length 1, in its parts' median scales
# Where a part of a warp may be absent, its scale's median falls and its spread grows by these
# factors, which keeps the upper tail and puts mass near zero.
SPARSE_MEDIAN, SPARSE_SIGMA = 0.5, 1.4

FREE_TRIALS, HOLD = 100, 1 / 14  # see `held_in_ratio`

type Moments = tuple[np.ndarray, np.ndarray]  # a mean, and its covariance


@dataclass(frozen=True, eq=False)
class Term:
    """An array of parameters, whose *coordinates* have a normal prior.

    Attributes
    ----------
    shape : tuple of int
        It holds a zero where the model lacks this term.
    mean, covariance : ndarray, shapes (k,) and (k, k)
        Of each block of k coordinates: a row along the last axis, or with k = 1 each entry.
    factors : str, optional
        The name of the standard normal variable that a PyMC model makes correlated blocks from.
    positive : bool
        Whether the coordinates are the parameters' logarithms.
    """

    shape: tuple[int, ...]
    mean: np.ndarray
    covariance: np.ndarray
    factors: str | None = None
    positive: bool = True

    @property
    def size(self) -> int:
        """The number of parameters."""
        return math.prod(self.shape)

    @cached_property
    def root(self) -> np.ndarray:
        """The Cholesky factor of the covariance."""
        return np.linalg.cholesky(self.covariance)

    @cached_property
    def precision(self) -> np.ndarray:
        """The inverse of the covariance."""
        return np.linalg.inv(self.covariance)

    @property
    def centre(self) -> np.ndarray:
        """The coordinates' prior mean, in the term's shape."""
        return np.resize(self.mean, self.shape)

    def value(self, coordinates: np.ndarray) -> np.ndarray:
        """The parameters."""
        return np.exp(coordinates) if self.positive else coordinates

    def blocks(self, array: np.ndarray) -> np.ndarray:
        """Reshape an array of the term's shape to (block, k)."""
        return array.reshape(self.size // max(len(self.mean), 1), len(self.mean))

    def log_prior(self, coordinates: np.ndarray) -> float:
        """The log-density of coordinates, to a constant."""
        gap = self.blocks(coordinates) - self.mean
        return -float((gap @ self.precision * gap).sum()) / 2

    def posterior_covariance(self, information: np.ndarray) -> np.ndarray:
        """The blocks' covariance (block, k, k), from information on coordinates or pairs."""
        if information.shape == self.shape:
            information = self.blocks(information)[..., None] * np.eye(len(self.mean))
        return np.linalg.inv(self.precision[None] + information)

    def stepped(
        self, coordinates: np.ndarray, gradient: np.ndarray, information: np.ndarray
    ) -> np.ndarray:
        """Take a step of Fisher scoring, given the likelihood's gradient and information.

        Far from its best value, a scale's log-likelihood is an exponential in its logarithm, and
        curves as much as it slopes. Adding that curvature keeps the step under about 1.
        """
        pull = self.blocks(gradient) - (self.blocks(coordinates) - self.mean) @ self.precision
        covariance = self.posterior_covariance(information + self.positive * np.abs(gradient))
        return coordinates + np.matvec(covariance, pull).clip(-1, 1).reshape(self.shape)


def table(
    priors: Priors,
    basis: WarpBasis,
    sizes: Mapping[str, int],
    *,
    gain: bool,
    slopes: Sequence[Slope],
) -> dict[str, Term]:
    """Each of `DIMENSIONS` its shape and its prior."""
    shape = {name: tuple(sizes[dim] for dim in dims) for name, dims in DIMENSIONS.items()}
    frequency = 2.0 ** (np.arange(sizes["level"]) - MIDDLE_LEVEL)

    def over_levels(prior: LogNormal) -> Moments:
        return power_law(frequency, prior, EXCESS_DECAY, EXCESS_DECAY_SIGMA, EXCESS_SCATTER)

    mean, covariance = named_warp_scale(priors, basis)
    if sizes["action"]:
        mean, covariance = mean + np.log(SPARSE_MEDIAN), covariance * SPARSE_SIGMA**2
    return {
        "total": Term(shape["total"], *independent([priors.total])),
        "roughness": Term(shape["roughness"], *independent([priors.roughness])),
        "warp_scale": Term(shape["warp_scale"], mean, covariance, "scale_factors"),
        "effects": Term(
            shape["effects"],
            np.zeros(sizes["effect"]),
            np.diag([x.scale**2 for x in slopes]),
            positive=False,
        ),
        "gain_spread": Term((sizes["unit"] * gain,), *independent([priors.gain_spread])),
        "excess": Term(shape["excess"], *over_levels(priors.excess), "excess_factors"),
        # One unit has no other to share with.
        "shared_excess": Term(
            (sizes["level"] * (sizes["unit"] > 1),),
            *over_levels(priors.shared_excess),
            "shared_factors",
        ),
        "lean": Term((sizes["unit"] * (sizes["level"] > 0),), *independent([LEAN])),
        "action_odds": Term(shape["action_odds"], *independent([ACTION_ODDS])),
        "baseline": Term((sizes["unit"] * sizes["lapse"],), *independent([priors.total])),
        "lapse_odds": Term(shape["lapse_odds"], *independent([LAPSE_ODDS])),
        "shared_gain": Term(shape["shared_gain"], *independent([SHARED_GAIN])),
    }


def held_in_ratio(scales: Term, log_scale: Sequence[float], n_trials: int) -> Term:
    """The scales' prior, times a normal factor that keeps their ratios near learnt ones.

    This is empirical Bayes, for the many parts of a warp that events hardly inform. What the trials
    say of such a scale is a small remainder of a sum over them all, and a chain needs sweeps in
    proportion to the root of their number to feel it. A precision of `HOLD` for each trial past
    `FREE_TRIALS` bounds that. A trial with a known warp would bring 2, so scales that events do
    inform stay free, as does the factor common to all.
    """
    if len(log_scale) < 2 or n_trials <= FREE_TRIALS:
        return scales
    held = HOLD * (n_trials - FREE_TRIALS) * (np.eye(scales.size) - 1 / scales.size)
    covariance = np.linalg.inv(scales.precision + held)
    mean = covariance @ (scales.precision @ scales.mean + held @ np.array(log_scale))
    return replace(scales, mean=mean, covariance=covariance)


def independent(priors: Sequence[LogNormal]) -> Moments:
    """The moments of the logarithms of independent scales."""
    return np.log([prior.median for prior in priors]), np.diag([x.sigma**2 for x in priors])


def power_law(
    frequency: np.ndarray, first: LogNormal, decay: float, decay_sigma: float, scatter: float
) -> Moments:
    r"""The moments of log-scales that scatter about a falling power law.

    .. math:: \log s_j = \log a - b \log f_j + \epsilon_j

    Here :math:`f` is `frequency` and :math:`a` is `first`. :math:`b` is normal with the mean
    `decay` and the deviation `decay_sigma`, and :math:`\epsilon` with the deviation `scatter`.
    """
    log_frequency = np.log(frequency)
    covariance = first.sigma**2 + decay_sigma**2 * np.outer(log_frequency, log_frequency)
    mean = np.log(first.median) - decay * log_frequency
    return mean, covariance + scatter**2 * np.eye(len(frequency))


def named_warp_scale(priors: Priors, basis: WarpBasis) -> Moments:
    """The moments of the warps' log-scales, where no part is thought to be absent."""
    single = [priors.shift] * basis.family.shift + [priors.stretch] * basis.family.stretch
    single += [priors.end_power] * 2 * basis.steep_ends + [kink.prior for kink in basis.kinks]
    single += [priors.end_power] * len(basis.turns)
    mean, covariance = independent(single + [SHAPE] * len(basis.shapes))
    frequency = basis.waves[2] * basis.cells / basis.waves[1]
    cosines = power_law(
        frequency, priors.bend, priors.bend_decay, priors.bend_decay_sigma, priors.bend_scatter
    )
    return np.append(mean, cosines[0]), block_diag(covariance, cosines[1])
