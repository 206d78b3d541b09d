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
from bayeswarp.data.readers.trial_tables import TrialsTable, bare_trials, trials_from
from bayeswarp.errors import InputError

WORKBOOKS = (".xlsx", ".xlsm")


def read_workbook(path: Path, options: Options) -> tuple[Recording, TrialsTable | None]:
    """Read the sheet of events and, if there is just one, the sheet of trials."""
    sheets = {x: cells for x, cells in sheet_cells(path, options).items() if not cells.bare}
    trial_sheets = _trial_sheets(sheets, options)
    fitting = [x for x in sheets if find_roles(sheets[x].text, ["time"], options.columns)]
    if (wanted := options.use("sheet")) is not None:
        fitting = [name for name in sheets if name == named(sheets, wanted)]
    elif len(sheets) == 1:
        fitting = list(sheets)
    elif not fitting:
        fitting = [name for name in sheets if name not in trial_sheets]
    if len(fitting) != 1:
        raise InputError(
            f"Name the sheet of {path} that holds the events, under a header with a time column, "
            f"with --sheet. The sheets with a table are: {listing(sheets) or 'none'}."
        )
    recording = read_table(sheets[fitting[0]], options)
    trial_sheets = [name for name in trial_sheets if name != fitting[0]]
    if options.has_table or not trial_sheets:
        return recording, None
    if len(trial_sheets) > 1:
        return recording.noting(
            f"The sheets {listing(trial_sheets)} could each hold the trials, and none was used. "
            "Save one on its own, and give it with --trials."
        ), None
    return recording, trials_from(sheets[trial_sheets[0]], options)


def workbook_trials(path: Path, options: Options) -> TrialsTable:
    """Read a workbook's one sheet of trials."""
    sheets = sheet_cells(path, replace(options, axes=None))
    sheets = {x: cells for x, cells in sheets.items() if not cells.bare} or sheets
    fitting = _trial_sheets(sheets, options) or list(sheets)
    if len(fitting) != 1:
        raise InputError(
            f"{path} needs one sheet of trials, and has {listing(fitting) or 'none'}. "
            "Save the trials on their own."
        )
    cells = sheets[fitting[0]]
    return (bare_trials if cells.bare else trials_from)(cells, options)


def _trial_sheets(sheets: dict[str, Cells], options: Options) -> list[str]:
    return [
        name
        for name, cells in sheets.items()
        if name.strip().lower() == "trials" or find_roles(cells.text, ["start"], options.columns)
    ]
