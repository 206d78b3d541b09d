import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayeswarp as bw
from bayeswarp import files
from bayeswarp.inference.convergence import Diagnostics
from bayeswarp.reporting import folder as folder_module
from bayeswarp.reporting.opening import verdict
from bayeswarp.reporting.results import Results
from bayeswarp.result.fit import record_of

BAND = ["mean", "lower", "upper", "lower_simultaneous", "upper_simultaneous"]


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)


@pytest.fixture
def earlier(written, tmp_path, monkeypatch):
    """A folder with an earlier run's results. Later runs skip the drawing, which is slow."""
    monkeypatch.setattr(folder_module, "page", lambda results: "a page")
    return shutil.copytree(written, tmp_path / "earlier")


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("intensity", ["condition", "unit", "time", *BAND, "alignment"]),
        ("warps", ["trial", "time", "mean", "lower", "upper"]),
        ("aligned", ["trial", "unit", "time", "aligned_time"]),
        ("answers", ["condition", "unit", "quantity", "mean", "lower", "upper"]),
        ("per_unit", ["unit", "n_events", "improvement", "standard_error", "verdict"]),
        ("difference", ["condition", "reference", "unit", "time", *BAND]),
    ],
)
def test_columns(written, name, columns):
    assert list(pd.read_csv(written / f"{name}.csv")) == columns


def test_tables_hold_the_fit_at_the_level_and_band_asked(awkward, written):
    def rows(name):
        table = pd.read_csv(written / name)
        return table[(table["unit"] == "-1") & table["condition"].str.startswith("_")]

    first, second = awkward.trials.conditions
    curves = awkward.summary(0.9, band="population").sel(unit="-1")
    np.testing.assert_allclose(
        rows("intensity.csv")["upper"], curves["upper"].sel(condition=second)
    )
    gap = curves["intensity"].sel(condition=second) - curves["intensity"].sel(condition=first)
    np.testing.assert_allclose(rows("difference.csv")["mean"], gap, atol=1e-6)


def test_warps_are_on_each_trials_own_clock(awkward, written):
    ends = pd.read_csv(written / "warps.csv").groupby("trial", sort=False)["time"].max()
    np.testing.assert_allclose(ends, awkward.trials.stop)
    assert ends.index[0] == "'=0+1"


def test_summary(awkward, written):
    summary = summary_in(written)
    assert [summary[f"n_{x}"] for x in ("trials", "units", "conditions")] == [8, 5, 2]
    assert [summary[x] for x in ("converged", "max_rhat", "min_ess", "divergences")] == [None] * 4
    assert [summary[x] for x in ("approximate", "level", "band")] == [True, 0.9, "population"]
    assert summary["checks"].keys() >= {"passed", "intervals", "counts"}
    assert set(summary["warnings"]) >= set(awkward.warnings)
    assert summary["files"] == sorted(contents(written))


def test_a_fit_that_did_not_converge_says_so(single, tmp_path):
    diagnostics = Diagnostics(template_rhat=np.inf, warp_rhat=1.0, min_ess=12.0, divergences=3)
    settings = replace(single.settings, method="bayes")
    fit = bw.Fit(replace(record_of(single), diagnostics=diagnostics, settings=settings))
    assert bw.write_results(fit, tmp_path)["findings"][0].startswith("The sampler did not converge")
    summary = summary_in(tmp_path)
    assert (summary["converged"], summary["max_rhat"], summary["divergences"]) == (False, None, 3)
    assert "The sampler did not converge" in (tmp_path / "report.html").read_text("utf-8")


def test_a_fit_that_converged_and_passed_its_checks_is_trusted(single, earlier):
    diagnostics = Diagnostics(template_rhat=1.0, warp_rhat=1.0, min_ess=900.0, divergences=0)
    settings = replace(single.settings, method="bayes")
    fit = bw.Fit(replace(record_of(single), diagnostics=diagnostics, settings=settings))
    assert bw.write_results(fit, earlier)["verdict"].startswith("This fit can be trusted.")


def test_a_rate_that_ran_away_is_not_trusted(single):
    record = record_of(single)
    fit = bw.Fit(
        replace(
            record,
            draws=replace(
                record.draws, terms=record.draws.terms | {"total": 1e3 * record.draws.total}
            ),
        )
    )
    assert "do not trust" in verdict(Results(fit, 0.95, "sample")).headline


def test_stale_results_go_and_other_files_stay(single, earlier):
    (earlier / "notes.txt").write_text("mine")
    summary = bw.write_results(single, earlier)
    assert "difference.csv" not in summary["files"]
    assert set(contents(earlier)) == {*summary["files"], "notes.txt"}


@pytest.mark.parametrize("summary", ['{"files": ["notes.txt"]}', "[1]", "not JSON"])
def test_only_what_an_earlier_run_wrote_is_removed(single, earlier, summary):
    (earlier / "notes.txt").write_text("mine")
    (earlier / "summary.json").write_text(summary)
    bw.write_results(single, earlier)
    assert {"notes.txt", "difference.csv"} <= set(contents(earlier))


def test_a_failed_run_changes_nothing(single, earlier, monkeypatch):
    def full_disk(fit, path):
        raise OSError("No space left")

    before = contents(earlier)
    monkeypatch.setattr(bw.Fit, "save", full_disk)
    for folder in earlier, earlier / "new":
        with pytest.raises(OSError, match="No space"):
            bw.write_results(single, folder)
    assert contents(earlier) == before


@pytest.mark.parametrize("moves", [3, 12])
def test_an_interruption_while_files_are_moved_is_undone(single, earlier, monkeypatch, moves):
    before, move, done = contents(earlier), Path.replace, []

    def interrupted(source, target):
        move(source, target)
        if earlier in (source.parent, target.parent):
            done.append(source)
            if len(done) == moves:
                raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        bw.write_results(single, earlier)
    assert contents(earlier) == before


WRITER = """
import sys, time
from bayeswarp.files import replacing
with replacing(sys.argv[1]) as temporary:
    temporary.write_text("half")
    print(flush=True)
    time.sleep(600)
"""


@pytest.mark.skipif(os.name != "posix", reason="locks a folder")
@pytest.mark.parametrize("stop", ["terminate", "kill"])
def test_what_a_killed_run_left_is_cleared_and_what_a_live_one_uses_is_not(single, earlier, stop):
    command = [sys.executable, "-c", WRITER, earlier / "fit.nc"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as writer:
        try:
            writer.stdout.readline()
            bw.write_results(single, earlier)
            assert [x.read_text() for x in earlier.glob(".*/*")] == ["half"]
        finally:
            getattr(writer, stop)()
    assert list(earlier.glob(".*"))
    assert bw.write_results(single, earlier)["files"] == sorted(contents(earlier))


def test_without_locks_only_old_leftovers_are_cleared(tmp_path, monkeypatch):
    old, new = (tmp_path / f".bayeswarp.{name}.partial" for name in ("old", "new"))
    old.mkdir()
    new.mkdir()
    os.utime(old, (0, 0))
    monkeypatch.setattr(sys, "platform", "win32")
    with files.scratch(tmp_path):
        assert (old.exists(), new.exists()) == (False, True)


@pytest.mark.skipif(os.name != "posix", reason="limits the size of files")
def test_a_disk_that_fills_gives_one_message(tmp_path):
    code = (
        "import resource, sys, bayeswarp as bw; from bayeswarp import cli;"
        "fit = bw.load(sys.argv[1]); cli.report.run = lambda args: fit.save(args.out);"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000));"
        "sys.exit(cli.main(['report', 'unused', '--out', sys.argv[2]]))"
    )
    saved = Path(__file__).parents[1] / "result" / "format-1.nc"
    (out := tmp_path / "fit.nc").write_text("earlier")
    done = subprocess.run([sys.executable, "-c", code, saved, out], capture_output=True, text=True)
    (message,) = done.stderr.splitlines()
    assert (done.returncode, "no room on the disk" in message) == (2, True)
    assert contents(tmp_path) == {"fit.nc": b"earlier"}
