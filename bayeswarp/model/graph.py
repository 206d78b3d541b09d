"""The PyMC model: the statement of the posterior that the compiled samplers are held to."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point

from bayeswarp.errors import InputError
from bayeswarp.model import transforms
from bayeswarp.model.coordinates import Coordinates
from bayeswarp.model.design import Design
from bayeswarp.model.kernel.arrays import Noise
from bayeswarp.model.likelihood import compiled_log_likelihood
from bayeswarp.model.plain import plain_log_likelihood
from bayeswarp.model.student import NORMAL
from bayeswarp.model.terms import DIMENSIONS, TEMPLATE, Term
from bayeswarp.model.transforms import by_row, matvec

type Means = Mapping[str, Callable[[], Any]]


def build(
    design: Design,
    pilot: Coordinates | None = None,
    means: Means | None = None,
    *,
    compiled: bool = True,
    generic: bool = False,
    origin: Any = None,
) -> pm.Model:
    """Build the model.

    Parameters
    ----------
    design : Design
    pilot : Coordinates, optional
        Where samplers start, and the coordinates that they move in.
    means : mapping, optional
        The user's expressions for prior means, by their names in `Model.build`.
    compiled : bool
        Whether the likelihood is the compiled kernel.
    generic : bool
        Whether every array is an input of unknown shape, and absent parts are there with no size.
        All designs then have the same graph, so that it is compiled once.
    origin : optional
        What `origin_of` finds again, in this model and in PyMC's copies of it.
    """
    with pm.Model(coords=None if generic else _coords(design)) as model:
        graph = _Graph(design, pilot, generic)
        terms = {name: graph.term(name, term) for name, term in design.terms.items()}
        mean = matvec(graph.held(design.effect_map), terms["effects"])
        if means:
            mean += _added_mean(design, means)
        log_density = graph.log_density(terms["roughness"])
        warps = graph.warps(mean[:, :-1], terms["warp_scale"])
        noise = Noise._make([*(terms[name] for name in Noise._fields[:-1]), pt.exp(mean[:, -1])])
        parameters = log_density, terms["total"], warps, noise
        likelihood = (
            compiled_log_likelihood(*parameters, [*map(graph.held, design.data)])
            if compiled
            else plain_log_likelihood(*parameters, design)
        )
        power = graph.held(float(design.tempering.power))
        power.tag.bayeswarp = origin
        pm.Potential("events", power * likelihood)
    return model


def origin_of(model: Any) -> Any:
    """Find the `origin` that a model was built with, or None."""
    potentials = model.potentials if isinstance(model, pm.Model) else []
    tags = (getattr(x.tag, "bayeswarp", None) for x in pytensor.graph.graph_inputs(potentials))
    return next((x for x in tags if x is not None), None)


def own_names(design: Design) -> set[str]:
    """The names of the variables that `build` makes."""
    present = {name: term for name, term in design.terms.items() if term.size}
    factors = (term.factors for term in present.values() if term.factors)
    derived = "log_density", "warp_coefficients", "added_mean"
    return {*present, *factors, "bends", "uncentred_warps", *derived}


@dataclass(frozen=True)
class _Graph:
    """Makes a design's variables, in the model that is open."""

    design: Design
    pilot: Coordinates | None
    generic: bool

    def held(self, array: Any) -> Any:
        array = np.array(array, order="C")
        return pytensor.shared(array) if self.generic else pt.constant(array)

    def term(self, name: str, term: Term) -> Any:
        """A normal or log-normal variable. Correlated ones are made from standard normals."""
        if not (term.size or self.generic):
            return pt.constant(np.zeros(term.shape))
        dims, centre = DIMENSIONS[name], self.held(term.centre)
        whitening = self.pilot and transforms.of_term(term, self.pilot.terms[name], self.held)
        if term.factors:
            zero = self.held(np.zeros(term.shape))
            factors = self._random(pm.Normal, term.factors, dims, whitening, mu=zero)
            root = self.held(by_row(term.root, term))
            return self._named(name, pt.exp(centre + matvec(root, factors)), dims)
        sigma = self.held(np.resize(term.root.diagonal(), term.shape))
        family = pm.LogNormal if term.positive else pm.Normal
        return self._random(family, name, dims, whitening, mu=centre, sigma=sigma)

    def log_density(self, roughness: Any) -> Any:
        """The templates' coefficients on even knots, from Student's t on their differences."""
        design, splines = self.design, self.design.splines
        fixed, follows = design.fixed_difference_scale, np.arange(splines.size - 1) > 0
        scale = pt.sqrt(self.held(fixed**2) + self.held(follows) * roughness[..., None] ** 2)
        whitening = self.pilot and transforms.of_differences(design, self.pilot, self.held)
        # The first release named the differences "bends", and programs may ask for them so.
        differences = self._student(
            "bends", (*TEMPLATE, "bend"), whitening, design.model.priors.tails, 0, scale
        )
        coefficients = matvec(self.held(splines.from_differences.T), differences)
        coefficients = self._named("log_density", coefficients, (*TEMPLATE, "coefficient"))
        if not (splines.local_knots or self.generic):
            return coefficients
        return matvec(self.held(splines.evened(np.eye(splines.size)).T), coefficients)

    def warps(self, mean: Any, scale: Any) -> Any:
        """The warps' coefficients, whose mean over each condition's anchors is fixed."""
        design, dims = self.design, ("trial", "warp_basis")
        if not (design.basis.size or self.generic):
            return pt.constant(np.zeros((design.trials.n_trials, 0)))
        average = transforms.Average.of(design, self.held)
        whitening = self.pilot and transforms.of_warps(self.pilot, average, self.held)
        tails = design.model.warp_tails
        loose = self._student("uncentred_warps", dims, whitening, tails, mean, scale)
        return self._named("warp_coefficients", loose - average(loose) + average.fixed_at, dims)

    def _student(
        self, name: str, dims: tuple[str, ...], whitening: Any, tails: float, mu: Any, sigma: Any
    ) -> Any:
        if np.isinf(tails) and not self.generic:
            return self._random(pm.Normal, name, dims, whitening, mu=mu, sigma=sigma)
        nu = self.held(float(min(tails, NORMAL)))
        return self._random(pm.StudentT, name, dims, whitening, nu=nu, mu=mu, sigma=sigma)

    def _random(
        self, family: Any, name: str, dims: tuple[str, ...], whitening: Any, **options: Any
    ) -> Any:
        if whitening:
            options["default_transform"] = whitening
        if self.generic:
            return family(name, **options)
        shape = [len(pm.modelcontext(None).coords[dim]) for dim in dims]
        family = _starting_at(whitening.start, family) if whitening else family
        return family(name, **options, dims=dims, shape=shape)

    def _named(self, name: str, value: Any, dims: tuple[str, ...]) -> Any:
        return pm.Deterministic(name, value, dims=None if self.generic else dims)


class _Started:
    """Marks a random variable's operation as having a support point of its own."""

    start: np.ndarray


_support_point.register(_Started, lambda op, *_: pt.constant(op.start))


def _starting_at(start: np.ndarray, family: Any) -> Any:
    """The same distribution, with `start` as its support point.

    An initial value would do, but `pm.do` and all else that copies a model refuse those.
    """
    usual = type(family.rv_op)
    operation = type(usual.__name__, (_Started, usual), {"start": start})
    return type(family)(family.__name__, (family,), {"rv_op": operation()})


def _added_mean(design: Design, means: Means) -> Any:
    """The user's part (trial, warp basis + 1) of the warps' prior mean and the log mean gain."""
    parts, n_trials = np.array([*design.basis.names, "gain"]), design.trials.n_trials
    # A warp takes clock time to template time, so a late or slow trial has a negative coefficient.
    to_parts = {
        "latency": (parts == "shift") / -design.clock.length,
        "stretch": (parts == "stretch") * -1.0,
        "gain": (parts == "gain") * 1.0,
    }
    added = pt.zeros((n_trials, len(parts)))
    for name, expression in means.items():
        value = pt.as_tensor(expression(), allow_xtensor_conversion=True)
        if name == "warp_mean":
            added = added[:, :-1].inc(value)
            continue
        if (shape := tuple(value.shape.eval(mode="FAST_COMPILE").tolist())) != (n_trials,):
            raise InputError(
                f"{name} must return one value for each of the {n_trials} trials, and not the "
                f"shape {shape}. Index a group's value by trial, as in effect[group_of_trial]."
            )
        added += pt.specify_shape(value, n_trials)[:, None] * to_parts[name]
    # Centred, as the formulas' columns are, since the events see no shift that all warps share.
    added -= matvec(design.averaging, added.T).T[design.condition] * (parts != "gain")
    pm.modelcontext(None).add_coord("warp_basis_or_gain", parts)
    return pm.Deterministic("added_mean", added, dims=("trial", "warp_basis_or_gain"))


def _coords(design: Design) -> dict[str, Any]:
    sizes = design.sizes | {"bend": design.splines.size - 1}
    named = {dim: labels for dim, labels in design.labels.items() if labels is not None}
    return {dim: named.get(dim, range(size)) for dim, size in sizes.items() if size}
