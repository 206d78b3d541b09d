"""Sampling on the paper's first simulation, and the judgement of convergence."""

import os
import signal
import threading
from dataclasses import replace

import arviz as az
import numpy as np
import pytest
import xarray as xr

import alignment
import bayeswarp as bw
from alignment.examples import paper_simulation
from bayeswarp.inference.convergence import diagnose
from bayeswarp.result.fit import record_of

SIMULATION = paper_simulation("severe", rng=0)
TRIALS = bw.Trials.from_arrays(SIMULATION.trains)
FEW = bw.Trials.from_arrays(paper_simulation("mild", n_trials=5, total=40, rng=0).trains)


@pytest.fixture(scope="module")
def fit():
    return bw.fit(TRIALS, rng=0)


def test_the_default_fit_converges_and_beats_the_papers_estimate(fit):
    def error(curve):
        return np.linalg.norm(curve - SIMULATION.centred_intensity[::5])

    baselines = [
        alignment.estimate_intensity(SIMULATION.trains, bandwidth=width, n_points=201).intensity
        for width in (0.008, 0.0125, 0.02)
    ]
    assert fit.diagnostics.converged
    assert fit.warnings == ()
    assert error(fit.summary().intensity) < min(map(error, baselines)) / 2


def test_arviz_takes_the_groups_as_they_are(fit):
    table = az.summary(fit.idata, var_names=["total", "warp_scale"])
    mean_count = TRIALS.counts.mean()
    assert abs(float(table.loc["total", "mean"]) - mean_count) < float(table.loc["total", "sd"])
    rhat = az.rhat(fit.idata, var_names="intensity").intensity.max()
    assert rhat == pytest.approx(fit.diagnostics.template_rhat)
    assert az.plot_trace_dist(fit.idata, var_names=["total"]).viz


def test_laplace_is_close_to_the_posterior(fit):
    exact, rough = fit.intensity(), bw.fit(TRIALS, method="laplace", rng=0).intensity()
    draws = ["chain", "draw"]
    assert (abs(rough.mean(draws) - exact.mean(draws)) / exact.std(draws)).mean() < 0.3
    assert 0.8 < (rough.std(draws) / exact.std(draws)).mean() < 1.1


def test_a_chain_that_sits_elsewhere_is_noticed(fit):
    draws, calm = record_of(fit).posterior, np.zeros((4, fit.settings.draws), bool)
    first_chain = slice(fit.settings.draws)
    total, warps = draws.total.copy(), draws.warp_coefficients.copy()
    total[first_chain] *= 1.1
    warps[first_chain, 3, 0] += 0.2
    larger = replace(draws, terms=draws.terms | {"total": total})
    assert "on the template" in diagnose(larger, calm)[0].shortfalls[0]
    diagnostics, by_trial = diagnose(replace(draws, warp_coefficients=warps), calm)
    assert not diagnostics.converged
    assert np.flatnonzero(by_trial > 1.05).tolist() == [3]
    assert not diagnose(draws, ~calm)[0].converged


def test_a_short_run_says_that_it_fell_short_and_repeats_on_any_number_of_cores():
    with pytest.warns(bw.FitWarning, match="did not converge.*effective sample size.*Try"):
        one, two = (bw.fit(FEW, draws=30, chains=2, cores=cores, rng=5) for cores in (1, 2))
    assert "NOT converged" in repr(one)
    xr.testing.assert_identical(one.idata.posterior, two.idata.posterior)


def test_ctrl_c_stops_the_sampler_and_gives_no_fit(fit, request):
    # A test run that was started in the background ignores Ctrl-C.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    timer = threading.Timer(2, os.kill, (os.getpid(), signal.SIGINT))
    request.addfinalizer(timer.cancel)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        bw.fit(FEW, draws=50_000, chains=2, rng=0)


def test_target_accept_alone_does_not_change_the_number_of_draws():
    model = bw.Model(warp="none", gain=False, knot_intervals=4)
    usual, careful = (bw.fit(FEW, model, target_accept=x, rng=0).settings for x in (None, 0.95))
    assert (careful.draws, careful.target_accept) == (usual.draws, 0.95)
