"""Each study at its quick size. The full runs are what measure anything."""

from functools import partial

import numpy as np
import pytest

from studies import (
    accuracy,
    benchmark,
    calibration,
    consistency,
    lapses,
    peers,
    planning,
    real_noise,
)


@pytest.fixture
def quick(tmp_path):
    def run(module, options=""):
        places = ["--out", str(tmp_path / "out.nc"), "--checkpoints", str(tmp_path)]
        dataset = module.STUDY.run(["--quick", "--workers", "1", *places, *options.split()])
        return dataset, list(module.STUDY.tables(dataset).values())

    return run


@pytest.fixture
def no_peers(monkeypatch):
    monkeypatch.setattr(peers, "find_spec", lambda name: None)


def test_accuracy(quick):
    dataset, tables = quick(accuracy)
    l2 = dataset["error"].sel(scenario="mild", target="centred", norm="L2")
    assert (l2.sel(estimator="bayes") < l2.sel(estimator="paper")).all()
    assert (l2.sel(estimator="paper") < l2.sel(estimator="cross-sectional")).all()
    assert (l2.sel(estimator="oracle") < l2.sel(estimator="paper")).all()
    assert (abs(l2.sel(estimator="laplace") / l2.sel(estimator="poisson") - 1) < 0.1).all()
    assert dataset["intensity"].notnull().all()
    assert not any(table.empty for table in tables)


def test_a_missing_peer_is_skipped_with_its_reason(quick, no_peers):
    _, tables = quick(accuracy, "--estimator paper-auto fdasrsf")
    assert "not installed" in tables[-1].loc["fdasrsf", "skipped"]


def test_lapses(quick):
    dataset, (_, calibration) = quick(lapses)
    assert dataset["mixture kept"].all()
    assert calibration["trials"].sum() == 40


def test_consistency(quick):
    dataset, tables = quick(consistency)
    assert np.isfinite(dataset["distance"].sel(estimator=["paper", "laplace"])).all()
    assert tables[-1].loc[("laplace", "default"), "over default"] == 1


def test_calibration(quick):
    dataset, tables = quick(calibration)
    ranks = dataset["rank"].sel(scenario="prior", estimator="bayes")
    assert ranks.isin(range(100)).all()
    bands = dataset["coverage"].sel(kind="pointwise", estimator="bayes", band="sample")
    assert bands.mean() > 0.6  # a truth on the wrong axis or in the wrong order gives far less
    assert dataset["converged"].drop_sel(scenario="prior").sel(estimator="bayes").notnull().all()
    assert not any(table.empty for table in tables)


def test_benchmark(quick, no_peers, monkeypatch):
    monkeypatch.delenv("BAYESWARP_DATA", raising=False)
    work = partial(benchmark.in_new_process, benchmark.workloads.paper_estimate, repeats=1)
    monkeypatch.setitem(benchmark.ROWS, "trials", benchmark.Row("", "", benchmark.pair(work, work)))
    dataset, tables = quick(benchmark, "--row trials alignment lever-laplace")
    row = dataset.sel(row="trials", replicate=0)
    assert row["time_ratio"] == row["seconds"].sel(side="ours") / row["seconds"].sel(side="other")
    assert "fdasrsf" in tables[-1].loc["alignment", "reason"]
    assert "BAYESWARP_DATA" in tables[-1].loc["lever-laplace", "reason"]


def test_planning_sees_a_large_jitter_and_no_absent_one(quick):
    dataset, _ = quick(planning)
    assert dataset["seen"].squeeze().to_series().to_dict() == {0: False, 1: True}


def test_real_noise(quick):
    dataset, tables = quick(real_noise, "--estimator laplace poisson unaligned oracle kernel paper")
    overall = tables[0]
    assert overall.loc["oracle", "template_error"] < overall.loc["unaligned", "template_error"]
    assert overall.loc["laplace", "warp_coverage"] > overall.loc["poisson", "warp_coverage"]
    assert overall.loc["oracle", "template_error"] < overall.loc["paper", "template_error"]
    assert overall.loc["kernel", "warp_error"] == pytest.approx(
        overall.loc["unaligned", "warp_error"]
    )
    assert dataset["warp_error"].sel(estimator="oracle").isnull().all()
