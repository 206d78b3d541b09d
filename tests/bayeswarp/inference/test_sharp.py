"""Responses that are far sharper than the window, or silent over most of it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayeswarp as bw
from bayeswarp.model.splines import LocalKnots, Splines

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")


def quick_fit(trains, **model):
    trials = bw.Trials.from_arrays(trains, (0, 1))
    return bw.fit(trials, bw.Model(**model), method="laplace", draws=200, bandwidth=0.02, rng=0)


def mean_rate(fit, time):
    return fit.intensity(time).mean(["chain", "draw"]).to_numpy()


@given(st.floats(-0.1, 1), st.integers(1, 5), st.integers(0, 2**32))
def test_local_knots_make_curves_that_even_knots_can_make_too(low, halvings, seed):
    n, rng = 10 * 2**halvings, np.random.default_rng(seed)
    splines = Splines(10, 2, 1, local_knots=(LocalKnots(0, 0, low, low + 4 / n, n),))
    coefficients, at = rng.normal(size=splines.size), rng.uniform(*splines.domain, 50)
    at[:20] = np.clip(low + rng.normal(0, 4 / n, 20), *splines.domain)
    expected = splines.curve(coefficients)(at)
    np.testing.assert_allclose(splines.evaluate(coefficients, at), expected, atol=1e-8)
    np.testing.assert_allclose(splines.centres @ splines.to_differences[:, 1:], 0, atol=1e-7)


@pytest.fixture(scope="module")
def needle():
    rng = np.random.default_rng(0)
    return [np.append(rng.random(100), rng.normal(0.37, 1 / 4000, 10)) for _ in range(20)]


def test_a_peak_of_a_four_thousandth_of_the_window_keeps_its_height(needle, tmp_path):
    fit = quick_fit(needle, warp="none")
    assert mean_rate(fit, [0.37, 0.6]) == pytest.approx(
        [40_000 / np.sqrt(2 * np.pi), 100], rel=0.25
    )
    assert not any("too coarse" in warning for warning in fit.warnings)
    fit.save(tmp_path / "fit.nc")
    assert mean_rate(bw.load(tmp_path / "fit.nc"), [0.37]) == mean_rate(fit, [0.37])


def test_local_knots_add_rows_to_the_template_and_not_to_the_warps(needle, tmp_path):
    bw.write_results(quick_fit(needle, warp="none"), tmp_path)
    times = pd.read_csv(tmp_path / "warps.csv").query("trial == 0")["time"]
    assert len(times) <= 201
    assert len(pd.read_csv(tmp_path / "intensity.csv")) > 4000


def test_a_peak_that_fixed_knots_miss_is_warned_of(needle):
    fit = quick_fit(needle, warp="none", knot_intervals=40)
    assert any("too coarse" in warning for warning in fit.warnings)


def test_a_short_gap_in_a_steady_rate_is_found():
    rng = np.random.default_rng(1)
    trains = [rng.random(rng.poisson(60)) for _ in range(30)]
    rate = mean_rate(quick_fit([x[np.abs(x - 0.415) > 0.015] for x in trains]), [0.415, 0.7])
    assert rate[0] < 12
    assert rate[1] == pytest.approx(60, abs=4 * 60 / np.sqrt(1800 / 4))


@pytest.mark.parametrize(
    ("n", "depth", "model"),
    [(250, 0.4, {"warp": "none"}), (60, 0.9, {"warp": "shift", "latency": "choice"})],
)
def test_a_short_dip_in_a_regular_unit_is_found_and_follows_no_unrelated_time(n, depth, model):
    rng, time = np.random.default_rng(0), np.linspace(0, 1, 1001)
    running = np.cumsum(0.03 * (1 - depth * (np.abs(time - 0.5) < 0.02)))
    renewals = rng.gamma(8, 1 / 8, (n, 60)).cumsum(axis=1) - 10
    trains = [np.interp(x[(x > 0) & (x < running[-1])], running, time) for x in renewals]
    trials = bw.Trials.from_arrays(trains, trial_columns={"choice": rng.normal(0.5, 0.05, n)})
    fit = bw.fit(trials, bw.Model(**model), method="laplace", draws=200, bandwidth=0.02, rng=0)
    found = fit.answers(0.999).set_index("quantity")
    assert found.loc["trough_is_response", "mean"] > 0.9
    assert 0.45 < found.loc["trough_start", "lower"] < 0.48 < found.loc["trough_start", "upper"]
    if "latency" in model:
        assert fit.effects(0.999).eval("-0.5 < lower < 0 < upper < 0.5").all()


@pytest.mark.parametrize(
    "warp",
    [
        pytest.param("smooth", marks=pytest.mark.slow),
        pytest.param("shift", marks=pytest.mark.slow),
        "none",
    ],
)
def test_five_precise_spikes_and_nothing_else_give_five_peaks(warp):
    rng, times = np.random.default_rng(2), np.array([0.12, 0.3, 0.34, 0.55, 0.8])
    fit = quick_fit([rng.normal(times, 0.002)[rng.random(5) < 0.9] for _ in range(20)], warp=warp)
    total = fit.answers().set_index("quantity").loc["total"]
    assert total["lower"] < fit.trials.counts.mean() < total["upper"] < 6.5
    assert mean_rate(fit, times).min() > 50 * mean_rate(fit, [0.2, 0.32, 0.45, 0.9]).max()


@pytest.mark.slow
def test_identical_trials_keep_their_total():
    fit = quick_fit([np.random.default_rng(3).random(30)] * 8, warp="none")
    assert fit.answers().set_index("quantity")["mean"]["total"] == pytest.approx(30, abs=6)


@settings(max_examples=4)
@given(
    st.sampled_from(["smooth", "shift", "none"]),
    st.sampled_from([0, 1, 200]),
    st.sampled_from([1e-5, 1e-3]),
    st.sampled_from([2, 6]),
    st.integers(0, 99),
)
def test_sparse_dense_tied_and_sharp_trials_give_finite_rates(
    warp, background, jitter, digits, seed
):
    rng = np.random.default_rng(seed)
    trains = [np.append(rng.random(background), rng.normal(0.5, jitter, 2)) for _ in range(6)]
    fit = quick_fit([train.round(digits) for train in trains], warp=warp)
    total = fit.idata["posterior"]["total"].mean().item()
    assert np.isfinite(mean_rate(fit, np.linspace(0, 1, 401))).all()
    assert 0.5 < total / (background + 2) < 2
