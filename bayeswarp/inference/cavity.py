"""The templates, integrated out by Laplace's method given the warps.

Each fold of trials has a *site*: the gradient of its log-likelihood, carried by the Fisher
information to the pilot's templates. One Newton step on all sites gives the templates' conditional
mode. One on all but a fold's gives its *cavity*, as in expectation propagation: templates that have
not seen its trials, and so do not hold them where they happen to lie.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import softmax

from bayeswarp.inference.pilot import Pilot
from bayeswarp.model.kernel.arrays import Scores, Tables


@dataclass(frozen=True, eq=False)
class Cavities:
    """The pilot's templates as the point of expansion. Arrays are over (condition, unit, ...)."""

    pilot: Pilot
    folds: list[np.ndarray]

    @cached_property
    def _shares(self) -> np.ndarray:
        """Each fold's share (fold, condition, 1, 1) of a condition's trials."""
        averaging = self.pilot.design.averaging
        return np.array([averaging[:, rows].sum(axis=1) for rows in self.folds])[..., None, None]

    @cached_property
    def _left_out(self) -> np.ndarray:
        """Whether a fold can be left out of a condition, which must keep some trial."""
        return self._shares < 1 - 1e-9

    @cached_property
    def _covariances(self) -> list[np.ndarray]:
        """The covariance without each fold, and last with them all."""
        templates, lost = self.pilot.templates, self._shares * self._left_out
        return [
            np.linalg.inv(templates.given_others * (1 - x[..., None]) + templates.penalty)
            for x in (*lost, 0 * lost[0])
        ]

    @cached_property
    def _to_coefficients(self) -> sparse.csr_array:
        return sparse.csr_array(self.pilot.design.splines.at_nodes.T)

    def site(self, fold: int, scores: Scores, tables: Tables, at: np.ndarray) -> np.ndarray:
        """A fold's site, from its scores under the templates `at`, which `tables` holds."""
        templates, mass = self.pilot.templates, np.concatenate(scores.exposure * tables.rate)
        gradient = scores.event_sums - (self._to_coefficients @ mass.T).T.reshape(at.shape)
        assert templates.given_others is not None
        curved = np.matvec(templates.given_others, at - templates.coefficients)
        return gradient + self._shares[fold] * curved

    def mode(self, sites: np.ndarray, without: int | None = None) -> np.ndarray:
        """The templates' mode given all `sites` (fold, ...), or all but one."""
        templates = self.pilot.templates
        gradient = templates.prior_gradient + sites.sum(axis=0)
        if without is not None:
            gradient -= sites[without] * self._left_out[without]
        step = np.matvec(self._covariances[-1 if without is None else without], gradient)
        # Newton's step is a rate's relative change, of which a log-rate moves by the logarithm.
        return templates.coefficients + np.arcsinh(step)


def draw_templates(
    pilot: Pilot, modes: np.ndarray, roughness: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw coefficients round conditional `modes` (draw, condition, unit, coefficient).

    Each draw's mean and spread follow its own `roughness`. The level stays the mode's.
    """
    design, templates, draws = pilot.design, pilot.templates, modes.astype(float)
    followed = design.fixed_difference_scale[..., design.plain_difference] ** 2
    tightening = (followed + np.exp(2 * templates.log_roughness)) / (followed + roughness**2) - 1
    for (c, u), along, axes, share in zip(
        np.ndindex(design.shape), *map(np.concatenate, templates.axes()), strict=True
    ):
        variance = 1 / (1 + share * tightening[:, c, u, None])
        steps = along * (variance - 1) + np.sqrt(variance) * rng.standard_normal(variance.shape)
        steps = steps @ (axes.T @ design.splines.from_differences)
        steps -= steps @ softmax(templates.coefficients[c, u])[:, None]
        # A log-rate with few events has a short upper tail; a normal one would draw huge rates in
        # silences. This is the Wilson-Hilferty form of that tail, and does nothing to small steps.
        draws[:, c, u] += np.minimum(steps, 3 * np.log1p(np.maximum(steps, 0) / 3))
    return draws
