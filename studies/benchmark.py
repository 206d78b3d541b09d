"""How fast bayeswarp is beside its first release and its peers, and how it grows with the data."""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import xarray as xr

from alignment.examples import paper_simulation
from bayeswarp import Trials, datasets
from bayeswarp.parallel import THREAD_VARIABLES
from studies import peers, workloads
from studies.runner import SCRATCH, Result, Study, Task, skipped
from studies.tables import frame
from studies.workloads import Measured

type Sides = dict[str, Measured]
type Work = Callable[[], Measured]

ROOT, RELEASE = Path(__file__).parents[1], "b3ce347"
SNIFF, LEVER = "olfaction-sniff", "rat-lever-press"
PROBE, SMALL = (300, 400, 2_000_000), (20, 40, 16_000)  # units, trials and events
LAPLACE_SHIFT = "--method=laplace", "--warp=shift"
QUICK_ROWS = ("alignment", "event")


@dataclass(frozen=True)
class Row:
    """A comparison: its target, what it needs, and how often it is worth repeating."""

    against: str
    target: str
    sides: Callable[[], Sides]
    peer: str | None = None
    recording: str | None = None
    repeats: int = 1


@cache
def release() -> Path | None:
    """Unpack the release from this clone's history, if it is there."""
    folder = SCRATCH / RELEASE
    if not folder.exists():
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
        if archive.returncode:
            return None
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    return folder


def in_new_process(
    workload: Callable[..., Measured],
    source: Path | None = ROOT,
    caches: str | None = None,
    **settings: Any,
) -> Measured:
    """Run a workload. Unless it times a part of itself, `seconds` is that of the whole process."""
    command = [sys.executable, "-P", workloads.__file__, workload.__name__, json.dumps(settings)]
    variables = os.environ | dict.fromkeys(THREAD_VARIABLES, "1") | {"PYTHONPATH": str(source)}
    variables.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    if caches:
        variables |= {"NUMBA_CACHE_DIR": caches, "PYTENSOR_FLAGS": f"base_compiledir={caches}"}
    started = time.perf_counter()
    done = subprocess.run(command, env=variables, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"The workload {workload.__name__} failed:\n{done.stderr[-3000:]}")
    return {"seconds": time.perf_counter() - started} | json.loads(done.stdout.splitlines()[-1])


def pair(ours: Work, other: Work) -> Callable[[], Sides]:
    """Measure one workload, and then another."""
    return lambda: {"ours": ours(), "other": other()}


def _command(*words: str, **where: Any) -> Measured:
    with TemporaryDirectory() as out:
        return in_new_process(workloads.command, **where, words=words, out=out)


def _fit_command(trials: Trials, *flags: str, **where: Any) -> Measured:
    with TemporaryDirectory() as folder:
        trials.events.to_csv(f"{folder}/events.csv", index=False)
        trials.table.to_csv(f"{folder}/trials.csv")
        files = f"{folder}/events.csv", f"--trials={folder}/trials.csv"
        return _command("fit", *files, *flags, **where)


def _mild() -> Trials:
    return Trials.from_arrays(paper_simulation("mild", rng=0).trains)


def first_demo() -> Sides:
    """Time the demo from empty caches, and then the first and second fit of another model."""
    flags = "--warp=linear", "--action=amplitude", "--no-gain", "--noise=poisson", "--draws=20"
    with TemporaryDirectory() as ours, TemporaryDirectory() as theirs:
        sides = {"ours": _command("demo", caches=ours)}
        first, second = (_fit_command(_mild(), *flags, caches=ours)["seconds"] for _ in range(2))
        sides["ours"]["later_compiling"] = first - second
        return sides | {"other": _command("demo", source=release(), caches=theirs)}


@cache
def _warm(source: Path | None) -> None:
    _fit_command(_mild(), "--draws=20", source=source)


def against_release(data: Callable[[], Trials], *flags: str) -> Sides:
    """Time a whole command at the defaults, with Poisson noise, and in the release."""
    sides = {"ours": (ROOT,), "poisson": (ROOT, "--noise=poisson"), "other": (release(),)}
    trials, found = data(), {}
    for side, (source, *own) in sides.items():
        _warm(source)
        found[side] = _fit_command(trials, *flags, *map(str, own), source=source)
    return found


def _tenfold(units: int = 1, trials: int = 1) -> Row:
    """Ten times the events, in ten times the units, ten times the trials, or the same trains."""

    def run(*size: int) -> Measured:
        _warm(ROOT)
        return _fit_command(workloads.probe(*size), *LAPLACE_SHIFT)

    larger = units * SMALL[0], trials * SMALL[1], 10 * SMALL[2]
    return Row("a tenth of it", "12", pair(partial(run, *larger), partial(run, *SMALL)))


def _work(workload: Callable[..., Measured], **settings: Any) -> Work:
    return partial(in_new_process, workload, **settings)


def _fit(data: Any, repeats: int = 1, **options: Any) -> Work:
    model = {name: options.pop(name) for name in ("warp", "noise") if name in options}
    return _work(workloads.fit, data=data, repeats=repeats, model=model, **options)


def _noise(data: str, **options: Any) -> Callable[[], Sides]:
    return pair(_fit(data, **options), _fit(data, noise="poisson", **options))


def _cores(data: str, **options: Any) -> Callable[[], Sides]:
    return pair(_fit(data, cores=2, **options), _fit(data, cores=1, **options))


def _alone(work: Work) -> Callable[[], Sides]:
    return lambda: {"ours": work()}


def _released(data: Callable[[], Trials], *flags: str, **more: Any) -> Row:
    return Row(RELEASE, "1; 0.5 with Poisson noise", partial(against_release, data, *flags), **more)


_lever = partial(datasets.load, LEVER)

# A target is the most that our time should be, over the other's.
ROWS = {
    "first-demo": Row(RELEASE, "0.4", first_demo),
    "command": Row(RELEASE, "0.5", partial(against_release, _mild), repeats=3),
    "noise": Row("Poisson noise", "2 for each effective draw", _noise("mild", repeats=5)),
    "noise-sniff": Row(
        "Poisson noise", "2 for each effective draw", _noise(SNIFF, warp="shift"), recording=SNIFF
    ),
    "cores": Row("one core", "0.59", _cores("mild", repeats=5)),
    "cores-sniff": Row("one core", "0.59", _cores(SNIFF, warp="shift", draws=500), recording=SNIFF),
    "event": Row(
        "a bare pass",
        "",
        pair(*(_work(workloads.event_pass, bare=x) for x in (False, True))),
    ),
    "bayes": Row(
        "time_warping_bayes_infHMC",
        "1",
        pair(_fit("mild", 3), _work(workloads.infinite_hmc)),
        "fdasrsf",
    ),
    "laplace": Row(
        "srsf_align",
        "0.2",
        pair(_fit("mild", 3, method="laplace"), _work(workloads.srsf_align)),
        "fdasrsf",
    ),
    "alignment": Row(
        "srsf_align",
        "0.01",
        pair(_work(workloads.paper_estimate, repeats=50), _work(workloads.srsf_align)),
        "fdasrsf",
    ),
    "shift": Row(
        "ShiftWarping",
        "4",
        pair(
            _fit(SNIFF, 3, method="laplace", warp="shift", noise="poisson"),
            _work(workloads.shift_warping, data=SNIFF, repeats=3),
        ),
        "affinewarp",
        SNIFF,
    ),
    "auto": Row(
        "affinewarp's search",
        "1",
        pair(
            _fit(SNIFF, method="laplace", warp="auto"),
            _work(workloads.affinewarp_search, data=SNIFF),
        ),
        "affinewarp",
        SNIFF,
    ),
    "trials": _tenfold(trials=10),
    "units": _tenfold(units=10),
    "events": _tenfold(),
    "lever-laplace": _released(_lever, "--method=laplace", recording=LEVER),
    "lever-bayes": _released(_lever, recording=LEVER),
    "probe": _released(partial(workloads.probe, *PROBE), *LAPLACE_SHIFT),
    "probe-sampled": Row("", "converged", _alone(_fit(PROBE, warp="shift", noise="poisson"))),
    "thousand": Row(
        "", "8 GB", _alone(_fit((1000, 1000, 10_000_000), method="laplace", warp="shift"))
    ),
}


def tasks(args: argparse.Namespace) -> Iterator[Task]:
    """List a task for each row and replicate. No recording is downloaded."""
    for name in args.row or (QUICK_ROWS if args.quick else ROWS):
        row = ROWS[name]
        reason = peers.absence(row.peer)
        if row.recording and not os.environ.get("BAYESWARP_DATA"):
            reason = f"Set BAYESWARP_DATA to the folder that holds the files of {row.recording}."
        elif row.against == RELEASE and not release():
            reason = f"This clone's history does not hold the release {RELEASE}."
        for replicate in range(args.replicates * row.repeats):
            place = {"row": name, "replicate": replicate}
            if reason:
                yield Task(place, skipped, {"reason": reason})
            else:
                yield Task(place, measure, {"row": name})


def measure(row: str) -> Result:
    """Run both sides of a row, one after the other."""
    sides = pd.DataFrame.from_dict(ROWS[row].sides(), orient="index", dtype=float)
    result = sides.rename_axis("side").to_xarray()
    for name, ratio in {"seconds": "time", "per_draw": "draw", "peak_mb": "peak"}.items():
        if name in sides and "other" in sides.index:
            result[f"{ratio}_ratio"] = sides[name]["ours"] / sides[name]["other"]
    if "poisson" in sides.index:
        result["poisson_ratio"] = sides["seconds"]["poisson"] / sides["seconds"]["other"]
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
