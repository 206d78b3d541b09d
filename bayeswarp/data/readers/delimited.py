"""Split delimited text into cells, a piece at a time, so that it takes little memory."""

import io
import re
import sys
from collections.abc import Iterator

import pandas as pd
from pandas.api.types import union_categoricals

from bayeswarp.data.limits import check_limit
from bayeswarp.errors import InputError

_CHARACTERS_AT_ONCE = 1_000_000


def delimited_rows(
    text: str, separator: str, width: int, n_skipped: int, source: str, rows_are: str
) -> pd.DataFrame:
    """The trimmed cells of the rows that are not empty, indexed by line number.

    A column whose cells often repeat is categorical. `rows_are` is the key of the limit on rows.
    """
    pieces: list[pd.DataFrame] = []
    line, n_rows, repeating = n_skipped, 0, None
    for piece in _pieces(text, n_skipped, max(_CHARACTERS_AT_ONCE, 10_000 * width)):
        rows = _parsed(piece, separator, width, line, source)
        line += len(rows)
        rows = filled_rows(rows)
        check_limit(rows_are, n_rows := n_rows + len(rows), source)
        if repeating is None:
            repeating = [k for k in rows if rows[k].nunique() <= len(rows) / 4]
        pieces.append(rows.astype(dict.fromkeys(repeating, "category")))
    pieces = [rows for rows in pieces if len(rows)] or pieces[:1]
    index = pieces[0].index.append([rows.index for rows in pieces[1:]])
    columns = {
        k: union_categoricals(parts) if k in (repeating or ()) else pd.concat(parts).array
        for k in range(width + 1)
        for parts in [[rows[k] for rows in pieces]]
    }
    return pd.DataFrame(columns, index=index, copy=False)


def filled_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Trim the cells, and drop the rows that have nothing in them."""
    rows = pd.DataFrame({k: cells.str.strip() for k, cells in rows.fillna("").items()})
    filled = (rows != "").any(axis=1)
    return rows if filled.all() else rows[filled]


def release_text_memory() -> None:
    """Have Arrow, in which pandas keeps text, return the memory that it would hold for reuse."""
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()


def too_wide(source: str, line: object) -> InputError:
    """Say that a row has more cells than the header."""
    return InputError(
        f"{source}, line {line}, has a cell with no header above it. Name that column. If the "
        "numbers hold commas, save the table with semicolons or tabs between its cells."
    )


def _pieces(text: str, n_skipped: int, size: int) -> Iterator[str]:
    """Cut the text at ends of lines that are outside quotes. There is always one piece."""
    start = 0
    for _ in range(n_skipped):
        start = text.find("\n", start) + 1 or len(text)
    while True:
        stop, n_quotes = start, 0
        while stop < len(text) and (stop == start or n_quotes % 2):
            further = text.find("\n", stop + size) + 1 or len(text)
            n_quotes, stop = n_quotes + text.count('"', stop, further), further
        yield text[start:stop]
        if (start := stop) == len(text):
            return


def _parsed(piece: str, separator: str, width: int, n_before: int, source: str) -> pd.DataFrame:
    if "#" in piece:
        remark = "# .*" if separator == " " else f"#[^{separator}\n]*"
        piece = re.sub(f"^{remark}$", "", piece, flags=re.MULTILINE)
    # A first row that is one cell wider than the header makes room for a trailing separator.
    ruler = separator.join("x" * (width + 1))
    try:
        rows = pd.read_csv(
            io.BytesIO(f"{ruler}\n{piece}".encode()),
            sep=r"\s+" if separator == " " else separator,
            header=None,
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        if "out of memory" in str(error):
            raise MemoryError from None
        if line := re.search(r"in line (\d+)", str(error)):
            raise too_wide(source, n_before + int(line[1]) - 1) from None
        raise InputError(f'{source} has a quote (") that is never closed. Close it.') from None
    return rows.iloc[1:].set_axis(pd.RangeIndex(n_before + 1, n_before + len(rows)))
