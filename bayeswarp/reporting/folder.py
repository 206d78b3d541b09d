"""The folder of results, which is written whole or not at all."""

import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from bayeswarp.files import require_writable
from bayeswarp.reporting.page import page
from bayeswarp.reporting.results import Results
from bayeswarp.reporting.spreadsheet import write_csv
from bayeswarp.reporting.tables import overview, tables
from bayeswarp.result.fit import Fit

ALWAYS = (
    "intensity.csv",
    "warps.csv",
    "aligned.csv",
    "per_trial.csv",
    "answers.csv",
    "fit.nc",
    "report.html",
    "summary.json",
)
SOMETIMES = ("difference.csv",)


def write_results(
    fit: Fit,
    folder: str | os.PathLike[str],
    *,
    level: float = 0.95,
    band: str = "sample",
) -> dict[str, Any]:
    """Write a fit's tables, its summary, its report and the fit itself, as `bayeswarp fit` does.

    Earlier results in the folder are replaced, or left as they were if anything fails.

    Parameters
    ----------
    fit : Fit
    folder : path
        Made if it is missing.
    level : float
        The probability of the bands and intervals.
    band : {"sample", "population"}

    Returns
    -------
    dict
        The contents of summary.json.
    """
    return write_folder(Results(fit, level, band), Path(folder).expanduser(), {})


def write_folder(
    results: Results, folder: Path, data: Mapping[str, pd.DataFrame]
) -> dict[str, Any]:
    """Do `write_results`, with further tables of `data`."""
    require_writable(folder, ALWAYS + SOMETIMES)
    frames = {**tables(results), **data}
    summary = overview(results, {*ALWAYS, *frames})
    with _staging(folder) as stage:
        for name, frame in frames.items():
            write_csv(frame, stage / name)
        results.fit.save(stage / "fit.nc")
        (stage / "report.html").write_text(page(results), encoding="utf-8")
        text = json.dumps(summary, indent=2, allow_nan=False)
        (stage / "summary.json").write_text(text + "\n", encoding="utf-8")
    return summary


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """Yield an empty folder, whose files move to `folder` together if all goes well."""
    existed = folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(".partial", ".bayeswarp.", folder) as temporary:
            new, old = Path(temporary, "new"), Path(temporary, "old")
            new.mkdir()
            old.mkdir()
            yield new
            _swap(folder, new, old)
    finally:
        if not existed and not any(folder.iterdir()):
            folder.rmdir()


def _swap(folder: Path, new: Path, old: Path) -> None:
    """Move the earlier results to `old` and the new ones in, or else move everything back."""
    arriving = {path.name for path in new.iterdir()}
    leaving = [name for name in arriving | _written_before(folder) if (folder / name).exists()]
    moves = [(folder / name, old / name) for name in leaving]
    moves += [(new / name, folder / name) for name in arriving]
    try:
        for source, target in moves:
            source.replace(target)
    except BaseException:
        for source, target in reversed(moves):
            if not source.exists():
                target.replace(source)
        raise


def _written_before(folder: Path) -> set[str]:
    """Name the optional results that the folder's summary says an earlier run wrote."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        listed = json.loads((folder / "summary.json").read_bytes())["files"]
        return {name for name in SOMETIMES if name in listed}
    return set()
