"""Writing the studies' tables into the manual: ``python -m studies.publishing``.

A page holds the line ``<!-- table: NAME -->`` above each, and `studies.published` makes them.
"""

import re
from pathlib import Path

import pandas as pd

from studies.published import TABLES

ROOT = Path(__file__).parents[1]
PAGES = ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))
PLACE = re.compile(r"<!-- table: (\S+) -->\n(?:\n(?:\|.*\n)+)?")


def markdown(table: pd.DataFrame) -> str:
    """Write a table of text. Its index is the first column."""
    rows = [[table.index.name or "", *table.columns], *table.fillna("").reset_index().to_numpy()]
    head, *body = ("| " + " | ".join(map(str, row)) + " |\n" for row in rows)
    return "".join([head, "|" + "---|" * len(rows[0]) + "\n", *body])


def refreshed(page: str) -> str:
    """Give a page's text with the tables that the published Datasets give."""
    return PLACE.sub(lambda x: f"<!-- table: {x[1]} -->\n\n{markdown(TABLES[x[1]]())}", page)


if __name__ == "__main__":
    for path in PAGES:
        path.write_text(refreshed(path.read_text(encoding="utf-8")), encoding="utf-8")
