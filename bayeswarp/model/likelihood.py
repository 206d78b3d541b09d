"""The compiled kernel as an operation of PyTensor."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
import pytensor.tensor as pt
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.gradient import disconnected_type
from pytensor.graph import Apply, Op
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayeswarp.model.kernel.arrays import Data, Noise
from bayeswarp.model.kernel.jit import FOLDER, source_digest
from bayeswarp.model.kernel.trials import log_likelihood

N_PARAMETERS = 3 + len(Noise._fields)


def compiled_log_likelihood(
    log_density: Any, total: Any, warps: Any, noise: Noise, data: Sequence[Any]
) -> Any:
    """The log-likelihood of all trials, with first derivatives only."""
    parameters = (pt.cast(x, "float64") for x in (log_density, warps, total, *noise))
    return LogLikelihood()(*parameters, *data)[0]


def _arguments(inputs: Any) -> tuple[Any, ...]:
    noise, data = Noise(*inputs[3:N_PARAMETERS]), Data(*inputs[N_PARAMETERS:])
    return inputs[0], inputs[2], inputs[1], noise, data


def _outputs(results: Any) -> tuple[Any, ...]:
    value, d_density, d_total, d_warps, d_noise = results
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
        arrays = [np.require(x, requirements=["C", "W"]) for x in inputs]
        results = _outputs(log_likelihood(*_arguments(arrays)))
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
        gradients[2:] = [x / scale for x, scale in zip(gradients[2:], inputs[2:], strict=False)]
        return gradients + [disconnected_type() for _ in inputs[N_PARAMETERS:]]


def _by_symbol(function: Any, types: tuple[Any, ...], symbol: str) -> Any:
    """A compiled function, to be called by a linker's symbol, with a tuple of its arguments.

    Called directly, it would be optimised again in each of PyTensor's wrappers, for over a minute.
    Called by a pointer, it would keep its callers out of the cache.
    """
    function.compile(types)
    compiled = function.overloads[types]
    result = compiled.signature.return_type
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    llvm.add_symbol(symbol, address)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        calls, arguments = context.call_conv, cgutils.unpack_tuple(builder, values[0])
        kind = calls.get_function_type(result, types)
        callee = cgutils.get_or_insert_function(builder.module, kind, symbol)
        status, value = calls.call_function(builder, callee, result, types, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            calls.return_status_propagate(builder, status)
        return value

    return intrinsic(lambda _, arguments: (result(arguments), generate))


@register_funcify_default_op_cache_key(LogLikelihood)
def _funcify(op: LogLikelihood, node: Apply, **_: Any) -> tuple[Callable[..., Any], int]:
    digest = source_digest(FOLDER, Path(__file__).parent)  # PyTensor's key ignores the source
    examples = _arguments([np.zeros((2,) * x.ndim, x.dtype) for x in node.inputs])
    kernel = _by_symbol(log_likelihood, tuple(map(numba.typeof, examples)), f"bayeswarp_{digest}")
    # The kernel takes contiguous arrays. The data are, and copies of the parameters will be.
    copies = "".join(f"x[{k}].copy(), " for k in range(N_PARAMETERS))
    source = f"def evaluate(*x): return outputs(kernel(arguments(({copies}) + x[{N_PARAMETERS}:])))"
    names = {"kernel": kernel, "arguments": numba_njit(_arguments), "outputs": numba_njit(_outputs)}
    return numba_njit(compile_numba_function_src(source, "evaluate", names)), int(digest, 16)
