"""The compiled kernel as an operation of PyTensor."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayeswarp.model.design import Design
from bayeswarp.model.kernel.arrays import Data, Noise
from bayeswarp.model.kernel.jit import FOLDER, source_digest
from bayeswarp.model.kernel.trials import log_likelihood

N_PARAMETERS = 3 + len(Noise._fields)


def compiled_log_likelihood(
    log_density: Any, total: Any, warps: Any, noise: Noise, design: Design
) -> Any:
    """Give the log-likelihood of all trials, with first derivatives only."""
    parameters = (pt.cast(x, "float64") for x in (log_density, warps, total, *noise))
    data = (pytensor.shared(x, name) for name, x in design.data._asdict().items())
    return LogLikelihood()(*parameters, *data)[0]


def _evaluate(*inputs: Any) -> tuple[Any, ...]:
    density, warps, total = inputs[0].copy(), inputs[1].copy(), inputs[2].copy()
    value, d_density, d_total, d_warps, d_noise = log_likelihood(
        density, total, warps, Noise(*inputs[3:N_PARAMETERS]), Data(*inputs[N_PARAMETERS:])
    )
    return (np.asarray(value), d_density, d_warps, d_total) + d_noise[:]  # noqa: RUF005


class LogLikelihood(Op):
    """Coefficients, scales and `Data` go in, and the value and its gradients come out.

    Those in the scales are in their logarithms.
    """

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        """Declare the inputs and outputs."""
        tensors = [pt.as_tensor_variable(value) for value in inputs]
        return Apply(self, tensors, [pt.dscalar(), *(x.type() for x in tensors[:N_PARAMETERS])])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        """Evaluate outside Numba's backend."""
        for output, result in zip(outputs, _evaluate(*inputs), strict=True):
            output[0] = np.asarray(result)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Say that gradients are taken in the parameters alone."""
        return [[k < N_PARAMETERS] * len(node.outputs) for k in range(len(node.inputs))]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Any) -> list[Any]:
        """Pass on the gradients that came with the value."""
        if any(cotangent.type != disconnected_type for cotangent in cotangents[1:]):
            raise NotImplementedError("For second derivatives, build with compiled=False.")
        gradients = [cotangents[0] * gradient for gradient in outputs[1:]]
        gradients[2:] = [x / scale for x, scale in zip(gradients[2:], inputs[2:], strict=False)]
        return gradients + [disconnected_type() for _ in inputs[N_PARAMETERS:]]


@register_funcify_default_op_cache_key(LogLikelihood)
def _funcify(op: LogLikelihood, node: Apply, **_: Any) -> tuple[Callable[..., Any], int]:
    # PyTensor's own cache key does not look at the source.
    return numba_njit(_evaluate), int(source_digest(FOLDER, Path(__file__).parent), 16)
