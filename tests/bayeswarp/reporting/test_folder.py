import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayeswarp as bw
from bayeswarp.inference.convergence import Diagnostics
from bayeswarp.reporting import folder as folder_module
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
    def full_disk(results):
        raise OSError("No space left")

    before = contents(earlier)
    monkeypatch.setattr(folder_module, "page", full_disk)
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
