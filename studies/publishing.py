"""Writing the studies' tables into the manual: ``python -m studies.publishing``.

A page holds the line ``<!-- table: NAME -->`` above each.
"""

import re
from pathlib import Path

from studies.catalogue import STUDIES
from studies.tables import markdown

ROOT = Path(__file__).parents[1]
PAGES = ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))
PLACE = re.compile(r"<!-- table: (\S+) -->\n(?:\n(?:\|.*\n)+)?")
TABLES = {name: study for study in STUDIES.values() for name in study.tables}


def refreshed(page: str) -> str:
    """A page's text, with the tables that the published Datasets give."""
    return PLACE.sub(lambda x: f"<!-- table: {x[1]} -->\n\n{_published(x[1])}", page)


def _published(name: str) -> str:
    study = TABLES[name]
    return markdown(study.tables[name](study.load()))


if __name__ == "__main__":
    for path in PAGES:
        path.write_text(refreshed(path.read_text(encoding="utf-8")), encoding="utf-8")
