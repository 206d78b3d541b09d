"""How fast each method is beside its rival, and how time and memory grow with the data."""

import argparse
import json
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from alignment.examples import paper_simulation
from bayeswarp import Trials, datasets
from bayeswarp.parallel import THREAD_VARIABLES
from studies import peers, workloads
from studies.runner import Result, Study, Task, skipped
from studies.tables import frame
from studies.workloads import Measured

type Sides = dict[str, Measured]
type Work = tuple[Callable[..., Measured], dict[str, Any]]

SNIFF, LEVER = "olfaction-sniff", "rat-lever-press"
QUICK_ROWS = ("alignment", "trials")


@dataclass(frozen=True)
class Row:
    """A comparison: what it measures, its target, and the peer and recording that it needs."""

    against: str
    target: str
    sides: Callable[[], Sides]
    peer: str | None = None
    recording: str | None = None


def in_new_process(workload: Callable[..., Measured], **settings: Any) -> Measured:
    """Run a workload. Unless it times a part of itself, `seconds` is that of the whole process."""
    command = [sys.executable, "-m", workloads.__name__, workload.__name__, json.dumps(settings)]
    environment = os.environ | dict.fromkeys(THREAD_VARIABLES, "1")
    started, root = time.perf_counter(), Path(__file__).parents[1]
    done = subprocess.run(command, cwd=root, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"The workload {workload.__name__} failed:\n{done.stderr[-3000:]}")
    return {"seconds": time.perf_counter() - started} | json.loads(done.stdout.splitlines()[-1])


def pair(ours: Work, other: Work) -> Callable[[], Sides]:
    """Measure one workload, and then another."""
    sides = {"ours": ours, "other": other}
    return lambda: {side: in_new_process(work, **given) for side, (work, given) in sides.items()}


def whole_command() -> Sides:
    """Time the command and the plain graph, each after a first run that fills its cache.

    The plain graph's first run also says how many draws give the command's effective sample size.
    """
    with TemporaryDirectory() as folder:
        files = _files(Path(folder), 20)
        in_new_process(workloads.command, **files, draws=20)
        ours = in_new_process(workloads.command, **files)
        trial_run = in_new_process(workloads.plain_sampling, events=files["events"], draws=300)
        draws = math.ceil(300 * ours["ess"] / trial_run["ess"])
        other = in_new_process(workloads.plain_sampling, events=files["events"], draws=draws)
    return {"ours": ours, "other": other}


def new_size() -> Sides:
    """Time the command on a new number of trials, and then again."""
    n_trials = int(np.random.default_rng().integers(21, 41))  # unseeded, or a rerun has seen it
    with TemporaryDirectory() as folder:
        in_new_process(workloads.command, **_files(Path(folder), 20), draws=20)
        files = _files(Path(folder), n_trials)
        return {
            side: in_new_process(workloads.command, **files) | {"trials": n_trials}
            for side in ("ours", "other")
        }


def lever(method: str) -> Sides:
    """Time the command on the largest recording."""
    with TemporaryDirectory() as folder:
        in_new_process(workloads.command, **_files(Path(folder), 20), method=method, draws=20)
        files = _written(Path(folder), datasets.load(LEVER))
        return {"ours": in_new_process(workloads.command, **files, method=method)}


def _files(folder: Path, n_trials: int) -> dict[str, str]:
    simulation = paper_simulation("mild", n_trials=n_trials, rng=0)
    return _written(folder, Trials.from_arrays(simulation.trains))


def _written(folder: Path, trials: Trials) -> dict[str, str]:
    files = {x: str(folder / f"{x}-{trials.n_trials}.csv") for x in ("events", "trials")}
    trials.events.to_csv(files["events"], index=False)
    trials.table.to_csv(files["trials"])
    return files | {"out": str(folder / f"results-{trials.n_trials}")}


def _fit(data: str, method: str, repeats: int = 3, warp: str = "smooth") -> Work:
    return workloads.fit, {"data": data, "method": method, "repeats": repeats, "warp": warp}


def _tenfold(**size: int) -> Row:
    usual = {"repeats": 1000}
    sides = pair((workloads.gradient, usual | size), (workloads.gradient, usual))
    return Row("20 trials of 300 events", "at most 12 times the time and memory", sides)


def _kernel(workload: Callable[..., Measured], warp: str, target: str = "") -> Row:
    given = {"data": SNIFF, "warp": warp, "repeats": 2000}
    kernel, plain = ((workload, given | {"compiled": x}) for x in (True, False))
    return Row("the plain graph", target, pair(kernel, plain), None, SNIFF)


ROWS = {
    "command": Row("pm.sample on the plain graph", "3 times faster", whole_command),
    "new-size": Row("its own repeat", "at most 1.3 times the time", new_size),
    "bayes": Row(
        "time_warping_bayes_infHMC",
        "no slower",
        pair(_fit("mild", "bayes"), (workloads.infinite_hmc, {})),
        "fdasrsf",
    ),
    "laplace": Row(
        "srsf_align",
        "5 times faster, no less accurate",
        pair(_fit("mild", "laplace"), (workloads.srsf_align, {})),
        "fdasrsf",
    ),
    "shift": Row(
        "ShiftWarping",
        "toward 1",
        pair(
            _fit(SNIFF, "laplace", warp="shift"),
            (workloads.shift_warping, {"data": SNIFF, "repeats": 3}),
        ),
        "affinewarp",
        SNIFF,
    ),
    "alignment": Row(
        "srsf_align",
        "100 times faster",
        pair((workloads.paper_estimate, {"repeats": 50}), (workloads.srsf_align, {})),
        "fdasrsf",
    ),
    "trials": _tenfold(trials=200),
    "events": _tenfold(events=3000),
    "units": _tenfold(units=10),
    "kernel-shift": _kernel(workloads.likelihood_gradient, "shift", "2 times faster"),
    "kernel-smooth": _kernel(workloads.likelihood_gradient, "smooth", "2 times faster"),
    "model-shift": _kernel(workloads.model_gradient, "shift"),
    "model-smooth": _kernel(workloads.model_gradient, "smooth"),
    "lever-laplace": Row("", "under 2 GB", partial(lever, "laplace"), None, LEVER),
    "lever-bayes": Row("", "under 2 GB", partial(lever, "bayes"), None, LEVER),
}


def tasks(args: argparse.Namespace) -> Iterator[Task]:
    """List a task for each row and replicate. No recording is downloaded."""
    for name in args.row or (QUICK_ROWS if args.quick else ROWS):
        reason = peers.absence(ROWS[name].peer)
        if (recording := ROWS[name].recording) and not os.environ.get("BAYESWARP_DATA"):
            reason = f"Set BAYESWARP_DATA to the folder that holds the files of {recording}."
        for replicate in range(args.replicates):
            place = {"row": name, "replicate": replicate}
            if reason:
                yield Task(place, skipped, {"reason": reason})
            else:
                yield Task(place, measure, {"row": name})


def measure(row: str) -> Result:
    """Run both sides of a row, one after the other."""
    sides = pd.DataFrame.from_dict(ROWS[row].sides(), orient="index", dtype=float)
    result = sides.rename_axis("side").to_xarray()
    for name, ratio in {"seconds": "time", "peak_mb": "peak", "arrays_mb": "arrays"}.items():
        if name in sides and "other" in sides.index:
            result[f"{ratio}_ratio"] = sides[name]["ours"] / sides[name]["other"]
    return result.assign(against=ROWS[row].against, target=ROWS[row].target)


def tables(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Give the tables to publish: medians over replicates."""
    words = dataset.isel(replicate=0, drop=True)
    result = {}
    if "seconds" in dataset:
        numbers = [name for name, x in dataset.items() if x.dtype.kind == "f"]
        medians = {str(name): dataset[name].median("replicate") for name in numbers}
        ratios = {name: x for name, x in medians.items() if "side" not in x.dims}
        if "time_ratio" in ratios:
            ratios["times_faster"] = 1 / ratios["time_ratio"]
            table = frame(ratios).join(frame({x: words[x] for x in ("against", "target")}))
            result["Ours over the other"] = table
        sides = {name: x for name, x in medians.items() if "side" in x.dims}
        result[f"Each side, on {dataset.attrs['hardware']}"] = frame(sides)
    if "skipped" in dataset:
        result["Skipped"] = frame({"reason": words["skipped"]}).query("reason != ''")
    return result


STUDY = Study(
    name="benchmark",
    description=__doc__,
    tasks=tasks,
    tables=tables,
    choices={"row": ROWS},
    workers=1,
)

if __name__ == "__main__":
    raise SystemExit(STUDY.main())
