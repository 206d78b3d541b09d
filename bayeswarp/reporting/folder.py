"""The folder of results, which is written whole or not at all."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from bayeswarp.analysis.each_unit import remove_fits
from bayeswarp.analysis.marks import Names
from bayeswarp.files import require_writable, scratch
from bayeswarp.parallel import available_cores
from bayeswarp.reporting.page import page
from bayeswarp.reporting.results import Results, results_of
from bayeswarp.reporting.spreadsheet import write_csv
from bayeswarp.reporting.tables import overview, tables
from bayeswarp.result.fit import Fit
from bayeswarp.threads import using_cores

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
SOMETIMES = (
    "difference.csv",
    "effects.csv",
    "marks.csv",
    "per_unit.csv",
    "slopes.csv",
    "timing.csv",
)
UNITS = "units"  # the folder of the fits of single units


def write_results(
    fit: Fit,
    folder: str | os.PathLike[str],
    *,
    level: float = 0.95,
    band: str = "sample",
    rasters: Any = None,
    marks: Names = None,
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
    rasters : id or sequence of ids, optional
        Further units whose events the report shows.
    marks : str or sequence of str, optional
        Trial columns of times, which rasters mark and sort by, and which go through the warps.

    Returns
    -------
    dict
        The contents of summary.json.
    """
    results = results_of(fit, level, band, rasters, marks)
    return write_folder(results, Path(folder).expanduser(), {})


def write_folder(
    results: Results, folder: Path, data: Mapping[str, pd.DataFrame], cores: int | None = None
) -> dict[str, Any]:
    """`write_results`, with further tables of `data`."""
    require_writable(folder, ALWAYS + SOMETIMES)
    with using_cores(cores or available_cores()):
        results.work_out()
    frames = {**tables(results), **data}
    summary = overview(results, {*ALWAYS, *frames})
    publish(folder, frames, page(results), summary, results.fit)
    remove_fits(folder / UNITS, keep=())
    return summary


def publish(
    folder: Path,
    frames: Mapping[str, pd.DataFrame],
    html: str,
    summary: dict[str, Any],
    fit: Fit | None = None,
) -> None:
    """Put tables, a report, a summary and any fit in the place of a folder's earlier results."""
    with _staging(folder) as stage:
        for name, frame in frames.items():
            write_csv(frame, stage / name)
        if fit is not None:
            fit.save(stage / "fit.nc")
        (stage / "report.html").write_text(html, encoding="utf-8")
        text = json.dumps(summary, indent=2, allow_nan=False)
        (stage / "summary.json").write_text(text + "\n", encoding="utf-8")


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """Yield an empty folder, whose files move to `folder` together if all goes well."""
    existed = folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with scratch(folder) as aside:
            new, old = aside / "new", aside / "old"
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
    """Name the results that the folder's summary says an earlier run wrote."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        listed = json.loads((folder / "summary.json").read_bytes())["files"]
        return {name for name in ALWAYS + SOMETIMES if name in listed}
    return set()
