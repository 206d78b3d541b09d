import json

import numpy as np
import pytest
import xarray as xr

from studies import runner
from studies.runner import Study, Task, seed_for
from studies.tables import mean_table, paired_ratio


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "RESULTS", tmp_path / "results")
    monkeypatch.setattr(runner, "SCRATCH", tmp_path / "scratch")
    calls, stop_at = [], []

    def draw(scenario, seed):
        if len(calls) in stop_at:
            stop_at.clear()
            raise KeyboardInterrupt
        calls.append(scenario)
        curve = xr.DataArray([1.0, 2.0], {"time": [0, len(scenario)]})
        return {"x": np.random.default_rng(seed).normal(), "name": scenario, "curve": curve}

    def tasks(args):
        for scenario in ("z", "ab"):
            for replicate in range(args.replicates):
                settings = {"scenario": scenario, "seed": seed_for(args.seed, scenario, replicate)}
                yield Task({"scenario": scenario, "replicate": replicate}, draw, settings)

    study = Study(
        name="toy",
        description="",
        tasks=tasks,
        tables=lambda dataset: {"Means": mean_table(dataset, ["x"])},
        replicates=3,
        choices={"scenario": ["z", "ab"]},
        workers=1,
    )
    return study, calls, stop_at


def test_results_go_to_their_places_with_what_repeats_them(toy, capsys):
    study, _, _ = toy
    assert study.main([]) == 0
    assert "x se" in capsys.readouterr().out
    dataset = study.load()
    one = dataset.sel(scenario="ab", replicate=2)
    assert one["x"] == np.random.default_rng(int(one["seed"])).normal()
    assert one["name"] == "ab"
    np.testing.assert_array_equal(one["curve"].sel(time=[0, 1, 2]), [1, np.nan, 2])
    assert len(np.unique(dataset["seed"])) == 6
    assert json.loads(dataset.attrs["settings"])["replicates"] == 3
    assert f"numpy {np.__version__}" in dataset.attrs["versions"]


def test_an_interrupted_run_is_balanced_and_goes_on(toy):
    study, calls, stop_at = toy
    stop_at.append(4)
    assert study.main([]) == 130
    assert calls == ["z", "ab", "z", "ab"]
    assert study.run(["--collect"]).attrs["finished"] == 4
    assert not runner.RESULTS.exists()
    resumed = study.run([])
    assert len(calls) == 6
    xr.testing.assert_equal(resumed, study.run(["--fresh"]))
    assert len(calls) == 12


@pytest.mark.parametrize("options", ["--quick", "--scenario z", "--replicates 1", "--seed 1"])
def test_only_the_whole_study_replaces_published_results(toy, options):
    study, _, _ = toy
    assert study.main(options.split()) == 0
    assert not runner.RESULTS.exists()
    assert study.main(["--quick", "--out", str(runner.RESULTS / "toy.nc")]) == 2


def test_a_new_seed_is_not_served_from_checkpoints(toy):
    study, _, _ = toy
    assert (study.run([])["x"] != study.run(["--seed", "1"])["x"]).all()


def test_errors_count_only_the_replicates_that_ran():
    x = xr.DataArray([[1.0, 3.0, np.nan]], {"estimator": ["a"], "replicate": range(3)})
    assert mean_table(x.to_dataset(name="x"), ["x"]).loc["a"].tolist() == [2, 2, 1]
    ratio, error = paired_ratio(2 * x, x.fillna(100))
    assert (ratio.item(), error.item()) == (2, 0)


def test_tasks_over_other_dimensions_keep_their_own_seeds(tmp_path):
    def tasks(_):
        return [Task({"a": 0}, _nothing, {"seed": 1}), Task({"b": 0}, _nothing, {"seed": 2})]

    study = Study(name="two", description=None, tasks=tasks, tables=dict)
    found = study.run(["--workers=1", f"--checkpoints={tmp_path}", f"--out={tmp_path / 'x.nc'}"])
    assert (found["seed"].item(), found["seed_by_b"].item()) == (1, 2)


def _nothing(seed):
    return {}
