"""Find the table in delimited text or in a spreadsheet: its separator, its header, its rows."""

import csv
import io
import re
import zipfile
from collections.abc import Iterable, Sequence
from itertools import islice, zip_longest
from pathlib import Path

import pandas as pd

from bayeswarp.data.labels import listing
from bayeswarp.data.limits import check_limit
from bayeswarp.data.readers.cells import Cells
from bayeswarp.data.readers.headers import named, role_of, time_unit
from bayeswarp.data.readers.recording import Options, optional_library, parsing
from bayeswarp.errors import InputError

SEPARATORS = ("\t", ";", ",", "|", " ")
HEADER_LINES = 200


def text_cells(text: str, source: str, options: Options) -> Cells | None:
    """Find the table in delimited text. None if there is no header above rows of numbers."""
    lines = [line[:100_000] for line in text[:2_000_000].split("\n")[:HEADER_LINES]]
    splits = {separator: [_split(line, separator) for line in lines] for separator in SEPARATORS}
    headers = {separator: _find_header(rows, options) for separator, rows in splits.items()}
    separator = max(SEPARATORS, key=lambda s: _merit(splits[s], headers[s], s, options))
    if (top := headers[separator]) is None:
        return None
    header = splits[separator][top]
    if separator == " " and not _merit(splits[" "], top, " ", options)[1]:
        separator, header = ",", [lines[top].strip()]
    check_limit("table columns", len(header), source)
    _check_preamble(splits[separator], top, source)
    body = "".join(text.split("\n", top + 1)[top + 1 :])
    if "#" in body:
        remark = "# .*" if separator == " " else f"#[^{separator}\n]*"
        body = re.sub(f"^{remark}$", "", body, flags=re.MULTILINE)
    # A first row that is one cell wider than the header makes room for a trailing separator.
    ruler = separator.join("x" * (len(header) + 1))
    try:
        rows = pd.read_csv(
            io.BytesIO((ruler + "\n" * (top + 1) + body).encode()),
            sep=r"\s+" if separator == " " else separator,
            header=None,
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        line = re.search(r"in line (\d+)", str(error))
        if line:
            raise _too_wide(source, line[1]) from None
        raise InputError(f'{source} has a quote (") that is never closed. Close it.') from None
    point = "doubtful" if separator == ";" else "usual"
    return _under_header(rows.iloc[top + 1 :], header, source, options, point)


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
            if top is None or not (_known(first[top], options) or not tables):
                continue
            grid = pd.DataFrame(dict(enumerate(zip_longest(*first, *rows))), dtype=str).iloc[
                top + 1 :
            ]
            source = f"{path}, sheet {sheet.title!r}"
            _check_preamble(first, top, source)
            tables[sheet.title] = _under_header(grid, first[top], source, options, "certain")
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


def _known(row: Sequence[str], options: Options) -> int:
    """Count the different roles, and the columns named by the user, in a row."""
    chosen = {named(row, name) for name in options.columns.values()} - {None}
    return len({role_of(cell) for cell in row[:200] if cell not in chosen} - {None}) + len(chosen)


def _find_header(rows: list[list[str]], options: Options) -> int | None:
    """Pick the row of words with the most known names; failing that, the last above the numbers."""
    filled = [k for k, row in enumerate(rows) if any(row)]
    known = {}
    for k, below in zip(filled, [*filled[1:], None], strict=False):
        row, count = rows[k], _known(rows[k], options)
        if row[0].startswith("#"):
            width = len(row) - (row[0] == "#")
            if count > 1 and below is not None and len(rows[below]) == width:
                known[k] = count
        elif count > sum(map(_is_number, row)):
            known[k] = count
    if known:
        best = [k for k in known if known[k] == max(known.values())]
        over_numbers = (k for k in best if any(map(_is_number, _next_filled(rows, k))))
        return next(over_numbers, best[0])
    uncommented = [k for k in filled if not rows[k][0].startswith(("#", "%"))]
    numeric = [any(map(_is_number, " ".join(rows[k]).split())) for k in uncommented]
    above = uncommented[: numeric.index(True)] if any(numeric) else uncommented[:1]
    return above[-1] if above else None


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
    rows: pd.DataFrame, header: list[str], source: str, options: Options, point: str
) -> Cells:
    if header[0].startswith("#") and role_of(header[1] if header[0] == "#" else header[0]):
        header = header[1:] if header[0] == "#" else [header[0].lstrip("# "), *header[1:]]
    rows = rows.fillna("").apply(lambda column: column.str.strip()).set_axis(rows.index + 1)
    rows = rows[(rows != "").any(axis=1)]
    names = dict(enumerate(header))
    for k in rows.columns[1:]:
        if not names.get(k) and (used := rows[k] != "").any():
            raise _too_wide(source, used.idxmax())
    names = {k: name for k, name in names.items() if name}  # A nameless first column is an index.
    if repeated := {name for name in names.values() if header.count(name) > 1}:
        raise InputError(f"{source} has two columns named {listing(sorted(repeated))}. Rename one.")
    text = rows[list(names)].rename(columns=names).astype(str)
    return Cells(_without_units_row(text), source, options.decimal, point)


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


def _too_wide(source: str, line: object) -> InputError:
    return InputError(
        f"{source}, line {line}, has a cell with no header above it. Name that column. If the "
        "numbers hold commas, save the table with semicolons or tabs between its cells."
    )
