"""One chain on the posterior of the warps and their prior, with the templates integrated out.

1. The centre, the effects and the scales of the warps' prior are drawn given the warps.
2. Each fold of trials moves against its cavity, and slow trials get more moves. The warps' mean,
   weighted by their precision, is held, or the templates would drift in time.
3. The scales, the effects and the action take a Hamiltonian step, which the warps follow.
4. The noise's scales take a scoring step to their mode.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit

from bayeswarp.inference.cavity import Cavities
from bayeswarp.inference.particles import Mixture, Walkers
from bayeswarp.inference.warp_modes import WarpPosterior
from bayeswarp.model.design import Design
from bayeswarp.model.kernel.arrays import Noise, Scores
from bayeswarp.model.student import NORMAL
from bayeswarp.model.whitening import Axes, Whitening

SAMPLED = ("warp_scale", "effects", "action_odds")  # the other terms are integrated out
ACCEPTANCE, PERSISTENCE, DRIFT = 0.8, 0.85, 0.07  # of the step on those: see `_move_prior`

type Terms = dict[str, np.ndarray]  # coordinates, as in `Pilot`


class PriorAxes(NamedTuple):
    """Coordinates for the `SAMPLED` terms, end to end.

    A scale is ``knee * softplus(u)``. Below the knee events say nothing, and u is its logarithm, in
    which the prior is normal. Above it they decide, and u is the scale itself.
    """

    knee: np.ndarray  # (warp basis,)
    root: np.ndarray  # of the coordinates' covariance, given the whitened warps

    @classmethod
    def of(
        cls, design: Design, log_scale: np.ndarray, information: np.ndarray, on_effects: np.ndarray
    ) -> "PriorAxes":
        """Fit to draws of the `log_scale`, each with its `information` (draw, coordinate).

        The effects' is a whole matrix, since events may tell only a few combinations of them.
        """
        size, terms = design.basis.size, [design.terms[name] for name in SAMPLED]
        knee = np.sqrt(np.exp(2 * log_scale).mean(0) / (information[:, :size].mean(0) + 1e-6))
        slopes = np.ones(information.shape)
        slopes[:, :size] = cls(knee, knee).slope(log_scale)
        typical = np.sqrt((slopes**2).mean(axis=0))
        prior = block_diag(*(term.precision for term in terms if term.size))
        precision = prior * np.outer(typical, typical) + np.diag((information * slopes**2).mean(0))
        effects = slice(size, size + len(on_effects))
        precision[effects, effects] = prior[effects, effects] + on_effects
        return cls(knee, np.linalg.inv(np.linalg.cholesky(precision)).T)

    def coordinate(self, log_scale: np.ndarray) -> np.ndarray:
        """The value of u."""
        ratio = np.exp(log_scale) / self.knee
        return ratio + np.log(-np.expm1(-ratio))

    def slope(self, log_scale: np.ndarray) -> np.ndarray:
        """The derivative of the log-scale in u."""
        return expit(self.coordinate(log_scale)) * self.knee / np.exp(log_scale)

    def stepped(self, terms: Terms, step: np.ndarray) -> Terms:
        """The terms after a step in whitened coordinates."""
        terms = terms | {"warp_scale": self.coordinate(terms["warp_scale"])}
        steps = np.split(self.root @ step, np.cumsum([terms[name].size for name in SAMPLED]))
        terms |= {name: terms[name] + x for name, x in zip(SAMPLED, steps, strict=False)}
        return terms | {"warp_scale": np.log(self.knee * np.logaddexp(0, terms["warp_scale"]))}

    def with_prior(
        self, design: Design, terms: Terms, score: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """The terms' log-prior in these coordinates, and its whitened gradient with `score`."""
        own = [(design.terms[name], terms[name]) for name in SAMPLED if terms[name].size]
        gradient = score - np.concatenate([term.precision @ (x - term.centre) for term, x in own])
        slope, size = self.slope(terms["warp_scale"]), len(self.knee)
        gradient[:size] = (gradient[:size] - 1) * slope + expit(
            -self.coordinate(terms["warp_scale"])
        )
        return np.log(slope).sum() + sum(term.log_prior(x) for term, x in own), gradient @ self.root


class Gauge(NamedTuple):
    """A weighted mean of each condition's warps, which is held to fix the templates' time axis.

    Weights in proportion to precision keep a template still. Under equal ones it would creep, with
    the sure trials, as the vague ones took up the slack. `Draws` then takes the plain mean.
    """

    weights: np.ndarray  # (trial, warp basis)
    mean: np.ndarray  # (condition, warp basis)

    @classmethod
    def of(cls, design: Design, warps: np.ndarray, precision: np.ndarray) -> "Gauge":
        """Hold the mean where `warps` have it. Both arrays are over (trial, warp basis)."""
        weights = precision / (design.membership @ precision)[design.condition]
        return cls(weights, design.membership @ (weights * warps))

    def held(self, design: Design, warps: np.ndarray) -> np.ndarray:
        """The warps, moved together to that mean. The templates must see these, or they drift."""
        return warps - (design.membership @ (self.weights * warps) - self.mean)[design.condition]


class Kernel(NamedTuple):
    """How every chain moves."""

    cavities: Cavities
    gauge: Gauge
    mixture: Mixture
    repeats: np.ndarray  # (trial,) of its moves in a sweep; none if it is alone in its condition
    whitening: Whitening  # by which warps follow their prior
    prior_axes: PriorAxes


class Point(NamedTuple):
    """Warps and terms, with their joint density at the folds' cavities."""

    terms: Terms
    warps: np.ndarray
    log_density: float
    gradient: np.ndarray  # in whitened `PriorAxes`
    scores: list[Scores]  # fold by fold
    warp_gradient: np.ndarray  # (trial, warp basis) of the likelihood
    prior_score: np.ndarray  # the gradient in the sampled terms, less their own prior's


@dataclass(eq=False)
class Chain:
    """A chain's state. It has its own random numbers, so threads do not change the draws."""

    walkers: Walkers
    terms: Terms
    centre: np.ndarray  # (condition, warp basis) of the warps' prior
    rng: np.random.Generator
    angle: float = 0.6
    sweeps: int = 0
    kernel: Kernel = field(init=False)
    sites: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.momentum = self.rng.normal(size=sum(self.terms[name].size for name in SAMPLED))
        self.allowance = self.rng.uniform(-1, 1)

    @property
    def design(self) -> Design:
        """The design that is being fitted."""
        return self.kernel.cavities.pilot.design

    def use(self, kernel: Kernel) -> None:
        """Take up a kernel, and work out the sites at its templates."""
        self.kernel = kernel
        given = [self.given(self.terms)] * len(kernel.cavities.folds)
        self.sites = self._sites(given, self._scores(given, self.walkers.warps, given[0].noise))

    def given(self, terms: Terms) -> WarpPosterior:
        """The warps' posterior under some terms, at the pilot's templates."""
        return replace(self.kernel.cavities.pilot, terms=terms, centre=self.centre).given_templates

    def sweep(self, adapt: bool) -> dict[str, np.ndarray | float]:
        """Move each fold's warps against its cavity, then their prior, and then the noise."""
        kernel, warps, cavities = self.kernel, self.walkers.warps, self.kernel.cavities
        self.sweeps += 1
        adaptation = 2 * adapt / np.sqrt(self.sweeps + 3)
        self._draw_prior()
        prior, given, scores, held = self.given(self.terms), [], [], np.empty_like(warps)
        for fold, rows in enumerate(cavities.folds):
            given.append(cavity := replace(prior, templates=cavities.mode(self.sites, fold)))
            self.walkers.move(cavity, kernel.mixture, self.rng, rows, kernel.repeats, adaptation)
            held[rows] = kernel.gauge.held(self.design, warps)[rows]
            scores.append(self.design.score(cavity.tables, held[rows], cavity.noise, rows))
            self.sites[fold] = cavities.site(fold, scores[-1], cavity.tables, cavity.templates)
        warps[:] = held
        point, chance = self._move_prior(given, scores)
        self.angle = min(self.angle * np.exp(adaptation * (chance - ACCEPTANCE)), 1.5)
        self.terms = self.terms | {
            name: self.design.terms[name].stepped(
                self.terms[name],
                np.sum([getattr(x.noise_gradient, name) for x in point.scores], 0),
                known,
            )
            for name, known in cavities.pilot.on_noise.items()
            if name not in SAMPLED
        }
        return self.terms | {
            "warps": (warps * (kernel.repeats > 0)[:, None]).astype(np.float32),
            "templates": cavities.mode(self.sites).astype(np.float32),
            "warp_gradient": point.warp_gradient.astype(np.float32),
            "prior_score": point.prior_score,
            "logp": point.log_density,
            "energy": self.momentum @ self.momentum / 2 - point.log_density,
            "acceptance_rate": chance,
            "step_size": self.angle,
        }

    def _scores(self, given: list[WarpPosterior], warps: np.ndarray, noise: Noise) -> list[Scores]:
        folds = zip(given, self.kernel.cavities.folds, strict=True)
        return [self.design.score(x.tables, warps[rows], noise, rows) for x, rows in folds]

    def _sites(self, given: list[WarpPosterior], scores: list[Scores]) -> np.ndarray:
        site, each = self.kernel.cavities.site, enumerate(zip(scores, given, strict=True))
        return np.array([site(k, found, x.tables, x.templates) for k, (found, x) in each])

    def _draw_prior(self) -> None:
        """Draw the centre, the effects and the scales of the warps' prior, given the warps.

        Student's t is a normal with a Gamma weight on its precision, and given those weights all
        are conjugate, but for the scales' log-normal prior.
        """
        design, rng, warps = self.design, self.rng, self.walkers.warps
        tails, prior = min(design.model.warp_tails, NORMAL), self.given(self.terms)
        gap = warps - prior.mean
        weight = rng.gamma((tails + 1) / 2, 2 / (tails + (gap / prior.scale) ** 2))
        total = design.membership @ weight
        step = design.membership @ (weight * gap) / total
        step += prior.scale * rng.normal(size=step.shape) / np.sqrt(total)
        self.centre = self.centre + step
        gap -= step[design.condition]
        if (moves := design.effect_map[:, :-1].any(axis=(0, 1))).any():
            x, effects = design.effect_map[:, :-1, moves], self.terms["effects"].copy()
            weighted = x * (weight / prior.scale**2)[..., None]
            known = design.terms["effects"].precision[moves][:, moves]
            covariance = np.linalg.inv(np.tensordot(weighted, x, ((0, 1), (0, 1))) + known)
            pull = np.tensordot(gap, weighted, 2) - known @ effects[moves]
            step = rng.multivariate_normal(covariance @ pull, covariance, method="cholesky")
            effects[moves] += step
            gap, self.terms = gap - x @ step, self.terms | {"effects": effects}
        squares = (weight * gap**2).sum(axis=0)
        log_scale = np.log(squares / rng.chisquare(len(warps), len(squares))) / 2
        log_prior = design.terms["warp_scale"].log_prior
        if log_prior(log_scale) - log_prior(self.terms["warp_scale"]) > -rng.exponential():
            self.terms = self.terms | {"warp_scale": log_scale}

    def _move_prior(self, given: list[WarpPosterior], scores: list[Scores]) -> tuple[Point, float]:
        """Take a Hamiltonian step on the sampled terms, which the warps follow.

        The momentum persists from sweep to sweep, and the threshold for acceptance drifts, so that
        refusals come together and seldom turn it back (Horowitz 1991; Neal 2020).
        """
        warps, kick = self.walkers.warps, np.tan(self.angle / 2)
        axes = self.kernel.whitening.given(given[0].mean, given[0].scale)
        here = self._point(self.terms, given[0], axes, warps, scores)
        noise = self.rng.normal(size=len(self.momentum))
        start = PERSISTENCE * self.momentum + np.sqrt(1 - PERSISTENCE**2) * noise
        self.momentum, self.allowance = -start, (self.allowance + 1 + DRIFT) % 2 - 1
        momentum = start + kick * here.gradient
        terms = self.kernel.prior_axes.stepped(self.terms, np.sin(self.angle) * momentum)
        try:
            there = self.followed(terms, axes.points(warps), given)
        except np.linalg.LinAlgError:  # the step has run to scales that overflow
            return here, 0.0
        momentum += kick * there.gradient
        log_ratio = there.log_density - here.log_density + (start @ start - momentum @ momentum) / 2
        chance = float(np.exp(min(log_ratio, 0))) if np.isfinite(log_ratio) else 0.0
        if not abs(self.allowance) < chance:
            return here, chance
        self.terms, self.momentum, warps[:] = terms, momentum, there.warps
        self.allowance *= np.exp(-log_ratio)
        self.sites = self._sites(given, there.scores)
        return there, chance

    def followed(self, terms: Terms, points: np.ndarray, given: list[WarpPosterior]) -> Point:
        """The point with these terms and these whitened warps, at the cavities in `given`."""
        prior = self.given(terms)
        axes = self.kernel.whitening.given(prior.mean, prior.scale)
        warps = axes.warps(points)
        return self._point(terms, prior, axes, warps, self._scores(given, warps, prior.noise))

    def _point(
        self,
        terms: Terms,
        prior: WarpPosterior,
        axes: Axes,
        warps: np.ndarray,
        scores: list[Scores],
    ) -> Point:
        design, kernel, rows = self.design, self.kernel, self.walkers.trials
        back, gap = np.argsort(np.concatenate(kernel.cavities.folds)), warps - prior.mean
        likelihood = np.concatenate([x.warp_gradient for x in scores])[back]
        force = gap * prior.prior_precision(warps, rows)
        to_mean, to_scale = kernel.whitening.pulled_back(
            axes, warps, likelihood - force, prior.mean, prior.scale
        )
        on_effects = np.tensordot(to_mean + force, design.effect_map[:, :-1], 2)
        if on_effects.size:
            on_effects += sum(x.noise_gradient.mean_gain for x in scores) @ design.effect_map[:, -1]
        on_action = sum(x.noise_gradient.action_odds for x in scores)
        score = np.concatenate([(to_scale + force * gap - 1).sum(axis=0), on_effects, on_action])
        value, gradient = kernel.prior_axes.with_prior(design, terms, score)
        value += sum(x.log_likelihood.sum() for x in scores) + prior.log_prior(warps, rows).sum()
        return Point(
            terms, warps, value + axes.log_volume.sum(), gradient, scores, likelihood, score
        )
