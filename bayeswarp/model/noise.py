r"""The noise beyond Poisson: a Pólya tree of beta-binomial splits, on the trial's own clock.

The gain makes a train's count negative binomial. The Pólya tree goes on down: the trial is halved
again and again, and each time a train's :math:`n` events split with a probability that is Beta.
Its mean is the share :math:`p` of the warped template on the left, so the template stays the mean
rate. Its concentration is :math:`n / e`, so the split's variance is about :math:`1 + e` times a
Poisson process's. The excess :math:`e` is the unit's own at that level, and zero is Poisson.
Within a leaf, events follow the warped template. This is a Pólya tree [1]_, integrated out.

Two things move a split's mean, by next to nothing on average. A swing in rate is smooth, so a
split leans towards the busier of its neighbours: see `leaned`. And units share a fluctuation. They
split in turn, and put what they did in an `Urn`, so that correlated units count as fewer events.

The functions here take NumPy's arrays or PyTensor's, over (row, split, unit).

References
----------
.. [1] Lavine (1992). Some aspects of Polya tree distributions for statistical modelling.
   Annals of Statistics 20, 1222-1235.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayeswarp.model.kernel.arrays import Noise
from bayeswarp.model.kernel.polya import LEAST_DISPERSION, LEAST_SHARE, LEVEL, MIDDLE, UNSHARED


class Spans(NamedTuple):
    """An amount in each split's halves, and in its neighbours.

    A split at an end of the trial has no neighbours, since leaning to one side would move its mean.
    """

    before: Any
    left: Any
    right: Any
    after: Any

    @property
    def both(self) -> Any:
        """The amount in the split."""
        return self.left + self.right


@dataclass(frozen=True)
class PolyaTree:
    """The halvings of a trial into `leaves` equal parts. One leaf is a Poisson process."""

    leaves: int = 1

    @cached_property
    def splits(self) -> np.ndarray:
        """The five edges of each split's `Spans`, then its level: (split, 6), parents first."""
        edges, splits = [0, self.leaves], []
        while len(edges) <= self.leaves:
            padded = [0, *edges, self.leaves]
            for before, low, high, after in zip(*(padded[k:] for k in range(4)), strict=False):
                if high - low > 1:
                    level = round(np.log2(self.leaves / (high - low)))
                    first, last = (before, after) if before < low < high < after else (low, high)
                    splits.append((first, low, (low + high) // 2, high, last, level))
            edges = sorted({0, self.leaves, *(split[MIDDLE] for split in splits)})
        return np.array(splits, dtype=np.int64).reshape(-1, 6)

    @property
    def level(self) -> np.ndarray:
        """The level (split,) of each split: level l halves about 1 / 2**l of the trial."""
        return self.splits[:, LEVEL]

    @property
    def levels(self) -> int:
        """The number of levels."""
        return int(self.level.max(initial=-1)) + 1

    def spans(self, running: Any, which: Any = slice(None)) -> Spans:
        """The splits' amounts, from running sums (row, leaf + 1, ...)."""
        at = [running[:, edge] for edge in self.splits[which, :LEVEL].T]
        return Spans(*(at[k + 1] - at[k] for k in range(4)))

    def expected(self, running: Any, which: Any = slice(None)) -> Spans:
        """The same for expected counts, which rounding must not make negative."""
        before, left, right, after = (x * (x > 0) for x in self.spans(running, which))
        floor = LEAST_SHARE * running[:, -1:] + 1e-100
        return Spans(before, left + floor, right + floor, after)

    def excesses(
        self, count: np.ndarray, total: np.ndarray, noise: Noise, which: Any = slice(None)
    ) -> tuple[Any, Any]:
        """Each split's own excess (row, split, unit), and the shared one (split, 1).

        Bursts add the same excess at any rate, and swings add one in proportion to the rate. The
        own excess lies between: it follows the root of how busy a split is, within its train.
        `count` is of the events in the split, and `total` (row, 1, unit) of those in the train.
        """
        _, low, _, high, _, level = self.splits[which].T
        usual = np.maximum(total, 1) * ((high - low) / self.leaves)[:, None]
        own = noise.excess.T[level] * np.sqrt(np.maximum(count, 1) / usual)
        return own, noise.shared_excess[level, None] if count.shape[-1] > 1 else UNSHARED

    def simulate(
        self, count: np.ndarray, expected: np.ndarray, noise: Noise, rng: np.random.Generator
    ) -> np.ndarray:
        """Deal counts (row, unit) into leaves (row, leaf, unit), given expected running counts."""
        running = np.zeros(expected.shape, dtype=np.int64)
        running[:, -1] = count
        for k, (_, low, middle, *_) in enumerate(self.splits):
            running[:, middle] = running[:, low]
            counts = self.spans(running, [k])
            own, shared = self.excesses(counts.both, count[:, None], noise, [k])
            share = leaned(counts, self.expected(expected, [k]), own, shared, noise.lean)
            urn = Urn.start(counts.both, share, shared)
            for u in range(count.shape[1]):
                n, p, excess = (x[..., [u]] for x in (counts.both, share, own))
                mean, dispersion = urn.mean(p).clip(1e-12, 1 - 1e-12), urn.dispersion(n, excess)
                left = rng.binomial(n, rng.beta(mean / dispersion, (1 - mean) / dispersion))
                running[:, middle, u] += left[:, 0, 0]
                urn = urn.plus(deposit(left, n, p, excess))
        return np.diff(running, axis=1)


def leaned(counts: Spans, expected: Spans, excess: Any, shared: Any, lean: Any) -> Any:
    r"""The share on the left, leaned towards the neighbour that has more than its due.

    .. math:: \frac{\tilde p}{1 - \tilde p} = \frac{p}{1 - p} \frac{1 + l r_-}{1 + l r_+}

    Here :math:`l` is `lean`, and :math:`r` is a neighbour's count over what the split's own count
    predicts there. It is shrunk, by the split's concentration, towards the same ratio for all
    units together, and that is shrunk towards 1. At :math:`l = 1/3` a steady tilt carries through.
    """
    n, n_units = counts.both, counts.left.shape[-1]
    own, pooled = np.maximum(n, 1) / excess, np.maximum(_pooled(n), 1) / (n_units * shared)

    def weight(count: Any, mass: Any) -> Any:
        due = mass * n / expected.both
        together = (_pooled(count * (n > 0)) + pooled) / (_pooled(due) + pooled)
        return 1 + lean * (count + own * together) / (due + own)

    left = expected.left * weight(counts.before, expected.before)
    return left / (left + expected.right * weight(counts.after, expected.after))


class Urn(NamedTuple):
    """What the earlier units say of the fluctuation that all share in one split.

    Where units have one share and no excess of their own, this is Pólya's urn, and their order
    is immaterial.
    """

    surplus: Any  # on the left, over what was expected there
    left: Any
    right: Any

    @classmethod
    def start(cls, count: Any, share: Any, shared: Any) -> "Urn":
        r"""Expect :math:`\sum_u n_u p_u / (U s)` on the left, for U units and a shared excess s."""
        weight, empty = 1 / (count.shape[-1] * shared), _pooled(count) == 0
        return cls(0.0, *(weight * _pooled(count * x) + empty for x in (share, 1 - share)))

    def plus(self, other: "Urn") -> "Urn":
        """Add what was put in."""
        return Urn(*(mine + more for mine, more in zip(self, other, strict=True)))

    def mean(self, share: Any) -> Any:
        """Multiply the odds of a unit's `share` by those of the events seen to those expected."""
        left = share * (1 + self.surplus / self.left)
        return left / (left + (1 - share) * (1 - self.surplus / self.right))

    def dispersion(self, count: Any, excess: Any) -> Any:
        """One over a unit's concentration: its own part, and what the urn leaves unknown."""
        return excess / np.maximum(count, 1) + 1 / (self.left + self.right) + LEAST_DISPERSION


def deposit(left: Any, count: Any, share: Any, excess: Any) -> Urn:
    r"""What a unit adds to the urn: its :math:`(n + e) / (1 + e)` effective events."""
    weight = (1 + excess / np.maximum(count, 1)) / (1 + excess)
    return Urn(
        weight * (left - count * share), weight * count * share, weight * count * (1 - share)
    )


def effective_events(count: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
    r"""The independent events that `count` is worth: :math:`n (1 + x) / (1 + n x)`."""
    return count * (1 + dispersion) / (1 + count * dispersion)


def running(values: np.ndarray) -> np.ndarray:
    """The running sums along the second axis, from zero."""
    sums = np.zeros((len(values), values.shape[1] + 1, *values.shape[2:]), values.dtype)
    np.cumsum(values, axis=1, out=sums[:, 1:])
    return sums


def _pooled(values: Any) -> Any:
    return values.sum(axis=-1, keepdims=True)
