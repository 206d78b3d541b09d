"""The pieces of work that the benchmark times, each in a process of its own.

``python -m studies.workloads NAME SETTINGS`` runs one, and prints its measurements as JSON.
Imports are inside the functions, so that no workload pays for another's libraries.
"""

import json
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from pathlib import Path
from statistics import median
from typing import Any

import bayeswarp

type Measured = dict[str, float]

MEGABYTE = 1e6


def command(events: str, trials: str, out: str, **options: Any) -> Measured:
    """Run `bayeswarp fit` on a pair of files."""
    from bayeswarp.cli import main

    flags = [f"--{name}={value}" for name, value in options.items()]
    if status := main(["fit", events, "--trials", trials, "--out", out, *flags]):
        raise SystemExit(status)
    summary = json.loads(Path(out, "summary.json").read_text())
    return {"ess": summary["min_ess"]} | {x: summary[x] for x in ("converged", "max_rhat")}


def plain_sampling(events: str, draws: int) -> Measured:
    """Run `pm.sample` at its defaults on the plain graph, and judge the draws as a fit does."""
    import numpy as np
    import pymc as pm

    from bayeswarp.inference.convergence import diagnose
    from bayeswarp.inference.search import search
    from bayeswarp.model import graph, transforms
    from bayeswarp.model.design import Design
    from bayeswarp.model.draws import Draws

    # This is `Model.build(compiled=False)`, keeping the design that the diagnostics need.
    rng = np.random.default_rng(0)
    pilot = search(Design.of(bayeswarp.read(events, window=(0, 1)), bayeswarp.Model()), rng).pilot
    design = pilot.design
    options = transforms.sampling_options(design, pilot.coordinates())
    with graph.build(design, options, compiled=False):
        trace = pm.sample(draws, chains=4, random_seed=0, progressbar=False)
    sampled = {k: np.concatenate(x.values) for k, x in trace["posterior"].data_vars.items()}
    diverging = trace["sample_stats"]["diverging"].to_numpy()
    terms = {k: sampled.get(k, np.zeros((4 * draws, *x.shape))) for k, x in design.terms.items()}
    drawn = Draws.of(design, sampled["log_density"], sampled["warp_coefficients"], terms, rng)
    found, _ = diagnose(drawn.centred(), diverging)
    return {"ess": found.min_ess, "converged": found.converged}


def fit(data: str, method: str, repeats: int, warp: str = "smooth") -> Measured:
    """Time a default fit in a running process, which a small fit has warmed."""
    from studies import scores

    model = bayeswarp.Model(warp=warp)
    bayeswarp.fit(_mild().trials, model, method=method, draws=20, rng=0)
    trials = _trials(data)
    measured, fitted = _timed(lambda: bayeswarp.fit(trials, model, method=method, rng=0), repeats)
    intensity = fitted.summary()["intensity"].to_numpy()
    if fitted.diagnostics:
        measured |= {"ess": fitted.diagnostics.min_ess, "converged": fitted.diagnostics.converged}
    if data == "mild":
        measured["l2"] = scores.errors(intensity, _mild().truths["sample"].intensity)[1]
    return measured


def paper_estimate(repeats: int) -> Measured:
    """Time the paper's estimator at a fixed bandwidth."""
    from alignment import estimate_intensity

    trains = _mild().trials.trains()
    estimate_intensity(trains, bandwidth=0.015)
    return _timed(lambda: estimate_intensity(trains, bandwidth=0.015), repeats)[0]


def srsf_align() -> Measured:
    """Time fdasrsf's alignment, and score it at the smoothing that does best against the truth."""
    from studies import estimators, peers, scores

    case = _mild()
    peers.fdasrsf_warps(case.trials.trains()[:3], 0.03)
    measured, warps = _timed(lambda: peers.fdasrsf_warps(case.trials.trains(), 0.03), 1)
    estimates = estimators.pooled(case, estimators.on_each_axis(warps)).values()
    truth = case.truths["sample"].intensity
    return measured | {"l2": min(scores.errors(x.intensity, truth)[1] for x in estimates)}


def infinite_hmc() -> Measured:
    """Time fdasrsf's quicker Bayesian aligner, at its defaults."""
    from studies import peers

    warming, aligner = (peers.fdasrsf_curves(_mild().trials.trains()[:n], 0.03) for n in (3, None))
    warming.time_warping_bayes_infHMC(iter=50, verbose=False)
    return _timed(lambda: aligner.time_warping_bayes_infHMC(verbose=False), 1)[0]


def shift_warping(data: str, repeats: int) -> Measured:
    """Time affinewarp's shift model, at the settings that best follow the measured sniffs."""
    from affinewarp import ShiftWarping

    from studies import peers

    counts = peers.binned(_trials(data), 130)

    def align() -> None:
        ShiftWarping(maxlag=0.4, smoothness_reg_scale=100).fit(counts, verbose=False)

    align()
    return _timed(align, repeats)[0]


def gradient(repeats: int, **size: int) -> Measured:
    """Time the sampler's gradient on simulated trials, and trace a Laplace fit's arrays."""
    import numpy as np

    from bayeswarp.inference.jumps import Jumps
    from bayeswarp.inference.posterior import Posterior
    from bayeswarp.inference.search import search
    from bayeswarp.model.design import Design
    from studies.scenarios import Scenario

    settings: dict[str, Any] = {"trials": 20, "events": 300, **size}
    trials, model = Scenario(**settings)(0).trials, bayeswarp.Model()
    found = search(Design.of(trials, model), np.random.default_rng(0))
    tracemalloc.start()
    bayeswarp.fit(trials, model, method="laplace", rng=0).summary()
    traced = tracemalloc.get_traced_memory()[1] / MEGABYTE
    tracemalloc.stop()
    target = Posterior(found.pilot.design, found.pilot.coordinates(), Jumps.of(found))
    point = np.zeros(target.size)
    target(point)
    return _timed(lambda: target(point), repeats)[0] | {"arrays_mb": traced}


def likelihood_gradient(data: str, warp: str, compiled: bool, repeats: int) -> Measured:
    """Time the likelihood and its gradient in PyTensor, as the kernel or as the plain graph."""
    import numpy as np
    import pytensor

    from bayeswarp.inference.search import search
    from bayeswarp.model.design import Design
    from bayeswarp.model.kernel.arrays import Noise
    from bayeswarp.model.likelihood import compiled_log_likelihood
    from bayeswarp.model.plain import plain_log_likelihood

    design = Design.of(_trials(data), bayeswarp.Model(warp=warp))
    pilot = search(design, np.random.default_rng(0)).pilot
    total = np.exp(pilot.normals["total"].mode)
    point = pilot.templates.coefficients, total, pilot.warps, *pilot.noise
    symbols = [pytensor.tensor.tensor(shape=x.shape) for x in point]
    log_density, total, warps, *noise = symbols
    likelihood = compiled_log_likelihood if compiled else plain_log_likelihood
    value = likelihood(log_density, total, warps, Noise(*noise), pilot.design)
    outputs = [value, *pytensor.grad(value, symbols, disconnected_inputs="ignore")]
    function = pytensor.function(symbols, outputs, trust_input=True, on_unused_input="ignore")
    function(*point)
    return _timed(lambda: function(*point), repeats)[0]


def model_gradient(data: str, warp: str, compiled: bool, repeats: int) -> Measured:
    """Time the gradient of the whole PyMC model, priors and transforms included."""
    import pymc as pm

    model = bayeswarp.Model(warp=warp).build(_trials(data), compiled=compiled)
    function = model.logp_dlogp_function(ravel_inputs=True)
    function.set_extra_values({})
    point = pm.blocking.DictToArrayBijection.map(model.initial_point()).data
    function(point)
    return _timed(lambda: function(point), repeats)[0]


def _mild() -> Any:
    from studies.scenarios import paper_case

    return paper_case("mild", 0)


def _trials(data: str) -> "bayeswarp.Trials":
    return _mild().trials if data == "mild" else bayeswarp.datasets.load(data)


def _timed(work: Callable[[], Any], repeats: int) -> tuple[Measured, Any]:
    """Give the median time of some calls, their mean CPU time, and the last result."""
    seconds, cpu = [], time.process_time()
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - started)
    cpu = (time.process_time() - cpu) / repeats
    return {"seconds": median(seconds), "cpu_seconds": cpu}, result


def _peak_memory() -> float:
    """Give this process's peak resident memory in MB, on Linux; elsewhere NaN."""
    # getrusage would count the memory of the process that started this one.
    with suppress(OSError):
        for line in Path("/proc/self/status").read_text().splitlines():
            if line.startswith("VmHWM"):
                return int(line.split()[1]) * 1024 / MEGABYTE
    return float("nan")


if __name__ == "__main__":
    name, arguments = sys.argv[1:]
    with redirect_stdout(sys.stderr), warnings.catch_warnings(action="ignore"):
        found = globals()[name](**json.loads(arguments))
    print(json.dumps({"cpu_seconds": time.process_time(), **found, "peak_mb": _peak_memory()}))
