"""What every study shares: its command line, its checkpoints and its Dataset.

A study lists tasks. Each is a call that returns some numbers, and a place in the Dataset for them.
"""

import argparse
import hashlib
import json
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeswarp.cli import BAD_INPUT, INTERRUPTED
from bayeswarp.cli.parallel_options import add_parallel_options, executor_from
from bayeswarp.errors import FitWarning, InputError
from bayeswarp.files import replacing
from bayeswarp.parallel import as_finished
from studies.provenance import provenance

RESULTS = Path(__file__).parent / "results"
SCRATCH = Path(__file__).parent / "scratch"  # outside version control

type Result = Mapping[str, Any] | xr.Dataset


@dataclass(frozen=True)
class Task:
    """The call ``function(**settings)``, whose result goes to `place` in the Dataset.

    The function returns a Dataset, or a mapping from names to numbers, text or DataArrays. The
    settings, seed included, name its checkpoint, so each needs a `repr` that tells it apart.
    Name no dimension "method": xarray's `sel` takes that word as its own option.
    """

    place: Mapping[str, str | float]
    function: Callable[..., Result]
    settings: Mapping[str, Any] = field(default_factory=dict)

    @property
    def key(self) -> str:
        """A name that changes with the function's name, the place or the settings."""
        parts = self.function.__name__, sorted(self.place.items()), sorted(self.settings.items())
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


@dataclass(frozen=True, kw_only=True)
class Study:
    """A question, as tasks to run and tables to publish.

    Attributes
    ----------
    name, description : str
    tasks : callable
        Lists the tasks, given the parsed command line: `quick`, `replicates`, `seed`, and more.
    tables : callable
        Turns the Dataset into DataFrames, by title.
    replicates, quick_replicates : int
        The defaults of `--replicates`.
    choices : mapping
        For a dimension such as "scenario", its labels. `--scenario` then selects among them.
    configure : callable, optional
        Adds the study's own options to the parser. A run that sets one is not the published run.
    finish : callable, optional
        Reduces the Dataset before it is written, with all replicates at hand.
    workers : int, optional
        The default of `--workers`.
    """

    name: str
    description: str | None
    tasks: Callable[[argparse.Namespace], Iterable[Task]]
    tables: Callable[[xr.Dataset], Mapping[str, pd.DataFrame]]
    replicates: int = 1
    quick_replicates: int = 1
    choices: Mapping[str, Iterable[str]] = field(default_factory=dict)
    configure: Callable[[argparse.ArgumentParser], None] | None = None
    finish: Callable[[xr.Dataset], xr.Dataset] | None = None
    workers: int | None = None

    def load(self) -> xr.Dataset:
        """Open the published results."""
        return xr.load_dataset(RESULTS / f"{self.name}.nc", engine="h5netcdf")

    def main(self, argv: Sequence[str] | None = None) -> int:
        """Run the study as a command, and return its exit status."""
        try:
            dataset = self.run(argv)
        except (InputError, OSError) as error:
            print(f"{self.name}: error: {error}", file=sys.stderr)
            return BAD_INPUT
        except KeyboardInterrupt:
            print(f"{self.name}: interrupted. Run it again to go on from here.", file=sys.stderr)
            return INTERRUPTED
        for title, table in self.tables(dataset).items():
            if not table.empty:
                print(f"\n{title}\n{table.to_string(float_format='{:.4g}'.format, na_rep='')}")
        return 0

    def run(self, argv: Sequence[str] | None = None) -> xr.Dataset:
        """Run the tasks that have no checkpoint yet, and write and return the Dataset."""
        parser = self._parser()
        args = parser.parse_args(argv)
        settings = {name: x for name, x in vars(args).items() if name not in _LOGISTICS}
        altered = any(x != parser.get_default(name) for name, x in settings.items())
        if args.replicates is None:
            args.replicates = self.quick_replicates if args.quick else self.replicates
        if args.replicates < 1 or args.seed < 0:
            raise InputError("--replicates must be at least 1, and --seed at least 0.")
        if args.workers is None and args.scheduler is None:
            args.workers = self.workers
        out = args.out or (SCRATCH if altered else RESULTS) / f"{self.name}.nc"
        if args.quick and out.resolve().parent == RESULTS.resolve():
            raise InputError("A quick run cannot replace published results. Give another --out.")

        tasks = self._selected(args)
        folder = args.checkpoints / self.name
        if args.fresh:
            for task in tasks:
                (folder / task.key).unlink(missing_ok=True)
        if not args.collect:
            with executor_from(args) as executor:
                _run_missing(tasks, folder, executor, self.name)
        dataset = _collect(tasks, folder).assign_attrs(
            study=self.name,
            seed=args.seed,
            settings=json.dumps(settings | {"replicates": args.replicates}, default=str),
        )
        if self.finish:
            dataset = self.finish(dataset).assign_attrs(dataset.attrs)
        with replacing(out) as temporary:
            packed = {name: {"zlib": True} for name, x in dataset.items() if _is_bulky(x)}
            dataset.to_netcdf(temporary, engine="h5netcdf", encoding=packed)
        print(f"Wrote {out}", file=sys.stderr)
        return dataset

    def _selected(self, args: argparse.Namespace) -> list[Task]:
        """List the chosen tasks replicate by replicate, so that a partial run is balanced."""
        tasks = list(self.tasks(args))
        for dim in self.choices:
            if chosen := getattr(args, dim):
                tasks = [task for task in tasks if task.place.get(dim) in chosen]
        if not tasks:
            raise InputError("No task matches that selection. Leave out one of its options.")
        return sorted(tasks, key=lambda task: task.place.get("replicate", 0))

    def _parser(self) -> argparse.ArgumentParser:
        parser = argparse.ArgumentParser(
            f"python -m studies.{self.name}", description=self.description, allow_abbrev=False
        )
        add = parser.add_argument
        add("--quick", action="store_true", help="a small size, to check that the study runs")
        add("--replicates", type=int, metavar="N", help=f"default: {self.replicates}")
        add("--seed", type=int, default=0, metavar="N", help="the root of every seed")
        for dim, labels in self.choices.items():
            add(f"--{dim}", nargs="+", action="extend", choices=list(labels), help="only these")
        add("--out", type=Path, metavar="FILE", help="where to write the Dataset")
        add("--checkpoints", type=Path, default=SCRATCH, metavar="DIR", help="for finished tasks")
        resuming = parser.add_mutually_exclusive_group().add_argument
        resuming("--fresh", action="store_true", help="discard the selected tasks' checkpoints")
        resuming("--collect", action="store_true", help="run nothing: report the finished tasks")
        add_parallel_options(parser)
        if self.configure:
            self.configure(parser)
        return parser


# These options change where and when the tasks run, and not what they return.
_LOGISTICS = ("out", "checkpoints", "fresh", "workers", "scheduler")


def seed_for(root: int, *labels: str | float) -> int:
    """Give the seed of these labels, which adding a scenario or a method leaves as it was."""
    return int.from_bytes(hashlib.sha256(json.dumps([root, *labels]).encode()).digest()[:4])


def skipped(reason: str) -> Result:
    """Stand in for a task that cannot run here, and keep the reason in the Dataset."""
    return {"skipped": reason}


def _run_missing(tasks: list[Task], folder: Path, executor: Executor, name: str) -> None:
    missing = [task for task in tasks if not (folder / task.key).exists()]
    if resumed := len(tasks) - len(missing):
        print(f"{resumed} of {len(tasks)} tasks are done; --fresh repeats them.", file=sys.stderr)
    finishing = as_finished(_perform, missing, executor, progress=True, description=name)
    with closing(finishing):
        for position, result in finishing:
            with replacing(folder / missing[position].key) as temporary:
                temporary.write_text(json.dumps(result))


def _perform(task: Task) -> dict[str, Any]:
    """Run a task, and give its result as plain data, with its cost and what it ran on."""
    started = time.process_time()
    try:
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            result = xr.Dataset(dict(task.function(**task.settings)))
    except Exception as error:
        error.add_note(f"In the task {dict(task.place)}.")
        raise
    if "seed" in task.settings:
        result["seed"] = task.settings["seed"]
    return result.assign_attrs(provenance(), cpu=time.process_time() - started).to_dict()


def _collect(tasks: list[Task], folder: Path) -> xr.Dataset:
    """Lay the finished tasks' results out by their places; what no task gave is NaN or ""."""
    pieces: dict[Any, list[tuple[Mapping[str, Any], xr.DataArray]]] = {}
    origins: dict[str, dict[str, None]] = {}
    finished = [task for task in tasks if (folder / task.key).exists()]
    if not finished:
        raise InputError("No task has finished yet. Run the study without --collect.")
    labels: dict[Any, dict[Any, None]] = {}
    cpu_minutes = 0.0
    for task in finished:
        result = xr.Dataset.from_dict(json.loads((folder / task.key).read_text()))
        cpu_minutes += result.attrs.pop("cpu", 0) / 60
        for name, value in result.attrs.items():
            origins.setdefault(name, {})[value] = None
        own = {dim: result[dim].values.tolist() for dim in result.dims}
        for dim, values in ({dim: [x] for dim, x in task.place.items()} | own).items():
            labels.setdefault(dim, {}).update(dict.fromkeys(values))
        if "seed" in result and "seed" in pieces and [*pieces["seed"][0][0]] != [*task.place]:
            result = result.rename(seed=f"seed_by_{'_'.join(task.place)}")
        for name, array in result.items():
            pieces.setdefault(name, []).append((task.place, array))
    index = {dim: pd.Index(list(values)) for dim, values in labels.items()}
    return xr.Dataset(
        {name: _laid_out(name, parts, index) for name, parts in pieces.items()},
        coords={dim: np.array(list(values)) for dim, values in labels.items()},
        attrs={name: " | ".join(values) for name, values in origins.items()},
    ).assign_attrs(tasks=len(tasks), finished=len(finished), cpu_minutes=cpu_minutes)


def _laid_out(
    name: str, parts: list[tuple[Mapping[str, Any], xr.DataArray]], index: dict[Any, pd.Index]
) -> xr.Variable:
    dims = (*parts[0][0], *parts[0][1].dims)
    is_text = parts[0][1].dtype.kind == "U"
    shape = [len(index[dim]) for dim in dims]
    values = np.full(shape, "", dtype=object) if is_text else np.full(shape, np.nan)
    for place, array in parts:
        if (*place, *array.dims) != dims:
            raise ValueError(f"Tasks give {name!r} over different dimensions. Use two names.")
        own = [index[dim].get_indexer(array[dim].values) for dim in array.dims]
        spot = [[index[dim].get_loc(label)] for dim, label in place.items()]
        values[np.ix_(*spot, *own)] = array.values
    return xr.Variable(dims, values.astype(str) if is_text else values)


def _is_bulky(array: xr.DataArray) -> bool:
    return array.dtype.kind == "f" and array.size > 500
