"""The results of units that were fitted one by one: stacked tables, one summary and one report."""

import json
import os
import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from alignment.simulation import Seed
from bayeswarp.analysis.each_unit import fit_units, reason, remove_fits
from bayeswarp.analysis.marks import Names, as_names, marked_times
from bayeswarp.data.labels import locate
from bayeswarp.data.trials import Trials
from bayeswarp.errors import FitWarning, InputError, require_choice
from bayeswarp.files import require_writable
from bayeswarp.modelling import Model
from bayeswarp.reporting import separate_page
from bayeswarp.reporting.folder import ALWAYS, SOMETIMES, UNITS, publish
from bayeswarp.reporting.results import Results, chosen_units, results_of
from bayeswarp.reporting.separate_page import PICTURES, Digest, digest, plain_id
from bayeswarp.reporting.tables import strict, tables
from bayeswarp.result.bands import require_level
from bayeswarp.result.fit import BANDS, load

# How each of these keys of summary.json is found from the units' own.
COMBINED: dict[str, Any] = {
    "n_events": sum,
    "n_ambiguous": sum,
    "converged": all,
    "max_rhat": max,
    "min_ess": min,
    "divergences": sum,
}


def fit_each_unit(
    trials: Trials,
    folder: str | os.PathLike[str],
    model: Model | None = None,
    *,
    level: float = 0.95,
    band: str = "sample",
    rasters: Any = None,
    marks: Names = None,
    executor: Executor | None = None,
    rng: Seed = None,
    **options: Any,
) -> dict[str, Any]:
    """Fit every unit alone, with warps of its own, and write stacked tables and one report.

    It serves units that were not recorded together, or that are locked to different events. Each
    fit is saved as it finishes, and the same call resumes a run that was stopped.

    Parameters
    ----------
    trials : Trials
    folder : path
        Gets what `write_results` writes, with a `unit` column in each table, and with a fit for
        each unit under ``units/`` in place of fit.nc.
    model : Model, optional
    level, band, rasters, marks
        As in `write_results`.
    executor : concurrent.futures.Executor, optional
        As in `fit_many`.
    rng : int or numpy.random.Generator, optional
        Every unit gets the same seed, and so the fit that it would get by itself.
    **options
        As in `fit`.

    Returns
    -------
    dict
        The contents of summary.json. `units` has each unit's own summary and the path of its
        `fit`, and `failed` has each unit that could not be fitted, with the `error`. `slopes`
        has each unit's effects with their verdicts, for `plots.slopes`.
    """
    options = options | {"executor": executor, "rng": rng}
    folder = Path(folder).expanduser()
    summary = write_each_unit(trials, folder, model, level, band, rasters, marks, options)
    for failure in summary["failed"]:
        message = f"Unit {failure['unit']} could not be fitted. {failure['error']}"
        warnings.warn(message, FitWarning, stacklevel=2)
    return summary


def write_each_unit(
    trials: Trials,
    folder: Path,
    model: Model | None,
    level: float,
    band: str,
    rasters: Any,
    marks: Names,
    options: dict[str, Any],
    command: str | None = None,
) -> dict[str, Any]:
    """`fit_each_unit`, and record the command that asked for it."""
    require_level(level)
    require_choice("band", band, BANDS)
    require_writable(folder, ALWAYS + SOMETIMES)
    require_writable(folder / UNITS, ())
    marks = tuple(marked_times(trials, as_names(marks)))
    wanted, options = chosen_units(trials, rasters), dict(options)
    executor, rng = options.pop("executor"), options.pop("rng")
    outcomes = fit_units(trials, model, folder / UNITS, executor, rng, options)
    paths = {unit: x for unit, x in outcomes.items() if isinstance(x, Path)}
    failed = {plain_id(unit): x for unit, x in outcomes.items() if isinstance(x, str)}

    digests: list[Digest] = []
    stacks: dict[str, list[pd.DataFrame]] = {}
    for unit, path in paths.items():
        try:
            results = Results(load(path), level, band, marks=marks, among=len(paths))
            own = {name: _with_unit(table, unit, name) for name, table in tables(results).items()}
            pictured = len(digests) < PICTURES or unit in wanted
            digests.append(digest(results, path, pictured))
        except Exception as error:
            failed[plain_id(unit)] = reason(error)
            continue
        for name, table in own.items():
            stacks.setdefault(name, []).append(table)
    if not digests:
        raise InputError(f"No unit could be fitted. {next(iter(failed.values()))}")

    frames = {name: pd.concat(each, ignore_index=True) for name, each in stacks.items()}
    if len(slopes := separate_page.slopes_of(digests)):
        frames["slopes.csv"] = slopes
    summary = _summary(digests, failed, command) | {"slopes": strict(slopes.to_dict("records"))}
    summary["files"] = sorted([*frames, "report.html", "summary.json"])
    publish(folder, frames, separate_page.page(digests, failed, command), summary)
    remove_fits(folder / UNITS, keep=set(paths.values()))
    return summary


def page_again(folder: Path, level: float, band: str, rasters: Any, marks: Names) -> str:
    """The report of a folder that `fit_each_unit` wrote."""
    try:
        summary = json.loads((folder / "summary.json").read_bytes())
        paths = {str(x["unit"]): folder / UNITS / Path(x["fit"]).name for x in summary["units"]}
        failed = {x["unit"]: str(x["error"]) for x in summary["failed"]}
        command = summary["command"]
    except (OSError, ValueError, LookupError, TypeError):
        paths = {}
    if not paths:
        raise InputError(f"{folder} holds no results. Give the folder that a fit wrote to (--out).")
    wanted = set() if rasters is None else set(locate(pd.Index(list(paths)), rasters, "unit"))
    digests = []
    for k, path in enumerate(paths.values()):
        results = replace(results_of(load(path), level, band, None, marks), among=len(paths))
        digests.append(digest(results, path, k < PICTURES or k in wanted))
    return separate_page.page(digests, failed, command)


def _with_unit(table: pd.DataFrame, unit: Any, name: str) -> pd.DataFrame:
    if name == "per_trial.csv":
        table = table.rename(columns={"unit": "unit_original"})
    return table if "unit" in table else table.assign(unit=unit)[["unit", *table]]


def _summary(
    digests: list[Digest], failed: Mapping[Any, str], command: str | None
) -> dict[str, Any]:
    each, answer = [x.summary for x in digests], separate_page.answer(digests, failed)
    combined = {
        key: None if None in (values := [own[key] for own in each]) else combine(values)
        for key, combine in COMBINED.items()
    }
    passed = [own["checks"]["passed"] for own in each if own["checks"]]
    units = [{"unit": x.unit, "fit": f"{UNITS}/{x.path.name}", **x.summary} for x in digests]
    return each[0] | strict(
        {
            **combined,
            "n_units": len(digests),
            "chosen": None,
            "ranking": None,
            "verdict": str(answer[-1]),
            "findings": [str(finding) for finding in answer],
            "explained": {},
            "checks": {"passed": all(passed)} if passed else {},
            "warnings": separate_page.warnings(digests, failed),
            "command": command,
            "units": units,
            "failed": [{"unit": unit, "error": error} for unit, error in failed.items()],
        }
    )
