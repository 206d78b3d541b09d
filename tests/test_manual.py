"""The manual's examples, run as written on small files with the names that they use."""

import re
import shlex
from datetime import UTC, datetime
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayeswarp as bw
from bayeswarp.cli import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = {
    path.name: blocks
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if (blocks := BLOCK.findall(path.read_text(encoding="utf-8")))
}
N = 16


def write_files():
    pynwb = pytest.importorskip("pynwb")
    rng = np.random.default_rng(0)
    reaction = rng.normal(0.5, 0.07, N)
    peaks = np.repeat([-0.2, 0.2], 8)
    trains = [np.append(rng.normal(x + peaks, 0.05), rng.random(8)).clip(0, 1) for x in reaction]
    columns = {"side": ["left", "right"] * (N // 2), "drug": np.repeat(["off", "on"], N // 2)}
    trials = bw.Trials.from_arrays(trains, trial_columns=columns | {"reaction_time": reaction})
    trials.table.to_csv("trials.csv")
    for name in ("events", "licks", "later"):
        trials.events.to_csv(f"{name}.csv", index=False)

    starts = 3.0 * np.arange(1, N + 1)
    session = pynwb.NWBFile("An example", "example", datetime(2020, 1, 1, tzinfo=UTC))
    table = pd.DataFrame(
        {"start_time": starts, "stop_time": starts + 2, "go_time": starts + reaction}
    )
    session.trials = pynwb.epoch.TimeIntervals.from_dataframe(table, "trials")
    session.add_unit(id=6, spike_times=np.sort(np.add(trains, starts[:, None]), axis=None))
    with pynwb.NWBHDF5IO("session.nwb", "w") as file:
        file.write(session)


@pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
@pytest.mark.parametrize("page", PAGES)
def test_a_pages_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_files()
    trials = bw.read("events.csv", trials="trials.csv")
    fit = bw.fit(trials, bw.Model(warp="shift"), method="laplace", draws=100, rng=0)
    names = {"__name__": "__main__", "bw": bw, "trials": trials, "fit": fit}
    for language, code in PAGES[page]:
        if language == "python":
            exec(compile(code, page, "exec"), names)
        else:
            for line in code.splitlines():
                program, *words = shlex.split(line, comments=True)
                assert (program, main(words)) == ("bayeswarp", 0), line
    plt.close("all")
