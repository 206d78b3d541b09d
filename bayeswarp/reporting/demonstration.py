"""The paper's first simulation, fitted and reported."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from alignment.examples import paper_simulation
from bayeswarp.analysis.fitting import fit
from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError, require_choice
from bayeswarp.files import require_writable
from bayeswarp.modelling import Model
from bayeswarp.reporting.folder import ALWAYS, SOMETIMES, write_folder
from bayeswarp.reporting.results import Results, made_by
from bayeswarp.result.bands import require_level
from bayeswarp.result.fit import BANDS

NAME = "Simulated data: a warped sine wave"


def demo(
    folder: str | os.PathLike[str],
    model: Model | None = None,
    *,
    level: float = 0.95,
    band: str = "sample",
    **options: Any,
) -> dict[str, Any]:
    """Fit 20 simulated trials of a warped sine wave, and report them beside the truth.

    The folder gets what `write_results` writes, and the data as events.csv and trials.csv.
    The data are the same in every run.

    Parameters
    ----------
    folder : path
    model : Model, optional
    level, band
        As in `write_results`.
    **options
        Passed to `fit`.

    Returns
    -------
    dict
        The contents of summary.json.
    """
    return demonstrate(folder, model, level, band, options)


def demonstrate(
    folder: str | os.PathLike[str],
    model: Model | None,
    level: float,
    band: str,
    options: dict[str, Any],
    command: str | None = None,
) -> dict[str, Any]:
    """`demo`, and record the command that asked for it."""
    folder, simulation = Path(folder).expanduser(), paper_simulation("mild", rng=0)
    trials = replace(Trials.from_arrays(simulation.trains), name=NAME)
    data = {"events.csv": trials.events, "trials.csv": trials.table.reset_index()}
    require_level(level)
    require_choice("band", band, BANDS)
    require_writable(folder, ALWAYS + SOMETIMES)
    for name, table in data.items():
        _require_free(folder / name, table)
    fitted = made_by(fit(trials, model, **options), command)
    truth = xr.DataArray(simulation.centred_intensity, {"time": simulation.time})
    return write_folder(Results(fitted, level, band, truth), folder, data)


def _require_free(path: Path, table: pd.DataFrame) -> None:
    """Refuse to overwrite a file of the user's: these are the names that their data will have."""
    ours = table.to_csv(index=False, lineterminator="\n").encode()
    if path.exists() and not (path.is_file() and path.read_bytes() == ours):
        raise InputError(
            f"The demo would overwrite {path}, which is not its own. Name a new folder."
        )
