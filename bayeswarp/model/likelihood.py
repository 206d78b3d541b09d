"""The log-likelihood for PyTensor, twice: the compiled kernel, and the same in plain operations."""

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayeswarp.model import kernel

N_PARAMETERS = 4  # the log-density's coefficients, the totals, the warps and the gains' spread


class LogLikelihood(Op):
    """The kernel as one operation: the parameters and `kernel.Data` in, value and gradients out."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        """Declare the inputs and outputs."""
        tensors = [pt.as_tensor_variable(value) for value in inputs]
        return Apply(self, tensors, [pt.dscalar(), *(x.type() for x in tensors[:N_PARAMETERS])])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        """Evaluate outside Numba's backend."""
        arrays = [np.array(value, order="C") for value in inputs]
        results = kernel.log_likelihood(*arrays[:N_PARAMETERS], kernel.Data(*arrays[N_PARAMETERS:]))
        for output, result in zip(outputs, results, strict=True):
            output[0] = np.asarray(result)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Say that gradients are taken in the parameters alone."""
        return [[k < N_PARAMETERS] * len(node.outputs) for k in range(len(node.inputs))]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Any) -> list[Any]:
        """Pass on the gradients that came with the value."""
        if any(cotangent.type != disconnected_type for cotangent in cotangents[1:]):
            raise NotImplementedError("For second derivatives, build with compiled=False.")
        gradients = [cotangents[0] * gradient for gradient in outputs[1:]]
        return gradients + [disconnected_type() for _ in inputs[N_PARAMETERS:]]


@register_funcify_default_op_cache_key(LogLikelihood)
def _funcify(op: LogLikelihood, node: Apply, **_: Any) -> tuple[Callable[..., Any], int]:
    evaluate, data, c = kernel.log_likelihood, kernel.Data, np.ascontiguousarray

    @numba_njit
    def log_likelihood(density: Any, total: Any, warps: Any, spread: Any, *arrays: Any) -> Any:
        value, d0, d1, d2, d3 = evaluate(c(density), c(total), c(warps), c(spread), data(*arrays))
        return np.asarray(value), d0, d1, d2, d3

    return log_likelihood, source_version()


def source_version() -> int:
    """Hash the source that is compiled, since PyTensor's own cache key does not look at it."""
    source = Path(kernel.__file__).read_bytes() + Path(__file__).read_bytes()
    return int(hashlib.sha256(source).hexdigest(), 16)
