"""The PyMC model's log-density and gradient as one compiled function of a flat vector."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile import SharedVariable, get_mode
from pytensor.graph import graph_replace
from pytensor.graph.traversal import explicit_graph_inputs, graph_inputs

from bayeswarp.model import graph, transforms
from bayeswarp.model.coordinates import Coordinates
from bayeswarp.model.design import Design

KEPT = ("total", "roughness", "log_density", "gain_spread", "warp_scale", "warp_coefficients")

# Graphs differ only in which parts they have: (gains, warps).
_compiled: dict[tuple[bool, bool], tuple[Any, list[str], list[str]]] = {}


@dataclass(frozen=True)
class Density:
    """A compiled posterior density, bound to one data set. Points are contiguous float64."""

    function: Callable[..., Any]
    arrays: tuple[np.ndarray, ...]
    names: list[str]
    size: int

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Give the log-density at a point of the sampler, and its gradient."""
        value, gradient, *_ = self.function((point, *self.arrays))
        return float(value), gradient

    def parameters(self, point: np.ndarray) -> dict[str, np.ndarray]:
        """Give the model's variables at a point of the sampler."""
        return dict(zip(self.names, self.function((point, *self.arrays))[2:], strict=True))


def density(design: Design, pilot: Coordinates) -> Density:
    """Bind the compiled density to a design, compiling it if this process has not yet."""
    parts = bool(design.model.gain), bool(design.basis.size)
    if parts not in _compiled:
        _compiled[parts] = _compile(design, pilot)
    function, input_names, names = _compiled[parts]
    arrays = graph.inputs(design) | {k: np.array(v, order="C") for k, v in pilot._asdict().items()}
    size = (
        pilot.log_total.size
        + pilot.bend_mode.size
        + design.model.gain * design.trials.n_units
        + pilot.factor_mode.size
        + pilot.warp_mode.size
    )
    bound = tuple(arrays[name] for name in input_names)
    # The entry point for these types, which spares each call the look-up of some thirty of them.
    entry = function.compile((numba.typeof((np.zeros(size), *bound)),))
    return Density(entry, bound, names, size)


def _compile(design: Design, pilot: Coordinates) -> tuple[Any, list[str], list[str]]:
    # PyMC takes only constants in a transform, and constants would tie the compiled code to one
    # data set. So the model is built without transforms, and they are applied here.
    symbols = [
        pt.tensor(k, dtype="float64", shape=[None] * v.ndim) for k, v in pilot._asdict().items()
    ]
    whitening = transforms.by_variable(Coordinates(*symbols))
    model = graph.build(design, {name: {"default_transform": None} for name in whitening})
    names = [name for name in KEPT if name in model]

    point, end = pt.dvector("point"), pt.constant(0, dtype="int64")
    values: dict[Any, Any] = {}
    log_jacobian = pt.zeros(())
    for variable in model.free_RVs:
        rng, size, *parameters = variable.owner.inputs
        parameters = graph_replace(model.replace_rvs_by_values(parameters), values, strict=False)
        start, end = end, end + pt.prod(size)
        piece = point[start:end].reshape(size, ndim=variable.ndim)
        transform = whitening[variable.name]
        values[model.rvs_to_values[variable]] = transform.backward(piece, rng, size, *parameters)
        log_jacobian += transform.log_jac_det(piece, rng, size, *parameters).sum()
    kept = model.replace_rvs_by_values([model[name] for name in names])
    log_density, *kept = graph_replace([model.logp(), *kept], values)

    outputs = [log_density + log_jacobian, *kept]
    shared = [x for x in graph_inputs(outputs) if isinstance(x, SharedVariable)]
    log_density, *kept = graph_replace(outputs, {x: x.type(x.name) for x in shared})
    log_density = pm.pytensorf.rewrite_pregrad(log_density)
    outputs = [log_density, pt.grad(log_density, point), *kept]
    arguments = sorted(set(explicit_graph_inputs(outputs)) - {point}, key=lambda x: x.name)
    # Scales are positive by construction, and the design has checked every shape.
    mode = get_mode("NUMBA").including("local_remove_check_parameter", "local_remove_all_assert")
    with pytensor.config.change_flags(numba__fastmath=False):  # for the reason in `kernel`
        function = pytensor.function([point, *arguments], outputs, mode=mode)
    # Compiled afresh to let go of the interpreter's lock, so that chains can run in threads.
    unlocked = numba.njit(function.vm.jit_fn.py_func, nogil=True, cache=True)
    return unlocked, [argument.name for argument in arguments], names
