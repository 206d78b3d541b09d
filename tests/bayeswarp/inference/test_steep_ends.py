"""Warps and templates that are powers at the ends: when they are chosen, and what they mend."""

import numpy as np
import pytest
from scipy import stats

import bayeswarp as bw
from bayeswarp.benchmark.running import seed_for
from bayeswarp.benchmark.scenarios import PAPER, TIME
from bayeswarp.benchmark.scores import scores
from bayeswarp.model.families import FAMILIES, WarpBasis

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")


def quick_fit(case, model=None):
    return bw.fit(case.trials, model, method="laplace", draws=400, bandwidth=0.02, rng=0)


@pytest.mark.parametrize("power", [0.5, 0.8, 1.6])
def test_one_coefficient_makes_a_power_of_the_distance_from_its_end(power):
    basis = WarpBasis(FAMILIES["smooth"], cosines=1, steep_ends=True)
    from_start, from_stop = basis.warps((power - 1) * np.eye(2, 3), np.array([0.0, 1.0]))
    expected = np.linspace(0, 1, basis.cells + 1) ** power
    np.testing.assert_allclose(from_start, expected, atol=1e-3)
    np.testing.assert_allclose(1 - from_stop[::-1], expected, atol=1e-3)


@pytest.mark.parametrize(
    ("scenario", "model", "chosen"),
    [
        ("beta", bw.Model(), True),
        ("beta", bw.Model(cosines=8), False),
        ("beta", bw.Model(action="amplitude"), False),
        ("mild", bw.Model(), False),
    ],
)
def test_they_are_chosen_where_the_events_ask_and_the_model_allows(scenario, model, chosen):
    assert quick_fit(PAPER[scenario](0), model).settings.steep_ends == chosen


def test_auto_may_have_them_beside_its_shift_and_stretch(tmp_path):
    fits = (quick_fit(PAPER["beta"](seed), bw.Model(warp="auto")) for seed in range(6))
    fit = next(x for x in fits if x.settings.steep_ends)
    parts = fit.idata["posterior"].warp_basis.to_numpy().tolist()
    assert parts[:4] == ["shift", "stretch", "start power", "stop power"]
    fit.save(tmp_path / "fit.nc")
    assert bw.load(tmp_path / "fit.nc").summary().identical(fit.summary())


def test_trials_that_they_align_are_not_taken_for_lapses():
    fit = quick_fit(PAPER["beta"](seed_for(201, "beta", 5)))
    assert fit.settings.steep_ends
    assert (fit.per_trial()["responds"] == 1).all()


@pytest.mark.slow
def test_they_mend_the_error_and_the_band_of_a_rate_that_vanishes_at_the_ends():
    gains = []
    for case in map(PAPER["beta"], range(8)):
        steep, truth = quick_fit(case), case.truths["sample"]
        plain = quick_fit(case, bw.Model(cosines=steep.settings.cosines))
        found = (scores(x.summary(0.9), truth, "template", TIME) for x in (steep, plain))
        gains.append(np.subtract(*((x["coverage"], -x["error"]) for x in found)))
    assert (np.mean(gains, axis=0) > 2 * stats.sem(gains)).all()


@pytest.mark.slow
def test_a_fit_with_them_serves_every_later_step(tmp_path):
    trials = PAPER["beta"](0).trials
    fit = bw.fit(trials, draws=30, chains=2, rng=0)
    assert "start power" in fit.idata["posterior"].warp_basis
    assert (fit.warp().diff("time") >= 0).all()
    assert len(fit.aligned()) == trials.n_events
    bw.write_results(fit, tmp_path)
    assert "powers of the distance" in (tmp_path / "report.html").read_text()
    assert bw.load(tmp_path / "fit.nc").summary().identical(fit.summary())
    assert bw.compare(trials, warps=["smooth", "none"], folds=2, rng=0).attrs["warping"]
