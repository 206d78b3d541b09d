from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import bayeswarp as bw
from bayeswarp.benchmark.stretches import Response, thinned
from bayeswarp.inference.predictive import predict
from bayeswarp.inference.search import search
from bayeswarp.model.design import Design
from bayeswarp.result.fit import record_of

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")

SHIFT = bw.Model(warp="shift")
RESPONDS = np.arange(40) % 5 > 1
DELAYS = np.random.default_rng(0).normal(0, 0.01, 40)


def bursts(seed):
    rng = np.random.default_rng(seed)
    trains = [
        np.append(rng.random(rng.poisson(10)), rng.normal(0.4 + x, 0.02, rng.poisson(15 * has)))
        for x, has in zip(DELAYS, RESPONDS, strict=True)
    ]
    return bw.Trials.from_arrays(trains, (0, 1))


def quick(trials, model=SHIFT, method="laplace"):
    return bw.fit(trials, model, method=method, draws=200, chains=1, cores=1, rng=0)


def answers(fit):
    return fit.answers(0.99).drop_duplicates("quantity").set_index("quantity")


def holds(row, truth):
    return row["lower"] <= truth <= row["upper"]


@pytest.fixture(scope="module")
def fit():
    return quick(bursts(1))


@pytest.mark.parametrize("method", ["laplace", "marginal", "bayes"])
def test_the_template_and_the_jitter_are_those_of_the_trials_that_respond(fit, method):
    fit = fit if method == "laplace" else quick(fit.trials, method=method)
    found = answers(fit)
    assert holds(found.loc["timing_variability"], DELAYS[RESPONDS].std())
    assert found.loc["timing_variability", "upper"] < 0.016
    assert holds(found.loc["peak_rate"], 10 + 15 * norm.pdf(0, scale=0.02))
    assert holds(found.loc["responding_share"], 0.6)
    assert found.index[-1] == "responding_share"
    assert fit.per_trial()["responds"].round().tolist() == RESPONDS.tolist()


@pytest.mark.parametrize("method", ["laplace", "marginal", "bayes"])
@pytest.mark.slow
def test_an_empty_trial_leaves_the_jitter_as_it_was(method):
    rng = np.random.default_rng(0)
    delays = rng.normal(0, 0.04, 24)
    trains = [
        [np.append(rng.random(5), rng.normal(x + peak, 0.02, 20)) for peak in (0.4, 0.55)]
        for x in delays
    ]
    fit = quick(bw.Trials.from_arrays([*trains, [np.zeros(0)] * 2], (0, 1)), method=method)
    jitter = answers(fit).loc["timing_variability"]
    assert holds(jitter, delays.std())
    assert jitter["upper"] < 1.1 * delays.std()
    assert fit.per_trial()["responds"].round().tolist() == [1] * 24 + [0]


@pytest.mark.parametrize("seed", [0, 4])
@pytest.mark.slow
def test_a_few_lapses_are_found_though_each_could_hide_beyond_the_window(seed):
    rng = np.random.default_rng([seed, 1])
    steady = [[np.sort(rng.random(n)) for n in each] for each in rng.poisson(80, (8, 40))]
    delays, responds = rng.normal(0, 0.05, 40), rng.random(40) >= 0.1
    responses = [Response.drawn(rng) for _ in steady]
    trials = thinned(steady, responses, np.where(responds, delays, np.inf), rng)
    pilot = search(Design.of(trials, SHIFT), rng).pilot
    assert pilot.scores.responds.round().tolist() == responds.tolist()


def test_there_is_no_mixture_where_all_respond_or_in_the_papers_model(fit):
    for plain in (
        quick(fit.trials.select(np.flatnonzero(RESPONDS))),
        quick(fit.trials, bw.Model(warp="none", gain=False)),
    ):
        assert (plain.per_trial()["responds"] == 1).all()
        assert answers(plain).loc["responding_share", ["mean", "upper"]].tolist() == [1, 1]


def test_a_population_that_is_quieter_on_some_trials_still_responds():
    rng = np.random.default_rng(0)
    trains = [
        [rng.beta(1.2, 1.2, rng.poisson(12 * gain)) for _ in range(8)]
        for gain in rng.lognormal(0, 0.5, 40)
    ]
    fit = quick(bw.Trials.from_arrays(trains, (0, 1)), bw.Model(warp="none"))
    assert (fit.per_trial()["responds"] == 1).all()


def test_a_share_that_the_events_leave_in_doubt_keeps_its_interval():
    rng = np.random.default_rng(0)
    trains = [
        np.append(rng.random(rng.poisson(10)), rng.normal(0.4, 0.03, rng.poisson(2 * x)))
        for x in RESPONDS
    ]
    share = answers(quick(bw.Trials.from_arrays(trains, (0, 1)), bw.Model(warp="none")))
    assert holds(share.loc["responding_share"], 0.6)


def test_a_lapse_has_the_baseline_in_rates_gains_and_simulations(fit):
    rates = fit.trial_intensity([0.4], thin=4).mean(["chain", "draw"]).to_numpy().ravel()
    assert rates[~RESPONDS] == pytest.approx(10, rel=0.3)
    assert rates[RESPONDS].min() > 100
    assert fit.per_trial()["gain"].to_numpy() == pytest.approx(1, abs=0.25)
    counts = bw.posterior_predictive(fit, rng=0).counts[~RESPONDS]
    assert abs(counts.mean() - 10) < 4 * np.sqrt(2 * 10 / len(counts))
    checks = bw.check(fit)
    assert checks["dispersion_lower"] < checks["dispersion"] < checks["dispersion_upper"]


def test_a_new_trial_with_no_response_is_scored_against_the_baseline(fit):
    draws, n = record_of(fit).posterior, 12
    empty = {"excess": 1e-6 + 0 * draws.terms["excess"]}
    draws = replace(draws, terms=draws.terms | empty)
    times = np.append(np.linspace(0.01, 0.1, n // 2), np.linspace(0.8, 0.99, n // 2))
    new = draws.design.over(bw.Trials.from_arrays([times], (0, 1)), np.zeros(1, int))
    shape = predict(draws, new, np.random.default_rng(0), shape_only=True).log_density
    assert shape == pytest.approx(np.log(1 - draws.share.mean()), abs=0.05)


def test_arviz_replicates_draw_their_lapses_afresh(fit):
    replicates = bw.to_arviz(fit, draws=40, rng=0)["posterior_predictive"]["counts"]
    counts = replicates.groupby("trial").sum().mean(["chain", "draw"]).to_numpy()
    assert abs(counts[RESPONDS].mean() - counts[~RESPONDS].mean()) < 2


def test_the_report_says_so_and_the_saved_fit_keeps_it(fit, tmp_path):
    bw.write_results(fit, tmp_path)
    assert "% of trials respond." in (tmp_path / "report.html").read_text()
    saved = bw.load(tmp_path / "fit.nc").per_trial()
    pd.testing.assert_frame_equal(saved, fit.per_trial())
    assert pd.read_csv(tmp_path / "per_trial.csv")["responds"].round().tolist() == RESPONDS.tolist()
