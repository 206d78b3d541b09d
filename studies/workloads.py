"""The pieces of work that the benchmark times, each in a process of its own.

``python workloads.py NAME SETTINGS`` runs one, and prints its measurements as JSON. It runs on
whichever `bayeswarp` is on the path, which may be the release. Imports are inside the functions, so
that no workload pays for another's libraries.
"""

import json
import runpy
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from pathlib import Path
from statistics import median
from typing import Any

import bayeswarp

type Measured = dict[str, float]

MEGABYTE = 1e6


def command(words: list[str], out: str) -> Measured:
    """Run a command that writes a folder of results."""
    sys.argv = ["bayeswarp", *words, "--out", out]
    try:
        runpy.run_module("bayeswarp", run_name="__main__")
    except SystemExit as end:
        if end.code:
            raise
    summary = json.loads(Path(out, "summary.json").read_text())
    judged = {"ess": summary["min_ess"]} | {x: summary[x] for x in ("converged", "max_rhat")}
    return judged | {"fit_mb": Path(out, "fit.nc").stat().st_size / MEGABYTE}


def fit(data: Any, repeats: int, model: dict[str, Any] | None = None, **options: Any) -> Measured:
    """Time a fit in a running process, which a small fit has warmed. Repeats have new seeds."""
    from studies import scores

    bayeswarp.fit(_mild().trials, method=options.get("method", "bayes"), draws=20, rng=0)
    trials, runs = _trials(data), []
    for seed in range(repeats):
        started = time.perf_counter()
        fitted = bayeswarp.fit(trials, bayeswarp.Model(**model or {}), rng=seed, **options)
        runs.append({"seconds": time.perf_counter() - started})
        if found := fitted.diagnostics:
            runs[-1] |= {"ess": found.min_ess, "converged": found.converged}
            runs[-1] |= {
                "max_rhat": found.max_rhat,
                "per_draw": runs[-1]["seconds"] / found.min_ess,
            }
        if data == "mild":
            intensity = fitted.summary()["intensity"].to_numpy()
            runs[-1]["l2"] = scores.errors(intensity, _mild().truths["sample"].intensity)[1]
    return {name: median(float(run[name]) for run in runs) for name in runs[0]}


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


def affinewarp_search(data: str) -> Measured:
    """Time affinewarp's own cross-validated search, once its code is compiled."""
    from studies import peers

    trials = _trials(data)
    for knots in (-1, 0):
        peers.affinewarp_fit(trials, peers.Setting(knots, 10.0, 0.1), 0)
    return _timed(lambda: peers.affinewarp_search(trials, 0), 1)[0]


def event_pass(bare: bool) -> Measured:
    """Time the likelihood and its gradient for each event, or one sum over the same arrays."""
    import numba
    import numpy as np

    from bayeswarp.model.design import Design

    design = Design.of(probe(10, 20, 2_000_000), bayeswarp.Model(noise="poisson"))
    data, tables = design.data, design.tabulate(np.zeros((*design.shape, design.splines.size)))
    warps = np.zeros((design.trials.n_trials, design.basis.size))

    @numba.njit
    def total(cell: np.ndarray, within: np.ndarray, unit: np.ndarray) -> float:
        result = 0.0
        for e in range(len(cell)):
            result += cell[e] + within[e] + unit[e]
        return result

    def work() -> Any:
        return total(*data[:3]) if bare else design.score(tables, warps, design.poisson())

    work()
    return {"seconds": _timed(work, 100)[0]["seconds"] / design.trials.n_events}


def probe(units: int, trials: int, events: int) -> "bayeswarp.Trials":
    """Simulate units of many rates, each with one peak over a baseline, in shifted trials."""
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(0)
    counts = rng.poisson(events / units / trials * rng.gamma(4, 1 / 4, units), (trials, units))
    trial, unit = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), units)
    peak = rng.normal(rng.uniform(0.2, 0.8, units)[unit], rng.uniform(0.02, 0.08, units)[unit])
    late = peak + rng.normal(0, 0.04, trials)[trial]
    at = np.where(rng.random(len(unit)) < 0.4, late, rng.random(len(unit)))
    table = pd.DataFrame({"trial": trial, "unit": unit, "time": at})
    return bayeswarp.read(table[(at > 0) & (at < 1)], window=(0, 1))


def _mild() -> Any:
    from studies.scenarios import paper_case

    return paper_case("mild", 0)


def _trials(data: Any) -> "bayeswarp.Trials":
    if not isinstance(data, str):
        return probe(*data)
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
