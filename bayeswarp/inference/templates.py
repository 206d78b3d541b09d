"""Penalised fits of the templates, with the warps held still."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeswarp.inference.information import Retained, on_templates
from bayeswarp.inference.matrices import inverse_root, log_determinant, solve_positive
from bayeswarp.inference.newton import step_lengths
from bayeswarp.inference.tuning import RIDGE, SILENT
from bayeswarp.model.coordinates import TemplateAxes
from bayeswarp.model.design import Design
from bayeswarp.model.kernel.arrays import Scores
from bayeswarp.model.student import student_weight


@dataclass(frozen=True, eq=False)
class Templates:
    """The templates at their mode, with the state of their prior.

    Student's t on the differences is carried as a normal prior whose precision has a weight for
    each difference. The leading axes are (condition, unit).
    """

    design: Design
    coefficients: np.ndarray  # (..., coefficient) of the log-intensity
    log_roughness: np.ndarray
    weights: np.ndarray  # (..., difference)
    information: np.ndarray | None = None  # (..., coefficient, coefficient) from events and total
    given_others: np.ndarray | None = None  # the same once other units reveal what all share

    @classmethod
    def flat(cls, design: Design) -> "Templates":
        """Start each template at its unit's mean rate."""
        size, trials = design.splines.size, design.trials
        exposure = (design.membership * design.placement[:, 1]) @ trials.observed
        rate = (design.membership @ trials.counts + 0.5) / (exposure + 0.5)
        roughness, weights = design.terms["roughness"].centre, np.ones((*design.shape, size - 1))
        return cls(design, np.log(rate)[..., None] * np.ones(size), roughness, weights)

    def on(self, design: Design) -> "Templates":
        """Move the same curves to another design."""
        old, new = self.design.splines, design.splines
        if old == new:
            return replace(self, design=design)
        coefficients = new.through(old.curve(self.coefficients)(new.centres))
        flat = Templates.flat(design)
        return replace(flat, coefficients=coefficients, log_roughness=self.log_roughness)

    @cached_property
    def differences(self) -> np.ndarray:
        """The trend and the second differences, (..., difference)."""
        return self.coefficients @ self.design.splines.to_differences

    @cached_property
    def scale(self) -> np.ndarray:
        """The scale of the prior on each difference, (..., difference)."""
        return self.design.difference_scale(np.exp(self.log_roughness))

    @cached_property
    def rough_share(self) -> np.ndarray:
        """The share (..., difference) of each prior variance that is the roughness's."""
        return 1 - (self.design.fixed_difference_scale / self.scale) ** 2

    @cached_property
    def precision(self) -> np.ndarray:
        """The precision of the prior on each difference, (..., difference)."""
        return self.weights / self.scale**2

    @cached_property
    def penalty(self) -> np.ndarray:
        """The precision of the prior on the coefficients, (..., coefficient, coefficient)."""
        penalty = self.design.splines.penalty(self.precision)
        np.einsum("...ii->...i", penalty)[:] += RIDGE
        return penalty

    @cached_property
    def root(self) -> np.ndarray:
        """A triangular root (..., coefficient, axis) of the covariance, given the warps."""
        return inverse_root(self.information + self.penalty)

    @property
    def _difference_root(self) -> np.ndarray:
        return self.design.splines.to_differences.T @ self.root

    @cached_property
    def explained(self) -> np.ndarray:
        """The share (..., difference) of each difference's prior variance that events explain."""
        root = self._difference_root
        return (1 - self.precision * np.vecdot(root, root)).clip(0, 1)

    @cached_property
    def _log_total(self) -> tuple[np.ndarray, np.ndarray]:
        """The logarithm of each template's integral, and its gradient in the coefficients."""
        splines = self.design.splines
        mass = np.exp(self.coefficients @ splines.at_nodes.T) * splines.window_weights
        return np.log(mass.sum(-1)), mass @ splines.at_nodes / mass.sum(-1, keepdims=True)

    @cached_property
    def prior_gradient(self) -> np.ndarray:
        """The gradient (..., coefficient) of the log-prior."""
        (log_total, on_total), total = self._log_total, self.design.terms["total"]
        rough = (self.differences * self.precision) @ self.design.splines.to_differences.T
        return -rough - on_total * ((log_total - total.mean) * total.precision)[..., None]

    def improved(self, scores: Scores, exposure: np.ndarray, retained: Retained) -> "Templates":
        """Take a step of Fisher scoring. `exposure` (..., node) is a Poisson process's."""
        design, splines, total = self.design, self.design.splines, self.design.terms["total"]
        rate = np.exp(self.coefficients @ splines.at_nodes.T)
        mass = np.maximum(exposure, 0) * rate
        gradient = scores.event_sums - (scores.exposure * rate) @ splines.at_nodes
        gradient += self.prior_gradient
        levels = np.stack([self._log_total[1], mass @ splines.at_nodes], axis=-2)
        weights = np.broadcast_arrays(total.precision[0, 0], -self._lost_to_gain(mass, retained))
        alone, information = on_templates(mass, retained, levels, np.stack(weights, axis=-1))
        step = solve_positive(alone + self.penalty, gradient)

        # Along the step, the log-likelihood curves as an exponential does.
        rise, prior = step @ splines.at_nodes.T, np.vecdot(step, np.matvec(self.penalty, step))
        slope = np.vecdot(gradient, step)
        weight = (slope - prior).clip(0) / (np.vecdot(mass, rise**2) + 1e-300)

        def gain(length: np.ndarray, which: np.ndarray) -> np.ndarray:
            t = np.unravel_index(which, design.shape)
            moved = length[:, None] * rise[t]
            curve = np.vecdot(mass[t] + 1e-9 * rate[t], np.expm1(moved) - moved)
            return length * (slope[t] - length * prior[t] / 2) - weight[t] * curve

        length = step_lengths(gain, slope.size, tries=16).reshape(*design.shape, 1)
        coefficients = self.coefficients + length * step
        return replace(self, coefficients=coefficients, information=information, given_others=alone)

    def _lost_to_gain(self, mass: np.ndarray, retained: Retained) -> np.ndarray:
        """What the gains take from the information on each template's expected count."""
        if not retained.noise.gain_spread.size:
            return np.zeros(self.design.shape)
        trains = (
            self.design.membership[:, retained.rows] @ self.design.trials.observed[retained.rows]
        )
        variance = retained.noise.gain_spread**2
        return variance / (self.design.tempering.power * trains + 1e-9 + mass.sum(-1) * variance)

    @cached_property
    def on_roughness(self) -> np.ndarray:
        """The information on each template's log roughness."""
        share, root = self.rough_share, np.sqrt(self.precision)[..., None] * self._difference_root
        explained = np.eye(share.shape[-1]) - root @ root.mT
        return 2 * np.vecdot(share, np.matvec(explained**2, share))

    def with_prior_updated(self) -> "Templates":
        """Move the roughness and the differences' weights up the marginal likelihood."""
        squares, freedom = self.precision * self.differences**2, self.explained
        gradient = np.vecdot(squares - freedom, self.rough_share)
        term, tails = self.design.terms["roughness"], self.design.model.priors.tails
        return replace(
            self,
            log_roughness=term.stepped(
                self.log_roughness, gradient, 2 * np.vecdot(freedom, self.rough_share)
            ),
            weights=student_weight((squares + 1 - freedom) / self.weights, tails),
        )

    @property
    def freedom(self) -> float:
        """The effective number of the templates' parameters."""
        return float(self.explained.sum())

    @property
    def resolved(self) -> float:
        """The most of a second difference's variance that events explain, at even knots."""
        return float((self.explained * (self.rough_share > 0.5)).max())

    @property
    def narrowest_peak(self) -> float:
        """The least standard deviation of a normal curve that bends as a template does at a top."""
        splines = self.design.splines
        log_rate = self.coefficients @ splines.at_nodes.T
        middle = log_rate[..., 1:-1]
        top = (middle >= log_rate[..., :-2]) & (middle >= log_rate[..., 2:])
        top &= middle > log_rate.max(axis=-1, keepdims=True) + np.log(SILENT)
        return np.diff(splines.nodes)[0] / np.sqrt(
            np.max(-np.diff(log_rate, 2)[top], initial=1e-12)
        )

    @cached_property
    def log_evidence(self) -> float:
        """The templates' part of the log marginal likelihood, to a constant."""
        splines, tails = self.design.splines, self.design.model.priors.tails
        with_level = np.column_stack(
            [splines.to_differences, np.full(splines.size, 1 / splines.size)]
        )
        normal = (np.log(self.precision) - self.precision * self.differences**2).sum(-1) / 2
        mixing = tails / 2 * (np.log(self.weights) - self.weights + 1).sum(-1)
        volume = (
            np.linalg.slogdet(with_level)[1] - log_determinant(self.given_others + self.penalty) / 2
        )
        roughness = self.design.terms["roughness"].log_prior(self.log_roughness)
        return float((normal + mixing + volume).sum()) + roughness

    def axes(self) -> TemplateAxes:
        """The axes on which the differences' prior and likelihood are both diagonal."""
        # Far out in its tail, a Student's t curves less than the normal that stands in for it.
        tails = self.design.model.priors.tails
        curved = replace(self, weights=self.weights**2 * tails / (tails + 1))
        root = np.linalg.qr(curved._difference_root.mT, mode="r").mT
        follows = (self.scale[..., [self.design.plain_difference]] / self.scale) ** 2
        precision = curved.precision * follows * (self.rough_share > 0)
        share, rotation = np.linalg.eigh(root.mT @ (precision[..., None] * root))
        axes = root @ rotation
        mode = np.linalg.solve(axes, self.differences[..., None])[..., 0]
        return TemplateAxes(mode, axes, share.clip(0, 1))
