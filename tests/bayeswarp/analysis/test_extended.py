"""Extending the PyMC model, PyMC's own workflow on it, and making a fit of its draws."""

import re

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import stats

import bayeswarp as bw
from bayeswarp.result.fit import record_of

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning", "ignore:The number of")

GROUP = np.arange(8) % 2
IDS = [f"trial {k}" for k in range(8)]
MODEL = bw.Model(warp="shift", noise="poisson", knot_intervals=6)
UNCOMPILED = {"mode": "FAST_COMPILE"}


@pytest.fixture(scope="module")
def trials():
    """In the second group, the response is 150 ms later and three times as strong."""
    rng = np.random.default_rng(0)
    trains = [rng.normal(420 + 150 * g, 80, rng.poisson(15 * 3**g)) for g in GROUP]
    table = bw.Trials.from_arrays(trains, (0, 1000))
    events = table.events.assign(trial=np.take(IDS, table.trial_index))
    return bw.Trials.from_tables(events, table.table.assign(trial=IDS).reset_index(drop=True))


@pytest.fixture(scope="module")
def model(trials):
    def latency():
        pm.modelcontext(None).add_coord("group", ["early", "late"])
        return pm.Normal("delay", 0, 100, dims="group")[GROUP]

    built = MODEL.build(trials, latency=latency, gain=lambda: pm.Normal("effect") * (GROUP - 0.5))
    return pm.do(built, {"gain_spread": np.array([0.05])})


@pytest.fixture(scope="module")
def idata(model):
    with model, pytensor.config.change_flags(**UNCOMPILED):
        scaling = [
            np.full(x.size, 100.0**2 if k == "delay" else 0.01 if k == "effect" else 1)
            for k, x in model.initial_point().items()
        ]
        step = pm.NUTS(
            max_treedepth=4, early_max_treedepth=4, scaling=np.concatenate(scaling), is_cov=True
        )
        return pm.sample(40, tune=40, chains=1, step=step, random_seed=0, quiet=True)


@pytest.fixture(scope="module")
def fit(model, idata):
    return bw.from_pymc(model, idata)


def test_later_is_positive_in_the_users_unit_of_time(fit):
    gap = fit.idata.posterior.delay.diff("group")
    assert gap.mean() > 0 and abs(gap.mean() - 150) < 3 * gap.std()
    latency = fit.per_trial().groupby(GROUP).latency.mean()
    assert latency[1] - latency[0] == pytest.approx(150, abs=4 * 80 * np.hypot(60**-0.5, 180**-0.5))


def test_the_gains_expression_reaches_what_a_fit_predicts(fit):
    counts = fit.trial_intensity().integrate("time").mean(["chain", "draw"])
    assert (abs(counts - fit.trials.counts[:, 0]) < 4 * np.sqrt(counts)).all()
    draws = record_of(fit).posterior
    assert np.log(draws.noise(0).mean_gain[1]) == pytest.approx(
        fit.idata.posterior.effect[0, 0] / 2
    )
    np.testing.assert_allclose(fit.idata.posterior.gain_spread, 0.05)


@pytest.mark.parametrize("compiled", [True, False])
def test_the_likelihood_takes_that_gain_as_a_factor_on_the_rate(trials, compiled):
    model = MODEL.build(trials, gain=lambda: pm.Normal("effect") * np.ones(8), compiled=compiled)
    given = {x: np.full(x.type.shape, 0.1) for x in model.free_RVs}
    events = pytensor.function(list(given), model["events"], on_unused_input="ignore", **UNCOMPILED)
    values = [
        events(*(given | {model["effect"]: np.log(gain), model["total"]: [[30 / gain]]}).values())
        for gain in (1.0, 3.0)
    ]
    assert values[0] == pytest.approx(values[1])


def test_own_variables_are_saved_and_reported(fit, idata, tmp_path):
    summary = bw.write_results(fit, tmp_path)
    opened = bw.load(tmp_path / "fit.nc")
    for kept in (fit, opened):
        np.testing.assert_array_equal(kept.idata.posterior.delay, idata.posterior.delay)
        assert kept.idata.posterior.group.values.tolist() == ["early", "late"]
    xr.testing.assert_equal(opened.trial_intensity(), fit.trial_intensity())
    assert not summary["converged"]
    assert re.search("extended in PyMC, with .*delay", (tmp_path / "report.html").read_text())


def test_a_chain_that_drifts_in_an_own_variable_is_noticed(model, idata):
    drifting = idata.copy(deep=True)
    drifting["posterior"]["other"] = idata.posterior.effect * 0 + np.arange(40)
    assert bw.from_pymc(model, drifting).diagnostics.scale_rhat > 2


def test_pymcs_workflow_runs_on_the_model(model, idata):
    quietly = {"model": model, "compile_kwargs": UNCOMPILED}
    log_prior = pm.stats.compute_log_prior(idata.copy(), progressbar=False, **quietly)["log_prior"]
    np.testing.assert_allclose(log_prior.effect, stats.norm.logpdf(idata.posterior.effect))
    with pytest.warns(UserWarning, match="Potentials"):
        prior = pm.sample_prior_predictive(200, random_seed=0, **quietly)["prior"]
    assert stats.kstest(prior.total.values.ravel(), stats.lognorm(3, scale=20).cdf).pvalue > 0.001


def test_what_cannot_work_is_refused_with_its_cure(trials, model, idata, fit):
    other = MODEL.build(bw.Trials.from_arrays(trials.trains()[:5], (0, 1000)))
    other = pm.do(other, {"gain_spread": np.array([0.05])})
    without = xr.DataTree.from_dict({"posterior": idata.posterior.to_dataset().drop_vars("bends")})
    for call, words in [
        (lambda: bw.from_pymc(pm.Model(), idata), "that Model.build gave"),
        (lambda: bw.from_pymc(model, None), "no posterior"),
        (lambda: bw.from_pymc(model, without), "lacks .bends"),
        (lambda: bw.from_pymc(other, idata), "model that was sampled"),
        (lambda: bw.apply(fit, trials, new_trials=True), "say nothing of new trials"),
        (lambda: MODEL.build(trials, latency="group"), "must be a function"),
        (lambda: MODEL.build(trials, stretch=lambda: GROUP), "has no stretch"),
        (lambda: MODEL.build(trials, latency=lambda: GROUP[:2]), "each of the 8 trials"),
    ]:
        with pytest.raises(bw.InputError, match=words):
            call()
