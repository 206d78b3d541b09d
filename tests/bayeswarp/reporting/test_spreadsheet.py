import csv

import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from bayeswarp.reporting.spreadsheet import write_csv


def written(frame, folder):
    write_csv(frame, folder / "table.csv")
    with (folder / "table.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("dtype", ["str", "object", "category"])
@pytest.mark.parametrize("text", ["=1+1", "+a", "-1+2", "@SUM(A1)", " =1", "\t1"])
def test_formulas_become_text_in_cells_and_headers(text, dtype, tmp_path):
    frame = pd.DataFrame({text: [text]}, dtype=dtype)
    assert written(frame, tmp_path) == [[f"'{text}"]] * 2
    assert frame.loc[0, text] == text


def test_numbers_and_ordinary_labels_stay_as_they_are(tmp_path):
    labels = ["-1", "+2.5", "-1e-3", "-50%", "-", "a=b", "007", "größe", 4, None]
    rows = written(pd.DataFrame({"label": labels, "time": -0.1}), tmp_path)[1:]
    assert rows == [["" if label is None else str(label), "-0.1"] for label in labels]


@given(st.text('=+@a ,"\r\n\t'))
@example("a\r=b")
def test_no_text_escapes_its_cell(tmp_path_factory, text):
    _, (cell, last) = written(pd.DataFrame({"a": [text], "b": 1}), tmp_path_factory.getbasetemp())
    assert last == "1"
    assert len(cell.lstrip()) < 2 or cell.lstrip()[0] not in "=+@"
