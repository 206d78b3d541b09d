"""The kernel against a slow reference from the definition, and against the plain graph."""

from dataclasses import replace
from itertools import combinations_with_replacement, product

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special, stats
from scipy.interpolate import BSpline

import bayeswarp as bw
from bayeswarp.model import graph
from bayeswarp.model.design import Design
from bayeswarp.model.kernel.arrays import Noise
from bayeswarp.model.kernel.jit import source_digest
from bayeswarp.model.kernel.tables import tabulate
from bayeswarp.model.kernel.trials import log_likelihood
from bayeswarp.model.noise import PolyaTree
from bayeswarp.model.plain import plain_log_likelihood
from bayeswarp.model.tempering import Tempering
from bayeswarp.model.terms import LEAN, SHARED_GAIN

SIZES = {"knot_intervals": 12, "cosines": 3}
TEMPERING = Tempering(0.8, (0.9, 0.4, 0.7), (0.0, 0.5, 0.2))
VARIANTS = (
    {"action": "area"},
    {"action": "amplitude"},
    {"action": "area", "noise": "poisson"},
    {"action": "amplitude", "gain": False},
)
MODELS = [
    bw.Model(warp=warp, **variant, **SIZES)
    for warp in ("smooth", "shift", "linear", "free", "none")
    for variant in VARIANTS
]


def each(models):
    return pytest.mark.parametrize("model", models, ids=lambda x: f"{x.warp}-{x.action}-{x.noise}")


def tempered(trials, model):
    design = Design.of(trials, model)
    return replace(design, tempering=TEMPERING) if design.polya.levels else design


def random_parameters(design):
    rng = np.random.default_rng(1)
    terms = {name: rng.uniform(0.2, 1.2, term.shape) for name, term in design.terms.items()}
    return [
        rng.normal(size=(*design.shape, design.splines.size)) * 0.7,
        rng.uniform(5, 12, design.shape),
        rng.normal(size=(design.trials.n_trials, design.basis.size)) * 0.25,
        design.noise(terms),
    ]


def intensity(log_density, total, coefficients, trial, design):
    """One train's intensity as a function of the place in its trial, times the duration."""
    trials, model, (low, high) = design.trials, design.model, design.splines.domain
    knots = low + np.arange(-3, design.splines.size + 1) / design.splines.intervals
    named = dict(zip(design.basis.names, coefficients, strict=True))
    duration = (trials.stop[trial] - trials.start[trial]) / design.clock.length
    cells = (np.arange(40) + 0.5) / 40
    log_slope = sum(
        named.get(f"cosine {j}", 0) * np.sqrt(2) * np.cos(j * np.pi * (0.8 * cells + 0.1))
        for j in (1, 2, 3)
    )
    slopes = np.exp(log_slope) / np.exp(log_slope).mean()
    span, stretch = 1 if model.warp == "smooth" else duration, np.exp(named.get("stretch", 0))
    spline = BSpline(knots, log_density, 3)
    level = total / np.exp(spline(middles(8000))).mean()

    def rate(place):
        bent = np.interp(place, np.linspace(0, 1, 41), np.append(0, slopes.cumsum() / 40))
        warp = 0.5 + named.get("shift", 0) + stretch * (span * bent - 0.5)
        slope = stretch * span / duration * slopes[np.minimum((place * 40).astype(int), 39)]
        return level * np.exp(spline(warp.clip(low, high))) * slope ** (model.action == "area")

    return rate, duration


def middles(n):
    return (np.arange(n) + 0.5) / n


def split_log_probability(counts, masses, own, shared, lean):
    """Deal a split's labelled events, unit by unit. The rows are before, left, right and after."""
    n, n_units = counts[1] + counts[2], len(own)
    if not n.any():
        return 0.0
    own_weight, pooled_weight = np.maximum(n, 1) / own, n.sum() / (n_units * shared)
    odds = masses[1] / masses[2]
    for side, power in ((0, 1), (3, -1)):
        due = masses[side] * n / (masses[1] + masses[2])
        together = (counts[side][n > 0].sum() + pooled_weight) / (due.sum() + pooled_weight)
        odds *= (1 + lean * (counts[side] + own_weight * together) / (due + own_weight)) ** power
    shares = np.column_stack([odds, np.ones(n_units)]) / (1 + odds[:, None])
    seen = expected = n @ shares / (n_units * shared)
    value = 0.0
    for u in np.flatnonzero(n):
        mean = shares[u] * seen / expected
        concentration = 1 / (own[u] / n[u] + 1 / expected.sum())
        value += stats.betabinom.logpmf(counts[1, u], n[u], *concentration * mean / mean.sum())
        value -= np.log(special.comb(n[u], counts[1, u]))
        effective = (n[u] + own[u]) / (1 + own[u])
        seen = seen + effective * counts[1:3, u] / n[u]
        expected = expected + effective * shares[u]
    return value


def reference(log_density, total, warps, noise, design):
    """Follow the definition: a train's count, then its splits, then its places within leaves."""
    trials, leaves, value = design.trials, design.polya.leaves, 0.0
    within_leaves = np.ones(trials.n_units) * design.tempering.within_leaves
    for i, c in enumerate(trials.condition_index):
        (counts, masses), shape, scale = np.zeros((2, leaves, trials.n_units)), 1.0, 1.0
        for u in range(trials.n_units):
            rate, duration = intensity(log_density[c, u], total[c, u], warps[i], i, design)
            masses[:, u] = rate(middles(8000)).reshape(leaves, -1).mean(1) * duration / leaves
            if not trials.observed[i, u]:
                continue
            events = trials.time[(trials.trial_index == i) & (trials.unit_index == u)]
            place = (events - trials.start[i]) / (trials.stop[i] - trials.start[i])
            leaf = np.minimum(place * leaves, leaves - 1).astype(int)
            counts[:, u], mean = np.bincount(leaf, minlength=leaves), masses[:, u].sum()
            count = stats.poisson(mean)
            if design.model.gain:
                own, shared = noise.gain_spread[u] ** 2, noise.shared_gain.sum() ** 2
                variance, weight = own + shared / shape, shared / (1 + own * mean)
                count = stats.nbinom(1 / variance, 1 / (1 + mean * shape / scale * variance))
                shape, scale = shape + weight * len(events), scale + weight * mean
            value += count.logpmf(len(events)) + special.gammaln(len(events) + 1)
            value += within_leaves[u] * np.log(rate(place) / masses[leaf, u]).sum()
        for *edges, level in design.polya.splits:
            spans = [
                [x[edges[k] : edges[k + 1]].sum(0) for k in range(4)] for x in (counts, masses)
            ]
            shared = noise.shared_excess[level] if trials.n_units > 1 else 1e-12
            usual = np.maximum(counts.sum(axis=0), 1) * (edges[3] - edges[1]) / leaves
            busy = np.maximum(counts[edges[1] : edges[3]].sum(axis=0), 1) / usual
            own = noise.excess[:, level] * np.sqrt(busy)
            value += split_log_probability(*np.array(spans), own, shared, noise.lean)
    return value


def plain(parameters, design):
    """What the kernel gives, whose gradients in the scales are in their logarithms."""
    arrays = [*parameters[:3], *parameters[3]]
    symbols = [pt.tensor(shape=(None,) * x.ndim) for x in arrays]
    value = plain_log_likelihood(*symbols[:3], Noise(*symbols[3:]), design)
    outputs = [value, *pt.grad(value, symbols, disconnected_inputs="ignore")]
    mode = pytensor.compile.Mode("py", None)
    value, *gradients = pytensor.function(symbols, outputs, mode, on_unused_input="ignore")(*arrays)
    return [value, *(g if k in (0, 2) else g * arrays[k] for k, g in enumerate(gradients))]


def assert_agrees_with_the_plain_graph(design):
    parameters = random_parameters(design)
    *compiled, noise = log_likelihood(*parameters, design.data)
    for expected, found in zip(plain(parameters, design), [*compiled, *noise], strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-5)


@each(MODELS)
def test_kernel_agrees_with_the_definition(trials, model):
    design = tempered(trials, model)
    parameters = random_parameters(design)
    value = log_likelihood(*parameters, design.data)[0]
    assert value == pytest.approx(reference(*parameters, design), abs=1e-3)


@pytest.mark.parametrize("end", [0, -1])
def test_a_huge_rate_where_no_trial_reaches_changes_nothing(trials, end):
    design = Design.of(trials.select(range(4)), bw.Model(warp="shift", knot_intervals=20))
    log_density, total, warps, noise = random_parameters(design)
    usual = log_likelihood(log_density, total, warps / 20, noise, design.data)
    log_density[..., end] += 400
    raised = log_likelihood(log_density, total, warps / 20, noise, design.data)
    for found, expected in zip(raised[:4], usual, strict=False):
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


def test_kernel_agrees_with_it_for_one_unit_and_for_more_leaves_than_cells(trials):
    model = bw.Model(warp="free", action="amplitude", knot_intervals=48, cosines=3)
    design = Design.of(trials.select(units=[2]), model)
    parameters = random_parameters(design)
    value = log_likelihood(*parameters, design.data)[0]
    assert design.polya.leaves > design.basis.cells
    assert value == pytest.approx(reference(*parameters, design), abs=1e-3)
    assert_agrees_with_the_plain_graph(design)


@each(MODELS[::3])
def test_kernel_agrees_with_the_plain_graph_in_value_and_gradient(trials, model):
    assert_agrees_with_the_plain_graph(tempered(trials, model))


def test_kernel_agrees_with_the_plain_graph_on_steep_ends(trials):
    assert_agrees_with_the_plain_graph(tempered(trials, bw.Model(**SIZES)).with_steep_ends())


def in_bins(trials, step):
    start = trials.start[trials.trial_index]
    centres = start + step * (np.floor((trials.time - start) / step) + 0.5)
    return replace(trials, time=centres.clip(max=trials.stop[trials.trial_index]), resolution=step)


@pytest.mark.parametrize("binned", [False, True])
def test_kernel_agrees_with_the_plain_graph_where_trials_may_not_respond(trials, binned):
    trials = in_bins(trials, np.median(trials.stop - trials.start) / 17.3) if binned else trials
    design = tempered(trials, bw.Model(warp="auto", **SIZES))
    assert_agrees_with_the_plain_graph(replace(design, lapses=True))


@pytest.mark.parametrize("action", ["area", "amplitude"])
def test_counts_in_bins_are_poisson_with_the_intensitys_integral(trials, action):
    trials = in_bins(trials, step := np.median(trials.stop - trials.start) / 17.3)
    design = Design.of(trials, bw.Model(warp="free", action=action, gain=False, **SIZES))
    log_density, total, warps, _ = parameters = random_parameters(design)
    value, place = 0.0, middles(200_000)
    for i, u in np.argwhere(trials.observed):
        c, length = trials.condition_index[i], trials.stop[i] - trials.start[i]
        rate, duration = intensity(log_density[c, u], total[c, u], warps[i], i, design)
        which = (place * length / step).astype(int)
        events = trials.time[(trials.trial_index == i) & (trials.unit_index == u)]
        own = ((events - trials.start[i]) / step - 1e-9).astype(int)
        value += np.log(np.bincount(which, rate(place)) / np.bincount(which))[own].sum()
        value -= rate(place).mean() * duration
    assert log_likelihood(*parameters, design.data)[0] == pytest.approx(value, abs=0.01)


def test_the_polya_trees_probabilities_sum_to_one_and_are_those_that_it_simulates():
    leaves, totals = 5, (3, 2)
    ways = list(product(*(combinations_with_replacement(range(leaves), n) for n in totals)))
    trials = bw.Trials.from_arrays(
        [[middles(leaves)[list(x)] for x in way] for way in ways], (0, 1)
    )
    trials = replace(trials, resolution=0.0)  # these are times, and no counts in bins
    design = replace(Design.of(trials, bw.Model(warp="none")), polya=PolyaTree(leaves))
    log_density, _, warps, noise = random_parameters(design)
    tables, none = design.tabulate(log_density), np.zeros(0)
    log_ratio = (
        design.score(
            tables, warps, noise._replace(gain_spread=none, shared_gain=none)
        ).log_likelihood
        - design.plain.score(tables, warps, design.poisson()).log_likelihood
    )
    rates = np.exp(design.splines.curve(log_density[0])(middles(8000)))
    masses = rates.reshape(2, leaves, -1).sum(axis=-1) / rates.sum(axis=-1, keepdims=True)
    counts = np.diff(design.events_before, axis=1)
    placings = (masses.T**counts / special.factorial(counts)).prod(axis=(1, 2))
    probability = special.factorial(totals).prod() * placings * np.exp(log_ratio.sum(axis=1))
    assert probability.sum() == pytest.approx(1, abs=1e-5)

    n, before = 40_000, np.pad(masses.T.cumsum(axis=0), ((1, 0), (0, 0)))
    dealt = design.polya.simulate(
        np.tile(totals, (n, 1)), np.tile(before, (n, 1, 1)), noise, np.random.default_rng(0)
    )
    seen = [(dealt == way).all(axis=(1, 2)).sum() for way in counts]
    assert stats.chisquare(seen, n * probability / probability.sum()).pvalue > 0.001


@pytest.mark.parametrize(("name", "size"), [("cosine 1", 20), ("cosine 2", -20), ("stretch", -45)])
def test_a_warp_that_all_but_stops_the_clock_keeps_its_expected_count(trials, name, size):
    model = bw.Model(warp="free", action="amplitude", noise="poisson", knot_intervals=48, cosines=3)
    design = Design.of(trials, model)
    parameters = random_parameters(design)
    parameters[0][:] = np.sin(np.linspace(0, 12, design.splines.size))
    parameters[2][:, list(design.basis.names).index(name)] = size
    value = log_likelihood(*parameters, design.data)[0]
    expected = reference(*parameters, design)
    assert [value, plain(parameters, design)[0]] == pytest.approx([expected] * 2, abs=1e-3)


@pytest.mark.parametrize("level", [-690.0, -30.0, 0.0, 12.0, 690.0])
def test_rates_are_tabulated_to_eleven_digits_at_any_level(level):
    rate = tabulate(np.full((1, 1, 7), level), 4.0, 8).rate
    np.testing.assert_allclose(rate, np.exp(level), rtol=1e-11)


@pytest.mark.parametrize("wild", [np.nan, np.inf, -1e300, 700.0])
def test_wild_parameters_give_a_bad_value_and_no_crash(trials, wild):
    design = Design.of(trials, bw.Model(warp="free", action="amplitude"))
    parameters = random_parameters(design)
    sane = log_likelihood(*parameters, design.data)[0]
    parameters[2][:] = wild
    assert not log_likelihood(*parameters, design.data)[0] >= sane


def test_the_models_log_density_is_the_priors_plus_the_likelihood(trials):
    design = tempered(trials, bw.Model(warp="free", **SIZES))
    model, priors, rng = graph.build(design), design.model.priors, np.random.default_rng(2)
    _, total, warps, noise = random_parameters(design)
    roughness = rng.uniform(3, 9, design.shape)
    bends = rng.normal(size=(*design.shape, design.splines.size - 1)) * 2
    correlated = {name: term for name, term in design.terms.items() if term.factors}
    factors = {term.factors: rng.normal(size=term.shape) for term in correlated.values()}
    point = factors | {
        "total_log__": np.log(total),
        "roughness_log__": np.log(roughness),
        "gain_spread_log__": np.log(noise.gain_spread),
        "shared_gain_log__": np.log(noise.shared_gain),
        "lean_log__": np.log(noise.lean),
        "bends": bends,
        "uncentred_warps": warps,
    }

    def log_normal(value, prior):
        return stats.lognorm(prior.sigma, scale=prior.median).logpdf(value).sum()

    scales = {
        name: np.exp(term.mean + factors[term.factors] @ np.linalg.cholesky(term.covariance).T)
        for name, term in correlated.items()
    }
    noise = noise._replace(excess=scales["excess"], shared_excess=scales["shared_excess"])
    coefficients = bends @ design.splines.from_differences
    differences = np.diff(coefficients, 2) * 12**1.5
    floor = priors.least_roughness * np.sqrt(TEMPERING.lost)
    expected = (
        log_normal(total, priors.total)
        + log_normal(roughness, priors.roughness)
        + log_normal(noise.gain_spread, priors.gain_spread)
        + log_normal(noise.shared_gain, SHARED_GAIN)
        + log_normal(noise.lean, LEAN)
        + stats.t(priors.tails, scale=priors.trend).logpdf(bends[..., 0]).sum()
        + stats.t(priors.tails, scale=np.hypot(floor, roughness)[..., None])
        .logpdf(differences)
        .sum()
        + sum(stats.norm.logpdf(x).sum() for x in factors.values())
        + stats.t(priors.warp_tails, scale=scales["warp_scale"]).logpdf(warps).sum()
        + TEMPERING.power * reference(coefficients, total, design.centred(warps), noise, design)
    )
    found = model.compile_logp(jacobian=False, mode="FAST_COMPILE")(point)
    assert found == pytest.approx(expected, abs=1e-3)


def test_the_cache_key_follows_the_source(tmp_path):
    (tmp_path / "kernel.py").write_text("PANELS = 2")
    before = source_digest(tmp_path)
    (tmp_path / "kernel.py").write_text("PANELS = 8")
    assert source_digest(tmp_path) != before


def test_each_unit_has_its_own_jacobian_term(trials):
    model = bw.Model(warp="free", noise="poisson", **SIZES)
    design = Design.of(trials, model)
    log_density, _, warps, _ = random_parameters(design)
    together = design.score(design.tabulate(log_density), warps, design.poisson()).log_likelihood
    for u in range(trials.n_units):
        alone = Design.of(trials.select(units=[u]), model)
        scores = alone.score(alone.tabulate(log_density[:, [u]]), warps, alone.poisson())
        np.testing.assert_allclose(scores.log_likelihood[:, 0], together[:, u])
