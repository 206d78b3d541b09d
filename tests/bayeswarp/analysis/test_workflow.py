from dataclasses import replace

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import bayeswarp as bw
from alignment.examples import paper_simulation
from bayeswarp.checks.simulation import simulated, simulated_counts
from bayeswarp.inference.pointwise import log_likelihoods
from bayeswarp.model.noise import PolyaTree
from bayeswarp.model.student import student_log_density
from bayeswarp.result.fit import record_of


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    x = rng.normal(0, 30, 16)
    trains = [rng.normal(500 + late, 60, rng.poisson(12)) for late in rng.normal(x, 40)]
    trials = bw.Trials.from_arrays(trains, (0, 1000), trial_columns={"x": x})
    model = bw.Model(warp="shift", latency="x", noise="poisson")
    return bw.fit(trials, model, method="laplace", draws=200, rng=0)


def test_the_warp_is_integrated_out_as_quadrature_would(fit):
    draws = record_of(fit).posterior[:3]
    design, (shifts, step) = draws.design, np.linspace(-0.4, 0.4, 801, retstep=True)
    rows, warps = np.repeat(np.arange(16), len(shifts)), np.tile(shifts, 16)[:, None]
    scores = design.score(design.tabulate(draws.log_intensity[0]), warps, draws.noise(0), rows)
    mean = design.effect_map[rows, 0] @ draws.terms["effects"][0]
    mean += (draws.offset - draws.mean_warp)[0, 0, 0]
    prior = student_log_density(warps[:, 0] - mean, draws.terms["warp_scale"][0], 7)
    exact = logsumexp((scores.log_likelihood[:, 0] + prior).reshape(16, -1), b=step, axis=1)
    exact -= fit.trials.counts[:, 0] * np.log(1000)
    sums = [log_likelihoods(draws, rng)[0].sum() for rng in np.random.default_rng(0).spawn(8)]
    assert np.mean(sums) == pytest.approx(exact.sum(), abs=4 * np.std(sums, ddof=1) / np.sqrt(8))


def test_particles_follow_each_draws_scales():
    trials = bw.Trials.from_arrays(paper_simulation("mild", n_trials=8, rng=0).trains)
    draws = record_of(bw.fit(trials, method="laplace", draws=20, rng=0)).posterior[:4]
    scales = draws.terms["warp_scale"].copy()
    scales[:, 1:] *= np.array([1 / 30, 1 / 3, 1, 3])[:, None]
    draws = replace(draws, terms=draws.terms | {"warp_scale": scales})
    together = log_likelihoods(draws, np.random.default_rng(0))
    alone = [log_likelihoods(draws[[d]], np.random.default_rng(1))[0] for d in range(4)]
    gaps = (together - alone).ravel()
    assert abs(gaps.mean()) < 4 * gaps.std() / np.sqrt(len(gaps)) < 0.5


@pytest.fixture(scope="module")
def tree(fit):
    return bw.to_arviz(fit, draws=40, rng=0)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz_takes_the_groups_unaided(fit, tree):
    assert tree["posterior"].sizes["draw"] == tree["log_likelihood"].sizes["draw"] == 40
    assert set(tree["prior"].data_vars) == set(tree["posterior"].data_vars)
    assert az.loo(tree).n_data_points == 16
    observed, simulated = (tree[x]["counts"] for x in ("observed_data", "posterior_predictive"))
    assert observed.groupby("trial").sum().values.tolist() == fit.trials.counts[:, 0].tolist()
    totals = simulated.sum("bin")
    assert abs(totals.mean() - observed.sum()) < 3 * totals.std()
    assert az.plot_ppc_rootogram(tree, backend="matplotlib").viz["figure"].item().axes
    plt.close("all")


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_leave_one_out_ranks_are_uniform_where_the_model_is_right(tree):
    ranks = az.loo_pit(tree)["counts"]
    one_a_trial = ranks.to_numpy().reshape(16, -1)[:, 9]  # a trial's bins share its warp
    assert stats.kstest(one_a_trial, "uniform").pvalue > 0.001
    likelihood = tree["log_likelihood"]
    np.testing.assert_allclose(
        likelihood["counts"][..., 20:40], likelihood["events"][..., [1] * 20]
    )


def test_power_scaling_finds_the_total_set_by_the_events(tree):
    expected = stats.norm(np.log(20), 3).logpdf(np.log(tree["posterior"]["total"]))
    np.testing.assert_allclose(tree["log_prior"]["total"], expected)
    prior, events = (az.psense(tree, var_names="total", group=x) for x in ("prior", "likelihood"))
    assert prior["total"] < events["total"]


def test_the_priors_counts_follow_its_totals(tree):
    counts = tree["prior_predictive"]["counts"].sum("bin")
    assert stats.spearmanr(counts[0], tree["prior"]["total"][0]).pvalue < 0.001


def test_counts_in_bins_are_those_of_simulated_events(fit):
    draw, rng = record_of(fit).posterior[:1], np.random.default_rng(0)
    design = replace(draw.design, polya=PolyaTree(3))
    noise = {"excess": np.full((1, 1, 3), 0.1), "lean": np.full((1, 1), 0.2)}
    draw = replace(draw, design=design, terms=draw.terms | noise)
    counts = np.array([simulated_counts(draw, 5, rng).sum(axis=(0, 1)) for _ in range(40)])
    events = np.array([np.histogram(simulated(draw, rng).time, 5, (0, 1000))[0] for _ in range(40)])
    assert stats.ttest_ind(counts[:, 1:4], events[:, 1:4]).pvalue.min() > 0.001


def test_the_plain_simultaneous_band_holds_its_level_of_the_draws(fit):
    summary, draws = fit.summary(0.9), fit.intensity()
    held = {
        x: (
            (summary[f"lower_{x}"] <= draws * (1 + 1e-9))
            & (draws <= summary[f"upper_{x}"] * (1 + 1e-9))
        )
        .all("time")
        .mean()
        for x in ("plain", "simultaneous")
    }
    assert held["plain"] == pytest.approx(0.9, abs=1 / 200)
    assert held["simultaneous"] >= held["plain"]
