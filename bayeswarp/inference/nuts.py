"""The PyMC model, sampled by the No-U-Turn Sampler of nutpie or of PyMC.

Both libraries would compile the model anew for each size of data. So they are handed the
log-density of its generic graph, which is compiled once.
"""

import logging
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import Apply, Op, graph_inputs, graph_replace, rewrite_graph
from pytensor.link.numba.dispatch.basic import numba_njit

from bayeswarp.inference import tuning
from bayeswarp.inference.approximation import whitened
from bayeswarp.inference.convergence import Sampled, diagnose, shortage
from bayeswarp.inference.sampling import Sampling, dispersed_start, measured
from bayeswarp.inference.search import Found
from bayeswarp.model import graph
from bayeswarp.model.coordinates import Coordinates
from bayeswarp.model.design import Design
from bayeswarp.model.draws import Draws
from bayeswarp.progress import tqdm
from bayeswarp.threads import spread

DRAWS, LONGEST = 4000, 3  # in all chains; and how many times as many a second run has
TUNE, MAX_DEPTH = 300, 10

logger = logging.getLogger("bayeswarp")
_functions: dict[tuple[Any, ...], Callable[..., Any]] = {}


class Density:
    """The log-density of a design's PyMC model, over its transformed variables laid end to end."""

    def __init__(self, design: Design, pilot: Coordinates) -> None:
        model = graph.build(design, pilot, generic=True)
        self.design, self.names = design, ["log_density", "warp_coefficients", *design.terms]
        self._shapes = [model.rvs_to_transforms[x].start.shape for x in model.free_RVs]
        ends = np.cumsum([0, *map(np.prod, self._shapes)], dtype=int).tolist()
        self._parts, self.size = [slice(*x) for x in pairwise(ends)], ends[-1]
        outputs = model.replace_rvs_by_values([_logp(model), *(model[x] for x in self.names)])
        held = [x for x in graph_inputs(outputs) if isinstance(x, pt.sharedvar.SharedVariable)]
        self._arrays = [x.get_value(borrow=True) for x in held]
        self._function = _compiled(model.value_vars, held, outputs)

    def _evaluate(self, point: np.ndarray) -> Sequence[np.ndarray]:
        point = np.require(point, float, ["C", "W"])
        values = (
            point[x].reshape(shape) for x, shape in zip(self._parts, self._shapes, strict=True)
        )
        return self._function(*values, *self._arrays)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log-density at a point, and its gradient."""
        outputs = self._evaluate(point)
        return float(outputs[0]), np.concatenate(outputs[1 + len(self.names) :], axis=None)

    def draws(self, points: np.ndarray, rng: np.random.Generator) -> Draws:
        """Turn points (draw, coordinate) into draws."""
        each = (self._evaluate(point)[1 : 1 + len(self.names)] for point in points)
        templates, warps, *terms = map(np.array, zip(*each, strict=True))
        values = dict(zip(self.design.terms, terms, strict=True))
        return Draws.of(self.design, templates, warps, values, rng)


def _logp(model: pm.Model) -> Any:
    """What `model.logp` states, which refuses transforms that hold shared variables."""
    parts = list(model.potentials)
    for rv in model.free_RVs:
        jacobian = model.rvs_to_transforms[rv].log_jac_det(
            model.rvs_to_values[rv], *rv.owner.inputs
        )
        parts.append((pm.logp(rv, rv) + jacobian).sum())
    return pt.add(*parts)


def _compiled(values: list[Any], held: list[Any], outputs: list[Any]) -> Callable[..., Any]:
    """A function of the values and the held arrays: the outputs, then the first one's gradients."""
    types = tuple(x.type for x in values + held)
    if types not in _functions:
        inputs = [x.type() for x in held]
        logp, *others = graph_replace(outputs, dict(zip(held, inputs, strict=True)))
        logp = rewrite_graph(logp, ("canonicalize", "stabilize", "local_remove_check_parameter"))
        outputs = [logp, *others, *pt.grad(logp, values)]
        with pytensor.config.change_flags(numba__fastmath=False):  # as `kernel.jit` explains
            made = pytensor.function(values + inputs, outputs, "NUMBA", on_unused_input="ignore")
            # PyTensor's own wrapper holds the interpreter's lock, and is not safe on threads.
            inner = made.vm.jit_fn.py_func
            _functions[types] = numba_njit(inner, final_function=True, cache=True, nogil=True)
    return _functions[types]


class Run(NamedTuple):
    """One run of all chains, to be made."""

    density: Density
    sampling: Sampling
    length: int  # draws of each chain
    target_accept: float
    may_give_up: bool  # at the first divergence, after which its draws would be dropped anyway
    bar: tqdm
    rng: np.random.Generator


def sample(found: Found, sampling: Sampling, centre: str, rng: np.random.Generator) -> Sampled:
    """Sample afresh until the chains converge or clearly will not, as `chains.sample` goes on."""
    density = Density(found.pilot.design, whitened(found.pilot))
    length, (target, *later) = sampling.draws or -(-DRAWS // sampling.chains), sampling.targets
    most = sampling.draws or length * LONGEST
    make = {"nutpie": _by_nutpie, "pymc": _by_pymc}[str(sampling.sampler)]
    while True:
        total, quiet = sampling.chains * (TUNE + length), not sampling.progress
        with tqdm(total=total, desc="Sampling", unit=" draws", disable=quiet) as bar:
            made = make(Run(density, sampling, length, target, bool(later), bar, *rng.spawn(1)))
        if made is None or (later and made[1]["diverging"].any()):
            logger.info("Some draws diverged: sampling again, with smaller steps.")
            target, *later = later
            continue
        draws, statistics = density.draws(np.concatenate(made[0]), rng).centred(centre), made[1]
        diagnostics, trial_rhat = diagnose(draws, statistics["diverging"].to_numpy())
        hopeless = shortage(diagnostics) * length > tuning.HOPELESS * most
        if diagnostics.converged or diagnostics.divergences or hopeless or length == most:
            return Sampled(draws, statistics, diagnostics, trial_rhat, TUNE, target, MAX_DEPTH)
        logger.info("Not yet converged: sampling again, for longer.")
        length = most


def _by_nutpie(run: Run) -> tuple[np.ndarray, xr.Dataset] | None:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    density, sampling, length, target_accept, may_give_up, bar, rng = run
    density(np.zeros(density.size))  # compiles here, where Ctrl-C reaches it
    model = from_pyfunc(
        density.size,
        make_logp_fn=lambda: density,
        make_expand_fn=lambda *_: lambda point: {"point": point.copy()},
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[(density.size,)],
        expanded_names=["point"],
        make_initial_point_fn=lambda seed: dispersed_start(density, np.random.default_rng(seed)),
    )
    diverged = threading.Event()

    def watch(chains: list[Any]) -> None:
        bar.update(sum(x.finished_draws for x in chains) - bar.n)
        if any(x.divergences for x in chains):  # which does not count those of the warm-up
            diverged.set()

    running = nutpie.sample(
        model,
        draws=length,
        tune=TUNE,
        chains=sampling.chains,
        cores=min(sampling.cores, sampling.chains),
        seed=int(rng.integers(2**32)),
        target_accept=target_accept,
        maxdepth=MAX_DEPTH,
        save_warmup=False,
        progress_bar=False,
        progress_callback=watch,
        blocking=False,  # or else it would take Ctrl-C for the end of a shorter run
    )
    try:
        while not (may_give_up and diverged.is_set()):
            with suppress(TimeoutError):
                trace = running.wait(timeout=0.2)
                bar.update(bar.total - bar.n)
                statistics = measured(trace["sample_stats"].to_dataset())
                return trace["posterior"]["point"].to_numpy(), statistics
        return None
    finally:
        with suppress(ValueError, RuntimeError):  # if it has ended
            running.cancel()


class _Potential(Op):
    """A `Density` as an operation with two outputs: the value and the gradient."""

    def __init__(self, density: Density) -> None:
        self.density = density

    def make_node(self, point: Any) -> Apply:
        return Apply(self, [point], [pt.dscalar(), point.type()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        outputs[0][0], outputs[1][0] = map(np.asarray, self.density(inputs[0]))

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Any) -> list[Any]:
        return [cotangents[0] * outputs[1]]


def _by_pymc(run: Run) -> tuple[np.ndarray, xr.Dataset] | None:
    """Step PyMC's NUTS on threads. `pm.sample` would need processes, and hides Ctrl-C."""
    density, sampling, length, target_accept, may_give_up, bar, rng = run
    with pm.Model(model=None) as model:
        point = pm.Flat("point", shape=density.size, dtype="float64")
        pm.Potential("density", _Potential(density)(point)[0])
    options = {"target_accept": target_accept, "max_treedepth": MAX_DEPTH, "dtype": "float64"}
    uncompiled = {"mode": pytensor.compile.Mode("py", "fast_compile")}
    rngs = rng.spawn(sampling.chains)
    steps = [pm.NUTS(model=model, rng=x, compile_kwargs=uncompiled, **options) for x in rngs]
    states: list[list[Any]] = [[({"point": dispersed_start(density, x)}, [{}])] for x in rngs]
    for n in range(TUNE + length):
        if n == TUNE:
            for step in steps:
                step.stop_tuning()
        spread(lambda c: states[c].append(steps[c].step(states[c][-1][0])), range(len(steps)))
        bar.update(len(steps))
        if may_give_up and n >= TUNE and any(chain[-1][1][0]["diverging"] for chain in states):
            return None
    kept = [chain[-length:] for chain in states]
    statistics = {
        name: (("chain", "draw"), [[x[1][0][name] for x in chain] for chain in kept])
        for name in kept[0][0][1][0].keys() - {"warning"}
    }
    points = np.array([[x[0]["point"] for x in chain] for chain in kept])
    return points, measured(xr.Dataset(statistics))
