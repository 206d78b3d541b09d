import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayeswarp as bw
from bayeswarp.analysis import each_unit
from bayeswarp.cli import main
from bayeswarp.reporting import separate_page

MODEL = bw.Model(warp="shift", knot_intervals=20)
OPTIONS = {"method": "laplace", "draws": 50, "bandwidth": 0.05}
FLAGS = "--each-unit --warp shift --knot-intervals 20 --method laplace --draws 50 --bandwidth 0.05"


@pytest.fixture(scope="module")
def trials():
    """One unit locked to a movement, and one to the stimulus."""
    rng = np.random.default_rng(0)
    move = rng.normal(0.55, 0.06, 24)
    trains = [
        [np.r_[rng.normal(centre, 0.03, 25), rng.random(4)] for centre in (time, 0.3)]
        for time in move
    ]
    return bw.Trials.from_arrays(trains, unit_ids=["../m", "=s"], trial_columns={"move": move})


def run(trials, folder, rng=0):
    with bw.open_executor(workers=1) as executor:
        return bw.fit_each_unit(trials, folder, MODEL, executor=executor, rng=rng, **OPTIONS)


@pytest.fixture(scope="module")
def whole(trials, tmp_path_factory):
    run(trials, folder := tmp_path_factory.mktemp("each"))
    return folder


@pytest.fixture
def attempts(monkeypatch):
    """The units that get fitted. An error in `faults` strikes its unit once; nothing is drawn."""
    fit, seen, faults = each_unit.fit_in_worker, [], {}

    def watched(trials, *arguments, **options):
        seen.append(trials.units[0])
        if seen[-1] in faults:
            raise faults.pop(seen[-1])
        return fit(trials, *arguments, **options)

    monkeypatch.setattr(each_unit, "fit_in_worker", watched)
    monkeypatch.setattr(separate_page.units, "picture", lambda results: iter([None]))
    return seen, faults


def test_each_unit_has_its_own_latencies(whole):
    table = pd.read_csv(whole / "per_trial.csv")
    for unit, truth in ("../m", 1), ("'=s", 0):
        rows = table[table["unit"] == unit]
        error = 0.03 / np.sqrt(25) / (rows["move"].std() * np.sqrt(len(rows)))
        assert np.polyfit(rows["move"], rows["latency"], 1)[0] == pytest.approx(
            truth, abs=4 * error
        )
    assert "in 1 of 2 units" in json.loads((whole / "summary.json").read_text())["findings"][0]


def test_every_table_has_units_and_every_fit_is_the_one_the_unit_gets_alone(trials, whole):
    summary = json.loads((whole / "summary.json").read_text())
    assert sorted(x.name for x in whole.iterdir()) == sorted([*summary["files"], "units"])
    assert all(pd.read_csv(path)["unit"].nunique() == 2 for path in whole.glob("*.csv"))
    alone = bw.fit(trials.select(units=["=s"]), MODEL, rng=0, **OPTIONS)
    saved = bw.load(whole / summary["units"][1]["fit"])
    pd.testing.assert_frame_equal(saved.answers(), alone.answers())


def test_the_report_can_be_made_again(whole, tmp_path):
    assert main(["report", str(whole), "--out", str(tmp_path / "again.html")]) == 0
    assert (tmp_path / "again.html").read_bytes() == (whole / "report.html").read_bytes()


def test_a_stopped_run_resumes(trials, whole, tmp_path, attempts):
    seen, faults = attempts
    faults["=s"] = KeyboardInterrupt
    with pytest.raises(KeyboardInterrupt):
        run(trials, tmp_path)
    run(trials, tmp_path)
    assert seen == ["../m", "=s", "=s"]
    assert (tmp_path / "warps.csv").read_bytes() == (whole / "warps.csv").read_bytes()


def test_other_data_or_another_seed_is_fitted_afresh(trials, whole, tmp_path, attempts):
    folder = shutil.copytree(whole, tmp_path / "copy")
    moved = replace(trials, time=trials.time * np.where(trials.unit_index, 0.99, 1))
    run(moved, folder)
    run(moved, folder, rng=1)
    assert attempts[0] == ["=s", "../m", "=s"]
    assert len(list((folder / "units").iterdir())) == 2


def test_one_units_failure_loses_no_other(trials, tmp_path, attempts):
    attempts[1]["../m"] = np.linalg.LinAlgError("singular")
    with pytest.warns(bw.FitWarning, match="could not be fitted"):
        summary = run(trials, tmp_path)
    assert summary["failed"] == [{"unit": "../m", "error": "LinAlgError: singular"}]
    assert set(pd.read_csv(tmp_path / "intensity.csv")["unit"]) == {"'=s"}
    assert "1 of 2 units failed" in (tmp_path / "report.html").read_text("utf-8")


def test_the_command_and_a_joint_fit_replace_each_others_files(trials, written, tmp_path, attempts):
    folder = shutil.copytree(written, tmp_path / "copy")
    trials.events.to_csv(events := tmp_path / "events.csv", index=False)
    command = ["fit", str(events), "--out", str(folder), "--workers", "1", *FLAGS.split()]
    assert main([*command, "--draws", "1"]) == 2
    assert (folder / "fit.nc").exists()
    assert main(command) == 0
    assert not {"fit.nc", "per_unit.csv"} & {x.name for x in folder.iterdir()}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bayeswarp.reporting.folder.page", lambda results: "a page")
        bw.write_results(bw.load(next((folder / "units").iterdir())), folder)
    assert not (folder / "units").exists()
