"""Penalised fits of the templates, with the warps held still."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeswarp.inference.curvature import Curvature
from bayeswarp.inference.newton import climb
from bayeswarp.model.design import Design
from bayeswarp.model.kernel import Scores


@dataclass(frozen=True, eq=False)
class Templates:
    """The templates at their mode, with the state of their prior.

    The Student's t prior on the bends is carried as a normal one whose precision has a weight
    for each bend. The leading axes are (condition, unit).
    """

    design: Design
    coefficients: np.ndarray  # (..., coefficient) of the log-intensity
    roughness: np.ndarray
    weights: np.ndarray  # (..., bend)
    information: Curvature  # from the events and the total

    @classmethod
    def flat(cls, design: Design) -> "Templates":
        """Start each template at its unit's mean rate."""
        size, trials = design.splines.size, design.trials
        exposure = (design.membership * design.placement[:, 1]) @ trials.observed
        rate = (design.membership @ trials.counts + 0.5) / (exposure + 0.5)
        return cls(
            design,
            coefficients=np.log(rate)[..., None] * np.ones(size),
            roughness=np.full(design.shape, design.model.priors.roughness.median),
            weights=np.ones((*design.shape, size - 1)),
            information=Curvature(
                np.zeros((4, *design.shape, size)), np.zeros((*design.shape, size, 1))
            ),
        )

    def on(self, design: Design) -> "Templates":
        """Move the same curves to another resolution."""
        old, new = self.design.splines, design.splines
        centres = (np.arange(new.size) - 1 - new.before) / new.intervals
        coefficients = old.curve(self.coefficients)(np.clip(centres, *old.domain))
        return replace(Templates.flat(design), coefficients=coefficients, roughness=self.roughness)

    @cached_property
    def bends(self) -> np.ndarray:
        """The trend and the second differences, (..., bend)."""
        return self.coefficients @ self.design.splines.to_bends

    @cached_property
    def bend_scale(self) -> np.ndarray:
        """The scale of the prior on each bend, (..., bend)."""
        fixed = self.design.fixed_bend_scale
        return np.hypot(fixed, self.roughness[..., None] * (np.arange(len(fixed)) > 0))

    @cached_property
    def rough_share(self) -> np.ndarray:
        """The share (..., bend) of each bend's prior variance that is the roughness's."""
        return 1 - (self.design.fixed_bend_scale / self.bend_scale) ** 2

    @cached_property
    def bend_precision(self) -> np.ndarray:
        """The precision of the prior on each bend, (..., bend)."""
        return self.weights / self.bend_scale**2

    @cached_property
    def penalty(self) -> Curvature:
        """The precision of the prior on the coefficients."""
        splines, precision = self.design.splines, self.bend_precision
        trend = splines.to_bends[:, :1] * np.sqrt(precision[..., None, :1])
        return Curvature(precision[..., 1:] @ splines.difference_products[:, None], trend)

    @cached_property
    def curvature(self) -> Curvature:
        """The precision of the coefficients, given the warps."""
        return self.information + self.penalty

    @cached_property
    def covariance(self) -> np.ndarray:
        """Its inverse, (..., coefficient, coefficient)."""
        return self.curvature.solve(np.eye(self.design.splines.size))

    @cached_property
    def unexplained(self) -> np.ndarray:
        """The share (..., bend) of each bend's prior variance that the events leave."""
        variance = self.curvature.variances(self.design.splines.to_bends)
        return np.clip(variance * self.bend_precision, 0, 1)

    def improved(self, scores: Scores, mean_gain: np.ndarray, steps: int = 1) -> "Templates":
        """Take Newton steps on the events and exposures in `scores`.

        Dividing the exposure by the mean gain keeps the gains from holding a wrong level in place.
        """
        splines, prior = self.design.splines, self.design.model.priors.total
        exposure = np.maximum(scores.exposure, 0) / mean_gain[..., None]

        def objective(coefficients: np.ndarray) -> np.ndarray:
            rate = np.exp(np.minimum(coefficients @ splines.at_nodes.T, 200))
            excess = np.log(rate @ splines.window_weights / prior.median) / prior.sigma
            bends = coefficients @ splines.to_bends
            return (
                (scores.event_sums * coefficients).sum(-1)
                - (exposure * rate).sum(-1)
                - ((self.bend_precision * bends**2).sum(-1) + excess**2) / 2
            )

        coefficients, value = self.coefficients, objective(self.coefficients)
        for _ in range(steps):
            rate = np.exp(coefficients @ splines.at_nodes.T)
            total = (rate @ splines.window_weights)[..., None]
            pull = (rate * splines.window_weights / total) @ splines.at_nodes / prior.sigma
            gradient = (
                scores.event_sums
                - (exposure * rate) @ splines.at_nodes
                - (coefficients @ splines.to_bends * self.bend_precision) @ splines.to_bends.T
                - pull * np.log(total / prior.median) / prior.sigma
            )
            information = Curvature(
                (exposure * rate) @ splines.node_products[:, None], pull[..., None]
            )
            step = (information + self.penalty).solve(gradient[..., None])[..., 0]
            coefficients, improved = climb(objective, coefficients, step, value)
            if np.max(improved - value) < 0.01:
                break
            value = improved
        return replace(self, coefficients=coefficients, information=information)

    def with_prior_updated(self) -> "Templates":
        """Move the roughness and the bends' weights up the marginal likelihood."""
        priors = self.design.model.priors
        squares = self.bend_precision * self.bends**2
        observed, freedom = np.vecdot([squares, 1 - self.unexplained], self.rough_share)
        precision = priors.roughness.sigma**-2
        gradient = observed - freedom - precision * np.log(self.roughness / priors.roughness.median)
        step = gradient / (observed + freedom + precision)
        weights = (priors.tails + 1) / (priors.tails + (squares + self.unexplained) / self.weights)
        return replace(self, roughness=self.roughness * np.exp(step), weights=weights)

    @property
    def log_roughness(self) -> tuple[np.ndarray, np.ndarray]:
        """The posterior mean and standard deviation of each template's log roughness."""
        information = 2 * (((1 - self.unexplained) * self.rough_share) ** 2).sum(-1)
        prior = self.design.model.priors.roughness
        return np.log(self.roughness), (information + prior.sigma**-2) ** -0.5

    @property
    def log_evidence(self) -> float:
        """The templates' part of the log marginal likelihood, to a constant."""
        priors, precision = self.design.model.priors, self.bend_precision
        to_coefficients = np.linalg.slogdet(
            np.column_stack([self.design.splines.to_bends, np.full(precision.shape[-1] + 1, 1.0)])
        )[1] - np.log(precision.shape[-1] + 1)
        normal = (np.log(precision) - precision * self.bends**2).sum(-1) / 2 + to_coefficients
        mixing = priors.tails / 2 * (np.log(self.weights) - self.weights + 1).sum(-1)
        scale = (np.log(self.roughness / priors.roughness.median) / priors.roughness.sigma) ** 2
        return float((normal + mixing - (scale + self.curvature.log_determinant) / 2).sum())
