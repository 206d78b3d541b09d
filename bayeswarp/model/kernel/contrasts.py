"""How parameters move the Pólya tree's splits, which their Fisher information is made of."""

import numpy as np

from bayeswarp.model.kernel.jit import compiled
from bayeswarp.model.kernel.polya import AFTER, BEFORE, HIGH, LEAST_SHARE, LOW, MIDDLE


@compiled
def contrasts(
    splits: np.ndarray, mass: np.ndarray, change: np.ndarray, excess: np.ndarray, lean: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    r"""Say how parameters move each split, over (row, unit, split).

    `mass` (row, leaf, unit) is the expected count in each leaf, and `change` (..., parameter) its
    derivative. `excess` is over (row, split, unit). Gives each split's expected count :math:`m` and
    :math:`p (1 - p)`, and the derivative :math:`a` (..., parameter) of its log-odds, before and
    after they lean. A Poisson process has the information :math:`m p (1 - p) a a^\top` there.
    """
    n_rows, n_leaves, n_units, size = change.shape
    shape = n_rows, n_units, len(splits)
    count, variance = np.empty(shape), np.empty(shape)
    plain, leaned = np.empty((*shape, size)), np.empty((*shape, size))
    m, d = np.zeros(n_leaves + 1), np.zeros((n_leaves + 1, size))
    for r in range(n_rows):
        for u in range(n_units):
            for leaf in range(n_leaves):
                m[leaf + 1] = m[leaf] + mass[r, leaf, u]
                for p in range(size):
                    d[leaf + 1, p] = d[leaf, p] + change[r, leaf, u, p]
            floor, share = LEAST_SHARE * m[-1] + 1e-100, lean[u] / (1 + lean[u])
            for s in range(len(splits)):
                a, b, c = splits[s, BEFORE], splits[s, LOW], splits[s, MIDDLE]
                e, f = splits[s, HIGH], splits[s, AFTER]
                before, after = max(m[b] - m[a], 0.0), max(m[f] - m[e], 0.0)
                left, right = max(m[c] - m[b], 0.0) + floor, max(m[e] - m[c], 0.0) + floor
                count[r, u, s] = both = left + right
                variance[r, u, s] = left / both * right / both
                back = share / (before + both / excess[r, s, u])
                ahead = share / (after + both / excess[r, s, u])
                per_left, per_right, tilt = (
                    1 / left,
                    1 / right,
                    (back * before - ahead * after) / both,
                )
                for p in range(size):
                    odds = (d[c, p] - d[b, p]) * per_left - (d[e, p] - d[c, p]) * per_right
                    beside = ahead * (d[f, p] - d[e, p]) - back * (d[b, p] - d[a, p])
                    plain[r, u, s, p] = odds
                    leaned[r, u, s, p] = odds + tilt * (d[e, p] - d[b, p]) + beside
    return count, variance, plain, leaned
