import numpy as np
import pytest
import xarray as xr

from studies import __main__ as command
from studies import runner
from studies.tables import errors_against


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "RESULTS", tmp_path / "results")
    monkeypatch.setattr(runner, "SCRATCH", tmp_path / "scratch")
    made, stop_at = [], []

    def draw(scenario, replicate, seed):
        if len(made) in stop_at:
            stop_at.clear()
            raise KeyboardInterrupt
        made.append(scenario)
        curve = xr.DataArray([1.0, 2.0], {"time": [0, len(scenario)]})
        return {"x": np.random.default_rng(seed).normal(), "name": scenario, "curve": curve}

    def calls(replicates):
        for scenario in ("z", "ab"):
            yield from ((draw, {"scenario": scenario, "replicate": n}) for n in range(replicates))

    def means(dataset):
        return dataset["x"].mean("replicate").to_dataframe()

    study = runner.Study("toy", calls, {"means": means}, replicates=3)
    monkeypatch.setattr(command, "STUDIES", {"toy": study})
    return command.STUDIES["toy"], made, stop_at


def run(options=""):
    return command.main(["--workers", "1", *options.split()])


def test_results_go_to_their_places(toy):
    assert run() == 0
    dataset = toy[0].load()
    one = dataset.sel(scenario="ab", replicate=2)
    assert one["name"] == "ab"
    np.testing.assert_array_equal(one["curve"].sel(time=[0, 1, 2]), [1, np.nan, 2])
    assert len(np.unique(dataset["x"])) == 6
    assert f"numpy {np.__version__}" in dataset.attrs["versions"]


def test_an_interrupted_run_is_balanced_and_goes_on(toy, capsys):
    study, made, stop_at = toy
    stop_at.append(4)
    assert run() == 130
    assert made == ["z", "ab", "z", "ab"]
    assert run("--collect") == 0
    assert xr.load_dataset(runner.SCRATCH / "toy.nc").attrs["finished"] == 4
    assert not capsys.readouterr().out
    assert run() == 0
    assert "| ab |" in capsys.readouterr().out
    assert len(made) == study.load().attrs["finished"] == 6


def test_checkpoints_serve_no_other_seed_or_commit(toy, monkeypatch):
    assert run() == run("--seed 1") == 0
    monkeypatch.setattr(runner, "provenance", lambda: {"commit": "another"})
    assert run() == 0
    assert len(toy[1]) == 18


@pytest.mark.parametrize("options", ["--only z", "--replicates 1", "--seed 1"])
def test_only_the_whole_study_replaces_published_results(toy, options):
    assert run(options) == 0
    assert not runner.RESULTS.exists()


@pytest.mark.parametrize("options", ["other", "--only y", "--replicates 0", "--collect"])
def test_bad_options_are_refused(toy, options):
    assert run(options) == 2


def test_only_clear_paired_differences_are_marked():
    base, luck = np.array([1.0, 2, 4, 8]), np.array([2, 0.5, 2, 0.5])
    labels = {"estimator": ["ours", "better", "worse", "level"], "replicate": range(4)}
    errors = xr.DataArray([base, 0.9 * base, 1.1 * base, luck * base], labels)
    cells = errors_against(errors, "ours", "replicate")
    assert cells.tolist() == ["2.828", "**2.546**", "*3.111*", "2.828"]
