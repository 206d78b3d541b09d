r"""Shapes along which the trials' warps vary together, learnt by factor analysis.

With each trial's log-likelihood taken as a quadratic in its warp, the marginal likelihood of the
prior's covariance :math:`a a^\top + \operatorname{diag} s^2` is in closed form. The best shape a
joins the basis, with a scale of its own, if the fit then gains more than a's degrees of freedom.

It is sought with the noise turned down, since noise takes up what independent cosines cannot share.
There are none with `cosines` fixed, with landmarks, or with a formula for the timing.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bayeswarp.inference import tuning
from bayeswarp.inference.pilot import Pilot
from bayeswarp.model.tempering import Tempering
from bayeswarp.model.terms import named_warp_scale


class Factor(NamedTuple):
    """A shape, and the scales of what it leaves."""

    shape: np.ndarray  # (warp basis,)
    log_scale: np.ndarray  # (warp basis,)
    score: np.ndarray  # (trial, warp basis) the covariance times this is a warp's posterior mean
    freedom: float  # the shape's effective number of parameters
    log_bayes_factor: float  # against no shape


def with_shape(pilot: Pilot) -> Pilot | None:
    """The fit with one more shape, if the events ask for it."""
    quiet = _quiet(pilot)
    factor = _factor(quiet)
    # A shape takes variance from the other parts. If they gain some, the quiet fit aligned noise.
    takes = np.linalg.norm(np.exp(factor.log_scale)) < np.linalg.norm(pilot.scale)
    if not (takes and factor.log_bayes_factor > 0):
        return None
    design, basis = quiet.design, quiet.design.basis
    length = np.linalg.norm(factor.shape / np.exp(design.terms["warp_scale"].mean))
    shapes = (*basis.shapes, tuple((factor.shape / length @ basis.map).tolist()))
    design, at = replace(design, basis=replace(basis, shapes=shapes)), basis.size - basis.cosines
    rest = quiet.given_templates.mean + np.exp(2 * factor.log_scale) * factor.score
    wider = Pilot(
        quiet.templates.on(design),
        design.centred(np.insert(rest, at, factor.score @ factor.shape * length, axis=1)),
        quiet.terms | {"warp_scale": np.insert(factor.log_scale, at, np.log(length))},
        np.insert(quiet.centre, at, 0, axis=1),
    ).settled(tuning.GLANCE, tuning.ROUGHLY)
    wider = wider.on(wider.tempered()).settled(tuning.ROUNDS, tuning.ROUGHLY)
    rival = pilot.on(replace(pilot.design, tempering=wider.design.tempering)).settled(2)
    gain = wider.log_evidence - rival.log_evidence - factor.freedom
    return wider if gain > 0 else None


def _quiet(pilot: Pilot) -> Pilot:
    """The fit with little noise and loose warps: noise takes up a shape that the prior forbids.

    They are as loose under "auto" as under a named family.
    """
    terms, own = pilot.design.terms, pilot.terms
    own = own | {x: np.minimum(own[x], terms[x].centre) for x in ("excess", "shared_excess")}
    loose = named_warp_scale(pilot.design.model.priors, pilot.design.basis)[0]
    own["warp_scale"] = np.maximum(own["warp_scale"], loose)
    pilot = replace(pilot, terms=own).on(replace(pilot.design, tempering=Tempering()))
    for _ in range(3):
        pilot = pilot.with_warps_improved(rescale=False).with_templates_fitted(1, noise=False)
    return pilot


def _factor(pilot: Pilot) -> Factor:
    """The most probable shape, under a normal prior with the pilot's scales."""
    given, scale, term = pilot.given_templates, pilot.scale, pilot.design.terms["warp_scale"]
    information, pull, _ = given.whitening(pilot.warps, pilot.rows)
    pull, identity = pull - np.matvec(information, given.mean), np.eye(len(scale))

    def marginal(shape: np.ndarray, log_scale: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log marginal likelihood, with each trial's gradient and curvature in its mean."""
        covariance = np.outer(shape, shape) + np.diag(np.exp(2 * log_scale))
        left = np.linalg.inv(identity + information @ covariance)
        score = np.matvec(left, pull)
        value = np.sum(pull @ covariance * score) + np.linalg.slogdet(left)[1].sum()
        return value / 2, score, left @ information

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        loadings, log_scale = np.split(point, 2)
        value, score, curvature = marginal(loadings * scale, log_scale)
        twice = score.T @ score - curvature.sum(axis=0)
        on_shape = scale * (twice @ (loadings * scale)) - loadings
        on_scales = np.exp(2 * log_scale) * twice.diagonal() - term.precision @ (
            log_scale - term.mean
        )
        return loadings @ loadings / 2 - value - term.log_prior(log_scale), -np.r_[
            on_shape, on_scales
        ]

    leading = np.linalg.svd((pilot.warps - given.mean) / scale, full_matrices=False)[2][0]
    bounds = [(None, None)] * len(scale) + [(x - 10, x + 2) for x in np.log(scale)]
    without, best = (
        minimize(loss, np.r_[x, np.log(scale / 2)], jac=True, bounds=bounds, tol=1e-5)
        for x in (0 * leading, leading)
    )
    loadings, log_scale = np.split(best.x, 2)
    _, score, curvature = marginal(shape := loadings * scale, log_scale)
    on_shape = np.tensordot(curvature @ shape @ shape, curvature, 1) * np.outer(scale, scale)
    known = np.linalg.eigvalsh(on_shape).clip(0)
    gain = without.fun - best.fun - np.log1p(known).sum() / 2
    return Factor(shape, log_scale, score, float((known / (1 + known)).sum()), gain)
