"""The pilot fit: a mode of templates and warps, with the scales set by marginal likelihood.

At the joint mode the scales collapse to zero, so each is moved instead up Laplace's approximation
to its marginal likelihood. The curvature is kept in blocks, one a template and one a trial.

- A warp steps by V (g - m), for its gradient g and its covariance V. One multiplier m for each
  condition keeps the sum at zero. Student's t enters as a weight on a normal's precision.
- Templates take a step of Fisher scoring. The gradient is averaged over a few draws of each warp,
  since warps at their modes have aligned the noise too.
- A log-scale has the slope sum(w^2 / s^2) - sum(1 - V / s^2): what was seen, less the share that
  the events explain. It takes a scoring step on that and its prior.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeswarp.inference import tuning
from bayeswarp.inference.information import Retained
from bayeswarp.inference.newton import step_lengths
from bayeswarp.inference.templates import Templates
from bayeswarp.inference.warp_modes import WarpPosterior
from bayeswarp.model.design import Design
from bayeswarp.model.kernel.arrays import Noise, Scores

OF_TEMPLATES = ("total", "roughness")  # the terms that `Templates` fits


@dataclass(frozen=True, eq=False)
class Pilot:
    """A point estimate of every parameter, and the curvature round it."""

    templates: Templates
    warps: np.ndarray  # (trial, warp basis)
    terms: dict[str, np.ndarray]  # the coordinates of the other terms
    centre: np.ndarray  # (condition, warp basis) of the warps' prior, which odd trials move from 0
    departures: np.ndarray | None = None  # (node, trial, warp basis) see `averaged_scores`

    @classmethod
    def start(cls, design: Design, warps: np.ndarray, scale: np.ndarray) -> "Pilot":
        """Begin from given warps and their scales, with flat templates."""
        terms = {name: x.centre for name, x in design.terms.items() if name not in OF_TEMPLATES}
        terms["warp_scale"] = np.log(scale)
        centre = np.zeros((design.shape[0], design.basis.size))
        return cls(Templates.flat(design), design.centred(warps), terms, centre)

    def on(self, design: Design) -> "Pilot":
        """Move to finer knots or leaves. A new level starts at the excess of the one above it."""
        level = np.minimum(range(design.polya.levels), self.design.polya.levels - 1).astype(int)
        deeper = {
            x: self.terms[x][..., level] for x in ("excess", "shared_excess") if self.terms[x].size
        }
        return replace(self, templates=self.templates.on(design), terms=self.terms | deeper)

    def as_start_of(self, design: Design) -> "Pilot":
        """Carry this fit over to a wider family on the same trials, or to the other action."""
        kept = np.equal.outer(np.array(self.design.basis.names), design.basis.names)
        fresh = design.terms["warp_scale"].centre - np.log(2)
        terms = self.terms | {
            "warp_scale": np.where(kept.any(axis=0), self.terms["warp_scale"] @ kept, fresh),
        }
        for name in ("effects", "action_odds", "baseline", "lapse_odds"):
            terms[name] = design.terms[name].centre
        return Pilot(self.templates, self.warps @ kept, terms, self.centre @ kept).on(design)

    def tempered(self) -> Design:
        """The design with the tempering that this fit's noise calls for."""
        if not self.design.polya.levels:
            return self.design
        return replace(
            self.design, tempering=Retained(self.design, self.noise, self.rows).tempering()
        )

    @property
    def design(self) -> Design:
        """The design that is being fitted."""
        return self.templates.design

    @cached_property
    def scale(self) -> np.ndarray:
        """The scale (warp basis,) of the warps' prior."""
        return np.exp(self.terms["warp_scale"])

    @cached_property
    def noise(self) -> Noise:
        """The noise, as the likelihood takes it."""
        terms = self.design.terms
        return self.design.noise({name: terms[name].value(x) for name, x in self.terms.items()})

    @cached_property
    def given_templates(self) -> WarpPosterior:
        """The posterior of each trial's warp, at these templates."""
        design = self.design
        mean = design.effect_map[:, :-1] @ self.terms["effects"] + self.centre[design.condition]
        return WarpPosterior(design, self.templates.coefficients, mean, self.scale, self.noise)

    @property
    def is_nearer_area(self) -> bool:
        """Whether the action is nearer to keeping counts than to keeping rates."""
        return self.design.exponent(self.noise.action_odds) > 0.5

    @property
    def rows(self) -> np.ndarray:
        """Every trial."""
        return np.arange(len(self.warps))

    @cached_property
    def scores(self) -> Scores:
        """The likelihood of every trial, and its derivatives."""
        return self.design.score(self.given_templates.tables, self.warps, self.noise)

    @cached_property
    def prior_precision(self) -> np.ndarray:
        """The precision (trial, warp basis) of the normal that stands in for the warps' prior."""
        return self.given_templates.prior_precision(self.warps, self.rows)

    @cached_property
    def warp_covariance(self) -> np.ndarray:
        """The covariance of each trial's coefficients, given the templates."""
        return np.linalg.inv(self.given_templates.precision(self.warps, self.rows))

    @cached_property
    def explained(self) -> np.ndarray:
        """The share (trial, warp basis) of each coefficient's prior variance that events explain.

        The zero sum takes one trial's worth from each condition.
        """
        share = 1 - self.warp_covariance.diagonal(axis1=1, axis2=2) * self.prior_precision
        return np.clip(share, 0, 1) * (1 - self.design.averaging.sum(axis=0))[:, None]

    def begun(self) -> "Pilot":
        """Fit the templates, if they are still flat."""
        flat = self.templates.information is None
        return self.with_templates_fitted(tuning.FIRST_STEPS) if flat else self

    def settled(self, rounds: int, tolerance: float = tuning.SETTLED) -> "Pilot":
        """Improve warps, templates and scales in turn, until they move by less than `tolerance`."""
        pilot = self.begun()
        for _ in range(rounds):
            before, pilot = pilot, pilot.with_warps_improved().with_templates_fitted(1)
            moves = [(pilot.warps - before.warps) / pilot.scale]
            moves += [pilot.templates.log_roughness - before.templates.log_roughness]
            moves += [pilot.terms[name] - x for name, x in before.terms.items()]
            if max(np.sqrt(np.mean(move**2)) for move in moves if move.size) < tolerance:
                break
        return pilot

    def with_templates_fitted(self, rounds: int, noise: bool = True) -> "Pilot":
        """Fit the templates, their roughness and the noise to the events as they are aligned."""
        pilot = self
        for _ in range(rounds):
            templates, (scores, exposure) = pilot.templates, pilot.averaged_scores(self.rows)
            retained = Retained(self.design, pilot.noise, self.rows)
            terms = pilot.terms
            if templates.information is not None:  # flat templates would pass for noise
                templates = templates.with_prior_updated()
                terms = pilot._with_noise_stepped(scores, retained) if noise else terms
            pilot = replace(
                pilot, templates=templates.improved(scores, exposure, retained), terms=terms
            )
        return pilot

    def averaged_scores(self, rows: np.ndarray, pairs: int = 4) -> tuple[Scores, np.ndarray]:
        """Average some trials' scores over their warps' uncertainty, with their Poisson exposure.

        At their modes, warps have aligned the noise too. They would make a template that is too
        sharp, and leave too little to the noise.
        """
        design, tables = self.design, self.given_templates.tables
        departures = (
            np.zeros((1, *self.warps.shape)) if self.departures is None else self.departures
        )
        warps = self.warps[rows] + departures[: 2 * pairs, rows]
        n, each = len(warps), (np.concatenate(warps), np.tile(rows, len(warps)))
        scores = plain = design.score(tables, each[0], self.noise, each[1])
        if design.polya.levels or len(design.partition.bins):
            responds = np.ones(len(self.warps))
            responds[rows] = scores.responds.reshape(n, -1).mean(axis=0)
            noise = design.poisson(self.noise)._replace(mean_gain=responds)
            plain = design.plain.score(tables, each[0], noise, each[1])
        averaged = scores._replace(
            expected=scores.expected.reshape(n, len(rows), -1).mean(axis=0),
            responds=scores.responds.reshape(n, -1).mean(axis=0),
            event_sums=scores.event_sums / n,
            exposure=scores.exposure / n,
            noise_gradient=Noise(*(x / n for x in scores.noise_gradient)),
        )
        return averaged, plain.exposure / n

    def without(self, held_out: np.ndarray) -> WarpPosterior:
        """The warps' posterior at templates that have not seen some trials."""
        retained, pilot = Retained(self.design, self.noise, np.setdiff1d(self.rows, held_out)), self
        for _ in range(tuning.HELD_OUT_STEPS):
            templates = pilot.templates.improved(
                *pilot.averaged_scores(retained.rows, pairs=1), retained
            )
            pilot = replace(pilot, templates=templates)
        return pilot.given_templates

    def with_warps_improved(self, rescale: bool = True) -> "Pilot":
        """Take a Newton step on the warps that keeps their sum at zero, and one on their prior."""
        design, posterior, covariance = self.design, self.given_templates, self.warp_covariance
        if not design.basis.size:
            return replace(self, terms=self.terms | {"effects": self._next_effects(self.warps)})
        gradient = self.scores.warp_gradient - (self.warps - posterior.mean) * self.prior_precision
        step = np.matvec(covariance, gradient)
        multiplier = self.constraint_force(self.warps + step)
        step -= np.matvec(covariance, multiplier)
        value = self.scores.log_likelihood.sum(-1) + posterior.log_prior(self.warps, self.rows)

        def gain(length: np.ndarray, rows: np.ndarray) -> np.ndarray:
            move = length[:, None] * step[rows]
            reached = posterior.log_density(self.warps[rows] + move, rows)
            return reached - value[rows] - np.vecdot(multiplier[rows], move)

        # Steps of unequal length no longer sum to zero, and centring them moves every trial.
        lengths = step_lengths(gain, len(step))
        together = design.centred(lengths[:, None] * step)

        def joint_gain(length: np.ndarray, _: np.ndarray) -> np.ndarray:
            reached = posterior.log_density(self.warps + length * together, self.rows)
            return np.sum(reached - value, keepdims=True)

        if lengths.min() < 1:
            together *= step_lengths(joint_gain, 1)
        warps = design.centred(self.warps + together)
        if not rescale:
            return replace(self, warps=warps)
        force = (warps - posterior.mean) * self.prior_precision
        gradient = (force * (warps - posterior.mean) - self.explained).sum(axis=0)
        terms = self._stepped("warp_scale", gradient, 2 * self.explained.sum(axis=0))
        centre = self.centre + design.membership @ force / (
            design.membership @ self.prior_precision
        )
        if terms["effects"].size:
            warps, terms["effects"] = self._with_effects_stepped(warps, self._next_effects(force))
        return Pilot(self.templates, warps, terms, centre, self._typical_departures())

    def _with_effects_stepped(
        self, warps: np.ndarray, effects: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Move towards some effects, with the warps following their prior, as far as that gains."""
        design, step = self.design, effects - self.terms["effects"]
        pull = self.prior_precision * (design.effect_map[:, :-1] @ step)
        following = design.centred(np.matvec(self.warp_covariance, pull))

        def at(length: float) -> tuple[np.ndarray, np.ndarray]:
            return warps + length * following, self.terms["effects"] + length * step

        def value(warps: np.ndarray, effects: np.ndarray) -> np.ndarray:
            there = replace(self, terms=self.terms | {"effects": effects})
            return (
                there.given_templates.log_density(warps, self.rows).sum(keepdims=True)
                + there.log_prior
            )

        here = value(*at(0))
        return at(step_lengths(lambda length, _: value(*at(length[0])) - here, 1)[0])

    def constraint_force(self, warps: np.ndarray) -> np.ndarray:
        """The force on each trial that brings warps (..., trial, basis) to sum to zero."""
        membership = self.design.membership
        summed = np.linalg.inv(np.tensordot(membership, self.warp_covariance, 1))
        return np.matvec(summed, membership @ warps)[..., self.design.condition, :]

    def _typical_departures(self) -> np.ndarray:
        """A quadrature rule: a few departures of each warp from its mode, in pairs."""
        pairs = int(np.clip(100 // len(self.warps), 1, 4))
        nodes = np.random.default_rng(0).choice([-1.0, 1.0], (pairs, *self.warps.shape))
        nodes *= np.sqrt(1 - self.design.averaging.sum(axis=0))[:, None]
        departures = np.matvec(np.linalg.cholesky(self.warp_covariance), nodes)
        return np.concatenate(np.stack([departures, -departures], axis=1))

    def _stepped(
        self, name: str, gradient: np.ndarray, information: np.ndarray
    ) -> dict[str, np.ndarray]:
        term = self.design.terms[name]
        return self.terms | {name: term.stepped(self.terms[name], gradient, information)}

    def _next_effects(self, force: np.ndarray) -> np.ndarray:
        """Take a Newton step, given the prior's gradient (trial, warp basis) in its own mean."""
        effects, to_parts = self.terms["effects"], self.design.effect_map
        if not effects.size:
            return effects
        on_parts = np.column_stack([force, self.scores.noise_gradient.mean_gain])
        prior = self.design.terms["effects"].precision
        gradient = np.tensordot(on_parts, to_parts, 2) - prior @ effects
        return effects + np.linalg.solve(self.on_effects + prior, gradient)

    def _with_noise_stepped(self, scores: Scores, retained: Retained) -> dict[str, np.ndarray]:
        gradients = scores.noise_gradient._asdict()
        return self.terms | {
            name: self._stepped(name, gradients[name], information)[name]
            for name, information in self._on_noise(scores, retained).items()
        }

    @cached_property
    def on_noise(self) -> dict[str, np.ndarray]:
        """The information on the coordinates of each of the likelihood's own terms."""
        return self._on_noise(self.scores, Retained(self.design, self.noise, self.rows))

    def _on_noise(self, scores: Scores, retained: Retained) -> dict[str, np.ndarray]:
        expected, responds = scores.expected, scores.responds
        information = retained.on_noise() if self.design.polya.levels else {}
        if self.noise.gain_spread.size:
            excess = expected * self.noise.gain_spread**2
            information["gain_spread"] = 2 * ((excess / (1 + excess)) ** 2).sum(axis=0)
            excess = np.outer((expected / (1 + excess)).sum(axis=1), self.noise.shared_gain**2)
            information["shared_gain"] = 2 * ((excess / (1 + excess)) ** 2).sum(axis=0)
        if self.noise.action_odds.size:
            information["action_odds"] = self._on_action(expected * responds[:, None])
        if self.design.lapses:
            steady = (
                self.noise.baseline * self.design.placement[:, 2:] * self.design.trials.observed
            )
            information["baseline"] = (1 - responds) @ (
                steady / (1 + steady * self.noise.gain_spread**2)
            )
            information["lapse_odds"] = np.array([len(responds) * responds.var()])
        return {name: self.design.tempering.power * x for name, x in information.items()}

    def _on_action(self, expected: np.ndarray) -> np.ndarray:
        """The information (1,) on the log-odds of the exponent: it multiplies the log-slopes."""
        k, parts = self.design.exponent(self.noise.action_odds), self.warps @ self.design.basis.map
        if self.design.landmarks:  # whose known step has slopes too
            edges = self.design.warps(self.warps, self.rows)
            parts[:, 2:] = np.log(self.design.slopes(edges, self.rows))
            parts[:, 1] = parts[:, 2:].mean(axis=1)
        within = expected @ self.design.data.leaf_weight @ parts[:, 2:].var(axis=1)
        return np.array([(k * (1 - k)) ** 2 * (within + self.on_levels.sum(1) @ parts[:, 1] ** 2)])

    @cached_property
    def on_levels(self) -> np.ndarray:
        """The information (trial, unit) on the logarithm of each train's expected count."""
        noise, expected = self.noise, self.scores.expected
        own = noise.gain_spread if noise.gain_spread.size else 0.0
        effective = expected / (1 + expected * (own**2 + noise.shared_gain.sum() ** 2))
        return self.design.tempering.power * self.scores.responds[:, None] * effective

    @cached_property
    def on_effects(self) -> np.ndarray:
        """The information (effect, effect) on the effects."""
        # A known warp tells (tails + 1) / (tails + 3) of its prior's mean weight about its centre.
        tails = self.design.model.warp_tails
        free = 1 - self.design.averaging.sum(axis=0)[:, None]
        weight = np.sqrt(free / (1 + 2 * self.explained / (tails + 1)))[..., None]
        to_warps, to_gain = self.design.effect_map[:, :-1] * weight, self.design.effect_map[:, -1]
        pull = self.prior_precision[..., None] * to_warps
        on_warps = (pull.mT @ (to_warps - self.warp_covariance @ pull)).sum(axis=0)
        return on_warps + to_gain.T * self.on_levels.sum(axis=1) @ to_gain

    @cached_property
    def trial_evidence(self) -> np.ndarray:
        """Laplace's approximation to each trial's log-likelihood, with its warp integrated out."""
        volume = np.linalg.slogdet(2 * np.pi * self.warp_covariance)[1] / 2
        prior = self.given_templates.log_prior(self.warps, self.rows)
        return self.scores.log_likelihood.sum(axis=1) + prior + volume

    @cached_property
    def log_evidence(self) -> float:
        """Laplace's approximation to the log marginal likelihood, to a constant."""
        return float(self.trial_evidence.sum() + self.log_prior + self.templates.log_evidence)

    @property
    def log_prior(self) -> float:
        """The prior's log-density at `terms`, to a constant."""
        return sum(self.design.terms[name].log_prior(x) for name, x in self.terms.items())
