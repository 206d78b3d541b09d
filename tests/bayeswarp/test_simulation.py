"""Trials drawn from the Pólya tree, against its mean and against the kernel's density."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import t

import bayeswarp as bw
from bayeswarp.checks.simulation import Trains, posterior_predictive
from bayeswarp.model.design import Design
from bayeswarp.model.draws import Draws
from bayeswarp.result.fit import Fit
from bayeswarp.result.record import Record, Settings

N_TRIALS, N_UNITS = 2000, 3


@pytest.fixture(scope="module")
def simulated():
    """One draw, and trials from it: of unequal lengths, in two conditions, and some masked."""
    rng = np.random.default_rng(0)
    trials = bw.Trials.from_arrays(
        list(0.8 * rng.random((N_TRIALS, N_UNITS, 1))),
        np.column_stack([np.zeros(N_TRIALS), rng.uniform(0.8, 1.2, N_TRIALS)]),
        trial_columns={"cue": np.arange(N_TRIALS) % 2},
        observed=rng.random((N_TRIALS, N_UNITS)) < 0.9,
        by="cue",
    )
    design = Design.of(trials, bw.Model(warp="linear", knot_intervals=6))
    given = {
        "total": 30,
        "gain_spread": 0.3,
        "shared_gain": 0.4,
        "excess": 1.0,
        "shared_excess": 0.3,
        "lean": 0.3,
    }
    terms = {k: np.full((1, *x.shape), given.get(k, 0.1), float) for k, x in design.terms.items()}
    templates = rng.normal(0, 0.7, (1, *design.shape, design.splines.size))
    draw = Draws.of(design, templates, rng.normal(0, 0.05, (1, N_TRIALS, 2)), terms, rng)
    settings = Settings(method="laplace", centre="karcher", bandwidth="auto", seed=0)
    record = Record(design=design, settings=settings, ambiguous=np.zeros(N_TRIALS), draws=draw)
    return draw, replace(design, trials=posterior_predictive(Fit(record), rng=rng))


def assert_mean_is_zero(values):
    z = values.mean(axis=0) / values.std(axis=0, ddof=1) * np.sqrt(len(values))
    assert np.abs(z).max() < t.isf(0.001 / z.size, len(values) - 1)


def test_the_mean_is_the_warped_template_and_the_variance_exceeds_it(simulated):
    draw, design = simulated
    expected = Trains(draw, np.arange(N_TRIALS)).expected[:, ::20]
    expected = np.diff(expected, axis=1) * design.trials.observed[:, None]
    residuals = np.diff(design.events_before[:, ::5], axis=1) - expected
    assert_mean_is_zero(residuals)
    assert (residuals**2).sum() > 2 * expected.sum()
    assert not design.trials.counts[~design.trials.observed].any()


def test_the_kernels_score_has_mean_zero(simulated):
    draw, design = simulated
    tables, warps, gradients = (
        design.tabulate(draw.log_intensity[0]),
        draw.sampled_coefficients(),
        [],
    )
    for rows in np.arange(N_TRIALS).reshape(100, -1):
        scores = design.score(tables, warps[0, rows], draw.noise(0), rows)
        of_templates = scores.event_sums - scores.exposure * tables.rate @ design.splines.at_nodes
        parts = *scores.noise_gradient[:-1], scores.warp_gradient.sum(0), of_templates[..., 3:-3]
        gradients.append(np.concatenate([part.ravel() for part in parts]))
    assert_mean_is_zero(np.array(gradients))
