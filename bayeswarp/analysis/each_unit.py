"""Every unit fitted alone, with each fit saved as it finishes so that a stopped run resumes."""

import hashlib
import re
from collections.abc import Collection
from concurrent.futures import Executor
from contextlib import closing, nullcontext, suppress
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from alignment.simulation import Seed
from bayeswarp.analysis.many import fit_in_worker
from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError
from bayeswarp.modelling import Model
from bayeswarp.parallel import as_finished, as_seed, default_workers, open_executor
from bayeswarp.result.fit import Fit, load

SAVED = re.compile(r"unit-[\w-]*-[0-9a-f]{16}\.nc")


def fit_units(
    trials: Trials,
    model: Model | None,
    folder: Path,
    executor: Executor | None,
    rng: Seed,
    options: dict[str, Any],
) -> dict[Any, Path | str]:
    """Each unit's saved fit, or the reason that it has none, fitting only what is missing.

    Every unit has the same seed, so that its fit is the one that it would get by itself.
    """
    if not isinstance(trials, Trials) or trials.units is None:
        raise InputError("The data has no units to fit one by one. Make an ordinary fit instead.")
    options, seed = dict(options), as_seed(rng)
    progress = options.pop("progress", False)
    settings = sorted((name, x) for name, x in options.items() if name != "cores")
    recipe = repr((model or Model(), settings, rng is None or seed, version("bayeswarp")))
    alone = {unit: trials.select(units=[unit]) for unit in trials.units}
    paths = {unit: folder / _file_name(unit, data, recipe) for unit, data in alone.items()}
    missing = [unit for unit, path in paths.items() if not _is_whole(path)]

    outcomes: dict[Any, Path | str] = dict(paths)
    workers = max(min(default_workers(), len(missing)), 1)
    task, tasks = partial(_attempt, model, seed, options), [alone[unit] for unit in missing]
    with (
        open_executor(workers=workers) if executor is None else nullcontext(executor) as pool,
        closing(as_finished(task, tasks, pool, progress=progress)) as finishing,
    ):
        try:
            for position, outcome in finishing:
                if isinstance(outcome, Fit):
                    outcome.save(paths[missing[position]])
                else:
                    outcomes[missing[position]] = outcome
        except InputError as error:
            kept = sum(path.exists() for path in paths.values())
            raise InputError(
                f"{error} The fits of {kept:,} of {len(paths):,} units are kept in {folder}, and "
                "the next run resumes from them."
            ) from error
    return outcomes


def remove_fits(folder: Path, keep: Collection[Path]) -> None:
    """Remove the fits that other runs saved in a folder, and the folder if they were all it had."""
    stale = [x for x in folder.glob("*.nc") if SAVED.fullmatch(x.name) and x not in keep]
    with suppress(OSError):
        for path in stale:
            path.unlink()
        if stale:
            folder.rmdir()


def reason(error: Exception) -> str:
    """Why a unit has no result."""
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _attempt(model: Model | None, seed: int, options: dict[str, Any], trials: Trials) -> Fit | str:
    try:
        return fit_in_worker(trials, model, seed, **options)
    except Exception as error:
        return reason(error)


def _file_name(unit: Any, trials: Trials, recipe: str) -> str:
    """Name a fit after its unit, and after all that it depends on."""
    labels = unit, trials.by, trials.notes, trials.time_unit, trials.name, trials.table.to_csv()
    digest = hashlib.sha256(ascii((recipe, labels)).encode())
    for array in trials.time, trials.trial_index, trials.observed:
        digest.update(array.tobytes())
    stem = re.sub(r"[^\w-]", "_", str(unit), flags=re.ASCII)[:40]
    return f"unit-{stem}-{digest.hexdigest()[:16]}.nc"


def _is_whole(path: Path) -> bool:
    try:
        load(path)
    except InputError:
        return False
    return True
