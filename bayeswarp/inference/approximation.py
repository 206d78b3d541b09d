"""The normal approximation round a pilot fit, and the coordinates that it whitens."""

import numpy as np

from bayeswarp.inference.pilot import Pilot
from bayeswarp.model.coordinates import Coordinates, Normal
from bayeswarp.model.whitening import Whitening


def normals(pilot: Pilot) -> dict[str, Normal]:
    """A normal approximation to each term's coordinates."""
    design, templates = pilot.design, pilot.templates
    modes = pilot.terms | {
        "total": design.splines.log_area(templates.coefficients),
        "roughness": templates.log_roughness,
    }
    information = pilot.on_noise | {
        "total": design.membership @ pilot.on_levels,
        "roughness": templates.on_roughness,
        "warp_scale": 2 * (pilot.explained**2).sum(axis=0),
        "effects": pilot.on_effects,
    }
    return {
        name: Normal(
            modes[name],
            _power(term.posterior_covariance(information.get(name, np.zeros(term.shape))), 0.5),
        )
        for name, term in design.terms.items()
    }


def whitened(pilot: Pilot) -> Coordinates:
    """The coordinates in which the posterior is nearly a standard normal."""
    prior, mean = pilot.prior_precision, pilot.design.effect_map[:, :-1] @ pilot.terms["effects"]
    information = _power(pilot.given_templates.information(pilot.warps, pilot.rows), 1)
    pull = np.matvec(information, pilot.warps) + prior * (pilot.warps - mean)
    warps = Whitening(information, pull, prior * pilot.scale**2)
    return Coordinates(normals(pilot), pilot.templates.axes(), warps, pilot.warps)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    """A symmetric matrix's power. Negative eigenvalues count as 0, in the first power too."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values[..., None, :].clip(0) ** exponent) @ vectors.mT
