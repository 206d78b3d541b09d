"""CSV files that are safe to open in a spreadsheet."""

import os
import re
from typing import Any

import pandas as pd

from bayeswarp.files import replacing

_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20].|[\t\r\n]", re.DOTALL)
_NUMBER = re.compile(r"[+-](\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?%?", re.ASCII)


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table without its index, whole or not at all, with its text kept as text."""
    safe = frame.rename(columns=as_text)
    for position, (_, column) in enumerate(frame.items()):
        if column.dtype.kind == "O":
            safe.isetitem(position, pd.Series(map(as_text, column), frame.index, dtype=object))
    with replacing(path) as temporary:
        separator = "\t" if temporary.suffix.lower() == ".tsv" else ","
        safe.to_csv(temporary, sep=separator, index=False, lineterminator="\n", compression=None)


def as_text(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    Examples
    --------
    >>> [as_text(cell) for cell in ["=1+1", "-1.5", "left-2", -3]]
    ["'=1+1", '-1.5', 'left-2', -3]
    """
    if not isinstance(cell, str):
        return cell
    cell = re.sub(r"\r(?!\n)", "\n", cell)  # left unquoted, a lone return would start a new row
    return f"'{cell}" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell
