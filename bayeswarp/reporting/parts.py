"""What a report is made of. All text is plain: the page escapes it."""

from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

ROUNDING_ERROR = 1e-12
Tone = Literal["good", "caution", "bad", "plain"]


class Finding(NamedTuple):
    """A short statement, the figures behind it, and whether it is welcome."""

    headline: str
    detail: str
    tone: Tone = "plain"

    def __str__(self) -> str:
        return f"{self.headline} {self.detail}"


class Table(NamedTuple):
    """Rows of text, of which those at the `marked` positions are doubtful."""

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    marked: Collection[int] = ()
    open: bool = True


class Section(NamedTuple):
    """A heading and whichever parts are given, shown in this order."""

    title: str
    findings: Sequence[Finding] = ()
    text: Sequence[str] = ()
    items: Sequence[str] = ()
    image: str | None = None
    table: Table | None = None
    code: str | None = None
    caption: str = ""
    folded: Sequence[str] = ()


def rounded(mean: float, lower: float, upper: float) -> list[str]:
    """Write an estimate and its interval to two digits of the interval's width.

    Examples
    --------
    >>> rounded(1204.318, 1201.52, 1207.06)
    ['1,204.3', '1,201.5', '1,207.1']
    >>> rounded(0.0312, 0.0312, 0.0312 + 1e-17)[0]
    '0.0312'
    """
    width = upper - lower if upper - lower > 1e-9 * abs(mean) else abs(mean) / 10
    decimals = max(1 - int(np.floor(np.log10(width))), 0) if width > ROUNDING_ERROR else 0
    return [f"{x:z,.{decimals}f}" if np.isfinite(x) else "unknown" for x in (mean, lower, upper)]


def estimate(row: pd.Series) -> str:
    """Write the `mean` of a row that also has `lower` and `upper`."""
    return rounded(row["mean"], row["lower"], row["upper"])[0]


def interval(row: pd.Series) -> str:
    """Write the interval of such a row."""
    return " to ".join(rounded(row["mean"], row["lower"], row["upper"])[1:])


def joined(parts: Sequence[str]) -> str:
    """Phrases as one, with commas and a last "and"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
