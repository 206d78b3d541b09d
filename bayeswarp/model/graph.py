"""The PyMC model.

Every number and every size enters as a shared variable, so one compiled graph serves all data.
"""

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayeswarp.model.design import Design
from bayeswarp.model.kernel import Data
from bayeswarp.model.likelihood import LogLikelihood
from bayeswarp.model.plain import plain_log_likelihood
from bayeswarp.model.products import matmul, matvec


def inputs(design: Design) -> dict[str, np.ndarray]:
    """Name every array that the graph reads."""
    priors = design.model.priors
    scale_mean, scale_covariance = priors.log_warp_scale(design.basis)
    arrays = {
        **design.data._asdict(),
        "total_prior": [np.log(priors.total.median), priors.total.sigma],
        "roughness_prior": [np.log(priors.roughness.median), priors.roughness.sigma],
        "spread_prior": [np.log(priors.gain_spread.median), priors.gain_spread.sigma],
        "tails": float(priors.tails),
        "fixed_variance": design.fixed_bend_scale**2,
        "is_difference": 1.0 * (np.arange(design.splines.size - 1) > 0),
        "from_bends": design.splines.from_bends.T,
        "scale_mean": scale_mean,
        "scale_root": np.linalg.cholesky(scale_covariance),
        "members": design.membership.T,
        "averaging": design.averaging,
    }
    return {name: np.array(array, order="C") for name, array in arrays.items()}


def build(
    design: Design,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    warp_mean: Callable[[], Any] | None = None,
    compiled: bool = True,
) -> pm.Model:
    """Build the model. `options` gives a variable, by name, its transform and initial value."""
    given = SimpleNamespace(**{k: pytensor.shared(v, k) for k, v in inputs(design).items()})
    size = {
        "condition": given.averaging.shape[0],
        "trial": given.observed.shape[0],
        "unit": given.observed.shape[1],
        "bend": given.from_bends.shape[1],
        "warp_basis": given.scale_mean.shape[0],
    }

    def variable(distribution: Any, name: str, dims: tuple[str, ...], **parameters: Any) -> Any:
        layout = {"dims": dims, "shape": tuple(size[dim] for dim in dims)}
        return distribution(name, **parameters, **layout, **(options or {}).get(name, {}))

    def positive(name: str, dims: tuple[str, ...], prior: pt.TensorVariable) -> Any:
        return variable(pm.LogNormal, name, dims, mu=prior[0], sigma=prior[1])

    template, warp = ("condition", "unit"), ("trial", "warp_basis")
    with pm.Model(coords=_coords(design)) as model:
        total = positive("total", template, given.total_prior)
        roughness = positive("roughness", template, given.roughness_prior)
        bend_scale = pt.sqrt(given.fixed_variance + given.is_difference * roughness[..., None] ** 2)
        bends = variable(
            pm.StudentT, "bends", (*template, "bend"), nu=given.tails, sigma=bend_scale
        )
        log_density = pm.Deterministic(
            "log_density", matvec(given.from_bends, bends), dims=(*template, "coefficient")
        )

        spread = pt.zeros(size["unit"])
        if design.model.gain:
            spread = positive("gain_spread", ("unit",), given.spread_prior)

        warps = pt.zeros((size["trial"], 0))
        if design.basis.size:
            factors = variable(pm.Normal, "scale_factors", ("warp_basis",))
            log_scale = given.scale_mean + matvec(given.scale_root, factors)
            scale = pm.Deterministic("warp_scale", pt.exp(log_scale), dims="warp_basis")
            mean = warp_mean() if warp_mean else 0.0
            loose = variable(pm.Normal, "uncentred_warps", warp, mu=mean, sigma=scale)
            centred = loose - matmul(given.members, matmul(given.averaging, loose))
            warps = pm.Deterministic("warp_coefficients", centred, dims=warp)

        parameters = log_density, total, warps, spread
        if compiled:
            value = LogLikelihood()(*parameters, *(getattr(given, x) for x in Data._fields))[0]
        else:
            value = plain_log_likelihood(*parameters, design)
        pm.Potential("events", value)
    return model


def _coords(design: Design) -> dict[str, Any]:
    trials = design.trials
    return {
        "condition": [0] if trials.conditions is None else trials.conditions,
        "unit": [0] if trials.units is None else trials.units,
        "trial": trials.table.index,
        "coefficient": range(design.splines.size),
        "bend": range(design.splines.size - 1),
        **({"warp_basis": design.basis.names} if design.basis.size else {}),
    }
