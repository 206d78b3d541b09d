"""PyMC transforms under which the posterior is nearly a standard normal.

Each hierarchical variable is written as its conditional mean plus its conditional standard
deviation times noise, both following its prior's scale as that is sampled. Where events decide,
this is the centred form, and where they say nothing it is the non-centred one, so neither funnel
appears. Log-Jacobians leave out constants.
"""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from bayeswarp.model.coordinates import Coordinates, TemplateAxes, WarpAxes
from bayeswarp.model.design import Design


def matvec(matrix: Any, vector: TensorVariable) -> TensorVariable:
    """Multiply (..., m, n) by (..., n) in a plain loop: a call to BLAS is slow to compile."""
    return (matrix * vector[..., None, :]).sum(axis=-1)


class Affine(Transform):
    """A variable, or its logarithm, with a known mode and known axes (block, k, k)."""

    name = "whitened"

    def __init__(self, mode: np.ndarray, axes: np.ndarray, positive: bool = False) -> None:
        self.mode, self.axes, self.positive = mode, axes, positive

    def _along(self, axes: np.ndarray, value: TensorVariable) -> TensorVariable:
        return matvec(axes, value.reshape(axes.shape[:2])).reshape(self.mode.shape)

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Go to the sampler's coordinates."""
        gap = (pt.log(value) if self.positive else value) - self.mode
        return self._along(np.linalg.inv(self.axes), gap)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Come back from the sampler's coordinates."""
        moved = self.mode + self._along(self.axes, value)
        return pt.exp(moved) if self.positive else moved

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Give the log-Jacobian of `backward`."""
        return (self.mode + self._along(self.axes, value)) * float(self.positive)


class Differences(Transform):
    """A template's differences; for a variable whose last input is its scale."""

    name = "whitened"

    def __init__(self, pilot: TemplateAxes, scale: np.ndarray, followed: int) -> None:
        self.pilot, self.scale, self.followed = pilot, scale, followed

    def _precision(self, inputs: tuple[Any, ...]) -> TensorVariable:
        ratio = self.scale[..., self.followed] / inputs[-1][..., self.followed]
        return 1 + self.pilot.share * (ratio[..., None] ** 2 - 1)

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Go to the sampler's coordinates."""
        precision, along = self._precision(inputs), matvec(np.linalg.inv(self.pilot.axes), value)
        return (along - self.pilot.mode / precision) * pt.sqrt(precision)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Come back from the sampler's coordinates."""
        precision = self._precision(inputs)
        return matvec(self.pilot.axes, self.pilot.mode / precision + value / pt.sqrt(precision))

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Give the log-Jacobian of `backward`."""
        return -pt.log(self._precision(inputs)) / 2


class Warps(Transform):
    """The trials' warp coefficients; for a variable whose last inputs are its mean and scale.

    Their mean over a condition is subtracted before the likelihood sees them, so it follows the
    prior alone, and is given the prior's scale.
    """

    name = "whitened"

    def __init__(self, pilot: WarpAxes, scale: np.ndarray, design: Design) -> None:
        self.pilot, self.scale, self.design = pilot, scale, design

    def _averaged(self, value: TensorVariable) -> TensorVariable:
        return matvec(self.design.averaging, value.T).T[self.design.condition]

    def _conditional(self, prior_mean: Any, scale: Any) -> tuple[TensorVariable, TensorVariable]:
        tightened = self.pilot.share * (self.scale / scale) ** 2
        precision = 1 - self.pilot.share + tightened
        mean = (self.pilot.pull + tightened * prior_mean) / precision
        return mean, self.pilot.deviation / pt.sqrt(precision)

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Go to the sampler's coordinates."""
        (prior_mean, scale), (mean, deviation) = inputs[-2:], self._conditional(*inputs[-2:])
        common = self._averaged(value - prior_mean) / scale
        wanted = matvec(np.linalg.inv(self.pilot.mean_axes), common)
        noise = (value - mean) / deviation
        noise += (wanted - self._averaged(noise)) / (deviation * self._averaged(1 / deviation))
        return matvec(np.linalg.inv(self.pilot.axes), noise)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Come back from the sampler's coordinates."""
        (prior_mean, scale), (mean, deviation) = inputs[-2:], self._conditional(*inputs[-2:])
        noise = matvec(self.pilot.axes, value)
        warps = mean + deviation * noise
        common = scale * matvec(self.pilot.mean_axes, self._averaged(noise))
        return warps + common + self._averaged(prior_mean - warps)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Give the log-Jacobian of `backward`, shared out over the trials."""
        deviation = self._conditional(*inputs[-2:])[1]
        common = pt.log(inputs[-1] * self._averaged(1 / deviation))
        return pt.log(deviation) + self.design.averaging.sum(axis=0)[:, None] * common


class SamePrecision(Transform):
    """A transform that gives back its argument's type, as PyMC needs where that is float32."""

    name = "whitened"

    def __init__(self, transform: Transform) -> None:
        self.transform = transform

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Go to the sampler's coordinates."""
        return pt.cast(self.transform.forward(value, *inputs), value.dtype)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Come back from the sampler's coordinates."""
        return pt.cast(self.transform.backward(value, *inputs), value.dtype)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Give the log-Jacobian of `backward`."""
        return self.transform.log_jac_det(value, *inputs)


def sampling_options(design: Design, pilot: Coordinates) -> dict[str, dict[str, Any]]:
    """Give each free variable its transform and its initial value, as PyMC's options."""
    roughness, scale = (np.exp(pilot.terms[name].mode) for name in ("roughness", "warp_scale"))
    differences = np.matvec(pilot.templates.axes, pilot.templates.mode)
    templates = Differences(
        pilot.templates, design.difference_scale(roughness), design.plain_difference
    )
    options: dict[str, tuple[Transform, np.ndarray]] = {
        "bends": (templates, differences),
        "uncentred_warps": (Warps(pilot.warps, scale, design), pilot.warp_mode),
    }
    for name, term in design.terms.items():
        mode, axes = pilot.terms[name]
        if term.factors and term.size:
            to_factors = np.linalg.inv(term.root)
            mode = np.matvec(to_factors, mode - term.mean)
            options[term.factors] = Affine(mode, to_factors @ axes), mode
        else:
            options[name] = Affine(mode, axes, term.positive), term.value(mode)
    return {
        name: {
            "default_transform": SamePrecision(x),
            "initval": start.astype(pytensor.config.floatX),
        }
        for name, (x, start) in options.items()
    }
