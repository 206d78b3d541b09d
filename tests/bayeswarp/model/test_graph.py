"""The PyMC model, its transforms, and the compiled density and prior draws that are held to it."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayeswarp as bw
from bayeswarp.inference.pilot import Pilot
from bayeswarp.inference.posterior import Posterior
from bayeswarp.inference.sampler import density
from bayeswarp.inference.search import search
from bayeswarp.model import graph, transforms
from bayeswarp.model.design import Design
from bayeswarp.model.discount import Discount
from bayeswarp.model.splines import Spot

FREE = bw.Model(warp="free", knot_intervals=6, cosines=2)
UNCOMPILED = pytensor.compile.Mode("py", None)


def pilot_of(trials, model):
    return search(Design.of(trials, model), np.random.default_rng(0)).pilot


def compiled_density(design, coordinates, pilot):
    return Posterior(design, coordinates, np.zeros(0, int))


@pytest.fixture(scope="module")
def pilot(trials):
    return pilot_of(trials, FREE)


@pytest.mark.parametrize(
    "name", ["total", "bends", "scale_factors", "excess_factors", "uncentred_warps"]
)
def test_transforms_invert_and_know_how_their_volume_changes(pilot, name):
    options = transforms.sampling_options(pilot.design, pilot.coordinates())[name]
    transform, shape = options["default_transform"], options["initval"].shape
    shared_by = (shape[-1],) if name == "uncentred_warps" else (*shape[:-1], 1)
    point, mean, scale = (pt.tensor(shape=x) for x in (shape, shape, shared_by))
    inputs = mean, scale if name == "uncentred_warps" else scale * np.ones(shape)
    value = transform.backward(point, *inputs)
    outputs = [
        value,
        transform.forward(value, *inputs),
        transform.log_jac_det(point, *inputs).sum(),
    ]
    run = pytensor.function([point, mean, scale], outputs, UNCOMPILED, on_unused_input="ignore")
    constants, rng = [], np.random.default_rng(3)
    for _ in range(2):
        z, prior_mean = rng.normal(size=(2, *shape))
        prior = prior_mean, rng.uniform(0.05, 3, shared_by)
        at, back, claimed = run(z, *prior)
        np.testing.assert_allclose(back, z, atol=1e-6)
        steps = np.eye(z.size).reshape(-1, *shape) * 1e-6
        jacobian = [(run(z + step, *prior)[0] - at).ravel() / 1e-6 for step in steps]
        constants.append(np.linalg.slogdet(jacobian)[1] - claimed)
    assert constants[0] == pytest.approx(constants[1], abs=1e-3)


def assert_samples_the_graph(design, pilot):
    coordinates = pilot.coordinates()
    model = graph.build(design, transforms.sampling_options(design, coordinates))
    target = compiled_density(design, coordinates, pilot)
    stated = model.logp()
    run = pytensor.function(
        model.value_vars, [stated, *pt.grad(stated, model.value_vars)], mode="FAST_COMPILE"
    )
    shapes = [x.shape for x in model.initial_point().values()]
    ends = np.cumsum([np.prod(shape) for shape in shapes])
    gaps = []
    for point in np.random.default_rng(4).normal(size=(3, target.size)):
        value, *gradients = run(*map(np.reshape, np.split(point, ends[:-1]), shapes))
        found, gradient = target(point)
        expected = np.concatenate([x.ravel() for x in gradients])
        np.testing.assert_allclose(gradient, expected, rtol=1e-6, atol=1e-6)
        gaps.append(found - value)
    assert np.ptp(gaps) < 1e-5


def test_what_is_sampled_is_the_model_that_users_get(pilot):
    discount = Discount(0.8, (0.9, 0.4, 0.7), (0.0, 0.5, 0.2))
    assert_samples_the_graph(replace(pilot.design, discount=discount), pilot)


def test_warps_between_landmarks_are_sampled_as_the_graph_states_them(trials):
    place = np.linspace(0.3, 0.6, trials.n_trials) * [np.nan, *[1] * (trials.n_trials - 1)]
    table = trials.table.assign(tap=trials.start + place * (trials.stop - trials.start))
    model = bw.Model(landmarks=["tap"], knot_intervals=6, cosines=2)
    pilot = pilot_of(replace(trials, table=table), model)
    assert_samples_the_graph(pilot.design, pilot)


@pytest.mark.parametrize(
    "model",
    [
        bw.Model(warp="none", gain=False, knot_intervals=6),
        bw.Model(warp="shift", priors=bw.Priors(tails=9, warp_tails=np.inf), knot_intervals=8),
    ],
    ids=["none", "shift"],
)
def test_one_compiled_function_serves_other_sizes_families_and_priors(trials, model):
    other = pilot_of(trials.select(units=[0]), model)
    assert_samples_the_graph(other.design, other)
    assert len(density.log_density.signatures) == 1


def test_so_it_does_with_steep_ends(trials):
    design = Design.of(trials, replace(FREE, warp="smooth")).with_steep_ends()
    scale = np.exp(design.terms["warp_scale"].centre)
    steep = Pilot.start(design, np.zeros((trials.n_trials, len(scale))), scale).settled(3)
    assert_samples_the_graph(design, steep)


def test_so_it_does_with_finer_knots_in_a_spot(trials):
    design = Design.of(trials, bw.Model(warp="shift", knot_intervals=10))
    design = design.with_spots([Spot(1, 0, 0.5, 0.55, 80)])
    pilot = Pilot.start(design, np.zeros((trials.n_trials, 1)), np.array([0.05])).settled(3)
    assert_samples_the_graph(design, pilot)


def test_prior_draws_are_those_of_the_graph(trials):
    model = replace(FREE, priors=bw.Priors(warp_tails=3, roughness=bw.LogNormal(5, 0.5)))
    ours, design = model.sample_prior(trials, draws=1500, rng=0), Design.of(trials, model)
    names = [name for name, term in design.terms.items() if term.size]
    names += ["log_density", "warp_coefficients"]
    built = graph.build(design)
    drawn = pm.draw([built[name] for name in names], 1500, random_seed=1, mode="FAST_COMPILE")
    for name, theirs in zip(names, drawn, strict=True):
        if name == "log_density":
            theirs = theirs - design.splines.log_area(theirs)[..., None]
        test = stats.ks_2samp(ours[name][0].to_numpy(), theirs, method="asymp")
        assert test.pvalue.min() * test.pvalue.size * len(names) > 0.001, name


@pytest.mark.filterwarnings("ignore:The number of samples")
def test_pymc_samples_the_built_model_from_the_pilots_start(trials):
    model = bw.Model(warp="shift", knot_intervals=4).build(trials.select(units=[2]))
    with model, pytensor.config.change_flags(mode="FAST_COMPILE"):
        step = pm.NUTS(max_treedepth=3, early_max_treedepth=3)
        idata = pm.sample(30, tune=20, chains=1, step=step, random_seed=0, quiet=True)
    total = idata.posterior.total
    assert not idata.sample_stats.diverging.any()
    assert (total.std("draw") > 0).all()
    assert (abs(np.log(total.mean("draw") / 8)) < 1).all()


def test_the_model_builds_where_pytensor_is_set_to_single_precision(trials):
    values = []
    for precision in ("float64", "float32"):
        with pytensor.config.change_flags(floatX=precision, mode="FAST_COMPILE"):
            model = bw.Model(warp="shift", knot_intervals=4).build(trials.select(units=[2]))
            point = model.initial_point()
            values.append(np.append(model.compile_dlogp()(point), model.compile_logp()(point)))
    np.testing.assert_allclose(*values, rtol=1e-3, atol=1e-2)
