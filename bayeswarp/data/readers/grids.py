"""Find the table in delimited text or in a spreadsheet: its separator, its header, its rows."""

import csv
import re
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice, zip_longest
from pathlib import Path

import pandas as pd

from bayeswarp.data.labels import listing
from bayeswarp.data.limits import check_limit
from bayeswarp.data.readers.cells import Cells
from bayeswarp.data.readers.delimited import delimited_rows, filled_rows, too_wide
from bayeswarp.data.readers.headers import bin_starts, named, role_of
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.recording import optional_library, parsing
from bayeswarp.data.times import time_unit
from bayeswarp.errors import InputError

SEPARATORS = ("\t", ";", ",", "|", " ")
HEADER_LINES = 200


def text_cells(text: str, source: str, options: Options, rows_are: str) -> Cells | None:
    """Find the table in delimited text. None if there is no header above rows of numbers.

    `rows_are` is the key of the limit on its rows.
    """
    lines = _first_lines(text)
    splits = {separator: [_split(line, separator) for line in lines] for separator in SEPARATORS}
    headers = {x: _find_header(rows, options, x) for x, rows in splits.items()}
    separator = max(SEPARATORS, key=lambda s: _merit(splits[s], headers[s], s, options))
    if (top := headers[separator]) is None:
        return None
    header = splits[separator][top]
    if separator == " " and not _merit(splits[" "], top, " ", options)[1]:
        separator, header = ",", [lines[top].strip()]
    check_limit("table columns", len(header), source)
    _check_preamble(splits[separator], top, source)
    rows = delimited_rows(text, separator, len(header), top + 1, source, rows_are)
    return _under_header(rows, header, source, options, separator)


def bare_cells(text: str, source: str, options: Options, rows_are: str) -> Cells:
    """Read delimited text that has no header. The columns are named by their numbers."""
    if "%" in text or "#" in text:
        text = re.sub(r"^[ \t]*[#%].*$", "", text, flags=re.MULTILINE)
    lines = [line for line in _first_lines(text) if line.strip()] or [""]
    separator = next(
        (x for x in SEPARATORS if x != options.decimal and x in lines[0].strip()), "\t"
    )
    is_open = separator == "," and all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", x) for x in lines)
    if is_open and options.decimal is None:
        raise InputError(
            f"{source} has commas inside its numbers. Say --decimal , if they mark fractions, or "
            "--decimal . if they separate columns."
        )
    header = [str(k + 1) for k in range(len(_split(lines[0], separator)))]
    rows = delimited_rows(text, separator, len(header), 0, source, rows_are)
    cells = _under_header(rows, header or ["1"], source, options, separator)
    return replace(cells, frame=cells.frame.loc[:, (cells.frame != "").any()], bare=True)


def _first_lines(text: str) -> list[str]:
    return [line[:100_000] for line in text[:2_000_000].split("\n")[:HEADER_LINES]]


def sheet_cells(path: Path, options: Options) -> dict[str, Cells]:
    """Find the table on each sheet of a workbook that has one."""
    openpyxl = optional_library("openpyxl", "Excel files")
    tables: dict[str, Cells] = {}
    with parsing(path, "an Excel workbook"), path.open("rb") as file:
        with zipfile.ZipFile(file) as archive:
            check_limit("bytes of text", sum(x.file_size for x in archive.infolist()), path)
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # Some writers state a wrong extent, which would cut rows off.
            rows = (_trimmed(row) for row in sheet.iter_rows(values_only=True))
            first = list(islice(rows, HEADER_LINES))
            top = _find_header(first, options)
            has_table = any(not cells.bare for cells in tables.values())
            if not any(first) or (has_table and (top is None or not _known(first[top], options))):
                continue
            grid = pd.DataFrame(dict(enumerate(zip_longest(*first, *rows))), dtype=str)
            source, header = f"{path}, sheet {sheet.title!r}", [str(k + 1) for k in grid]
            if top is not None:
                _check_preamble(first, top, source)
                grid, header = grid.iloc[top + 1 :], first[top]
            grid = filled_rows(grid.set_axis(grid.index + 1))
            cells = _under_header(grid, header, source, options, None)
            tables[sheet.title] = replace(cells, bare=top is None)
    return tables


def _trimmed(row: Iterable[object]) -> list[str]:
    cells = ["" if cell is None else str(cell).strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _split(line: str, separator: str) -> list[str]:
    line = " ".join(line.split()) if separator == " " else line
    return [x.strip() for x in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+\N{MINUS SIGN}]?[.,]?\d[-+.,;\deE\s]*", cell))


def _holds_a_number(line: str) -> bool:
    """Whether any cell is a number. Beside other separators, 'Neuron 1' is one cell."""
    cells = re.split(r"[\t;,|]", line)
    return any(_is_number(x.strip(' []"')) for x in (cells if cells[1:] else line.split()))


def _known(row: Sequence[str], options: Options) -> int:
    """Count the different roles, and the columns named by the user, in a row."""
    wanted = [part for name in options.columns.values() for part in (name, name.split("+")[-1])]
    chosen = {named(row, name) for name in wanted} - {None}
    return len({role_of(cell) for cell in row[:200] if cell not in chosen} - {None}) + len(chosen)


def _find_header(rows: list[list[str]], options: Options, separator: str = "\t") -> int | None:
    """Pick the row of words with the most known names; failing that, the last above the numbers."""
    filled = [k for k, row in enumerate(rows) if any(row)]
    bins = next(
        (k for k in filled[:20] if _heads_bins(rows[k], _next_filled(rows, k), options)), None
    )
    known = {}
    for k, below in zip(filled, [*filled[1:], None], strict=False):
        row, count = rows[k], _known(rows[k], options)
        if row[0].startswith("#"):
            width = len(row) - (row[0] == "#")
            if count > 1 and below is not None and len(rows[below]) == width:
                known[k] = count
        elif count > sum(map(_is_number, row)):
            known[k] = count
    if bins is not None and all(k >= bins or len(rows[k]) < len(rows[bins]) for k in known):
        return bins
    if known:
        best = [k for k in known if known[k] == max(known.values())]
        over_numbers = (k for k in best if any(map(_is_number, _next_filled(rows, k))))
        return next(over_numbers, best[0])
    filled = [k for k in filled if set(rows[k]) - {"", "-"}]  # Dashes alone are a row of units.
    uncommented = [k for k in filled if not rows[k][0].startswith(("#", "%"))]
    numeric = [_holds_a_number(separator.join(rows[k])) for k in uncommented]
    above = uncommented[: numeric.index(True)] if any(numeric) else uncommented[:1]
    return above[-1] if above else None


def _heads_bins(row: list[str], below: list[str], options: Options) -> bool:
    """Whether a row numbers the bins of the counts below it."""
    if len(row) != len(below) or (starts := bin_starts(row)) is None:
        return False
    counts = [cell for name, cell in zip(row, below, strict=True) if name in starts.index]
    has_zero = any(re.fullmatch(r"0(\.0*)?", cell) for cell in counts)
    is_said = "time" in (options.axes or ()) or not all(map(_is_number, row))
    return has_zero and is_said and all(re.fullmatch(r"\d\d?(\.0*)?", x) for x in counts)


def _check_preamble(rows: list[list[str]], top: int, source: str) -> None:
    for line, row in enumerate(rows[:top], start=1):
        if len(row) == len(rows[top]) and all(map(_is_number, row)):
            raise InputError(
                f"{source}, line {line}, holds numbers above the header. Move the header up."
            )


def _next_filled(rows: list[list[str]], k: int) -> list[str]:
    return next((row for row in rows[k + 1 :] if any(row)), [])


def _merit(
    rows: list[list[str]], top: int | None, separator: str, options: Options
) -> tuple[float, int, int]:
    """Rank a separator by the known names it shows, then by whether the rows fit the header."""
    if top is None:
        return -1, 0, 0
    header = [cell for cell in rows[top] if cell != "#"]
    fits = len(_next_filled(rows, top)) == len(header)
    if separator == " " and not fits:
        return -1, 0, 0
    if len(header) == 1:
        return _known(header, options) - 0.5, fits, separator == ";"
    return _known(header, options), fits, separator != " "


def _under_header(
    rows: pd.DataFrame, header: list[str], source: str, options: Options, separator: str | None
) -> Cells:
    if header[0].startswith("#") and role_of(header[1] if header[0] == "#" else header[0]):
        header = header[1:] if header[0] == "#" else [header[0].lstrip("# "), *header[1:]]
    names = dict(enumerate(header))
    for k in rows.columns[1:]:
        if not names.get(k) and (used := rows[k] != "").any():
            raise too_wide(source, used.idxmax())
    names = {k: name for k, name in names.items() if name}  # A nameless first column is an index.
    if repeated := {name for name in names.values() if header.count(name) > 1}:
        raise InputError(f"{source} has two columns named {listing(sorted(repeated))}. Rename one.")
    text = rows[list(names)].rename(columns=names)
    return Cells(_without_units_row(text), source, False, options.use("decimal"), separator)


def _without_units_row(text: pd.DataFrame) -> pd.DataFrame:
    """Move a row of units below the header into the headers of the times."""
    if text.empty or any(map(_is_number, first := text.iloc[0])):
        return text
    timed = [name for name in text if role_of(name) in {"time", "start", "stop"}]
    units = {name: unit for name in timed if (unit := time_unit(first[name]))}
    if not units and not first.isin(["", "-"]).all():
        return text
    headers = {name: f"{name} ({unit})" for name, unit in units.items() if not time_unit(name)}
    return text.iloc[1:].rename(columns=headers)
