"""One small task of each study. The published Datasets are what measure anything."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

import bayeswarp as bw
from bayeswarp.benchmark import SCENARIOS
from studies import calibration, decoding, effects, paper, planning, recordings, sources

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")


@pytest.fixture
def shifted():
    case = SCENARIOS["shift"](0)
    case.trials.table["onset"] = 0.3 - case.truths["generating"].warps[:, 0]
    return case.trials


def test_the_true_shifts_correlate_perfectly_and_none_do_not(shifted):
    warps = np.array([0, 1]) - shifted.table[["onset"]].to_numpy()
    assert recordings.correlation(shifted, warps, "onset") == pytest.approx(1)
    assert recordings.correlation(shifted, np.tile([0.0, 1.0], (24, 1)), "onset") == 0


def test_a_fit_follows_and_covers_a_true_time_and_not_a_shuffled_one(shifted):
    shifted.table["other"] = np.random.default_rng(0).permutation(shifted.table["onset"])
    fit = bw.fit(shifted, bw.Model(warp="shift"), draws=100, rng=0)
    true, shuffled = (recordings.judged(fit, column) for column in ("onset", "other"))
    assert true["correlation"] > shuffled["correlation"]
    assert true["coverage"] > 0.9 - 3 * np.sqrt(0.09 / 24) > shuffled["coverage"]


def test_a_missing_recording_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESWARP_DATA", str(tmp_path))
    with pytest.raises(bw.InputError, match="motor-pair"):
        sources.recording("motor-pair")


def test_lapses_account_for_every_trial():
    found = effects.lapses("poisson", 0, 0.4, seed=0)
    assert found["has_lapses"]
    assert found["trials"].sum() == 40


def test_the_papers_zeros_lie_in_the_silence():
    found = paper.measure("gap", 0, seed=0)
    assert found["true_zeros"] > found["false_zeros"]
    assert found["error"] < found["fixed_error"].median()


@pytest.mark.slow
def test_planning_sees_a_large_jitter():
    assert planning.measure("poisson", 1.0, "4 times the events", 0, seed=0)["seen"]


def test_every_decoder_meets_every_test_trial():
    correct = decoding.decoded(decoding.stand_in(0, trials_a_path=4), 0)["correct"]
    assert correct.shape == (6, 8)
    assert correct.sel(decoder="bayes").mean() > 0.25


def test_a_draw_of_the_prior_gets_ranks():
    assert calibration.fit_prior_draw("ours", 0, seed=0)["rank"].isin(range(100)).all()


def test_the_rank_band_holds_uniform_ranks_and_not_overconfident_ones():
    def inside(spread, n):
        draws = norm.cdf(spread * np.random.default_rng(1).normal(size=(200, n)))
        coords = {"replicate": range(200), "quantity": range(n)}
        return calibration.rank_distribution(xr.DataArray((100 * draws).astype(int), coords))[
            "inside"
        ]

    assert abs(inside(1, 1000).mean() - 0.99) < 4 * np.sqrt(0.99 * 0.01 / 1000)
    assert not inside(1.8, 20).any()
