"""The PyMC model: the statement that the compiled sampler is held to."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeswarp.model.design import Design
from bayeswarp.model.kernel.arrays import Noise
from bayeswarp.model.likelihood import compiled_log_likelihood
from bayeswarp.model.plain import plain_log_likelihood
from bayeswarp.model.terms import DIMENSIONS, TEMPLATE, Term
from bayeswarp.model.transforms import matvec

type Options = Mapping[str, Mapping[str, Any]]


def build(
    design: Design,
    options: Options | None = None,
    warp_mean: Callable[[], Any] | None = None,
    compiled: bool = True,
) -> pm.Model:
    """Build the model. `options` gives a variable, by name, its transform and initial value."""
    options = options or {}
    with pm.Model(coords=_coords(design)) as model:
        terms = {name: _term(name, term, options) for name, term in design.terms.items()}
        effects = terms["effects"]
        explained = matvec(design.effect_map, effects)
        mean = explained[:, :-1] if design.sizes["effect"] else 0.0
        if warp_mean:
            mean = mean + warp_mean()
        log_density = _log_density(design, terms["roughness"], options)
        warps = _warps(design, mean, terms["warp_scale"], options)
        mean_gain = pt.exp(explained[:, -1]) if design.sizes["effect"] else effects
        noise = Noise._make([*(terms[name] for name in Noise._fields[:-1]), mean_gain])
        log_density = design.splines.evened(log_density)
        likelihood = compiled_log_likelihood if compiled else plain_log_likelihood
        pm.Potential(
            "events",
            design.discount.power * likelihood(log_density, terms["total"], warps, noise, design),
        )
    return model


def _term(name: str, term: Term, options: Options) -> Any:
    if not term.size:
        return pt.constant(np.zeros(term.shape))
    own = {"dims": DIMENSIONS[name], **options.get(term.factors or name, {})}
    if term.factors:
        coordinates = term.mean + matvec(term.root, pm.Normal(term.factors, **own))
        return pm.Deterministic(name, pt.exp(coordinates), dims=DIMENSIONS[name])
    distribution = pm.LogNormal if term.positive else pm.Normal
    return distribution(name, mu=term.mean, sigma=term.root.diagonal(), **own)


def _log_density(design: Design, roughness: Any, options: Options) -> Any:
    """Give the templates' coefficients, from Student's t on their trend and second differences."""
    scale = design.difference_scale(roughness)
    # The first release named the differences "bends", and programs may ask for them so.
    differences = _student(
        "bends", design.model.priors.tails, 0, scale, (*TEMPLATE, "bend"), options
    )
    coefficients = matvec(design.splines.from_differences.T, differences)
    return pm.Deterministic("log_density", coefficients, dims=(*TEMPLATE, "coefficient"))


def _warps(design: Design, mean: Any, scale: Any, options: Options) -> Any:
    """Give the warps' coefficients, which sum to zero within each condition."""
    if not design.basis.size:
        return pt.constant(np.zeros((design.trials.n_trials, 0)))
    dims = "trial", "warp_basis"
    loose = _student("uncentred_warps", design.model.warp_tails, mean, scale, dims, options)
    centred = loose - matvec(design.averaging, loose.T).T[design.condition]
    return pm.Deterministic("warp_coefficients", centred, dims=dims)


def _student(
    name: str, tails: float, mean: Any, scale: Any, dims: tuple[str, ...], options: Options
) -> Any:
    given = {"mu": mean, "sigma": scale, "dims": dims, **options.get(name, {})}
    return pm.Normal(name, **given) if np.isinf(tails) else pm.StudentT(name, tails, **given)


def _coords(design: Design) -> dict[str, Any]:
    sizes = design.sizes | {"bend": design.splines.size - 1}
    named = {dim: labels for dim, labels in design.labels.items() if labels is not None}
    return {dim: named.get(dim, range(size)) for dim, size in sizes.items() if size}
