"""The predictive density, against sums that are slow and plain."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import nbinom, t

import bayeswarp as bw
from alignment.simulation import poisson_process
from bayeswarp.inference.predictive import predict
from bayeswarp.result.fit import record_of

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
TIME, LENGTH, TRAINING = np.linspace(0, 1, 401), 2.0, 12
TAILS = bw.Priors().warp_tails


def fitted(model, noise="poisson"):
    """Give 32 draws, and three new trials of which one is empty."""
    rng = np.random.default_rng(0)
    rates = [4 + 60 * np.exp(-((TIME - x) ** 2) / 0.005) for x in rng.normal(0.5, 0.05, 14)]
    trains = [poisson_process(rate, (0, LENGTH), rng=rng) for rate in rates]
    trials = bw.Trials.from_arrays([*trains, []], (0, LENGTH))
    model = replace(model, noise=noise)
    fit = bw.fit(trials.select(range(TRAINING)), model, method="laplace", draws=32, rng=0)
    return record_of(fit).posterior, record_of(fit).design.over(
        trials.select([12, 13, 14]), np.zeros(3, int)
    )


def by_hand(draws, new, warps, shape_only=False):
    """Log-likelihoods (draw, trial) from the trials' intensities, for warps (draw, basis)."""
    each = np.repeat(warps[:, None], new.trials.n_trials, axis=1)
    draws, columns = replace(draws, design=new, warp_coefficients=each, offset=0 * draws.offset), []
    for i, train in enumerate(new.trials.trains()):
        mean = draws.trial_rates((TIME[1:] + TIME[:-1]) / 2, [i])[:, 0, 0].mean(axis=-1)
        density = draws.trial_rates(train / LENGTH, [i])[:, 0, 0] / mean[:, None] / LENGTH
        shape = draws.terms["gain_spread"][:, 0] ** -2
        count = nbinom.logpmf(len(train), shape, shape / (shape + mean))
        orderings = np.log(np.arange(1, len(train) + 1)).sum()
        columns.append(np.log(density).sum(axis=-1) + (0 if shape_only else count + orderings))
    return np.column_stack(columns)


def assert_agrees(prediction, expected, slack=0.01):
    assert (prediction.error < 0.5).all()
    assert (np.abs(prediction.log_density - expected) < 4 * prediction.error + slack).all()


@pytest.mark.parametrize("shape_only", [False, True])
def test_without_warps_it_is_the_mean_over_draws(shape_only):
    draws, new = fitted(bw.Model(warp="none"))
    expected = logsumexp(by_hand(draws, new, np.zeros((32, 0)), shape_only), axis=0, b=1 / 32)
    prediction = predict(draws, new, np.random.default_rng(0), shape_only=shape_only)
    np.testing.assert_allclose(prediction.log_density, expected, atol=2e-3)


@pytest.mark.parametrize("shape_only", [False, True])
def test_a_shift_is_integrated_as_by_quadrature(shape_only):
    draws, new = fitted(bw.Model(warp="shift"))
    shifts, step = np.linspace(-0.4, 0.4, 161, retstep=True)
    scale = draws.terms["warp_scale"] * np.sqrt(1 + 1 / TRAINING)
    terms = [
        by_hand(draws, new, np.full((32, 1), x), shape_only) + t.logpdf(x, TAILS, 0, scale)
        for x in shifts
    ]
    prediction = predict(draws, new, np.random.default_rng(0), shape_only=shape_only)
    assert_agrees(prediction, logsumexp(terms, axis=(0, 1), b=step / 32))

    weights = np.exp(logsumexp(terms, axis=1)[:, 0] - logsumexp(np.array(terms)[..., 0]))
    mean = weights @ shifts
    deviation = np.sqrt(weights @ (shifts - mean) ** 2)
    assert abs(prediction.draws.warp_coefficients[:, 0].mean() - mean) < 0.4 * deviation


def test_so_it_is_under_noise_beyond_poisson():
    draws, new = fitted(bw.Model(warp="shift"), "auto")
    shifts, step = np.linspace(-0.4, 0.4, 161, retstep=True)
    rows, warps = np.tile(range(3), len(shifts)), shifts.repeat(3)[:, None]
    terms = [
        new.score(new.tabulate(template), warps, draws.noise(d), rows).log_likelihood
        + t.logpdf(warps, TAILS, 0, draws.terms["warp_scale"][d] * np.sqrt(1 + 1 / TRAINING))
        for d, template in enumerate(draws.log_intensity)
    ]
    expected = logsumexp(np.reshape(terms, (-1, 3)), axis=0, b=step / 32)
    expected -= new.trials.counts[:, 0] * np.log(LENGTH)
    assert_agrees(predict(draws, new, np.random.default_rng(0)), expected)


def test_a_new_trial_far_out_in_the_priors_tail_is_found():
    draws, _ = fitted(bw.Model(warp="shift"))
    draws = replace(draws, terms=draws.terms | {"warp_scale": np.full((32, 1), 0.01)})
    late = np.random.default_rng(0).normal(0.85 * LENGTH, 0.05 * LENGTH, 12)
    new = draws.design.over(bw.Trials.from_arrays([late], (0, LENGTH)), np.zeros(1, int))
    shifts = predict(draws, new, np.random.default_rng(0)).draws.warp_coefficients
    assert shifts.mean() == pytest.approx(-0.35, abs=0.07)


@pytest.mark.parametrize("model", [bw.Model(), bw.Model(warp="free", action="amplitude")])
def test_bends_are_integrated_as_by_draws_from_the_prior(model):
    draws, new = fitted(model)
    rng, many = np.random.default_rng(1), draws[np.arange(8000) % 32]
    scale = many.terms["warp_scale"] * np.sqrt(1 + 1 / TRAINING)
    warps = scale * rng.standard_t(TAILS, scale.shape)
    terms = by_hand(many, new, warps)
    expected = logsumexp(terms, axis=0, b=1 / len(many))
    error = np.exp(terms - expected).std(axis=0) / np.sqrt(len(many))
    assert_agrees(predict(draws, new, rng), expected, slack=4 * error + 0.01)


@pytest.mark.parametrize("shape_only", [False, True])
def test_a_draw_that_soars_in_the_margin_gives_no_huge_weight(shape_only):
    draws, new = fitted(bw.Model(warp="shift"), "auto")
    wild = draws.log_density.copy()
    wild[:4, ..., :3] = 80
    calm, soaring = (
        predict(each, new, np.random.default_rng(0), shape_only=shape_only)
        for each in (draws, replace(draws, log_density=wild))
    )
    assert_agrees(soaring, calm.log_density, slack=0.05)
