import json
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bayeswarp as bw
from bayeswarp import cli
from bayeswarp.analysis import fitting
from bayeswarp.cli import main
from bayeswarp.cli.messages import command_line
from bayeswarp.cli.model_options import CHOICES, fit_options_from, model_from
from bayeswarp.inference.sampling import SAMPLERS
from bayeswarp.model.families import ACTION_EXPONENTS
from bayeswarp.model.specification import NOISES, WARPS
from bayeswarp.result.fit import BANDS


@pytest.fixture(autouse=True)
def events(single, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    single.trials.events.to_csv("data.csv", index=False)


def run(command):
    try:
        return main(shlex.split(command))
    except SystemExit as stop:
        return stop.code


def parse(command):
    return cli.parse(shlex.split(command))


def test_the_demo_converges_and_its_data_can_be_read(tmp_path, capsys):
    assert run("demo") == 0
    out, err = capsys.readouterr()
    folder = tmp_path / "bayeswarp-demo"
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["converged"] is True
    assert summary["min_ess"] >= 400
    assert "The sampler converged" in out
    assert "against the truth" in out
    assert "Sampling" in err
    trials = bw.read(folder / "events.csv", trials=folder / "trials.csv")
    np.testing.assert_allclose(trials.time, bw.load(folder / "fit.nc").trials.time)


def test_the_demo_replaces_its_own_data_and_nobody_elses(tmp_path, capsys):
    for _ in range(2):
        assert run("demo --method laplace --warp none --draws 20 --out .") == 0
    (tmp_path / "events.csv").write_text("mine")
    assert run("demo --out .") == 2
    assert "would overwrite" in capsys.readouterr().err
    assert (tmp_path / "events.csv").read_text() == "mine"


def test_fit_warns_once_and_its_report_can_be_made_again(tmp_path, capsys, recwarn):
    assert run("fit data.csv --warp shift --method laplace --draws 50 --out a/b") == 0
    out, err = capsys.readouterr()
    warnings = json.loads((tmp_path / "a/b/summary.json").read_text())["warnings"]
    assert len(warnings) >= 2  # the approximation, and the window that was inferred
    assert [err.count(warning) for warning in warnings] == [1] * len(warnings)
    assert not [x for x in recwarn if x.category is bw.FitWarning]
    assert "approximate" in out

    assert run("report a/b --out again.html") == 0
    page = (tmp_path / "again.html").read_bytes()
    assert page == (tmp_path / "a/b/report.html").read_bytes()
    assert f"<h1>{tmp_path.name}/data.csv</h1>".encode() in page
    assert b"fit data.csv --warp shift --method laplace --draws 50 --out a/b --seed 0" in page


def test_the_papers_estimator_has_sample_bands_and_no_checks(tmp_path):
    assert run("fit data.csv --window 0 1 --method alignment --bandwidth 0.05 --out out") == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["band"], summary["converged"], summary["checks"]) == ("sample", None, {})
    table = pd.read_csv(tmp_path / "out/intensity.csv")
    np.testing.assert_allclose(table["mean"], table["alignment"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--level 95", "between 0 and 1"),
        ("--level nan", "between 0 and 1"),
        ("--bandwidth -1", "positive number"),
        ("--warp wobbly", "invalid choice"),
        ("--draws 1", "draws must be"),
        ("--seed -1", "seed must be"),
        ("--knot-intervals 1", "intervals must be"),
        ("--method alignment --warp shift", "only the warp 'smooth'"),
        ("--out data.csv", "not a folder"),
        ("--out data.csv/below", "not a folder"),
        ("--out taken", "report.html is a folder"),
    ],
)
@pytest.mark.parametrize("command", ["fit data.csv", "demo"])
def test_bad_options_are_refused_before_the_fit(
    command, options, cause, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr(fitting, "search", lambda *_: pytest.fail("the fit began"))
    (tmp_path / "taken/report.html").mkdir(parents=True)
    assert run(f"{command} --out out {options}") == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("data.csv --out data.csv", "overwrite the input"),
        ("data.csv --out .", "is a folder"),
        (". --out r.html", "holds no results"),
        ("data.csv --out r.html", "cannot be read as a bayeswarp fit"),
    ],
)
def test_report_refuses(arguments, cause, capsys):
    assert run(f"report {arguments}") == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "cause"),
    [("--workers 2", "need --each-unit"), ("--raster 1", "no units"), ("--each-unit", "no units")],
)
def test_options_that_would_do_nothing_are_refused(options, cause, capsys, monkeypatch):
    monkeypatch.setattr(fitting, "search", lambda *_: pytest.fail("the fit began"))
    assert run(f"fit data.csv --out out {options}") == 2
    assert cause in capsys.readouterr().err


def test_memory_that_runs_out_gives_one_message(capsys, monkeypatch):
    monkeypatch.setattr(fitting, "search", lambda *_, **__: np.empty(2**59))
    assert run("fit data.csv --out out") == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert "Memory ran out" in message


def test_the_recorded_command_gives_the_same_arguments():
    args = parse(
        "fit 'my events.csv' --out=-x --window -1e-7 2 --unit 3 --unit=-a --no-gain "
        "--where 'cue=a b' --bandwidth 0.5 --level 0.9"
    )
    again = parse(command_line(args).removeprefix("bayeswarp"))
    assert vars(again) | {"words": None} == vars(args) | {"words": None}


def test_words_that_start_like_negative_numbers_are_values():
    args = parse("compare -1.csv --window -1e-3 -.5e-4 --unit -1e3 --unit -2 --out -3x")
    assert (args.window, args.units) == ([-1e-3, -5e-5], ["-1e3", "-2"])
    assert (args.events, str(args.out)) == ("-1.csv", "-3x")


def test_flags_reach_the_model_and_the_fit():
    assert model_from(parse("demo")) == bw.Model()
    args = parse("demo --warp free --action amplitude --no-gain --knot-intervals 9 --cosines 3")
    expected = bw.Model(warp="free", action="amplitude", gain=False, knot_intervals=9, cosines=3)
    assert model_from(args) == expected
    assert fit_options_from(args).items() - fitting.fit.__kwdefaults__.items() == {("rng", 0)}


def test_the_choices_are_the_models():
    lists = WARPS, ACTION_EXPONENTS, NOISES, fitting.METHODS, SAMPLERS, BANDS, fitting.CENTRES
    assert list(CHOICES.values()) == [tuple(choices) for choices in lists]


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "bayeswarp", "fit", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.split()[-1] for line in imports.splitlines()}
    assert "argparse" in loaded
    assert not loaded & {"numba", "scipy", "pymc", "matplotlib"}
