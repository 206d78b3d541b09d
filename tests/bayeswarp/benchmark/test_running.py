from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

from bayeswarp import InputError, benchmark
from bayeswarp.benchmark.scenarios import TIME, Truth
from bayeswarp.benchmark.scores import scores


def flat(trials, rng):
    return np.full(2, trials.n_events / trials.n_trials)


def noisy(trials, rng):
    return flat(trials, rng) * rng.uniform(2, 3)


def entered(**estimators):
    return benchmark.run(estimators, ["unwarped"], beside=(), replicates=3, rng=0)


def test_scores_are_those_worked_out_by_hand():
    truth = Truth(np.full((1, 1, 2), 10.0), TIME[None])
    estimate = {"intensity": [12, 12], "lower": [9, 11], "upper": [11, 13]}
    estimate |= {"lower_simultaneous": [8, 8], "upper_simultaneous": [14, 14]}
    found = scores(estimate, truth, "template", np.array([0.0, 1.0]))
    by_hand = {"error": 0.2, "coverage": 0.5, "width": 0.2, "interval_score": 1.2}
    assert found == pytest.approx(by_hand | {"simultaneous": 1})
    assert np.isnan(list(scores(estimate, truth, "warp").values())).all()


def test_a_band_is_not_judged_where_the_truth_is_silent():
    truth = Truth(np.where(TIME > 0.5, 10.0, 0.0)[None, None], TIME[None])
    assert scores({"lower": [9, 9], "upper": [11, 11]}, truth, "template")["coverage"] == 1


def test_a_coordinate_gives_the_times():
    ramp = xr.DataArray([0.0, 0.1, 1.0], {"time": [0, 0.1, 1]})
    found = scores({"intensity": ramp}, Truth(TIME[None, None], TIME[None]), "template")
    assert found["error"] == pytest.approx(0, abs=1e-12)


def test_differences_are_paired():
    found = entered(flat=flat, noisy=noisy).sel(scenario="unwarped", curve="template")
    gaps = found["error"].sel(estimator="noisy") - found["error"].sel(estimator="flat")
    pair = found.sel(estimator="noisy", against="flat")
    assert pair["error_difference"] == pytest.approx(gaps.mean().item())
    assert pair["error_difference_se"] == pytest.approx(gaps.std(ddof=1).item() / np.sqrt(3))


def test_scores_depend_neither_on_the_company_nor_on_the_executor():
    with ThreadPoolExecutor(2) as threads:
        among = benchmark.run(
            {"flat": flat, "noisy": noisy},
            ["sparse", "unwarped"],
            beside=(),
            replicates=3,
            executor=threads,
            rng=0,
        )
    alone = entered(noisy=noisy)["error"]
    xr.testing.assert_equal(alone, among["error"].sel(scenario=["unwarped"], estimator=["noisy"]))


def test_one_that_yields_is_scored_on_its_first_estimate_and_on_its_best():
    def settings(trials, rng):
        yield noisy(trials, rng)
        yield flat(trials, rng)

    error = entered(flat=flat, noisy=noisy, both=settings)["error"]
    np.testing.assert_array_equal(error.sel(estimator="both"), error.sel(estimator="noisy"))
    np.testing.assert_array_equal(error.sel(estimator="both, best"), error.sel(estimator="flat"))


@pytest.mark.parametrize("scenario", ["mild", pytest.param("together", marks=pytest.mark.slow)])
def test_ours_beat_no_alignment_and_have_bands(scenario):
    found = benchmark.run(scenarios=scenario, replicates=1, rng=0).squeeze()
    warps = found.sel(curve="warp")
    assert warps["error"].sel(estimator="laplace") < warps["error"].sel(estimator="none")
    coverage = found["coverage"].sel(estimator=["laplace", "paper"])
    assert (coverage > 0.5).all()  # a truth on the wrong axis or in the wrong order gives far less


@pytest.mark.parametrize(
    ("returned", "words"),
    [
        (3.0, "shape"),
        (np.ones((2, 5)), "shape"),
        ("text", "numbers"),
        ([1, np.nan], "not finite"),
        ({"mean": [1, 1]}, "needs 'intensity'"),
        ({"intensity": [1, 1], "lower": [0, 0]}, "needs both"),
        ({"intensity": [1, 1], "lower": [2, 2], "upper": [0, 0]}, "lies above"),
        (iter(()), "no estimate"),
    ],
)
def test_a_bad_estimate_is_refused_by_name(returned, words):
    with pytest.raises(InputError, match=f"'mine' on 'unwarped'.*{words}"):
        entered(mine=lambda trials, rng: returned)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"estimators": {"paper": flat}}, "taken"),
        ({"estimators": flat}, "map names"),
        ({"scenarios": ["gentle"]}, "Unknown scenario"),
        ({"scenarios": []}, "some scenarios"),
        ({"beside": ["ours"]}, "Unknown estimator"),
        ({"replicates": 0}, "replicates"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        benchmark.run(**options)
