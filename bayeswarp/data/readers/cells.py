"""Turn the text in a table's cells into numbers, ids and labels, and never guess at a number."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import merge_alike
from bayeswarp.data.readers.columns import Table
from bayeswarp.errors import InputError

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NAN", "null", "NULL", "<NA>")

_GROUPING = {".": ",' \u00a0\u202f\u2009", ",": ".' \u00a0\u202f\u2009"}
_NUMBER = {
    mark: rf"[+-]?((\d+|[1-9]\d{{0,2}}([{grouping}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
    r"([eE][+-]?\d+)?"
    for mark, grouping in _GROUPING.items()
}
_ROWS_AT_ONCE = 100_000
_WHOLE = r"-?(0|[1-9]\d{0,17})([.,]0*)?|-?\d\.\d+[eE]\+(0?\d|1[0-5])"


@dataclass(frozen=True)
class Cells(Table):
    """A table of trimmed text, indexed by line number. Its columns may be categorical."""

    decimal: str | None = None  # the mark, where the user has given it
    separator: str | None = (
        ","  # None in a workbook, whose numbers have a point whatever its locale
    )

    def times(self, name: str, unit: str | None = None, *, required: bool = False) -> pd.Series:
        """Read finite numbers. An empty cell is NaN, or an error if `required`."""
        cells, codes = self._distinct(name)
        return self._spread(self._numbers(cells, required), codes)

    def ids(self, name: str) -> pd.Series:
        """Read ids: integers if all are written as such, else text, so that 007 stays 007."""
        cells, codes = self._distinct(name)
        self._require(~cells.isin(MISSING), cells, "is not an id. Fill it in, or remove the row")
        own, distinct = pd.factorize(cells)
        thousands = distinct.str.fullmatch(r"-?[1-9]\d{0,2}[.,]000")
        if distinct.str.fullmatch(_WHOLE).all() and not (
            thousands.any() and distinct.str.isdigit().any()
        ):
            numbers = [Decimal(cell.replace(",", ".")) for cell in distinct]
            if not any(number % 1 for number in numbers):
                distinct = pd.Index([int(number) for number in numbers], dtype=np.int64)
        return merge_alike(self._spread(pd.Categorical(distinct)[own], codes))

    def values(self, name: str) -> pd.Series:
        """Read one of the user's own columns: integers, numbers, truth values, or else text."""
        cells = self.frame[name].astype(str)
        missing = cells.isin(MISSING)
        if cells.str.lower().isin(["true", "false"]).all():
            return cells.str.lower() == "true"
        if cells.str.fullmatch(r"-?(0|[1-9]\d{0,17})").all():
            return cells.astype(np.int64)
        if not cells.str.fullmatch(r"0\d+|\d{16,}").any():
            with suppress(InputError):
                return self.times(name)
        return cells.mask(missing if missing.all() else cells == "")

    def spelt_twice(self, name: str) -> list[str]:
        """The cells that differ as text but not as fractions, such as 1.1 and 1.10."""
        if (values := self.values(name)).dtype.kind != "f":
            return []
        pairs = pd.DataFrame({"cell": self.frame[name].astype(str), "value": values})
        pairs = pairs[values % 1 > 0].drop_duplicates()
        return pairs["cell"][pairs["value"].duplicated(keep=False)].tolist()

    def _distinct(self, name: str) -> tuple[pd.Series, np.ndarray | None]:
        """A column's cells; of a categorical one, the first of each and the way back."""
        cells = self.frame[name]
        if not isinstance(cells.dtype, pd.CategoricalDtype):
            return cells, None
        first = cells.drop_duplicates()
        place = np.empty(len(cells.cat.categories), dtype=np.int32)
        place[first.cat.codes] = np.arange(len(first))
        return first.astype(str), place[cells.cat.codes]

    def _spread(self, values: Any, codes: np.ndarray | None) -> pd.Series:
        return pd.Series(values if codes is None else values[codes], self.frame.index, copy=False)

    def _numbers(self, cells: pd.Series, required: bool) -> np.ndarray:
        """Convert in pieces, since Python's strings are many times the size of the numbers."""
        filled = np.ones(len(cells), bool) if required else ~cells.isin(MISSING).to_numpy()
        pieces = [slice(k, k + _ROWS_AT_ONCE) for k in range(0, len(cells), _ROWS_AT_ONCE)]
        numbers = np.full(len(cells), np.nan)

        def converted(convert: Callable[[pd.Series], np.ndarray | None]) -> bool:
            for rows in pieces:
                if (values := convert(cells.iloc[rows][filled[rows]])) is None:
                    return False
                numbers[rows][filled[rows]] = values
            return True

        if not converted(self._plain_numbers):
            mark = self.decimal or self._decimal_mark(cells)
            converted(lambda part: self._marked_numbers(part, mark, required))
        self._require(~np.isinf(numbers), cells, "is too large. Correct it")
        return numbers

    def _marked_numbers(self, cells: pd.Series, mark: str, required: bool) -> np.ndarray:
        signed = cells.str.replace("\N{MINUS SIGN}", "-")
        if self.separator is None:
            signed = signed.str.replace(r"^(-?\d+)\.([\de+-]+)$", rf"\1{mark}\2", regex=True)
        cure = "remove the row" if required else "empty the cell"
        valid = signed.str.fullmatch(_NUMBER[mark])
        self._require(valid, cells, f"is not a number. Correct it, or {cure}")
        plain = signed.str.replace(f"[{_GROUPING[mark]}]", "", regex=True).str.replace(mark, ".")
        return plain.to_numpy(dtype=object).astype(np.float64)

    def _plain_numbers(self, cells: pd.Series) -> np.ndarray | None:
        """Take the fast path that most files allow."""
        cells = cells.to_numpy(dtype=object)
        joined = "".join(cells)
        doubtful = self.decimal == "," if self.decimal else self.separator == ";"
        if re.search(r"[^\d.eE+-]", joined) or (doubtful and self.separator and "." in joined):
            return None
        try:
            return cells.astype(np.float64)
        except ValueError:
            return None

    def _decimal_mark(self, cells: pd.Series) -> str:
        if mark := _evident_mark(cells):
            return mark
        cells = cells.str.replace("\N{MINUS SIGN}", "-")
        unclear = cells.str.fullmatch(_NUMBER[","]) & cells.str.contains("[.,]")
        if not unclear.any():
            return "."
        marks = {_evident_mark(self.frame[name]) for name in self.frame} - {None}
        if len(marks) == 1:
            return str(marks.pop())
        advice = "could be a fraction or thousands. Say which with --decimal . or --decimal ,"
        self._require(~unclear, cells, advice, end="")
        return "."

    def _require(self, valid: Any, cells: pd.Series, complaint: str, end: str = ".") -> None:
        if not valid.all():
            row = np.argmin(valid)
            shown = repr(cells.iloc[row][:60]) if cells.iloc[row] else "an empty cell"
            raise InputError(
                f"{self.source}, line {cells.index[row]}, column {cells.name!r}: "
                f"{shown} {complaint}{end}"
            )


def _evident_mark(cells: pd.Series) -> str | None:
    """The decimal mark that alone explains more of the cells than the other does."""
    point, comma = (
        cells.str.fullmatch("\N{MINUS SIGN}?" + _NUMBER[mark]).to_numpy(bool) for mark in ".,"
    )
    if point.sum() != comma.sum():
        return "." if point.sum() > comma.sum() else ","
    return "." if (point & ~comma).any() else None
