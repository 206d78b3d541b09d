"""What every study shares: its tasks, their checkpoints and its Dataset."""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayeswarp.benchmark.running import seed_for
from bayeswarp.errors import InputError, holding_doubts, require_count
from bayeswarp.files import replacing
from bayeswarp.parallel import as_finished
from studies.provenance import provenance

RESULTS = Path(__file__).parent / "results"
SCRATCH = Path(__file__).parent / "scratch"  # outside version control

type Result = Mapping[Any, Any]  # a Dataset, or numbers, text and DataArrays by name
type Place = dict[str, Any]


class Task(NamedTuple):
    """The call ``function(**place, seed=seed)``, whose result goes to `place` in the Dataset."""

    function: Callable[..., Result]
    place: Place
    seed: int

    @property
    def key(self) -> str:
        """The name of its checkpoint."""
        parts = self.function.__name__, sorted(self.place.items()), self.seed
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


@dataclass(frozen=True)
class Study:
    """A question, as calls to make and tables to publish.

    Attributes
    ----------
    name : str
    calls : callable
        Given the number of replicates, yields each function with its place.
    tables : mapping
        Functions from the Dataset to a table of text, by the name that the manual knows them by.
    replicates : int
    """

    name: str
    calls: Callable[[int], Iterable[tuple[Callable[..., Result], Place]]]
    tables: Mapping[str, Callable[[xr.Dataset], pd.DataFrame]] = field(default_factory=dict)
    replicates: int = 1

    def load(self) -> xr.Dataset:
        """The published results."""
        return xr.load_dataset(RESULTS / f"{self.name}.nc", engine="h5netcdf")

    def plan(self, seed: int, replicates: int | None, only: Sequence[str], scratch: Path) -> "Plan":
        """The tasks with the labels `only`, replicate by replicate so that a part is balanced."""
        replicates = self.replicates if replicates is None else replicates
        require_count("--replicates", replicates, 1, 100_000)
        tasks = [
            Task(function, place, seed_for(seed, self.name, *place.values()))
            for function, place in self.calls(replicates)
            if set(only) <= set(map(str, place.values()))
        ]
        if not tasks:
            raise InputError(f"No task of {self.name} has the labels {', '.join(only)}.")
        tasks.sort(key=lambda task: task.place.get("replicate", 0))
        return Plan(self, tasks, scratch / provenance()["commit"] / self.name, seed)


class Plan(NamedTuple):
    """A study's tasks, and the folder of their checkpoints, which is this commit's own."""

    study: Study
    tasks: list[Task]
    folder: Path
    seed: int

    def missing(self) -> list[Task]:
        """The tasks that have no checkpoint."""
        return [task for task in self.tasks if not (self.folder / task.key).exists()]

    def save(self, folder: Path) -> xr.Dataset:
        """Write the finished tasks' Dataset, and return it."""
        dataset = _collect(self.tasks, self.folder)
        dataset.attrs |= {"study": self.study.name, "seed": self.seed}
        with replacing(folder / f"{self.study.name}.nc") as temporary:
            packed = {name: {"zlib": True} for name, x in dataset.items() if _is_bulky(x)}
            dataset.to_netcdf(temporary, engine="h5netcdf", encoding=packed)
        return dataset


def carried_out(plans: list[Plan], executor: Executor | None) -> Iterator[Plan]:
    """Run the missing tasks of all plans in one queue, and yield each plan as it is complete."""
    yield from (plan for plan in plans if executor is None or not plan.missing())
    if executor is None:
        return
    queue = [(plan, task) for plan in plans for task in plan.missing()]
    tasks = [task for _, task in queue]
    with closing(as_finished(_perform, tasks, executor, progress=True)) as finishing:
        for position, result in finishing:
            plan, task = queue[position]
            with replacing(plan.folder / task.key) as temporary:
                temporary.write_text(json.dumps(result))
            if not plan.missing():
                yield plan


def _perform(task: Task) -> dict[str, Any]:
    """A task's result as plain data, with its cost and what it ran on."""
    started = _processor_seconds()
    try:
        with holding_doubts():
            result = xr.Dataset(dict(task.function(**task.place, seed=task.seed)))
    except Exception as error:
        error.add_note(f"In the task {task.place}.")
        raise
    return result.assign_attrs(provenance(), cpu=_processor_seconds() - started).to_dict()


def _processor_seconds() -> float:
    """Of this process and those that it has waited for."""
    return sum(os.times()[:4])


def _collect(tasks: list[Task], folder: Path) -> xr.Dataset:
    """Lay the finished tasks' results out by their places; what no task gave is NaN or ""."""
    pieces: dict[Any, list[tuple[Mapping[str, Any], xr.DataArray]]] = {}
    origins: dict[str, dict[str, None]] = {}
    finished = [task for task in tasks if (folder / task.key).exists()]
    if not finished:
        raise InputError("No task has finished yet. Leave out --collect.")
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
