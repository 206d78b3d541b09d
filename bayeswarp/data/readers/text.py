"""Text files: a table under a header, or one train of times a line."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from bayeswarp.data.labels import counted
from bayeswarp.data.readers.arrays import from_array, from_trains
from bayeswarp.data.readers.cells import Cells
from bayeswarp.data.readers.decoding import read_text
from bayeswarp.data.readers.grids import text_cells
from bayeswarp.data.readers.recording import Options, Recording
from bayeswarp.data.readers.tables import events_from
from bayeswarp.errors import InputError


def read_text_file(path: Path, options: Options) -> Recording:
    """Read the events in a text file of either kind."""
    text, notes = read_text(path, options.encoding)
    cells = text_cells(text, str(path), options)
    recording = _read_lines(text, path, options) if cells is None else events_from(cells, options)
    return recording.noting(*notes)


def _read_lines(text: str, path: Path, options: Options) -> Recording:
    options.allow("text with one train a line", "axes", "blank_lines")
    numbered = enumerate(text.removesuffix("\n").split("\n"), start=1)
    lines = {k: x.strip() for k, x in numbered if not x.lstrip().startswith(("#", "%"))}
    if not any(lines.values()):
        raise InputError(f"{path} holds only comments, and no events. Export it again.")
    trains = dict(zip(lines, _numbers(lines, path, options), strict=True))
    filled = [trains[k] for k in lines if lines[k]]
    widths = {len(train) for train in filled}
    if options.axes is None and widths == {1}:
        return Recording(pd.DataFrame({"time": np.concatenate(filled)}))
    if options.axes is None and _looks_like_a_table(filled):
        raise InputError(
            f"The lines of {path} look like rows of a table. If they are, add a header such as "
            "'trial,time'. If every number is an event and each line a trial, say --axes trial. "
            "For counts in bins, say --axes trial,time."
        )
    if "time" in (options.axes or ()):
        if len(widths) > 1:
            raise InputError(f"The lines of {path} differ in length. Give each a count a bin.")
        return from_array(np.array(filled), str(path), options)
    kept, notes = _lines_that_count(lines, path, options.blank_lines)
    return from_trains([trains[k] for k in kept], options.axes or ("trial",)).noting(*notes)


def _looks_like_a_table(rows: list[np.ndarray]) -> bool:
    """Whether the rows are equally long and unlike trains, or each starts with its own number."""
    if len({len(row) for row in rows}) == 1:
        in_order = all((np.diff(row) > 0).all() for row in rows)
        if len(rows[0]) in {2, 3} or not in_order:
            return True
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
    line_of = np.repeat(list(rows), sizes)
    cells = Cells(column.set_axis(line_of), str(path), options.decimal or ".")
    return np.split(cells.numbers("time", required=True).to_numpy(), np.cumsum(sizes)[:-1])
