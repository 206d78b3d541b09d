"""The README's command on every recording, and the bands of the warp "auto" under real noise."""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import bayeswarp as bw
from bayeswarp.result.fit import record_of
from studies import real_noise, real_timing, recordings, stretches
from studies.runner import Result, Study, Task, seed_for, skipped
from studies.tables import frame

RECORDINGS = recordings.RECORDINGS | {
    "motor-pair": "reaction",
    "linear-track": "at_50",
    "pmd-decision": "reaction",
}
KINDS = ("still", "smooth", "shift")


def tasks(args: argparse.Namespace) -> Iterator[Task]:
    """List the tasks. A recording that is not here is skipped."""
    if args.quick:
        quick = {"name": "simulated", "kind": "shift", "units": "one", "seed": args.seed}
        yield Task({"kind": "shift"}, under_noise, quick | {"method": "laplace"})
        return
    cases = product(stretches.RECORDINGS, KINDS, real_noise.UNITS, range(args.replicates))
    for name, kind, units, replicate in cases if args.part != "recordings" else ():
        place: dict[str, Any] = {
            "noise": name,
            "kind": kind,
            "units": units,
            "replicate": replicate,
        }
        seed = seed_for(args.seed, "auto", *place.values())
        yield Task(place, under_noise, {"name": name, "kind": kind, "units": units, "seed": seed})
    for name in RECORDINGS if args.part != "noise" else ():
        if recordings.events_file(name):
            yield Task({"recording": name}, command, {"name": name})
        else:
            reason = f"No {name}/events.csv under BAYESWARP_DATA."
            yield Task({"recording": name}, skipped, {"reason": reason})


def command(name: str) -> Result:
    """Run the command at its defaults, by condition where there is one, in a process of its own."""
    events = recordings.events_file(name)
    assert events is not None
    table, started = events.with_name("trials.csv"), time.perf_counter()
    words = ["fit", str(events), "--trials", str(table), "--warp", "auto"]
    words += ["--by", "condition"] * ("condition" in pd.read_csv(table))
    with TemporaryDirectory() as out:
        process = subprocess.Popen([sys.executable, "-m", "bayeswarp", *words, "--out", out])
        usage, seconds = os.wait4(process.pid, 0)[2], time.perf_counter() - started
        fit = bw.load(Path(out) / "fit.nc")
    assert fit.diagnostics is not None and fit.ranking is not None
    warped = fit.ranking[fit.ranking["warp"] != "none"].iloc[0]
    rhats = {x: getattr(fit.diagnostics, x) for x in ("template_rhat", "warp_rhat", "scale_rhat")}
    return rhats | {
        "command_converged": fit.diagnostics.converged,
        "route": fit.settings.method,
        "chosen": f"{fit.model.warp}, {fit.model.action}",
        "over_none": warped["over_none"],
        "over_none_se": warped["over_none_se"],
        "seconds": seconds,
        "cpu_seconds": usage.ru_utime + usage.ru_stime,
        "gigabytes": usage.ru_maxrss / 1e6,
        "correlation": _correlation(fit, RECORDINGS[name]),
    }


def _correlation(fit: bw.Fit, column: str | None) -> float:
    """The rank correlation of inferred and measured times, averaged over the conditions."""
    trials, warps = fit.trials, record_of(fit).mean_warps
    if column is None:
        return np.nan
    groups = [trials.condition_index == c for c in np.unique(trials.condition_index)]
    each = (
        real_timing.against(trials.select(trials.table.index[x]), warps[x], column) for x in groups
    )
    return float(np.mean([found[0] for found in each]))


def under_noise(method: str = "auto", **data: Any) -> Result:
    """Fit one data set by "auto", and by Laplace with the family that made it."""
    case = real_noise.case_of(**data)
    options: dict[str, Any] = {"bandwidth": 0.02, "cores": 1, "rng": data["seed"] + 1}
    fit = bw.fit(case.trials, bw.Model(warp="auto"), method=method, **options)
    named = bw.Model(warp="none" if data["kind"] == "still" else case.model.warp)
    own, true = (
        real_noise.scored(x, case)
        for x in (fit, bw.fit(case.trials, named, method="laplace", **options))
    )
    return own | {
        "error_ratio": own["template_error"] / true["template_error"],
        "claimed": fit.model.warp != "none",
        "converged": bool(fit.diagnostics and fit.diagnostics.converged),
        "marginal": fit.settings.method == "marginal",
    }


def tables(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Tabulate the recordings, and the real noise by kind. Ratios are averaged geometrically."""
    found = {}
    if "route" in dataset:
        found["Recordings"] = frame(
            {str(k): x for k, x in dataset.items() if x.dims == ("recording",)}
        )
    if "claimed" in dataset:
        over = [dim for dim in dataset["claimed"].dims if dim != "kind"]
        names = "template_coverage", "warp_coverage", "claimed", "converged"
        ratio = xr.apply_ufunc(np.exp, xr.apply_ufunc(np.log, dataset["error_ratio"]).mean(over))
        found["Real noise"] = frame(
            {x: dataset[x].mean(over) for x in names} | {"error_ratio": ratio}
        )
    return found


def _configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--part", choices=("recordings", "noise"), help="only this part")


STUDY = Study(
    name="auto",
    description=__doc__,
    tasks=tasks,
    tables=tables,
    choices={"recording": RECORDINGS},
    configure=_configure,
    workers=1,  # the command is timed
)

if __name__ == "__main__":
    raise SystemExit(STUDY.main())
