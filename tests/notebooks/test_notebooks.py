import json
import os
import re

import pytest

from tests.notebooks.execute import FOLDER, NAMES, execute, read

ON_RECORDING = "effects", "recording"
SLOW = *ON_RECORDING, "subjects"
MOST_BYTES = 400_000
MACHINE_PATH = re.compile(r"(?<![\w.])/(home|root|tmp|Users|var|work)/|site-packages")


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def count_figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x in SLOW)) for x in NAMES]
)
def test_runs_and_draws_its_figures(name, request, monkeypatch):
    if name in ON_RECORDING and not os.environ.get("BAYESWARP_DATA"):
        originals = request.getfixturevalue("shared") / "originals"
        if not originals.is_dir():
            pytest.skip("the recording is not here: name its folder in BAYESWARP_DATA")
        monkeypatch.setenv("BAYESWARP_DATA", str(originals))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    assert count_figures(execute(name)) == count_figures(read(name)) > 0


@pytest.mark.parametrize("name", NAMES)
def test_is_kept_executed_small_and_clean(name):
    notebook = read(name)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert (FOLDER / f"{name}.ipynb").stat().st_size < MOST_BYTES
    for output in outputs(notebook):
        assert output.output_type != "error"
        assert output.get("name") != "stderr"
        output.get("data", {}).pop("image/png", None)
        assert not MACHINE_PATH.search(json.dumps(output))
