"""Putting estimators to the same data sets, and laying their scores out as a Dataset."""

import hashlib
import json
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import nullcontext
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from alignment.simulation import Seed
from bayeswarp.benchmark.estimators import ESTIMATORS
from bayeswarp.benchmark.scenarios import SCENARIOS, Case, Scenarios
from bayeswarp.benchmark.scores import CURVES, SCORES, Estimate, mean_and_error, scores
from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError, holding_doubts, require_choice, require_count
from bayeswarp.parallel import as_seed, map_tasks, open_executor

type Estimator = Callable[[Trials, np.random.Generator], Any]

BEST = "{}, best"
PAIRED = "error", "coverage", "interval_score"
FLAGS = "converged", "claims_warping"
PLACE = ["scenario", "estimator", "replicate"]


def run(
    estimators: Mapping[str, Estimator] | None = None,
    scenarios: Iterable[str] | Mapping[str, Callable[[int], Case]] = ("mild",),
    *,
    beside: Iterable[str] = ("laplace", "paper", "none"),
    replicates: int = 10,
    executor: Executor | None = None,
    progress: bool = False,
    rng: Seed = None,
) -> xr.Dataset:
    """Score estimators on data sets whose templates and warps are known.

    Parameters
    ----------
    estimators : mapping of str to callable, optional
        Each is called with `Trials`, whose median window is [0, 1], and a generator. It returns
        the template in events per window, with the shape ([condition], [unit], time), at even
        times from 0 to 1 or along a coordinate `time`. Or it returns a mapping or Dataset with
        `intensity` and any other curves of `Fit.summary`: 90% bands, and warps (trial, time) that
        are centred as a fit's are. One that yields several estimates is scored on the first, and
        as "NAME, best" on whichever is nearest the truth of each data set and curve.
    scenarios : iterable of str, or mapping
        Names in `SCENARIOS`, or a mapping from names to its values or those of `real_noise`.
    beside : iterable of str
        Ours: "auto" is the warp "auto", and "named" the family that made the data. By Laplace,
        "laplace" is the first of those, also "untempered" or with "poisson" noise, and "none" has
        no warps. "paper" is the paper's estimator, with bootstrap bands.
    replicates : int
        Data sets of each scenario.
    executor : concurrent.futures.Executor, optional
        By default all runs in this process.
    progress : bool
    rng : int or numpy.random.Generator, optional
        A data set depends only on this, its scenario's name and its replicate.

    Returns
    -------
    xarray.Dataset
        Over (scenario, estimator, replicate, curve), where a curve is "template" or "warp": the
        root mean square `error`; the pointwise band's `coverage`, `width` and `interval_score`;
        and the share of curves inside their `simultaneous` band. All are judged from 2% to 98% of
        the window, a template in units of its mean, and its bands where it is over 1% of its peak.
        What an estimator did not give is NaN. `seconds` is processor time, and our fits say if
        they `converged` and if one `claims_warping`.

        `error_difference` (scenario, estimator, against, curve) is the mean of an estimator's
        error less another's on the same data, and `error_difference_se` its standard error. The
        coverage and the interval score have the same.

    Examples
    --------
    >>> def flat(trials, rng):
    ...     return np.full(2, trials.n_events / trials.n_trials)
    >>> found = run({"flat": flat}, ["mild"], beside=["none"], replicates=2, rng=0)
    >>> found["error_difference"].dims
    ('scenario', 'estimator', 'against', 'curve')
    """
    require_count("replicates", replicates, 1, 100_000)
    makers, entrants, root = _scenarios(scenarios), _entrants(estimators, beside), as_seed(rng)
    tasks = [
        _Task(scenario, name, n, makers[scenario], entrants[name], seed_for(root, scenario, n))
        for scenario, n, name in product(makers, range(replicates), entrants)
    ]
    with nullcontext(executor) if executor else open_executor(workers=1) as pool:
        results = map_tasks(_scored, tasks, pool, progress=progress, description="Scoring")
    table = pd.DataFrame([row for rows in results for row in rows])
    labels = {dim: table[dim].unique().tolist() for dim in (*PLACE, "curve")}
    found = table.set_index(list(labels)).to_xarray().reindex(labels)
    for name in set(found) - set(SCORES):
        found[name] = found[name].isel(curve=0, drop=True)
    for name in PAIRED:
        differences = found[name] - found[name].rename(estimator="against")
        mean, error = mean_and_error(differences.transpose(..., "against", "curve"))
        found[f"{name}_difference"], found[f"{name}_difference_se"] = mean, error
    return found.assign_attrs(seed=root)


def seed_for(root: int, *labels: str | float) -> int:
    """The seed of these labels, which adding a scenario or an estimator leaves as it was."""
    return int.from_bytes(hashlib.sha256(json.dumps([root, *labels]).encode()).digest()[:4])


class _Task(NamedTuple):
    scenario: str
    estimator: str
    replicate: int
    make: Callable[[int], Case]
    estimate: Callable[[Case, np.random.Generator], Any]
    seed: int


def _scored(task: _Task) -> list[dict[str, Any]]:
    """A row for each curve, and for each curve at the best of any further settings."""
    case, tried = task.make(task.seed), list[dict[str, Any]]()
    row: dict[str, Any] = dict(zip(PLACE, task, strict=False))
    started = time.process_time()
    try:
        with holding_doubts():
            for estimate in _estimates(task.estimate(case, np.random.default_rng([task.seed, 1]))):
                if not tried:
                    extras = {"seconds": time.process_time() - started}
                    extras |= {x: float(estimate[x]) for x in FLAGS if x in estimate}
                tried.append({x: scores(estimate, case.truths["sample"], x) for x in CURVES})
        if not tried:
            raise InputError("It yielded no estimate.")
    except InputError as error:
        raise InputError(f"{task.estimator!r} on {task.scenario!r}: {error}") from error
    rows = [row | {"curve": curve} | tried[0][curve] | extras for curve in CURVES]
    for curve in CURVES if len(tried) > 1 else ():
        least = pd.Series([each[curve]["error"] for each in tried]).min()
        rows.append(
            row | {"estimator": BEST.format(task.estimator), "curve": curve, "error": least}
        )
    return rows


def _estimates(returned: Any) -> Iterator[Estimate]:
    for each in returned if isinstance(returned, Iterator) else [returned]:
        estimate = each if isinstance(each, Mapping) else {"intensity": each}
        if "intensity" not in estimate:
            raise InputError(f"An estimate needs 'intensity', and this has {list(estimate)}.")
        yield estimate


def _scenarios(given: Iterable[str] | Mapping[str, Callable[[int], Case]]) -> Scenarios:
    makers = dict(given) if isinstance(given, Mapping) else _chosen("scenario", given, SCENARIOS)
    if not makers or not all(map(callable, makers.values())):
        raise InputError("Give the names of some scenarios, or a mapping from names to scenarios.")
    return makers


def _entrants(estimators: Mapping[str, Estimator] | None, beside: Iterable[str]) -> dict[str, Any]:
    ours, own = _chosen("estimator", beside, ESTIMATORS), {} if estimators is None else estimators
    if not isinstance(own, Mapping) or not all(map(callable, own.values())) or not (own or ours):
        raise InputError("estimators must map names to functions, as in {'mine': function}.")
    if taken := set(own) & {*ours, *map(BEST.format, [*own, *ours])}:
        raise InputError(f"The name {taken.pop()!r} is taken. Give your estimator another.")
    return {name: partial(_on_trials, x) for name, x in own.items()} | ours


def _chosen(kind: str, names: Iterable[str], choices: Mapping[str, Any]) -> dict[str, Any]:
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    for name in listed:
        require_choice(kind, name, choices)
    return {name: choices[name] for name in listed}


def _on_trials(estimator: Estimator, case: Case, rng: np.random.Generator) -> Any:
    return estimator(case.trials, rng)
