"""The pilot fit: a mode of templates and warps, with the scales set by marginal likelihood.

At the joint mode the scales collapse to zero, so each is moved instead up Laplace's approximation
to its marginal likelihood. The curvature is kept in blocks, one a template and one a trial.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from bayeswarp.inference.newton import climb
from bayeswarp.inference.templates import Templates
from bayeswarp.inference.warp_modes import WarpPosterior
from bayeswarp.model.coordinates import Coordinates
from bayeswarp.model.design import Design
from bayeswarp.model.kernel import Scores, count_terms


@dataclass(frozen=True, eq=False)
class Pilot:
    """A point estimate of every parameter, and the curvature round it."""

    templates: Templates
    warps: np.ndarray  # (trial, warp basis)
    scale: np.ndarray  # (warp basis,)
    spread: np.ndarray  # (unit,)
    doubt: np.ndarray | None = None  # (node, trial, warp basis) see `averaged_scores`

    @classmethod
    def start(cls, design: Design, warps: np.ndarray, scale: np.ndarray) -> "Pilot":
        """Begin from given warps, with flat templates."""
        spread = np.zeros(design.trials.n_units)
        return cls(Templates.flat(design), design.centred(warps), scale, spread)

    @property
    def design(self) -> Design:
        """The design that is being fitted."""
        return self.templates.design

    @cached_property
    def given_templates(self) -> WarpPosterior:
        """The posterior of each trial's warp, at these templates."""
        return WarpPosterior(self.design, self.templates.coefficients, self.scale, self.spread)

    @cached_property
    def scores(self) -> Scores:
        """The likelihood of every trial, and its derivatives."""
        return self.design.score(self.given_templates.tables, self.warps, self.spread)

    @cached_property
    def warp_covariance(self) -> np.ndarray:
        """The covariance of each trial's coefficients, given the templates."""
        information = self.given_templates.information(self.warps, np.arange(len(self.warps)))
        return np.linalg.inv(information + np.diag(self.scale**-2.0))

    def settled(self, rounds: int, tolerance: float = 0.02) -> "Pilot":
        """Improve templates, warps and scales in turn, until they move by less than `tolerance`."""
        pilot = self.with_templates_fitted(2).with_spread_fitted()
        for _ in range(rounds):
            before = pilot
            pilot = pilot.with_warps_improved().with_templates_fitted(1)
            moved = np.sqrt(np.mean((pilot.warps - before.warps) ** 2, axis=0)) / pilot.scale
            rescaled = np.log(pilot.scale / before.scale)
            smoothed = np.log(pilot.templates.roughness / before.templates.roughness)
            if np.abs(np.concatenate([moved, rescaled, smoothed.ravel()])).max() < tolerance:
                break
        return pilot.with_spread_fitted()

    def with_templates_fitted(self, rounds: int) -> "Pilot":
        """Fit the templates and their roughness to the events as they are now aligned."""
        templates, mean_gain = self.templates, self._mean_gain(self.scores)
        scores = self.averaged_scores(np.arange(len(self.warps)))
        for n in range(rounds):
            if n or templates.information.bands.any():
                templates = templates.with_prior_updated()
            templates = templates.improved(scores, mean_gain, steps=1 if rounds == 1 else 6)
        return replace(self, templates=templates)

    def averaged_scores(self, rows: np.ndarray) -> Scores:
        """Average what some trials say of the templates over the doubt in their warps.

        At their modes, warps have aligned the noise too, and make a template that is too sharp.
        """
        if self.doubt is None:
            return self.design.score(
                self.given_templates.tables, self.warps[rows], self.spread, rows
            )
        warps = np.concatenate(self.warps[rows] + self.doubt[:, rows])
        n = len(self.doubt)
        scores = self.design.score(
            self.given_templates.tables, warps, self.spread, np.tile(rows, n)
        )
        return scores._replace(event_sums=scores.event_sums / n, exposure=scores.exposure / n)

    def _typical_departures(self) -> np.ndarray:
        """Give a quadrature rule: a few departures of each warp from its mode, in pairs."""
        pairs = int(np.clip(100 // len(self.warps), 1, 4))
        nodes = np.random.default_rng(0).choice([-1.0, 1.0], (pairs, *self.warps.shape))
        nodes *= np.sqrt(1 - self.design.averaging.sum(axis=0))[:, None]
        departures = np.matvec(np.linalg.cholesky(self.warp_covariance), nodes)
        return np.concatenate([departures, -departures])

    def without(self, held_out: np.ndarray) -> WarpPosterior:
        """Give the warps' posterior at templates that have not seen some trials."""
        rows = np.setdiff1d(np.arange(len(self.warps)), held_out)
        templates = self.templates.improved(
            self.averaged_scores(rows), np.ones(self.design.shape), steps=4
        )
        return replace(self.given_templates, templates=templates.coefficients)

    def with_warps_improved(self, rescale: bool = True) -> "Pilot":
        """Take a Newton step on the warps that keeps their sum at zero, and one on their scales."""
        design, rows = self.design, np.arange(len(self.warps))
        if not design.basis.size:
            return self
        gradient = self.scores.warp_gradient - self.warps / self.scale**2
        step = np.matvec(self.warp_covariance, gradient)
        multiplier = self.constraint_force(self.warps + step)

        def lagrangian(warps: np.ndarray) -> np.ndarray:
            return self.given_templates.log_density(warps, rows) - np.vecdot(multiplier, warps)

        step -= np.matvec(self.warp_covariance, multiplier)
        warps, _ = climb(lagrangian, self.warps, step, lagrangian(self.warps))
        warps = design.centred(warps)
        if not rescale:
            return replace(self, warps=warps)
        doubt = self._typical_departures()
        return replace(self, warps=warps, scale=self._next_scale(warps), doubt=doubt)

    def constraint_force(self, warps: np.ndarray) -> np.ndarray:
        """Give the force on each trial that brings warps (..., trial, basis) to sum to zero."""
        membership = self.design.membership
        summed = np.linalg.inv(np.tensordot(membership, self.warp_covariance, 1))
        return np.matvec(summed, membership @ warps)[..., self.design.condition, :]

    @cached_property
    def explained(self) -> np.ndarray:
        """The share (trial, warp basis) of each coefficient's prior variance that events explain.

        The zero sum takes one trial's worth from each condition.
        """
        share = 1 - self.warp_covariance.diagonal(axis1=1, axis2=2) / self.scale**2
        return np.clip(share, 0, 1) * (1 - self.design.averaging.sum(axis=0))[:, None]

    def _next_scale(self, warps: np.ndarray) -> np.ndarray:
        mean, covariance = self.design.model.priors.log_warp_scale(self.design.basis)
        precision = np.linalg.inv(covariance)
        observed, freedom = ((warps / self.scale) ** 2).sum(0), self.explained.sum(0)
        gradient = observed - freedom - precision @ (np.log(self.scale) - mean)
        step = np.linalg.solve(np.diag(observed + freedom) + precision, gradient)
        return self.scale * np.exp(np.clip(step, -1, 1))

    def _mean_gain(self, scores: Scores) -> np.ndarray:
        variance = self.spread**2
        gain = (1 + self.design.trials.counts * variance) / (1 + scores.expected * variance)
        return self.design.averaging @ gain

    @cached_property
    def log_spread(self) -> tuple[np.ndarray, np.ndarray]:
        """The posterior mean and standard deviation of each unit's log gain spread, on a grid."""
        prior = self.design.model.priors.gain_spread
        z = np.linspace(-4, 3, 71)[:, None]
        grid = np.log(prior.median) + prior.sigma * z
        counts, expected = self.design.trials.counts, self.scores.expected

        def log_likelihood(spread: float) -> np.ndarray:
            terms, _ = count_terms(self.design.data.first_event, np.full_like(self.spread, spread))
            return (terms - (counts + spread**-2) * np.log1p(expected * spread**2)).sum(0)

        weight = softmax([log_likelihood(x) for x in np.exp(grid[:, 0])] - z**2 / 2, axis=0)
        mean = (weight * grid).sum(0)
        variance = (weight * (grid - mean) ** 2).sum(0) + (grid[1] - grid[0]) ** 2 / 12
        return mean, np.sqrt(variance)

    def with_spread_fitted(self) -> "Pilot":
        """Fit the spread of the gains, where the model has them."""
        return replace(self, spread=np.exp(self.log_spread[0])) if self.design.model.gain else self

    @cached_property
    def log_total(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation (condition, unit) of each template's log total."""
        expected, design = self.scores.expected, self.design
        information = design.membership @ (expected / (1 + expected * self.spread**2))
        return (
            design.splines.log_area(self.templates.coefficients),
            (information + design.model.priors.total.sigma**-2) ** -0.5,
        )

    @cached_property
    def log_scale_covariance(self) -> np.ndarray:
        """The posterior covariance of the warps' log-scales."""
        prior = self.design.model.priors.log_warp_scale(self.design.basis)[1]
        return np.linalg.inv(np.linalg.inv(prior) + np.diag(2 * (self.explained**2).sum(0)))

    @cached_property
    def log_evidence(self) -> float:
        """Laplace's approximation to the log marginal likelihood, to a constant."""
        mean, covariance = self.design.model.priors.log_warp_scale(self.design.basis)
        gap = np.log(self.scale) - mean
        warps = (
            np.linalg.slogdet(self.warp_covariance)[1].sum() / 2
            - len(self.warps) * np.log(self.scale).sum()
            - ((self.warps / self.scale) ** 2).sum() / 2
            - gap @ np.linalg.solve(covariance, gap) / 2
        )
        counts = count_terms(self.design.data.first_event, self.spread)[0].sum()
        return float(
            self.scores.log_likelihood.sum() + counts + warps + self.templates.log_evidence
        )

    def coordinates(self) -> Coordinates:
        """Give the coordinates in which the posterior is nearly a standard normal."""
        # Far out in its tail, a Student's t curves less than the normal that stands in for it.
        tails, to_bends = self.design.model.priors.tails, self.design.splines.to_bends
        curvature = self.templates.weights**2 * tails / (tails + 1)
        templates = replace(self.templates, weights=curvature)
        root = np.linalg.cholesky(to_bends.T @ templates.covariance @ to_bends)
        precision = templates.bend_precision * templates.rough_share
        bend_share, rotation = np.linalg.eigh(root.mT @ (precision[..., None] * root))
        bend_axes = root @ rotation

        deviation = np.sqrt(self.warp_covariance.diagonal(axis1=1, axis2=2))
        correlation = self.warp_covariance / deviation[:, None] / deviation[..., None]
        mean, covariance = self.design.model.priors.log_warp_scale(self.design.basis)
        to_factors = np.linalg.inv(np.linalg.cholesky(covariance))
        return Coordinates(
            log_total=np.stack(self.log_total),
            log_roughness=np.stack(templates.log_roughness),
            log_spread=np.stack(self.log_spread),
            bend_mode=np.linalg.solve(bend_axes, templates.bends[..., None])[..., 0],
            bend_axes=bend_axes,
            bend_share=np.clip(bend_share, 0, 1),
            factor_mode=to_factors @ (np.log(self.scale) - mean),
            factor_axes=_power(to_factors @ self.log_scale_covariance @ to_factors.T, 0.5),
            warp_mode=self.warps,
            scale_mode=self.scale,
            warp_deviation=deviation,
            warp_axes=_power(correlation, 0.5),
            warp_mean_axes=_power(correlation.mean(axis=0), -0.5),
            condition_means=self.design.averaging,
            condition_members=self.design.membership.T,
        )


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values[..., None, :] ** exponent) @ vectors.mT
