"""Excel workbooks, which may hold the events on one sheet and the trials on another."""

from dataclasses import replace
from pathlib import Path

from bayeswarp.data.labels import listing
from bayeswarp.data.readers.cells import Cells
from bayeswarp.data.readers.grids import sheet_cells
from bayeswarp.data.readers.headers import find_roles, named
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.readers.tables import read_table
from bayeswarp.data.readers.trial_tables import trials_from
from bayeswarp.errors import InputError


def read_events(path: Path, options: Options) -> Recording:
    """Read the sheet of events and, if there is just one, the sheet of trials."""
    sheets = {x: cells for x, cells in sheet_cells(path, options).items() if not cells.bare}
    of_trials = _trial_sheets(sheets, options)
    fitting = [x for x in sheets if find_roles(sheets[x].names, ["time"], options.columns)]
    fitting = fitting or [x for x in sheets if x not in of_trials or len(sheets) == 1]
    if (wanted := options.use("sheet")) is not None:
        fitting = [name for name in sheets if name == named(sheets, wanted)]
    if len(fitting) != 1:
        raise InputError(
            f"Name the sheet of {path} that holds the events, under a header with a time column, "
            f"with --sheet. The sheets with a table are: {listing(sheets) or 'none'}."
        )
    recording = read_table(sheets[fitting[0]], options)
    of_trials = [name for name in of_trials if name != fitting[0] and not options.has_table]
    if len(of_trials) > 1:
        return recording.noting(
            f"The sheets {listing(of_trials)} could each hold the trials, and none was used. "
            "Save one on its own, and give it with --trials."
        )
    return replace(
        recording, sheet=next((trials_from(sheets[x], options) for x in of_trials), None)
    )


def read_trials(path: Path, options: Options) -> Recording:
    """Read a workbook's one sheet of trials."""
    sheets = sheet_cells(path, replace(options, axes=None))
    sheets = {x: cells for x, cells in sheets.items() if not cells.bare} or sheets
    if len(fitting := _trial_sheets(sheets, options) or list(sheets)) != 1:
        raise InputError(
            f"{path} needs one sheet of trials, and has {listing(fitting) or 'none'}. "
            "Save the trials on their own."
        )
    return trials_from(sheets[fitting[0]], options)


def _trial_sheets(sheets: dict[str, Cells], options: Options) -> list[str]:
    starts = {x for x in sheets if find_roles(sheets[x].names, ["start"], options.columns)}
    return [name for name in sheets if name in starts or name.strip().lower() == "trials"]
