"""Turn the text in a table's cells into numbers, ids and labels, and never guess at a number."""

import re
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pandas as pd

from bayeswarp.errors import InputError

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NAN", "null", "NULL", "<NA>")

_GROUPING = {".": ",' \u00a0\u202f\u2009", ",": ".' \u00a0\u202f\u2009"}
_NUMBER = {
    mark: rf"[+-]?((\d+|[1-9]\d{{0,2}}([{grouping}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
    r"([eE][+-]?\d+)?"
    for mark, grouping in _GROUPING.items()
}
_WHOLE = r"-?(0|[1-9]\d{0,17})([.,]0*)?|-?\d\.\d+[eE]\+(0?\d|1[0-5])"


@dataclass(frozen=True)
class Cells:
    """A table as text.

    Attributes
    ----------
    text : DataFrame of str
        Trimmed cells under their headers, indexed by line number.
    source : str
        How to name the table in a message.
    decimal : str or None
        The decimal mark, where the user has given it.
    point : {"certain", "usual", "doubtful"}
        Whether 1.234 is a fraction: certain in a workbook, doubtful between semicolons.
    """

    text: pd.DataFrame
    source: str
    decimal: str | None = None
    point: str = "usual"

    def numbers(self, column: str, *, required: bool = False) -> pd.Series:
        """Read finite numbers. An empty cell is NaN, or an error if `required`."""
        cells = self.text[column]
        present = cells if required else cells[~cells.isin(MISSING)]
        values = self._plain_numbers(present)
        if values is None:
            signed = present.str.replace("\N{MINUS SIGN}", "-")
            mark = self.decimal or self._decimal_mark(signed)
            if self.point == "certain":
                signed = signed.str.replace(r"^(-?\d+)\.([\de+-]+)$", rf"\1{mark}\2", regex=True)
            valid = signed.str.fullmatch(_NUMBER[mark])
            self._require(valid, column, "is not a number. Correct it, or remove the row")
            plain = signed.str.translate(str.maketrans(mark, ".", _GROUPING[mark]))
            values = plain.to_numpy(dtype=object).astype(np.float64)
        numbers = pd.Series(values, index=present.index)
        self._require(np.isfinite(numbers), column, "is too large. Correct it")
        return numbers if required else numbers.reindex(cells.index)

    def ids(self, column: str) -> pd.Series:
        """Read ids: integers if all are written as such, else text, so that 007 stays 007."""
        cells = self.text[column]
        self._require(~cells.isin(MISSING), column, "is not an id. Fill it in, or remove the row")
        codes, distinct = pd.factorize(cells)
        thousands = distinct.str.fullmatch(r"-?[1-9]\d{0,2}[.,]000")
        if not distinct.str.fullmatch(_WHOLE).all() or (
            thousands.any() and distinct.str.isdigit().any()
        ):
            return cells
        numbers = [Decimal(cell.replace(",", ".")) for cell in distinct]
        if any(number % 1 for number in numbers):
            return cells
        return pd.Series(np.array([int(n) for n in numbers], np.int64)[codes], index=cells.index)

    def values(self, column: str) -> pd.Series:
        """Read one of the user's own columns: integers, numbers, truth values, or else text."""
        cells = self.text[column]
        missing = cells.isin(MISSING)
        if cells.str.lower().isin(["true", "false"]).all():
            return cells.str.lower() == "true"
        if cells.str.fullmatch(r"-?(0|[1-9]\d{0,17})").all():
            return cells.astype(np.int64)
        if not cells.str.fullmatch(r"0\d+|\d{16,}").any():
            try:
                return self.numbers(column)
            except InputError:
                pass
        return cells.mask(missing if missing.all() else cells == "")

    def _plain_numbers(self, cells: pd.Series) -> np.ndarray | None:
        """Take the fast path that most files allow."""
        cells = cells.to_numpy(dtype=object)
        joined = "".join(cells)
        doubtful = self.decimal == "," if self.decimal else self.point == "doubtful"
        doubtful &= self.point != "certain"
        if re.search(r"[^\d.eE+-]", joined) or (doubtful and "." in joined):
            return None
        try:
            return cells.astype(np.float64)
        except ValueError:
            return None

    def _decimal_mark(self, cells: pd.Series) -> str:
        if mark := _evident_mark(cells):
            return mark
        unclear = cells.str.fullmatch(_NUMBER[","]) & cells.str.contains("[.,]")
        if not unclear.any():
            return "."
        marks = {_evident_mark(self.text[name]) for name in self.text} - {None}
        if len(marks) == 1:
            return str(marks.pop())
        advice = "could be a fraction or thousands. Say which with --decimal . or --decimal ,"
        self._require(~unclear, str(cells.name), advice, end="")
        return "."

    def _require(self, valid: pd.Series, column: str, complaint: str, end: str = ".") -> None:
        if not valid.all():
            line = valid.idxmin()
            cells = self.text[column]
            cell = cells.iloc[valid.argmin()] if len(valid) == len(cells) else cells[line]
            shown = repr(cell[:60]) if cell else "an empty cell"
            raise InputError(
                f"{self.source}, line {line}, column {column!r}: {shown} {complaint}{end}"
            )


def _evident_mark(cells: pd.Series) -> str | None:
    """Give the decimal mark that alone explains more of the cells than the other does."""
    distinct = cells.drop_duplicates()
    point, comma = (distinct.str.fullmatch(_NUMBER[mark]).sum() for mark in ".,")
    if point != comma:
        return "." if point > comma else ","
    only_point = distinct.str.fullmatch(_NUMBER["."]) & ~distinct.str.fullmatch(_NUMBER[","])
    return "." if only_point.any() else None
