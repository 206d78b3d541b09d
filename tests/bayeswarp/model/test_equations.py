"""The log-posterior from docs/model.md alone, with the priors read from its table."""

import re
from dataclasses import astuple, fields
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats
from scipy.interpolate import BSpline
from scipy.special import betaln, gammaln

import bayeswarp as bw
from bayeswarp.model.graph import origin_of

PAGE = (Path(__file__).parents[3] / "docs" / "model.md").read_text(encoding="utf-8")
ROWS = [x.split("|")[1:4] for x in PAGE.split("## Priors")[1].split("\n\n")[2].splitlines()[2:]]
PRIORS = {
    name[1]: [float(x) for x in re.findall(r"[\d.]+", value)]
    for names, _, value in reversed(ROWS)
    if (name := re.search(r"`(\w+)`", names))
}
INTERVALS, COSINES, CELLS, LEAVES, STEPS = 8, 3, 40, 40, 400
MIDDLES = (np.arange(CELLS * STEPS) + 0.5) / (CELLS * STEPS)


def test_the_table_has_every_prior_with_its_value():
    names = {field.name for field in fields(bw.Priors)}
    for row, _, value in ROWS:
        own = [getattr(bw.Priors, x) for x in re.findall(r"`(\w+)`", row) if x in names]
        numbers = np.hstack([[], *(astuple(x) if isinstance(x, bw.LogNormal) else x for x in own)])
        assert [float(x) for x in re.findall(r"[\d.]+", value)][: len(numbers)] == list(numbers)
    assert names <= set(re.findall(r"`(\w+)`", " ".join(row[0] for row in ROWS)))


class Point:
    """Draws each variable near its prior's centre, and adds up the log-prior."""

    def __init__(self):
        self.values, self.log_prior, self.rng = {}, 0.0, np.random.default_rng(1)

    def draw(self, name, prior, shape):
        self.values[name] = prior.ppf(self.rng.uniform(0.25, 0.75, shape))
        self.log_prior += prior.logpdf(self.values[name]).sum()
        return self.values[name]

    def log_normal(self, name, shape):
        return self.draw(name, stats.lognorm(PRIORS[name][1], scale=PRIORS[name][0]), shape)

    def correlated(self, name, mean, covariance, *rows):
        """PyMC holds correlated logarithms as standard normals, through the Cholesky factor."""
        factors = self.draw(name, stats.norm(), (*rows, len(mean)))
        return np.exp(mean + factors @ np.linalg.cholesky(covariance).T)


def power_law(name, frequency):
    (median, sigma, decay, deviation, scatter), log_f = PRIORS[name], np.log(frequency)
    covariance = sigma**2 + deviation**2 * np.outer(log_f, log_f) + scatter**2 * np.eye(len(log_f))
    return np.log(median) - decay * log_f, covariance


def template(total, b, knots):
    h = 1 / INTERVALS
    padded = knots[0] + h * np.arange(-3, len(knots) + 3)
    times, basis = padded[2:-2], BSpline(padded, np.eye(len(knots) + 2), 3)
    slope = np.polyfit(times, np.eye(len(times)), 1)[0]
    system = np.vstack([slope, basis(knots, nu=2) * np.sqrt(h), np.ones(len(times))])
    f = BSpline(padded, np.linalg.solve(system, np.append(b, 0)), 3)
    return lambda s: total * np.exp(f(s.clip(knots[0], knots[-1]))) / np.exp(f(MIDDLES)).mean()


def warp(x, shift, stretch, cosines, a, d):
    """Template times at the places x, and their derivative in x."""
    middles, j = (np.arange(CELLS) + 0.5) / CELLS, np.arange(1, len(cosines) + 1)[:, None]
    slope = np.exp(np.sqrt(2) * cosines @ np.cos(np.pi * j * (0.1 + 0.8 * middles)))
    slope /= slope.mean()
    bent = np.interp(x, np.linspace(0, 1, CELLS + 1), np.append(0, slope.cumsum()) / CELLS)
    time = 0.5 + shift + np.exp(stretch) * (a + d * bent - 0.5)
    return time, np.exp(stretch) * d * slope[(x * CELLS).astype(int)]


def intensity(template, parts, duration, k):
    def at(place):
        time, slope = warp(place, *parts)
        return template(time) * (slope / duration) ** k

    return at


def log_splits(counts, masses, excess, shared, lean):
    """The Pólya tree's product, from the leaves' counts and integrals (unit, leaf)."""
    value, edges, units = 0.0, [0, LEAVES], len(counts)
    while len(edges) <= LEAVES:
        spans = list(pairwise(edges))
        for s, (low, high) in enumerate(spans):
            if high - low == 1:
                continue
            middle, v = (low + high) // 2, (high - low) / LEAVES
            n_l, n_r, m_l, m_r = (
                x[:, a:b].sum(1) for x in (counts, masses) for a, b in pairwise([low, middle, high])
            )
            n, level = n_l + n_r, round(-np.log2(v))
            e = excess[:, level] * np.sqrt(n.clip(1) / (v * counts.sum(1).clip(1)))
            c, pooled, odds = n.clip(1) / e, max(n.sum(), 1) / (units * shared[level]), m_l / m_r
            for side in (-1, 1) if low > 0 and high < LEAVES else ():
                y, mass = (x[:, slice(*spans[s + side])].sum(1) for x in (counts, masses))
                due = n * mass / (m_l + m_r)
                together = (pooled + y[n > 0].sum()) / (pooled + due.sum())
                odds = odds * (1 + lean * (y + c * together) / (due + c)) ** -side
            p, o = odds / (1 + odds), (1 + 1 / c) / (1 + e)
            for u in np.flatnonzero(n):
                surplus = (o * (n_l - n * p))[:u].sum()
                left, right = (
                    n @ x / (units * shared[level]) + (o * n * x)[:u].sum() for x in (p, 1 - p)
                )
                own = odds[u] * (1 + surplus / left) / (1 - surplus / right)
                alpha = np.array([own, 1]) / (1 + own) / (1 / c[u] + 1 / (left + right))
                value += betaln(*alpha + [n_l[u], n_r[u]]) - betaln(*alpha)  # noqa: RUF005
        edges = sorted({*edges, *((low + high) // 2 for low, high in spans)})
    return value


def log_trial(rates, places, duration, kappa, omega, tree):
    """A trial's log-likelihood, from each unit's intensity as a function of the place."""
    leaves = LEAVES if tree else 1
    masses = np.array([mu(MIDDLES).reshape(leaves, -1).mean(1) for mu in rates]) * duration / leaves
    counts = np.array([np.histogram(x, leaves, (0, 1))[0] for x in places])
    n, mean = counts.sum(1), masses.sum(1)
    own, shared = kappa
    a, b = (1 + np.cumsum([0, *(shared**2 / (1 + own**2 * mean) * x)[:-1]]) for x in (n, mean))
    x = own**2 + shared**2 / a
    value = (gammaln(n + 1) + stats.nbinom.logpmf(n, 1 / x, 1 / (1 + x * mean * a / b))).sum()
    for mu, x, mass, power in zip(rates, places, masses, omega, strict=True):
        value += power * np.log(mu(x) / mass[(x * leaves).astype(int)]).sum()
    return value + (log_splits(counts, masses, *tree) if tree else 0)


def log_posterior(trains, windows, condition, covariate, model, searched):
    """`searched` has what the page says that the search sets."""
    point, auto, (n_trials, units) = Point(), model.warp == "auto", (len(trains), len(trains[0]))
    start, lengths = windows[:, 0], np.ptp(windows, axis=1)
    a, d = (start - np.median(start)) / np.median(lengths), lengths / np.median(lengths)
    reach = (-min(a.min(), 0) + 0.25, max((a + d).max(), 1) + 0.25) if auto else (0, 1)
    before, last = np.ceil(np.round(np.multiply(reach, INTERVALS), 6))
    knots, shape = np.arange(-before, last + 1) / INTERVALS, (condition.max() + 1, units)

    total, rho = point.log_normal("total", shape), point.log_normal("roughness", shape)
    scale = np.sqrt(rho**2 + PRIORS["least_roughness"][0] ** 2 * np.array(searched.tempering.lost))
    scale = np.dstack([np.full(shape, PRIORS["trend"][0]), *[scale] * len(knots)])
    b = point.draw("bends", stats.t(*PRIORS["tails"], 0, scale), scale.shape)

    mean, covariance = power_law("bend", np.arange(1.0, COSINES + 1))
    m, log_gain, k = np.zeros((n_trials, COSINES + 2 * auto)), np.zeros(n_trials), 1
    if auto:
        medians, sigmas = np.transpose([PRIORS["shift"], PRIORS["stretch"]])
        mean = np.append(np.log(medians), mean) - np.log(2)
        covariance = 1.4**2 * (np.pad(covariance, (2, 0)) + np.diag([*sigmas**2, *[0] * COSINES]))
        x = covariate - np.array([covariate[condition == c].mean() for c in condition])
        m[:, 0], log_gain = np.outer(
            point.draw("effects", stats.norm(*PRIORS["effects"]), 2), x / x.std()
        )
        k = 1 - 1 / (1 + point.log_normal("action_odds", 1)[0])
    sigma = point.correlated("scale_factors", mean, covariance)
    of_warps = stats.norm(m, sigma) if auto else stats.t(*PRIORS["warp_tails"], m, sigma)
    z = point.draw("uncentred_warps", of_warps, m.shape)
    anchors = ~np.isin(range(n_trials), searched.learnt.unanchored)
    w = z - [z[anchors & (condition == c)].mean(0) - searched.anchored_at[c] for c in condition]

    shared = point.log_normal("shared_gain", 1) if units > 1 and model.noise == "auto" else 0.0
    kappa, tree = (point.log_normal("gain_spread", units), shared), None
    if model.noise == "auto":
        frequency = 2.0 ** (np.arange(round(np.log2(LEAVES / 2)) + 1) - 2)
        tree = (
            point.correlated("excess_factors", *power_law("excess", frequency), units),
            point.correlated("shared_factors", *power_law("shared_excess", frequency)),
            point.log_normal("lean", units),
        )
    if searched.lapses:
        steady, odds = point.log_normal("baseline", units), point.log_normal("lapse_odds", 1)[0]

    value, omega = 0.0, np.ones(units) * searched.tempering.within_leaves
    for i, c in enumerate(condition):
        parts = (*w[i, :2], w[i, 2:], a[i], d[i]) if auto else (0, 0, w[i], 0, 1)
        templates = (
            template(total[c, u] * np.exp(log_gain[i]), b[c, u], knots) for u in range(units)
        )
        events = [(x - start[i]) / lengths[i] for x in trains[i]], d[i], kappa, omega, tree
        own = log_trial([intensity(x, parts, d[i], k) for x in templates], *events)
        if searched.lapses:
            flat = [lambda x, r=r: r + 0 * x for r in steady * np.exp(log_gain[i])]
            own = np.logaddexp(own, np.log(odds) + log_trial(flat, *events)) - np.log1p(odds)
        value += own
    return point.values, point.log_prior + searched.tempering.power * value


def assert_matches_the_built_model(trains, windows, condition, model):
    covariate = np.cos(np.arange(len(trains)))
    columns = {"side": condition, "x": covariate}
    built = model.build(bw.Trials.from_arrays(trains, windows, trial_columns=columns, by="side"))
    searched = origin_of(built).pilot.design
    point, expected = log_posterior(trains, windows, condition, covariate, model, searched)
    found = remove_value_transforms(built).compile_logp(mode="FAST_COMPILE")(point)
    assert found == pytest.approx(expected, abs=1e-3)  # the error of the two quadratures
    return searched


def test_the_default_model_on_bursts():
    rng = np.random.default_rng(0)
    windows = np.column_stack([np.full(5, -0.5), rng.uniform(1.6, 2.4, 5)])
    trains = [
        [rng.normal(rng.uniform(0, 1.3, 4), 0.02, (3, 4)).ravel() for _ in range(3)]
        for _ in windows
    ]
    trains[0][1] = np.zeros(0)
    model = bw.Model(knot_intervals=INTERVALS, cosines=COSINES)
    searched = assert_matches_the_built_model(trains, windows, np.arange(5) % 2, model)
    assert searched.tempering.power < 1


def test_the_warp_auto_with_formulas_and_trials_that_do_not_respond():
    rng = np.random.default_rng(0)
    windows = np.column_stack([rng.uniform(-0.1, 0, 16), rng.uniform(0.9, 1.1, 16)])
    trains = [
        [np.append(rng.uniform(*x, 20), rng.normal(0.4, 0.07, 40 * (k % 4 > 0)))]
        for k, x in enumerate(windows)
    ]
    sizes = {"knot_intervals": INTERVALS, "cosines": COSINES}
    model = bw.Model(warp="auto", noise="poisson", latency="x", gain_by="x", **sizes)
    searched = assert_matches_the_built_model(trains, windows, np.zeros(16, int), model)
    assert searched.lapses and searched.learnt.unanchored
