"""The PyMC model, its transforms, and the compiled density and prior draws that are held to it."""

import subprocess
import sys
from dataclasses import replace

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import stats

import bayeswarp as bw
from bayeswarp.inference import nuts
from bayeswarp.inference.approximation import whitened
from bayeswarp.inference.pilot import Pilot
from bayeswarp.inference.posterior import Posterior
from bayeswarp.inference.sampler import density
from bayeswarp.inference.search import search
from bayeswarp.model import graph
from bayeswarp.model.clock import warp_times
from bayeswarp.model.design import Design
from bayeswarp.model.splines import LocalKnots
from bayeswarp.model.tempering import Tempering

FREE = bw.Model(warp="free", knot_intervals=6, cosines=2)
UNCOMPILED = pytensor.compile.Mode("py", None)


def pilot_of(trials, model):
    return search(Design.of(trials, model), np.random.default_rng(0)).pilot


def compiled_density(design, coordinates, pilot):
    return Posterior(design, coordinates, np.zeros(0, int))


@pytest.fixture(scope="module")
def pilot(trials):
    return pilot_of(trials, FREE)


@pytest.fixture(scope="module")
def built(pilot):
    return graph.build(pilot.design, whitened(pilot))


@pytest.mark.parametrize(
    "name", ["total", "bends", "scale_factors", "excess_factors", "uncentred_warps"]
)
def test_transforms_invert_and_know_how_their_volume_changes(built, name):
    transform = built.rvs_to_transforms[built[name]]
    shape = transform.start.shape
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


def assert_same_density(one, other, size):
    gaps = []
    for point in np.random.default_rng(4).normal(size=(3, size)):
        (value, gradient), (expected, its_gradient) = one(point), other(point)
        np.testing.assert_allclose(gradient, its_gradient, rtol=1e-6, atol=1e-6)
        gaps.append(value - expected)
    assert np.ptp(gaps) < 1e-5


def assert_samples_the_graph(design, pilot):
    target = compiled_density(design, whitened(pilot), pilot)
    assert_same_density(target, nuts.Density(design, whitened(pilot)), target.size)
    assert len(nuts._functions) == 1


def test_the_generic_graph_is_the_model_that_users_get(pilot, built):
    stated, generic = built.logp(), nuts.Density(pilot.design, whitened(pilot))
    outputs = [stated, pt.concatenate([x.ravel() for x in pt.grad(stated, built.value_vars)])]
    run = pytensor.function(built.value_vars, outputs, mode="FAST_COMPILE")
    shapes = [x.type.shape for x in built.value_vars]
    ends = np.cumsum([np.prod(shape) for shape in shapes])[:-1]
    assert_same_density(
        generic, lambda x: run(*map(np.reshape, np.split(x, ends), shapes)), generic.size
    )


def test_samplers_start_at_the_pilot_in_copies_of_the_model_too(pilot, built):
    assert max(np.abs(x).max() for x in built.initial_point().values()) < 1e-6
    fixed = pm.do(built, {"gain_spread": np.full(3, 0.1)})
    assert max(np.abs(x).max() for x in fixed.initial_point().values()) < 1e-6


def test_what_is_sampled_is_the_model_that_users_get(pilot):
    tempering = Tempering(0.8, (0.9, 0.4, 0.7), (0.0, 0.5, 0.2))
    assert_samples_the_graph(replace(pilot.design, tempering=tempering), pilot)


def test_so_it_is_where_trials_jump_and_lapse_and_follow_a_formula():
    rng = np.random.default_rng(0)
    late = rng.normal(0, 0.02, 16)
    trains = [
        np.append(rng.random(8), rng.normal(0.4 + x, 0.02, 15 * (k % 4 > 0)))
        for k, x in enumerate(late)
    ]
    trials = bw.Trials.from_arrays(trains, (0, 1), trial_columns={"late": late})
    model = bw.Model(
        warp="linear", latency="late", gain_by="late", noise="poisson", knot_intervals=20
    )
    found = search(Design.of(trials, model), rng)
    sampled, design = Posterior.of(found), found.pilot.design
    assert sampled.jumping.size and design.lapses and design.anchored_at.any()
    assert_same_density(sampled, nuts.Density(design, sampled.coordinates), sampled.size)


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


def test_so_it_does_with_local_knots(trials):
    design = Design.of(trials, bw.Model(warp="shift", knot_intervals=10))
    design = design.with_local_knots([LocalKnots(1, 0, 0.5, 0.55, 80)])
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


def test_the_model_builds_where_pytensor_is_set_to_single_precision(trials):
    values = []
    for precision in ("float64", "float32"):
        with pytensor.config.change_flags(floatX=precision, mode="FAST_COMPILE"):
            model = bw.Model(warp="shift", knot_intervals=4).build(trials.select(units=[2]))
            point = model.initial_point()
            values.append(np.append(model.compile_dlogp()(point), model.compile_logp()(point)))
    np.testing.assert_allclose(*values, rtol=1e-3, atol=1e-2)


def test_bends_take_over_a_peaks_latency_as_the_shifts_scale_falls():
    rng = np.random.default_rng(0)
    peaks = rng.normal(0.5, 0.07, 16)
    trains = [np.append(rng.normal(x, 0.04, 14), rng.random(6)) for x in peaks]
    pilot = pilot_of(bw.Trials.from_arrays(trains, (0, 1)), bw.Model(warp="auto"))
    target = compiled_density(pilot.design, whitened(pilot), pilot)
    first, size = target.target.terms.starts[density.WARP_SCALE], len(pilot.scale)
    point, axes = np.zeros(target.size), target.coordinates.terms["warp_scale"].axes[0]
    point[first : first + size] = np.linalg.solve(axes, -4 * np.eye(size)[0])
    moved = target.parameters(point).warps
    assert moved[:, 0].std() < pilot.warps[:, 0].std() / 10
    before, after = (
        warp_times(pilot.design.trials, pilot.design.warps(x, pilot.rows), peaks, pilot.rows)
        for x in (pilot.warps, moved)
    )
    assert np.std(after - before) < 0.04 / np.sqrt(14) / 2  # half a latency's standard error


def late_trials(n_trials, rng):
    trains = [
        rng.normal(0.5 + late, 0.1, rng.poisson(12)) for late in rng.normal(0, 0.05, n_trials)
    ]
    return bw.Trials.from_arrays([x[(x > 0) & (x < 1)] for x in trains], (0, 1))


@pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_the_libraries_agree_with_our_sampler(sampler, tmp_path):
    trials, options = late_trials(6, np.random.default_rng(0)), {"chains": 2, "rng": 1}
    model = bw.Model(warp="shift", noise="poisson", knot_intervals=5)
    theirs = bw.fit(trials, model, sampler=sampler, draws=250, target_accept=0.8, **options)
    theirs.save(tmp_path / "fit.nc")
    theirs, ours = bw.load(tmp_path / "fit.nc"), bw.fit(trials, model, draws=1000, **options)
    assert (theirs.settings.method, theirs.settings.sampler) == ("bayes", sampler)
    measured = theirs.idata["sample_stats"]
    assert (measured["n_steps"] < 2 ** (measured["tree_depth"] + 1)).all()

    def quantities(fit):
        curves = fit.intensity([0.35, 0.5, 0.65]), fit.warp([0.5]), fit.idata.posterior.warp_scale
        draws = np.concatenate([x.to_numpy().reshape(*x.shape[:2], -1) for x in curves], axis=-1)
        return [(x.mean(), az.mcse(x)) for x in np.moveaxis(draws, -1, 0)]

    gaps = [
        (a - b) / np.hypot(x, y)
        for (a, x), (b, y) in zip(*map(quantities, (theirs, ours)), strict=True)
    ]
    assert np.abs(gaps).max() < stats.norm.isf(0.0005 / len(gaps))


@pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
def test_a_seed_gives_nutpies_draws_on_any_number_of_cores():
    trials, model = late_trials(3, np.random.default_rng(0)), bw.Model(knot_intervals=2, gain=False)
    options = {"sampler": "nutpie", "draws": 10, "chains": 2, "rng": 0}
    one, two = (bw.fit(trials, model, cores=cores, **options) for cores in (1, 2))
    xr.testing.assert_identical(one.idata.posterior, two.idata.posterior)


@pytest.mark.slow
def test_a_new_process_with_other_data_compiles_nothing(pilot):
    assert_samples_the_graph(pilot.design, pilot)
    script = """
import numpy as np, bayeswarp as bw
from numba.core import event
from bayeswarp.inference import nuts, search
from bayeswarp.inference.approximation import whitened
from bayeswarp.model.design import Design
design = Design.of(bw.Trials.from_arrays([[0.2, 0.3], [0.4]]), bw.Model(warp="shift"))
pilot = search.search(design, np.random.default_rng(0)).pilot
with event.install_recorder("numba:compile") as compiled:
    density = nuts.Density(pilot.design, whitened(pilot))
    assert np.isfinite(density(np.zeros(density.size))[0])
names = {x.data["dispatcher"].py_func.__name__ for _, x in compiled.buffer}
assert names <= {"get_potrf_pointer", "get_trsm_pointer"}  # PyTensor's look-ups of LAPACK
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_sampler_needs_the_method_that_samples_everything(trials):
    with pytest.raises(bw.InputError, match="Leave out the method or the sampler"):
        bw.fit(trials, method="laplace", sampler="nutpie")
    with pytest.raises(bw.InputError, match="nutpie"):
        bw.fit(trials, sampler="stan")
