"""PyMC transforms under which the posterior is nearly a standard normal.

Each hierarchical variable is written as its conditional mean plus its conditional standard
deviation times noise, both following its prior's scale as that is sampled. Where events decide,
this is the centred form, and where they say nothing it is the non-centred one, so neither funnel
appears. Log-Jacobians leave out constants.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.compile.builders import OpFromGraph
from pytensor.gradient import disconnected_type
from pytensor.tensor import TensorVariable
from pytensor.tensor.linalg import cholesky, solve_triangular

from bayeswarp.model.coordinates import Coordinates, Normal, TemplateAxes
from bayeswarp.model.design import Design
from bayeswarp.model.terms import Term
from bayeswarp.model.whitening import Whitening

type Held = Callable[[Any], TensorVariable]  # puts an array into the graph


def matvec(matrix: Any, vector: TensorVariable) -> TensorVariable:
    """Multiply (..., m, n) by (..., n) in a plain loop: a call to BLAS is slow to compile."""
    return (matrix * vector[..., None, :]).sum(axis=-1)


def by_row(blocks: np.ndarray, term: Term) -> np.ndarray:
    """Lay matrices ([block,] k, k) over the rows of a term, which may have no size."""
    return np.resize(blocks, (*term.shape, term.shape[-1]))


class Average(NamedTuple):
    """The mean of warps (trial, warp basis) over the anchors in each trial's own condition."""

    weights: TensorVariable  # (condition, trial)
    membership: TensorVariable  # (trial, condition)
    fixed_at: TensorVariable  # (trial, warp basis) where the likelihood sees that mean

    @classmethod
    def of(cls, design: Design, held: Held) -> "Average":
        """That of a design."""
        arrays = design.anchors, design.membership.T, design.anchored_at[design.condition]
        return cls(*map(held, arrays))

    def __call__(self, value: TensorVariable) -> TensorVariable:
        """Average, and keep the shape."""
        means = (self.weights[..., None] * value).sum(axis=1)
        return (self.membership[..., None] * means).sum(axis=1)


@dataclass(eq=False)
class Whitened(Transform):
    """A transform that keeps its argument's type, as PyMC needs where that is float32."""

    name = "whitened"
    start: np.ndarray  # the pilot's value of the variable

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Go to the sampler's coordinates."""
        return pt.cast(self._whitened(value, *inputs), value.dtype)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Come back from the sampler's coordinates."""
        return pt.cast(self._restored(value, *inputs), value.dtype)

    def _whitened(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        raise NotImplementedError

    def _restored(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        raise NotImplementedError


@dataclass(eq=False)
class Affine(Whitened):
    """A variable, or its logarithm, with a known mode and known deviations or axes for each row."""

    mode: TensorVariable
    axes: TensorVariable
    inverse: TensorVariable
    positive: bool

    def _along(self, axes: TensorVariable, value: TensorVariable) -> TensorVariable:
        return axes * value if axes.ndim == value.ndim else matvec(axes, value)

    def _whitened(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return self._along(self.inverse, (pt.log(value) if self.positive else value) - self.mode)

    def _restored(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        moved = self.mode + self._along(self.axes, value)
        return pt.exp(moved) if self.positive else moved

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """The log-Jacobian of `backward`."""
        return self.mode + self._along(self.axes, value) if self.positive else value.zeros_like()


def of_term(term: Term, normal: Normal, held: Held) -> Affine:
    """The transform of a term, or of its standard normal factors."""
    (mode, axes), positive = normal, term.positive and not term.factors
    if term.factors and term.size:
        to_factors = np.linalg.inv(term.root)
        mode, axes = np.matvec(to_factors, mode - term.mean), to_factors @ axes
    in_rows = not positive and (len(term.mean) == term.shape[-1] or not term.size)
    maps = (by_row(x, term) if in_rows else x.reshape(term.shape) for x in _both_ways(axes))
    return Affine(np.exp(mode) if positive else mode, held(mode), *map(held, maps), positive)


@dataclass(eq=False)
class Differences(Whitened):
    """A template's differences; for a variable whose last input is its scale."""

    pilot: TemplateAxes
    inverse: TensorVariable
    followed: TensorVariable  # (condition, unit, difference) 1 over one difference's pilot scale

    def _precision(self, scale: TensorVariable) -> TensorVariable:
        ratio = (self.followed * scale).sum(axis=-1, keepdims=True)
        return 1 + self.pilot.share * (ratio**-2 - 1)

    def _whitened(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        precision = self._precision(inputs[-1])
        return (matvec(self.inverse, value) - self.pilot.mode / precision) * pt.sqrt(precision)

    def _restored(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        precision = self._precision(inputs[-1])
        return matvec(self.pilot.axes, self.pilot.mode / precision + value / pt.sqrt(precision))

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """The log-Jacobian of `backward`."""
        return -pt.log(self._precision(inputs[-1])) / 2


def of_differences(design: Design, pilot: Coordinates, held: Held) -> Differences:
    """The transform of the templates' differences."""
    axes, scale = pilot.templates, design.difference_scale(np.exp(pilot.terms["roughness"].mode))
    followed = (np.arange(scale.shape[-1]) == design.plain_difference) / scale
    return Differences(
        np.matvec(axes.axes, axes.mode),
        TemplateAxes(*map(held, axes)),
        held(np.linalg.inv(axes.axes)),
        held(followed),
    )


@dataclass(eq=False)
class Warps(Whitened):
    """The trials' warp coefficients; for a variable whose last inputs are its mean and scale.

    The anchors' mean is replaced before the likelihood sees them, so it follows the prior
    alone, and is given the prior's scale.
    """

    pilot: Whitening
    average: Average

    def _conditional(self, prior_mean: Any, scale: Any) -> tuple[TensorVariable, TensorVariable]:
        """The root of each warp's covariance, and its centre on those axes."""
        prior = self.pilot.weight / scale**2
        root = _covariance_root(self.pilot.information, prior)
        return root, matvec(root.mT, self.pilot.pull + prior * prior_mean)

    def _whitened(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        root, centre = self._conditional(*inputs[-2:])
        inverse = solve_triangular(root, pt.eye(root.shape[-1]), b_ndim=2)
        point = matvec(inverse, value) - centre
        gap = (self.average(value) - self.average.fixed_at) / inputs[-1] - self.average(point)
        averaged = self.average(inverse.reshape((root.shape[0], -1))).reshape(root.shape)
        return point + matvec(inverse, solve_triangular(averaged, gap, b_ndim=1))

    def _restored(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        root, centre = self._conditional(*inputs[-2:])
        warps = matvec(root, centre + value)
        return warps + self.average.fixed_at + self.average(inputs[-1] * value - warps)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """The log-Jacobian of `backward`, shared out over the trials."""
        root = self._conditional(*inputs[-2:])[0]
        deviation = (root * pt.eye(root.shape[-1])).sum(axis=-1)
        common = pt.log(inputs[-1] * self.average(1 / deviation))
        return pt.log(deviation) + self.average.weights.sum(axis=0)[:, None] * common


def _covariance_root(information: TensorVariable, prior: TensorVariable) -> TensorVariable:
    """What `Whitening.given` has as its `root`.

    The gradient is stated here since PyTensor's own, of many Cholesky factors, falls back to
    Numba's object mode, which fails on nutpie's threads.
    """

    def pullback(_: Any, outputs: Any, cotangents: Any) -> list[Any]:
        (root,), parts = outputs, pt.arange(outputs[0].shape[-1])
        triangle = (1 + pt.sign(parts[:, None] - parts)) / 2
        turn = triangle * matvec(root.mT[:, None], cotangents[0].mT)
        return [disconnected_type(), -(root * matvec(turn[:, None], root)).sum(axis=-1)]

    given, diagonal = information.type(), prior.type()
    identity = pt.eye(given.shape[-1])
    root = solve_triangular(cholesky(given + diagonal[:, None] * identity).mT, identity, b_ndim=2)
    options = {"pullback": pullback, "connection_pattern": [[False], [True]], "inline": True}
    return OpFromGraph([given, diagonal], [root], **options)(information, prior)


def of_warps(pilot: Coordinates, average: Average, held: Held) -> Warps:
    """The transform of the warps' coefficients."""
    return Warps(pilot.warp_mode, Whitening(*map(held, pilot.warps)), average)


def _both_ways(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return matrix, np.linalg.inv(matrix)
