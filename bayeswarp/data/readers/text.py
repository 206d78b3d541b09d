"""Text files: a table under a header, or bare lines of times."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bayeswarp.data.labels import counted
from bayeswarp.data.readers.arrays import from_array, from_trains
from bayeswarp.data.readers.cells import Cells
from bayeswarp.data.readers.columns import Table
from bayeswarp.data.readers.decoding import read_text
from bayeswarp.data.readers.delimited import release_text_memory
from bayeswarp.data.readers.grids import bare_cells, text_cells
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.readers.tables import from_numbered_columns, read_table
from bayeswarp.data.readers.trial_tables import trials_from
from bayeswarp.errors import InputError

_NAME = r"(?P<name>(?!nan\b)[^\W\d][^\t,;]*?)"
_TIMES = r"(?P<times>[-+.\d][-+.\deE\s,;]*?)"
_NAMED_LINES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_NAME} *[\t,;]\s*{_TIMES}",
        rf"{_NAME}:? +{_TIMES}",
        rf"{_TIMES}[\s,;]+{_NAME}",
    )
]


def read_events(path: Path, options: Options) -> Recording:
    """Read the events in a text file of any kind."""
    text, notes = read_text(path, options.use("encoding"))
    if options.numbers_columns and not re.match(r"\s*\"?[^\W\d]", text):
        cells = bare_cells(text, str(path), options, "events")
        return from_numbered_columns(cells, options).noting(*notes)
    if (table := text_cells(text, str(path), options, "events")) is None:
        return _read_bare(text, path, options).noting(*notes)
    del text  # The table needs its memory.
    recording = read_table(table, options)
    del table
    release_text_memory()
    return recording.noting(*notes)


def read_trials(path: Path, options: Options) -> Recording:
    """Read a trials table, with a header or without."""
    text, notes = read_text(path, options.use("encoding"))
    cells = text_cells(text, str(path), replace(options, axes=None), "trials")
    cells = cells or bare_cells(text, str(path), options, "trials")
    if cells.bare and len(cells.frame) == 1 and len(cells.names) > 2:
        cells = replace(cells, frame=cells.frame.astype(str).T.reset_index(drop=True))
    return trials_from(cells, options).noting(*notes)


def _read_bare(text: str, path: Path, options: Options) -> Recording:
    """Read text with no header: a column of times, a column a train, or a line a train."""
    options.use("decimal")
    if options.axes is None and not re.search(r"[^-+.\deE\n]", text):
        cells = bare_cells(text, str(path), options, "events").headed(["time"])
        return _one_train(cells.times("time").to_numpy(), options)
    if (options.axes or ("",))[0] == "event":
        return read_table(bare_cells(text, str(path), options, "events"), options)
    numbered = enumerate(text.removesuffix("\n").split("\n"), start=1)
    lines = {k: x.replace('"', "").strip() for k, x in numbered if not re.match(r"\s*[#%]", x)}
    if not (filled := {k: line for k, line in lines.items() if line}):
        raise InputError(f"{path} holds only comments, and no events. Export it again.")
    for pattern in _NAMED_LINES:
        if all(map(pattern.fullmatch, filled.values())):
            return _read_named(filled, pattern, path, options)
    return _read_lines(lines, path, options)


def _one_train(time: np.ndarray, options: Options) -> Recording:
    if options.blank_lines == "skip":
        options.use("blank_lines")
    return Recording(pd.DataFrame({"time": time}, copy=False))


def _read_named(
    lines: dict[int, str], pattern: re.Pattern[str], path: Path, options: Options
) -> Recording:
    """Read lines that each hold a unit's or a trial's name, and one or more of its times."""
    parts = {k: match for k, line in lines.items() if (match := pattern.fullmatch(line))}
    times = _numbers({k: x["times"] for k, x in parts.items()}, path, replace(options, axes=None))
    is_table = len(times) > 1 and len(times[0]) > 1 and _looks_like_a_table(times)
    if is_table and options.axes not in {("unit",), ("trial",)}:
        raise InputError(
            f"The lines of {path} look like rows of a table. If they are, add a header such as "
            "'label,trial,time' or 'label,t0,t1,t2,t3'. If every number is an event of the unit "
            "named on its line, say --axes unit"
        )
    names = pd.Series([x["name"].strip() for x in parts.values()]).repeat(list(map(len, times)))
    role = options.use_axes("unit", "trial") or "unit"
    events = pd.DataFrame({role: names.array, "time": np.concatenate(times)})
    return read_table(Table(events), replace(options, axes=None, columns={}))


def _read_lines(lines: dict[int, str], path: Path, options: Options) -> Recording:
    trains = dict(zip(lines, _numbers(lines, path, options), strict=True))
    filled = [trains[k] for k in lines if lines[k]]
    widths, axes = {len(train) for train in filled}, options.use("axes")
    if axes is None and widths == {1}:
        return _one_train(np.concatenate(filled), options)
    has_gaps = any(re.search(r"(^|[,;]) *[,;] *[-+.\d]", line) for line in lines.values())
    if axes is None and (has_gaps or _looks_like_a_table(filled)):
        raise InputError(
            f"The lines of {path} look like rows of a table. If they are, add a header such as "
            "'trial,time', or number the columns: --column trial=1 --column time=2. If every "
            "number is an event and each line a trial, say --axes trial. If each column is a unit, "
            "say --axes event,unit. For counts in bins, say --axes trial,time."
        )
    if "time" in (axes or ()):
        if len(widths) > 1 and axes[-1] != "time":
            raise InputError(f"The lines of {path} differ in length. Give each a count a bin.")
        recording = from_array(pd.DataFrame(filled).to_numpy(), str(path), options)
        note = "The lines differ in length, and so do their trains."
        return recording.noting(note) if len(widths) > 1 else recording
    kept, notes = _lines_that_count(lines, path, options.use("blank_lines"))
    axes = tuple(axis for axis in axes or ("trial",) if axis != "event")
    return from_trains([trains[k] for k in kept], axes).noting(*notes)


def _looks_like_a_table(rows: list[np.ndarray]) -> bool:
    """Whether the rows are equally long and unlike trains, or each starts with its own number."""
    widths = np.array([len(row) for row in rows])
    in_order = all((np.diff(row) > 0).all() for row in rows)
    if np.ptp(widths) == 0 and (widths[0] in {2, 3} or not in_order):
        return True
    if len(rows) > widths[0] and (np.diff(widths) <= 0).all() and not in_order:
        return True  # Columns that end one after another.
    firsts = [row[0] for row in rows if len(row)]
    return len(firsts) > 2 and firsts[0] in {0, 1} and bool((np.diff(firsts) == 1).all())


def _lines_that_count(
    lines: dict[int, str], path: Path, blank_lines: str | None
) -> tuple[list[int], list[str]]:
    filled = [k for k, line in lines.items() if line]
    if blank_lines is not None:
        return filled if blank_lines == "skip" else list(lines), []
    blank = [k for k, line in lines.items() if not line]
    if inner := [k for k in blank if filled[0] < k < filled[-1]]:
        raise InputError(
            f"{path}, line {inner[0]}, is blank. Say --blank-lines empty if that is a train with "
            "no events, or --blank-lines skip."
        )
    # A blank line that sets off opening comments is layout; any other may be an empty train.
    doubtful = [k for k in blank if k > filled[-1] or 1 in lines]
    note = (
        f"Skipped {counted(len(doubtful), 'blank line')} at the start or end of {path.name}. "
        "To count each as a train with no events, say --blank-lines empty."
    )
    return filled, [note] if doubtful else []


def _numbers(lines: dict[int, str], path: Path, options: Options) -> list[np.ndarray]:
    text = "\n".join(lines.values())
    commas_in_numbers = re.search(r"\d,\d", text) and re.search(r"\d([ \t]+|; *)[-+.]?\d", text)
    one_a_line = re.search(r"\d,\d", text) and not re.search(r"\.|,.*,", text)
    if options.decimal is None and (commas_in_numbers or (one_a_line and options.axes is None)):
        raise InputError(
            f"{path} has commas inside its numbers. Say --decimal , if they mark fractions, or "
            "--decimal . if not. If it is a table, add a header such as 'trial,time'."
        )
    separators = r"[ \t;]+" if commas_in_numbers or options.decimal == "," else r"[\s;,]+"
    rows = {
        k: [x for x in re.split(separators, line.strip("[]")) if x] for k, line in lines.items()
    }
    for row in rows.values():
        while row and row[-1].lower() == "nan":  # Padding to the longest train.
            row.pop()
    sizes = [len(row) for row in rows.values()]
    column = pd.DataFrame({"time": [x for row in rows.values() for x in row]}, dtype=str)
    column = column.set_axis(np.repeat(list(rows), sizes))
    cells = Cells(column, str(path), decimal=options.decimal or ".")
    return np.split(cells.times("time", required=True).to_numpy(), np.cumsum(sizes)[:-1])
