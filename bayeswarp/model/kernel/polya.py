"""The Pólya tree of `model.noise` on one trial, with its gradient.

Given the counts, splits are independent. They are taken `LANES` at a time, in short loops with no
branch, which run on vectors. A unit with no events in any of them is passed over. A name
that starts with `d_` is the log-likelihood's derivative.
"""

import numpy as np

from bayeswarp.model.kernel.arrays import Noise
from bayeswarp.model.kernel.gamma import FEW, LANES, RISING, log_rising, log_short_rising, logarithm
from bayeswarp.model.kernel.jit import index, inner

# No span is taken to expect less than this share of its train's count, since a difference of
# running integrals that is smaller still is mostly rounding. The same goes for a dispersion.
LEAST_SHARE, LEAST_DISPERSION = 1e-11, 1e-7
UNSHARED = 1e-12  # the shared excess of a unit that has no other
BEFORE, LOW, MIDDLE, HIGH, AFTER, LEVEL = range(6)  # the columns of `Data.splits`
LEAN, SPREAD = -2, -1  # the columns of `d_noise` after the levels; its last row is the shared one


def _record(names: str) -> np.dtype:
    # Fixed offsets in one block tell the compiler that the fields do not overlap.
    return np.dtype([(name, float, LANES) for name in names.split()])


_UNIT = _record(
    "n n_left n_before n_after left right before after excess per_event share per_mass "
    "concentration weight_before weight_after ratio_before ratio_after leaned "
    "effective dispersion unknown "
    "d_logit d_surplus d_left d_right d_excess d_before d_after d_lean value"
)
_POOL = _record(
    "leaves n n_before n_after before after concentration ratio_before ratio_after "
    "first_left first_right surplus left right "
    "d_surplus d_left d_right d_ratio_before d_ratio_after d_before d_after d_shared weight"
)


@inner
def _gather(
    unit: np.void,
    pool: np.void,
    counts: np.ndarray,
    expected: np.ndarray,
    splits: np.ndarray,
    excess: np.ndarray,
) -> int:
    """Look up one unit's splits, and return their largest count.

    Its neighbours' expected counts are scaled to its own count.
    """
    floor, most = LEAST_SHARE * expected[-1] + 1e-100, 0
    for j in range(LANES if counts[-1] else 0):
        a, b, c = index(splits[j, BEFORE]), index(splits[j, LOW]), index(splits[j, MIDDLE])
        d, e = index(splits[j, HIGH]), index(splits[j, AFTER])
        most = max(most, counts[d] - counts[b])
        unit.n[j], unit.n_left[j] = counts[d] - counts[b], counts[c] - counts[b]
        unit.n_before[j], unit.n_after[j] = counts[b] - counts[a], counts[e] - counts[d]
        unit.left[j], unit.right[j] = expected[c] - expected[b], expected[d] - expected[c]
        unit.before[j], unit.after[j] = expected[b] - expected[a], expected[e] - expected[d]
        unit.excess[j] = excess[index(splits[j, LEVEL])]
    if not most:
        return 0
    per_leaf = counts[-1] / (len(counts) - 1)
    for j in range(LANES):
        unit.excess[j] *= np.sqrt(max(unit.n[j], 1.0) / (per_leaf * pool.leaves[j]))
    for j in range(LANES):
        left, right = max(unit.left[j], 0.0) + floor, max(unit.right[j], 0.0) + floor
        n, per_mass = unit.n[j], 1 / (left + right)
        unit.left[j], unit.right[j], unit.per_mass[j] = left, right, per_mass
        unit.share[j], unit.per_event[j] = left * per_mass, 1 / max(n, 1.0)
        unit.before[j] = max(unit.before[j], 0.0) * n * per_mass
        unit.after[j] = max(unit.after[j], 0.0) * n * per_mass
        pool.n[j] += n
        pool.n_before[j] += unit.n_before[j] * min(n, 1.0)
        pool.n_after[j] += unit.n_after[j] * min(n, 1.0)
        pool.before[j] += unit.before[j]
        pool.after[j] += unit.after[j]
    return most


@inner
def _lean(unit: np.void, pool: np.void, lean: float) -> None:
    """Lean one unit's shares towards the busier neighbour, and start the urn."""
    for j in range(LANES):
        k = max(unit.n[j], 1.0) / unit.excess[j]
        weight_before, weight_after = 1 / (unit.before[j] + k), 1 / (unit.after[j] + k)
        before = (unit.n_before[j] + k * pool.ratio_before[j]) * weight_before
        after = (unit.n_after[j] + k * pool.ratio_after[j]) * weight_after
        left, right = unit.left[j] * (1 + lean * before), unit.right[j] * (1 + lean * after)
        unit.concentration[j], unit.leaned[j] = k, left / (left + right)
        unit.weight_before[j], unit.weight_after[j] = weight_before, weight_after
        unit.ratio_before[j], unit.ratio_after[j] = before, after
        pool.left[j] += pool.weight[j] * unit.n[j] * unit.leaned[j]
        pool.right[j] += pool.weight[j] * unit.n[j] * (1 - unit.leaned[j])


@inner
def _split(unit: np.void, pool: np.void, rising: np.void, most: int) -> None:
    """Score one unit's splits given the urn, and add them to it."""
    for j in range(LANES):
        p, surplus, n = unit.leaned[j], pool.surplus[j], unit.n[j]
        left, right = pool.left[j], pool.right[j]
        on_left, on_right = p * (left + surplus) * right, (1 - p) * (right - surplus) * left
        norm, unit.unknown[j] = 1 / (on_left + on_right), 1 / (left + right)
        step = unit.excess[j] * unit.per_event[j] + unit.unknown[j] + LEAST_DISPERSION
        unit.dispersion[j] = rising.step[j] = step
        rising.n[j], rising.first[j] = unit.n_left[j], on_left * norm
        rising.n[LANES + j], rising.first[LANES + j] = n - unit.n_left[j], on_right * norm
        rising.n[2 * LANES + j], rising.first[2 * LANES + j] = n, 1.0
        rising.step[LANES + j] = rising.step[2 * LANES + j] = step
    if most <= FEW:
        log_short_rising(rising, most)
    else:
        log_rising(rising)
    for j in range(LANES):
        unit.value[j] = rising.value[j] + rising.value[LANES + j] - rising.value[2 * LANES + j]
        on_left = rising.first[j] * rising.slope[j]
        on_right = rising.first[LANES + j] * rising.slope[LANES + j]
        d_logit = on_left * rising.first[LANES + j] - on_right * rising.first[j]
        d_step = (rising.slope[2 * LANES + j] - on_left - on_right) / unit.dispersion[j]
        unit.d_logit[j], unit.d_excess[j] = d_logit, d_step * unit.per_event[j]
        unit.d_left[j] = d_step * unit.unknown[j] ** 2
    for j in range(LANES):
        surplus, left, right, p = pool.surplus[j], pool.left[j], pool.right[j], unit.leaned[j]
        by_left = unit.d_logit[j] / ((left + surplus) * left)
        by_right = unit.d_logit[j] / ((right - surplus) * right)
        pool.d_surplus[j] += by_left * left + by_right * right
        pool.d_left[j] -= by_left * surplus + unit.d_left[j]
        pool.d_right[j] -= by_right * surplus + unit.d_left[j]
        unit.d_surplus[j], unit.d_left[j] = pool.d_surplus[j], pool.d_left[j]
        unit.d_right[j] = pool.d_right[j]
        effective = min(unit.n[j], 1.0) * (unit.n[j] + unit.excess[j]) / (1 + unit.excess[j])
        unit.effective[j] = effective
        pool.surplus[j] += effective * (unit.n_left[j] * unit.per_event[j] - p)
        pool.left[j], pool.right[j] = left + effective * p, right + effective * (1 - p)


@inner
def _back_to_neighbours(unit: np.void, pool: np.void, lean: float) -> None:
    """Carry the gradient back through the urn, which moves every later unit, and the leaning."""
    for j in range(LANES):
        p, n = unit.leaned[j], unit.n[j]
        by_surplus = pool.d_surplus[j] - unit.d_surplus[j]
        by_left, by_right = pool.d_left[j] - unit.d_left[j], pool.d_right[j] - unit.d_right[j]
        d_share = unit.effective[j] * (by_left - by_right - by_surplus)
        d_share += n * pool.weight[j] * (pool.d_left[j] - pool.d_right[j])
        d_effective = by_surplus * (unit.n_left[j] * unit.per_event[j] - p)
        d_effective += by_left * p + by_right * (1 - p)
        unit.d_logit[j] += d_share * p * (1 - p)
        unit.d_excess[j] += d_effective * min(n, 1.0) * (1 - n) / (1 + unit.excess[j]) ** 2
    for j in range(LANES):
        before, after, k = unit.ratio_before[j], unit.ratio_after[j], unit.concentration[j]
        d_before = unit.d_logit[j] * lean / (1 + lean * before)
        d_after = -unit.d_logit[j] * lean / (1 + lean * after)
        unit.d_lean[j] = d_before * before + d_after * after
        d_before, d_after = d_before * unit.weight_before[j], d_after * unit.weight_after[j]
        d_k = d_before * (pool.ratio_before[j] - before) + d_after * (pool.ratio_after[j] - after)
        unit.d_excess[j] = unit.d_excess[j] * unit.excess[j] - k * d_k
        unit.d_before[j], unit.d_after[j] = -d_before * before, -d_after * after
        pool.d_ratio_before[j] += d_before * k
        pool.d_ratio_after[j] += d_after * k


@inner
def _value(unit: np.void, weight: float) -> float:
    """One unit's value, less the binomial terms that event times bring at their `weight`."""
    for j in range(LANES):
        on_right, n_right = unit.right[j] * unit.per_mass[j], unit.n[j] - unit.n_left[j]
        unit.value[j] -= weight * (
            unit.n_left[j] * logarithm(unit.share[j]) + n_right * logarithm(on_right)
        )
    value = 0.0
    for j in range(LANES):
        value += unit.value[j]
    return value


@inner
def _scatter(
    unit: np.void,
    pool: np.void,
    splits: np.ndarray,
    weight: float,
    d_expected: np.ndarray,
    d_excess: np.ndarray,
) -> float:
    """Add one unit's gradient to its arrays, and give the derivative in its lean."""
    for j in range(LANES):
        d_before, d_after = unit.d_before[j] + pool.d_before[j], unit.d_after[j] + pool.d_after[j]
        d_both = -(d_before * unit.before[j] + d_after * unit.after[j]) * unit.per_mass[j]
        d_logit = unit.d_logit[j] - weight * (unit.n_left[j] - unit.n[j] * unit.share[j])
        unit.d_left[j] = d_both + d_logit / unit.left[j]
        unit.d_right[j] = d_both - d_logit / unit.right[j]
        unit.d_before[j] = d_before * unit.n[j] * unit.per_mass[j]
        unit.d_after[j] = d_after * unit.n[j] * unit.per_mass[j]
    d_lean = 0.0
    for j in range(LANES):
        d_expected[index(splits[j, BEFORE])] -= unit.d_before[j]
        d_expected[index(splits[j, LOW])] += unit.d_before[j] - unit.d_left[j]
        d_expected[index(splits[j, MIDDLE])] += unit.d_left[j] - unit.d_right[j]
        d_expected[index(splits[j, HIGH])] += unit.d_right[j] - unit.d_after[j]
        d_expected[index(splits[j, AFTER])] += unit.d_after[j]
        d_excess[index(splits[j, LEVEL])] += unit.d_excess[j]
        d_lean += unit.d_lean[j]
    return d_lean


@inner
def workspace(n_units: int) -> tuple[np.ndarray, ...]:
    """Make room for `add_splits`."""
    return (
        np.empty(n_units, _UNIT),
        np.empty(1, _POOL),
        np.empty(1, RISING),
        np.empty(n_units, np.int64),
    )


@inner
def add_splits(
    counts: np.ndarray,
    expected: np.ndarray,
    all_splits: np.ndarray,
    leaf_weight: np.ndarray,
    noise: Noise,
    room: tuple[np.ndarray, ...],
    value: np.ndarray,
    d_expected: np.ndarray,
    d_noise: np.ndarray,
    derivatives: bool,
) -> None:
    """Add the tree's log-ratio to a Poisson process to `value` (unit,), and its gradient.

    `counts` and `expected` (unit, leaf + 1) are of the events before each edge.
    """
    units, pool, rising, coupled = room[0], room[1][0], room[2][0], len(noise.shared_excess) > 0
    most = room[3]
    for first in range(0, len(all_splits), LANES):
        splits = all_splits[first : first + LANES]
        for j in range(LANES):
            pool.n[j] = pool.n_before[j] = pool.n_after[j] = pool.before[j] = pool.after[j] = 0.0
            pool.surplus[j] = pool.d_surplus[j] = pool.d_left[j] = pool.d_right[j] = 0.0
            pool.d_ratio_before[j] = pool.d_ratio_after[j] = 0.0
            pool.leaves[j] = max(splits[j, HIGH] - splits[j, LOW], 1)
            pool.weight[j] = noise.shared_excess[index(splits[j, LEVEL])] if coupled else UNSHARED
        for u in range(len(units)):
            most[u] = _gather(units[u], pool, counts[u], expected[u], splits, noise.excess[u])
        for j in range(LANES):
            pool.weight[j] = 1 / (len(units) * pool.weight[j])
            pool.concentration[j] = k = max(pool.n[j], 1.0) * pool.weight[j]
            pool.before[j], pool.after[j] = 1 / (pool.before[j] + k), 1 / (pool.after[j] + k)
            pool.ratio_before[j] = (pool.n_before[j] + k) * pool.before[j]
            pool.ratio_after[j] = (pool.n_after[j] + k) * pool.after[j]
            pool.left[j] = pool.right[j] = max(1 - pool.n[j], 0.0)
        for u in range(len(units)):
            if most[u]:
                _lean(units[u], pool, noise.lean[u])
        for j in range(LANES):
            pool.first_left[j], pool.first_right[j] = pool.left[j], pool.right[j]
        for u in range(len(units)):
            if most[u]:
                _split(units[u], pool, rising, most[u])
                value[u] += _value(units[u], leaf_weight[u])
        if not derivatives:
            continue
        for u in range(len(units)):
            if most[u]:
                _back_to_neighbours(units[u], pool, noise.lean[u])
        for j in range(LANES):
            d_before = pool.d_ratio_before[j] * pool.before[j]
            d_after = pool.d_ratio_after[j] * pool.after[j]
            pool.d_before[j] = -d_before * pool.ratio_before[j]
            pool.d_after[j] = -d_after * pool.ratio_after[j]
            d_k = d_before + d_after + pool.d_before[j] + pool.d_after[j]
            by_urn = pool.d_left[j] * pool.first_left[j] + pool.d_right[j] * pool.first_right[j]
            pool.d_shared[j] = -by_urn - d_k * pool.concentration[j]
        for u in range(len(units)):
            if most[u]:
                d_noise[u, LEAN] += _scatter(
                    units[u], pool, splits, leaf_weight[u], d_expected[u], d_noise[u]
                )
        for j in range(LANES if coupled else 0):
            d_noise[-1, index(splits[j, LEVEL])] += pool.d_shared[j]
