"""From a point of the sampler to the parameters, and their log-density with its gradient.

A point holds the terms' coordinates, then each template's, then each warp's.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayeswarp.inference.sampler import compiled
from bayeswarp.inference.sampler.triangular import add_prior, invert, solve
from bayeswarp.model.kernel.arrays import IN_ALL, Data, Scores, pack, unpacked
from bayeswarp.model.kernel.jit import inner
from bayeswarp.model.kernel.tables import scaled_tables, template_gradient

TOTAL, ROUGHNESS, WARP_SCALE, EFFECTS, NOISE = range(5)  # the noise's terms come last


class Terms(NamedTuple):
    """The terms' coordinates, end to end. Both matrices are block diagonal, and held as entries."""

    starts: np.ndarray  # (term + 1,)
    mode: np.ndarray  # (coordinate,)
    mean: np.ndarray  # (coordinate,) of the prior
    where: np.ndarray  # (entry, 2) row and column
    axes: np.ndarray  # (entry,)
    precision: np.ndarray  # (entry,) of the prior


class Templates(NamedTuple):
    """The templates' coordinates and prior, one template after another."""

    mode: np.ndarray  # (template, axis)
    share: np.ndarray  # (template, axis)
    axes: np.ndarray  # (template, axis, coefficient)
    transposed: np.ndarray  # (template, coefficient, axis) so that the way back runs on vectors
    trend: np.ndarray  # (coefficient,) the map to the trend
    differences: np.ndarray  # (knot, 3) the weights of the coefficients in each second difference
    fixed_variance: np.ndarray  # (template, difference)
    floor: np.ndarray  # (template,) that of `Design.plain_difference`
    first: np.ndarray  # (even coefficient,) the first of the four that make it
    to_even: np.ndarray  # (even coefficient, 4) and their weights
    tails: float


class Warps(NamedTuple):
    """The warps' coordinates and prior: their `Whitening`, and then what fixes their mean."""

    information: np.ndarray
    pull: np.ndarray
    weight: np.ndarray
    anchor: np.ndarray  # (trial,) its weight in its condition's mean
    anchored_at: np.ndarray  # (condition, warp basis) that mean
    effect_map: np.ndarray  # (trial, warp basis + 1, effect)
    tails: float


class Target(NamedTuple):
    """All that the density needs."""

    terms: Terms
    templates: Templates
    warps: Warps
    data: Data
    power: float  # of the likelihood


class Parameters(NamedTuple):
    """The model's parameters at a point, with what the gradient needs of the way there."""

    coordinates: np.ndarray  # (coordinate,) of the terms
    log_density: np.ndarray  # (template, coefficient)
    warps: np.ndarray  # (trial, warp basis)
    prior_mean: np.ndarray  # (trial, warp basis + 1) of the warps, and the log mean gain
    common: np.ndarray  # (condition, warp basis) which the warps' prior sees added to them
    centre: np.ndarray  # (trial, warp basis) of each warp, given the prior
    lower: np.ndarray  # (trial, warp basis, warp basis) the Cholesky factor of its precision


@compiled
def parameters(point: np.ndarray, target: Target) -> Parameters:
    """The model's parameters at a point."""
    terms, templates, warps, data, _ = target
    h = terms.mode.copy()
    for k in range(len(terms.axes)):
        h[terms.where[k, 0]] += terms.axes[k] * point[terms.where[k, 1]]

    n_templates, n_axes, size = templates.axes.shape
    log_density, at = np.zeros((n_templates, size)), len(h)
    for t in range(n_templates):
        r = terms.starts[ROUGHNESS] + t
        floor = templates.floor[t]
        tightening = (floor + np.exp(2 * terms.mode[r])) / (floor + np.exp(2 * h[r])) - 1
        for a in range(n_axes):
            variance = 1 / (1 + templates.share[t, a] * tightening)
            along = templates.mode[t, a] * variance + point[at + a] * np.sqrt(variance)
            for j in range(size):
                log_density[t, j] += along * templates.axes[t, a, j]
        at += n_axes

    n_trials, size = warps.pull.shape
    prior_mean = np.zeros((n_trials, size + 1))
    for i in range(n_trials):
        for p in range(size + 1):
            for e in range(warps.effect_map.shape[2]):
                prior_mean[i, p] += warps.effect_map[i, p, e] * h[terms.starts[EFFECTS] + e]
    scale = _exponentials(h[terms.starts[WARP_SCALE] : terms.starts[WARP_SCALE + 1]])
    lower, centre = warps.information.copy(), warps.pull.copy()
    w = point[at:].copy().reshape(n_trials, size)
    mean, common = np.zeros(warps.anchored_at.shape), np.zeros(warps.anchored_at.shape)
    for i in range(n_trials):
        c, anchor = data.condition[i], warps.anchor[i]
        for p in range(size):
            common[c, p] += anchor * w[i, p] * scale[p]
        add_prior(lower[i], centre[i], warps.weight[i], prior_mean[i], scale)
        solve(lower[i], w[i], True)
        for p in range(size):
            w[i, p] += centre[i, p]
            mean[c, p] += anchor * w[i, p]
    for i in range(n_trials):
        for p in range(size):
            w[i, p] += warps.anchored_at[data.condition[i], p] - mean[data.condition[i], p]
    return Parameters(h, log_density, w, prior_mean, common, centre, lower)


@inner
def _exponentials(values: np.ndarray) -> np.ndarray:
    result = np.empty(len(values))
    for k in range(len(values)):
        result[k] = np.exp(values[k])
    return result


@inner
def _evened(templates: Templates, coefficients: np.ndarray) -> np.ndarray:
    even = np.zeros((len(coefficients), len(templates.first)))
    for t in range(len(even)):
        for j in range(even.shape[1]):
            for k in range(4):
                even[t, j] += templates.to_even[j, k] * coefficients[t, templates.first[j] + k]
    return even


@inner
def _unevened(templates: Templates, d_even: np.ndarray) -> np.ndarray:
    gradient = np.zeros((len(d_even), len(templates.trend)))
    for t in range(len(d_even)):
        for j in range(d_even.shape[1]):
            for k in range(4):
                gradient[t, templates.first[j] + k] += templates.to_even[j, k] * d_even[t, j]
    return gradient


@inner
def _through_template(
    templates: Templates,
    t: int,
    coefficients: np.ndarray,
    d_coefficients: np.ndarray,
    log_roughness: float,
    pilot_log_roughness: float,
    point: np.ndarray,
    gradient: np.ndarray,
) -> tuple[float, float]:
    """One template's log-prior with its log-Jacobian, and the derivative in its roughness."""
    tails, size, fixed = templates.tails, len(coefficients), templates.fixed_variance[t]
    trend = 0.0
    for j in range(size):
        trend += templates.trend[j] * coefficients[j]
    spread = tails * fixed[0]
    value = -(tails + 1) / 2 * np.log1p(trend**2 / spread)
    for j in range(size):
        d_coefficients[j] -= templates.trend[j] * (tails + 1) * trend / (spread + trend**2)

    rough, d_roughness = np.exp(2 * log_roughness), 0.0
    followed = templates.floor[t] + rough
    tightening = (templates.floor[t] + np.exp(2 * pilot_log_roughness)) / followed
    for j in range(size - 2):
        difference = 0.0
        for k in range(3):
            difference += templates.differences[j, k] * coefficients[j + k]
        variance = fixed[j + 1] + rough
        value -= (tails + 1) / 2 * np.log1p(difference**2 / (tails * variance))
        force = (tails + 1) * difference / (tails * variance + difference**2)
        for k in range(3):
            d_coefficients[j + k] -= templates.differences[j, k] * force
        d_roughness += (force * difference - 1) * rough / variance

    for j in range(size):
        for a in range(size - 1):
            gradient[a] += d_coefficients[j] * templates.transposed[t, j, a]
    for a in range(size - 1):
        variance = 1 / (1 + templates.share[t, a] * (tightening - 1))
        deviation, follows = np.sqrt(variance), templates.share[t, a] * tightening * variance
        value += np.log(variance / (fixed[a] + (rough if a else 0.0))) / 2
        moves = 2 * templates.mode[t, a] * variance + point[a] * deviation
        d_roughness += follows * (1 + gradient[a] * moves) * rough / followed
        gradient[a] *= deviation
    return value, d_roughness


@inner
def _through_warps(
    target: Target,
    at: Parameters,
    scale: np.ndarray,
    d_warps: np.ndarray,
    d_h: np.ndarray,
    point: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """The warps' log-prior with their log-Jacobian, and carry the gradient back."""
    terms, _, warps, data, _ = target
    (n_trials, size), tails, value = d_warps.shape, warps.tails, 0.0
    d_scale, d_effects = d_h[terms.starts[WARP_SCALE] :], d_h[terms.starts[EFFECTS] :]
    d_common, d_sum, stiffness = np.zeros((3, *at.common.shape))
    d_mean, root = np.empty((n_trials, size)), np.empty((size, size))
    for i in range(n_trials):
        c = data.condition[i]
        for p in range(size):
            gap = at.warps[i, p] + at.common[c, p] - at.prior_mean[i, p]
            d_mean[i, p] = force = (tails + 1) * gap / (tails * scale[p] ** 2 + gap**2)
            value -= np.log(at.lower[i, p, p] * scale[p])
            value -= (tails + 1) / 2 * np.log1p(gap**2 / (tails * scale[p] ** 2))
            d_scale[p] += force * gap - 1
            d_warps[i, p] -= force
            d_common[c, p] -= force
            d_sum[c, p] += d_warps[i, p]
            stiffness[c, p] += warps.anchor[i] * at.lower[i, p, p]
    for c in range(len(d_common)):
        for p in range(size):
            value += np.log(scale[p] * stiffness[c, p])
            d_scale[p] += 1 + d_common[c, p] * at.common[c, p]

    volume = np.empty(size)
    for i in range(n_trials):  # as in `Whitening.pulled_back`
        c, anchor, d_point = data.condition[i], warps.anchor[i], gradient[i * size : (i + 1) * size]
        for p in range(size):
            d_point[p] = d_warps[i, p] - anchor * d_sum[c, p]
            volume[p] = 1 - anchor * at.lower[i, p, p] / stiffness[c, p]
        solve(at.lower[i], d_point, False)
        invert(at.lower[i], root)
        for q in range(size):
            prior, before, spread = warps.weight[i, q] / scale[q] ** 2, 0.0, 0.0
            for p in range(q, size):
                along = root[q, p] * d_point[p]
                moved = (2 * before + along) * point[i * size + p]
                spread += root[q, p] * (root[q, p] * volume[p] + moved)
                before += along
            d_scale[q] += prior * (2 * before * (at.centre[i, q] - at.prior_mean[i, q]) + spread)
            for e in range(warps.effect_map.shape[2]):
                d_effects[e] += (d_mean[i, q] + prior * before) * warps.effect_map[i, q, e]
        for p in range(size):
            d_point[p] += anchor * scale[p] * d_common[c, p]
    return value


@compiled
def log_density(
    point: np.ndarray, target: Target, score: Callable[..., Scores]
) -> tuple[float, np.ndarray]:
    """The posterior's log-density at a point, to a constant, and its gradient.

    `score` is the kernel's.
    """
    terms, templates, warps, data, power = target
    at, starts = parameters(point, target), terms.starts
    h, (n_templates, size), n_units = at.coordinates, at.log_density.shape, data.observed.shape[1]
    values, n_effects = _exponentials(h), warps.effect_map.shape[2]
    mean_gain = _exponentials(at.prior_mean[: len(at.warps) if n_effects else 0, -1])
    noise = unpacked(values, starts[NOISE:], n_units, mean_gain)
    total = values[starts[TOTAL] : starts[TOTAL + 1]].reshape(-1, n_units)
    even = _evened(templates, at.log_density)
    tables, weights = scaled_tables(even.reshape(-1, n_units, even.shape[1]), total, data.constants)
    scores = score(tables, at.warps, np.arange(len(at.warps)), noise, data, IN_ALL)
    d_even, d_total = template_gradient(scores, tables.rate, total, weights)
    d_warps, d_noise = scores.warp_gradient, scores.noise_gradient
    d_templates = _unevened(templates, d_even.reshape(even.shape))

    d_h, gradient = np.zeros(len(h)), np.zeros(len(point))
    for t in range(n_templates):
        d_h[starts[TOTAL] + t] = d_total[t // n_units, t % n_units]
    pack(d_noise, starts[NOISE:], d_h)
    for e in range(n_effects):
        for i in range(len(at.warps)):
            d_h[starts[EFFECTS] + e] += d_noise.mean_gain[i] * warps.effect_map[i, -1, e]
    value = power * scores.log_likelihood.sum()
    for part in (d_h, d_templates.reshape(-1), d_warps.reshape(-1)):
        for k in range(len(part)):
            part[k] *= power
    first = len(h)
    for t in range(n_templates):
        r = starts[ROUGHNESS] + t
        prior, d_h[r] = _through_template(
            templates,
            t,
            at.log_density[t],
            d_templates[t],
            h[r],
            terms.mode[r],
            point[first:],
            gradient[first:],
        )
        value, first = value + prior, first + size - 1
    scale = values[starts[WARP_SCALE] : starts[WARP_SCALE + 1]]
    value += _through_warps(target, at, scale, d_warps, d_h, point[first:], gradient[first:])
    for k in range(len(terms.axes)):
        row, column = terms.where[k, 0], terms.where[k, 1]
        force = terms.precision[k] * (h[column] - terms.mean[column])
        value -= force * (h[row] - terms.mean[row]) / 2
        d_h[row] -= force
    for k in range(len(terms.axes)):
        gradient[terms.where[k, 1]] += terms.axes[k] * d_h[terms.where[k, 0]]
    return value, gradient
