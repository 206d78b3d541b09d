"""PyMC transforms under which the posterior is nearly a standard normal.

Each hierarchical variable is written as its conditional mean plus its conditional standard
deviation times noise, both following its prior's scale as that is sampled. Where events decide,
this is the centred form, and where they say nothing it is the non-centred one, so neither funnel
appears. Log-Jacobians leave out constants.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from bayeswarp.model.coordinates import Coordinates
from bayeswarp.model.products import matmul, matvec


def _solve(matrix: TensorVariable, vector: TensorVariable) -> TensorVariable:
    return pt.linalg.solve(matrix, vector, b_ndim=1)


class LogScaled(Transform):
    """A positive variable whose logarithm has a known mean and standard deviation."""

    name = "scaled"

    def __init__(self, moments: TensorVariable) -> None:
        self.mean, self.deviation = moments[0], moments[1]

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Go to the sampler's coordinates."""
        return (pt.log(value) - self.mean) / self.deviation

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Come back from the sampler's coordinates."""
        return pt.exp(self.log_jac_det(value))

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Give the log-Jacobian of `backward`."""
        return self.mean + self.deviation * value


class Rotated(Transform):
    """A vector with a known mode and axes."""

    name = "rotated"

    def __init__(self, mode: TensorVariable, axes: TensorVariable) -> None:
        self.mode, self.axes = mode, axes

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Go to the sampler's coordinates."""
        return _solve(self.axes, value - self.mode)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Come back from the sampler's coordinates."""
        return self.mode + matvec(self.axes, value)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Give the log-Jacobian of `backward`."""
        return pt.zeros_like(value)


class Bends(Transform):
    """A template's bends, given its roughness; for a Student's t, whose last input is its scale."""

    name = "whitened"

    def __init__(
        self,
        mode: TensorVariable,
        axes: TensorVariable,
        share: TensorVariable,
        log_roughness: TensorVariable,
    ) -> None:
        self.mode, self.axes, self.share, self.log_roughness = mode, axes, share, log_roughness

    def _precision(self, inputs: tuple[Any, ...]) -> TensorVariable:
        scale = inputs[-1]
        roughness = scale[..., scale.shape[-1] // 2]  # the bends at the ends may be looser
        tightening = (pt.exp(self.log_roughness) / roughness) ** 2
        return 1 + self.share * (tightening[..., None] - 1)

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Go to the sampler's coordinates."""
        precision = self._precision(inputs)
        return (_solve(self.axes, value) - self.mode / precision) * pt.sqrt(precision)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Come back from the sampler's coordinates."""
        precision = self._precision(inputs)
        return matvec(self.axes, self.mode / precision + value / pt.sqrt(precision))

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Give the log-Jacobian of `backward`."""
        return -pt.log(self._precision(inputs)) / 2


class Warps(Transform):
    """The trials' warp coefficients, given their scales; for a normal variable.

    Their mean over a condition is subtracted before the likelihood sees them, so it follows the
    prior alone, and is given the prior's scale.
    """

    name = "whitened"

    def __init__(self, pilot: Any) -> None:
        self.pilot = pilot

    def _averaged(self, value: TensorVariable) -> TensorVariable:
        return matmul(self.pilot.condition_means, value)

    def _for_each_trial(self, value: TensorVariable) -> TensorVariable:
        return matmul(self.pilot.condition_members, value)

    def _conditional(self, inputs: tuple[Any, ...]) -> tuple[TensorVariable, ...]:
        """Give the conditional mean and deviation, and the factor on each condition's mean."""
        pilot, (prior_mean, scale) = self.pilot, inputs[-2:]
        prior_share = (pilot.warp_deviation / scale) ** 2
        precision = 1 - (pilot.warp_deviation / pilot.scale_mode) ** 2 + prior_share
        deviation = pilot.warp_deviation / pt.sqrt(precision)
        mean = (pilot.warp_mode + prior_share * prior_mean) / precision
        return mean, deviation, self._averaged(deviation)

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Go to the sampler's coordinates."""
        (mean, deviation, typical), (prior_mean, scale) = self._conditional(inputs), inputs[-2:]
        common = _solve(self.pilot.warp_mean_axes, self._averaged(value - prior_mean) / scale)
        noise = value - mean + self._for_each_trial(common * typical - self._averaged(value - mean))
        return _solve(self.pilot.warp_axes, noise / deviation)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Come back from the sampler's coordinates."""
        (mean, deviation, typical), (prior_mean, scale) = self._conditional(inputs), inputs[-2:]
        noise = deviation * matvec(self.pilot.warp_axes, value)
        common = scale * matvec(self.pilot.warp_mean_axes, self._averaged(noise) / typical)
        warps = mean + noise
        return warps + self._for_each_trial(common + self._averaged(prior_mean - warps))

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Give the log-Jacobian of `backward`, shared out over the trials."""
        _, deviation, typical = self._conditional(inputs)
        return pt.log(deviation) + matmul(
            self.pilot.condition_means.T, pt.log(inputs[-1] / typical)
        )


def by_variable(pilot: Any) -> dict[str, Transform]:
    """Give each free variable its transform; `pilot` is `Coordinates` made of tensors."""
    return {
        "total": LogScaled(pilot.log_total),
        "roughness": LogScaled(pilot.log_roughness),
        "bends": Bends(pilot.bend_mode, pilot.bend_axes, pilot.bend_share, pilot.log_roughness[0]),
        "gain_spread": LogScaled(pilot.log_spread),
        "scale_factors": Rotated(pilot.factor_mode, pilot.factor_axes),
        "uncentred_warps": Warps(pilot),
    }


def sampling_options(pilot: Coordinates) -> dict[str, dict[str, Any]]:
    """Give each free variable its transform and its initial value, as PyMC's options."""
    initial = {
        "total": np.exp(pilot.log_total[0]),
        "roughness": np.exp(pilot.log_roughness[0]),
        "bends": np.matvec(pilot.bend_axes, pilot.bend_mode),
        "gain_spread": np.exp(pilot.log_spread[0]),
        "scale_factors": pilot.factor_mode,
        "uncentred_warps": pilot.warp_mode,
    }
    transforms = by_variable(Coordinates(*map(pt.as_tensor_variable, pilot)))
    return {k: {"default_transform": transforms[k], "initval": initial[k]} for k in transforms}
