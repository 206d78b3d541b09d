import re

import pandas as pd
import pytest

from studies import publishing
from studies.catalogue import STUDIES
from studies.tables import markdown


@pytest.mark.parametrize("path", publishing.PAGES, ids=lambda path: path.name)
def test_a_pages_tables_are_those_of_the_datasets(path):
    page = path.read_text(encoding="utf-8")
    assert publishing.refreshed(page) == page, "run python -m studies.publishing"


def test_every_table_is_shown_once():
    pages = "".join(path.read_text(encoding="utf-8") for path in publishing.PAGES)
    assert sorted(publishing.PLACE.findall(pages)) == sorted(publishing.TABLES)


def test_every_dataset_is_whole_and_of_the_one_commit_that_the_manual_names():
    page = (publishing.ROOT / "docs" / "results.md").read_text("utf-8")
    (commit,) = re.findall(r"\b[0-9a-f]{7}\b", page)
    for study in STUDIES.values():
        attrs = study.load().attrs
        assert (attrs["commit"], attrs["finished"]) == (commit, attrs["tasks"]), study.name


def test_a_stale_table_is_replaced_and_the_text_is_kept(monkeypatch):
    table = pd.DataFrame({"b": ["2"]}, pd.Index(["x"], name="a"))
    monkeypatch.setattr(publishing, "_published", lambda name: markdown(table))
    page = "Before\n<!-- table: t -->\n\n| a | b |\n|---|---|\n| x | {} |\n\n| Another |\n"
    assert publishing.refreshed(page.format(1)) == page.format(2)
