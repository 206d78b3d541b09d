"""The kernel against a slow reference, finite differences and the plain graph."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from bayeswarp.inference.compiled import _compiled, density
from scipy import stats
from scipy.interpolate import BSpline

import bayeswarp as bw
from bayeswarp.inference.search import search
from bayeswarp.model import graph, kernel, likelihood, transforms
from bayeswarp.model.coordinates import Coordinates
from bayeswarp.model.design import Design
from bayeswarp.model.plain import plain_log_likelihood

EVERY_MODEL = pytest.mark.parametrize(
    "model",
    [
        bw.Model(warp=warp, action=action, gain=gain, knot_intervals=12, cosines=3)
        for warp in ("smooth", "shift", "linear", "free", "none")
        for action, gain in (("area", True), ("amplitude", True), ("amplitude", False))
    ],
    ids=lambda model: f"{model.warp}-{model.action}-{model.gain}",
)


def mixed_trials(n_trials=5):
    """Two units, two conditions, unequal windows, an empty train and an unobserved one."""
    rng = np.random.default_rng(0)
    stops = np.append(rng.uniform(1.6, 2.4, n_trials - 1), 5.5)
    trains = [[rng.uniform(-0.5, stop, 9) for _ in range(2)] for stop in stops]
    trains[0][0], trains[1][1], trains[2][0] = [], [], [-0.5, stops[2]]
    observed = np.ones((n_trials, 2), bool)
    observed[1, 1] = False
    windows = [(-0.5, stop) for stop in stops]
    columns = {"side": np.arange(n_trials) % 2}
    return bw.Trials.from_arrays(
        trains, windows, observed=observed, trial_columns=columns, by="side"
    )


def random_parameters(design):
    rng = np.random.default_rng(1)
    return [
        rng.normal(size=(*design.shape, design.splines.size)) * 0.7,
        rng.uniform(5, 12, design.shape),
        rng.normal(size=(design.trials.n_trials, design.basis.size)) * 0.25,
        np.array([0.3, 0.8]) * design.model.gain,
    ]


def reference(log_density, total, warps, spread, design):
    """Follow the definition, a train at a time, with brute-force integrals."""
    trials, model, length = design.trials, design.model, design.clock.length
    low, high = design.splines.domain
    knots = low + np.arange(-3, design.splines.size + 1) / design.splines.intervals
    middles = (np.arange(40_000) + 0.5) / 40_000
    value = 0.0
    for i, u in np.argwhere(trials.observed):
        c, named = trials.condition_index[i], dict(zip(design.basis.names, warps[i], strict=True))
        duration = (trials.stop[i] - trials.start[i]) / length
        cells = (np.arange(40) + 0.5) / 40
        log_slope = sum(
            named.get(f"cosine {j}", 0) * np.sqrt(2) * np.cos(j * np.pi * (0.8 * cells + 0.1))
            for j in (1, 2, 3)
        )
        slopes = np.exp(log_slope) / np.exp(log_slope).mean()
        span, stretch = 1 if model.warp == "smooth" else duration, np.exp(named.get("stretch", 0))
        spline = BSpline(knots, log_density[c, u], 3)
        level = total[c, u] / np.exp(spline(middles)).mean()

        events = trials.time[(trials.trial_index == i) & (trials.unit_index == u)]
        place = np.append(middles, (events - trials.start[i]) / length / duration)
        bent = np.interp(place, np.linspace(0, 1, 41), np.append(0, slopes.cumsum() / 40))
        warp = 0.5 + named.get("shift", 0) + stretch * (span * bent - 0.5)
        slope = stretch * span / duration * slopes[np.minimum((place * 40).astype(int), 39)]
        rate = level * np.exp(spline(warp.clip(low, high))) * slope ** (model.action == "area")

        mean, n = rate[: len(middles)].mean() * duration, len(events)
        counts = stats.poisson(mean)
        if model.gain:
            counts = stats.nbinom(spread[u] ** -2, 1 / (1 + mean * spread[u] ** 2))
        times_given_count = np.log(rate[len(middles) :] / mean * np.arange(1, n + 1)).sum()
        value += counts.logpmf(n) + times_given_count
    return value


@EVERY_MODEL
def test_kernel_agrees_with_the_definition(model):
    design = Design.of(mixed_trials(), model)
    parameters = random_parameters(design)
    value = kernel.log_likelihood(*parameters, design.data)[0]
    assert value == pytest.approx(reference(*parameters, design), abs=5e-3)


@EVERY_MODEL
def test_kernel_agrees_with_the_plain_graph_in_value_and_gradient(model):
    assert_agrees_with_the_plain_graph(Design.of(mixed_trials(), model))


def test_kernel_agrees_with_the_plain_graph_on_steep_ends():
    design = Design.of(mixed_trials(), bw.Model(knot_intervals=12, cosines=3))
    assert_agrees_with_the_plain_graph(design.with_steep_ends())


def assert_agrees_with_the_plain_graph(design):
    parameters = random_parameters(design)
    compiled = kernel.log_likelihood(*parameters, design.data)
    for expected, found in zip(plain(parameters, design), compiled, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


def plain(parameters, design):
    symbols = [pt.tensor(shape=(None,) * x.ndim) for x in parameters]
    value = plain_log_likelihood(*symbols, design)
    outputs = [value, *pt.grad(value, symbols, disconnected_inputs="ignore")]
    run = pytensor.function(symbols, outputs, mode="FAST_COMPILE", on_unused_input="ignore")
    return run(*parameters)


@pytest.mark.parametrize(("name", "size"), [("cosine 1", 20), ("cosine 2", -20), ("stretch", -45)])
def test_a_warp_that_all_but_stops_the_clock_keeps_its_expected_count(name, size):
    model = bw.Model(warp="free", action="amplitude", knot_intervals=48, cosines=3)
    design = Design.of(mixed_trials(), model)
    parameters = random_parameters(design)
    parameters[0][:] = np.sin(np.linspace(0, 12, design.splines.size))
    parameters[2][:, list(design.basis.names).index(name)] = size
    value = kernel.log_likelihood(*parameters, design.data)[0]
    expected = reference(*parameters, design)
    assert [value, plain(parameters, design)[0]] == pytest.approx([expected] * 2, abs=1e-3)


@pytest.mark.parametrize("level", [-690.0, -30.0, 0.0, 12.0, 690.0])
def test_rates_are_tabulated_to_eleven_digits_at_any_level(level):
    rate = kernel.tabulate(np.full((1, 1, 7), level), 4.0).rate
    np.testing.assert_allclose(rate, np.exp(level), rtol=1e-11)


@pytest.mark.parametrize("wild", [np.nan, np.inf, -1e300, 700.0])
def test_wild_parameters_give_a_bad_value_and_no_crash(wild):
    design = Design.of(mixed_trials(), bw.Model(warp="free", action="amplitude"))
    parameters = random_parameters(design)
    sane = kernel.log_likelihood(*parameters, design.data)[0]
    parameters[2][:] = wild
    assert not kernel.log_likelihood(*parameters, design.data)[0] >= sane


def test_the_models_log_density_is_the_priors_plus_the_likelihood():
    design = Design.of(mixed_trials(), bw.Model(warp="free", knot_intervals=12, cosines=3))
    model, priors, rng = graph.build(design), design.model.priors, np.random.default_rng(2)
    _, total, warps, spread = random_parameters(design)
    roughness, factors = rng.uniform(3, 9, design.shape), rng.normal(size=design.basis.size)
    bends = rng.normal(size=(*design.shape, design.splines.size - 1)) * 2
    point = {
        "total_log__": np.log(total),
        "roughness_log__": np.log(roughness),
        "gain_spread_log__": np.log(spread),
        "bends": bends,
        "scale_factors": factors,
        "uncentred_warps": warps,
    }

    def log_normal(value, prior):
        return stats.lognorm(prior.sigma, scale=prior.median).logpdf(value).sum()

    mean, covariance = priors.log_warp_scale(design.basis)
    scale = np.exp(mean + np.linalg.cholesky(covariance) @ factors)
    coefficients = bends @ design.splines.from_bends
    differences = np.diff(coefficients, 2) * 12**1.5
    expected = (
        log_normal(total, priors.total)
        + log_normal(roughness, priors.roughness)
        + log_normal(spread, priors.gain_spread)
        + stats.t(priors.tails, scale=priors.trend).logpdf(bends[..., 0]).sum()
        + stats.t(priors.tails, scale=roughness[..., None]).logpdf(differences).sum()
        + stats.norm.logpdf(factors).sum()
        + stats.norm(scale=scale).logpdf(warps).sum()
        + reference(coefficients, total, design.centred(warps), spread, design)
    )
    found = model.compile_logp(jacobian=False, mode="FAST_COMPILE")(point)
    assert found == pytest.approx(expected, abs=5e-3)


@pytest.fixture(scope="module")
def pilot():
    model = bw.Model(warp="free", knot_intervals=6, cosines=2)
    return search(Design.of(mixed_trials(), model), np.random.default_rng(0))


@pytest.mark.parametrize("name", ["total", "bends", "scale_factors", "uncentred_warps"])
def test_transforms_invert_and_know_how_their_volume_changes(pilot, name):
    coordinates, rng = pilot.coordinates(), np.random.default_rng(3)
    transform = transforms.by_variable(Coordinates(*map(pt.as_tensor, coordinates)))[name]
    shape = transforms.sampling_options(coordinates)[name]["initval"].shape
    shared_by = (1, shape[-1]) if name == "uncentred_warps" else (*shape[:-1], 1)
    point, mean, scale = (pt.tensor(shape=x) for x in (shape, shape, shared_by))
    value = transform.backward(point, mean, scale)
    outputs = [
        value,
        transform.forward(value, mean, scale),
        transform.log_jac_det(point, mean, scale).sum(),
    ]
    run = pytensor.function(
        [point, mean, scale], outputs, mode="FAST_COMPILE", on_unused_input="ignore"
    )
    constants = []
    for _ in range(2):
        z, prior_mean = rng.normal(size=(2, *shape))
        prior = prior_mean, rng.uniform(0.05, 3, shared_by)
        at, back, claimed = run(z, *prior)
        np.testing.assert_allclose(back, z, atol=1e-6)
        steps = np.eye(z.size).reshape(-1, *shape) * 1e-6
        jacobian = [(run(z + step, *prior)[0] - at).ravel() / 1e-6 for step in steps]
        constants.append(np.linalg.slogdet(jacobian)[1] - claimed)
    assert constants[0] == pytest.approx(constants[1], abs=1e-3)


def test_what_is_sampled_is_the_model_that_users_get(pilot):
    model = graph.build(pilot.design, transforms.sampling_options(pilot.coordinates()))
    target, rng = density(pilot.design, pilot.coordinates()), np.random.default_rng(4)
    start = model.initial_point()
    flat = pm.blocking.DictToArrayBijection.map({x.name: start[x.name] for x in model.value_vars})
    point = rng.normal(size=target.size)
    named = pm.blocking.DictToArrayBijection.rmap(flat._replace(data=point))
    value, gradient = target(point)
    assert value == pytest.approx(model.compile_logp(mode="FAST_COMPILE")(named))
    direction = rng.normal(size=target.size) * 1e-6
    change = (target(point + direction)[0] - target(point - direction)[0]) / 2
    assert gradient @ direction == pytest.approx(change, rel=1e-4)


def test_one_compiled_function_serves_other_sizes_families_and_priors(pilot):
    density(pilot.design, pilot.coordinates())
    model = bw.Model(warp="shift", priors=bw.Priors(tails=9))
    other = search(Design.of(mixed_trials(8).select(units=[0]), model), np.random.default_rng(0))
    target = density(other.design, other.coordinates())
    assert np.isfinite(target(np.zeros(target.size))[0])
    assert len(_compiled[True, True][0].signatures) == 1


def test_the_cache_key_follows_the_kernels_source(monkeypatch, tmp_path):
    before = likelihood.source_version()
    (edited := tmp_path / "kernel.py").write_text("NODES_PER_INTERVAL = 8")
    monkeypatch.setattr(kernel, "__file__", str(edited))
    assert likelihood.source_version() != before
