"""The templates' basis: cubic B-splines on even knots, with finer local ones."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline

GRADING = 2  # knots of each spacing on either side of a span, so that spacings change gradually


class LocalKnots(NamedTuple):
    """A span in which one template has detail that the even knots miss."""

    condition: int
    unit: int
    low: float
    high: float
    intervals: int  # that [0, 1] would have at these knots' spacing
    turn: float = 1.0  # the scale of the log-rate's second differences there


@dataclass(frozen=True)
class Splines:
    """A basis with `intervals` knot intervals in [0, 1], and `before` and `after` outside it.

    A curve is held constant beyond the outer knots. Its exponential is integrated by Simpson's
    rule, on `panels` panels an interval. With too few, a fit gains likelihood from the rule's
    errors, by growing needles between its nodes.
    """

    intervals: int
    before: int = 0
    after: int = 0
    panels: int = 8
    local_knots: tuple[LocalKnots, ...] = ()

    @property
    def domain(self) -> tuple[float, float]:
        """The outer knots."""
        return -self.before / self.intervals, 1 + self.after / self.intervals

    @cached_property
    def even(self) -> "Splines":
        """The same domain at the finest spacing throughout, which is what the kernel takes."""
        ratio = max((x.intervals // self.intervals for x in self.local_knots), default=0)
        if ratio <= 1:
            return (
                Splines(self.intervals, self.before, self.after, self.panels)
                if self.local_knots
                else self
            )
        panels = max(2, 2 * self.panels // ratio)
        return Splines(ratio * self.intervals, ratio * self.before, ratio * self.after, panels)

    @cached_property
    def knots(self) -> np.ndarray:
        """The knots, from one end of the domain to the other."""
        knots = [np.arange(-self.before, self.intervals + self.after + 1) / self.intervals]
        for local in self.local_knots:
            n = local.intervals
            while n > self.intervals:
                span = np.floor(local.low * n) - GRADING, np.ceil(local.high * n) + GRADING + 1
                knots.append((np.arange(*span) / n).clip(*self.domain))
                n //= 2
        finest = self.even.intervals
        return np.unique(np.rint(np.concatenate(knots) * finest)) / finest

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return len(self.knots) + 2

    @cached_property
    def _padded(self) -> np.ndarray:
        steps = np.arange(1, 4) / self.intervals
        return np.concatenate([self.knots[0] - steps[::-1], self.knots, self.knots[-1] + steps])

    @cached_property
    def centres(self) -> np.ndarray:
        """Where each coefficient acts (coefficient,): those of a straight line lie on it there."""
        return (self._padded[1:-3] + self._padded[2:-2] + self._padded[3:-1]) / 3

    @cached_property
    def spacing(self) -> np.ndarray:
        """The mean length (knot,) of the intervals on either side of each knot."""
        return (self._padded[4:-2] - self._padded[2:-4]) / 2

    def curve(self, coefficients: np.ndarray) -> BSpline:
        """Make the splines with the given coefficients (..., coefficient)."""
        return BSpline(self._padded, coefficients, 3, axis=-1)

    @cached_property
    def _basis(self) -> BSpline:
        return self.curve(np.eye(self.size))

    @cached_property
    def to_even(self) -> np.ndarray:
        r"""The map (coefficient, even coefficient) to the same curves on `even`.

        At the spacing h, the coefficient that acts at t is :math:`f(t) - h^2 f''(t) / 6`.
        """
        at = self.even.centres
        return self._basis(at) - self._basis(at, nu=2) / (6 * self.even.intervals**2)

    def through(self, values: np.ndarray) -> np.ndarray:
        """The coefficients of curves that take `values` (..., coefficient) at `centres`."""
        return values @ np.linalg.inv(self._basis(self.centres))

    def evened(self, coefficients: np.ndarray) -> np.ndarray:
        """The same curves' coefficients on `even`."""
        return coefficients @ self.to_even if self.local_knots else coefficients

    @cached_property
    def nodes(self) -> np.ndarray:
        """The quadrature nodes of the likelihood."""
        return np.linspace(*self.domain, 2 * self.even.panels * (self.even.size - 3) + 1)

    @cached_property
    def at_nodes(self) -> np.ndarray:
        """The basis at the nodes, (node, coefficient)."""
        return self._basis(self.nodes).T

    @cached_property
    def slope_at_nodes(self) -> np.ndarray:
        """The basis's derivative at the nodes, (node, coefficient)."""
        return self._basis(self.nodes, nu=1).T

    @cached_property
    def window_weights(self) -> np.ndarray:
        """Simpson's weights on the nodes, for the integral over [0, 1]."""
        even = self.even
        inner = np.tile([2.0, 4.0], even.panels * even.intervals)
        inner[0] = 1
        outside = 2 * even.panels * even.before, 2 * even.panels * even.after
        return np.pad(np.append(inner, 1), outside) / (6 * even.panels * even.intervals)

    @cached_property
    def to_differences(self) -> np.ndarray:
        r"""The map (coefficient, difference) to the trend and then the second differences.

        At a knot t with the spacing h, that is :math:`f''(t) \sqrt h`: a step of a Brownian slope
        at unit speed, so that a prior on them means the same at any resolution.
        """
        place = self.centres - self.centres.mean()
        differences = np.triu(np.tril(self._basis(self.knots, nu=2)), -2) * np.sqrt(self.spacing)
        return np.column_stack([place / (place @ place), differences])

    @cached_property
    def from_differences(self) -> np.ndarray:
        """Its inverse (difference, coefficient), to coefficients that sum to zero."""
        return np.linalg.inv(np.column_stack([self.to_differences, np.ones(self.size)]))[:-1]

    def evaluate(self, coefficients: np.ndarray, at: np.ndarray) -> np.ndarray:
        """Evaluate curves (..., coefficient), each at its own points (..., point)."""
        even, coefficients = self.even, self.evened(coefficients)
        place = (np.clip(at, *self.domain) - self.domain[0]) * even.intervals
        interval = np.minimum(place.astype(int), even.size - 4)
        r = place - interval
        a, b, c, d = (np.take_along_axis(coefficients, interval + k, axis=-1) for k in range(4))
        cubic = (d - a) / 3 + b - c
        return (a + 4 * b + c) / 6 + r * (c - a + r * (a - 2 * b + c + r * cubic)) / 2

    def log_area(self, coefficients: np.ndarray) -> np.ndarray:
        """The log of the integral over [0, 1] of the exponential of each curve."""
        inside = self.window_weights > 0
        values = coefficients.reshape(-1, self.size) @ self.at_nodes[inside].T
        values -= (top := values.max(axis=-1, keepdims=True))
        area = np.exp(values, out=values) @ self.window_weights[inside]
        return (np.log(area) + top[:, 0]).reshape(coefficients.shape[:-1])

    @cached_property
    def gram(self) -> "Gram":
        """Sums the basis's outer products over the nodes, with weights (..., node)."""
        return Gram(self.at_nodes)

    @cached_property
    def _roughness(self) -> "Gram":
        return Gram(self.to_differences[:, 1:].T)

    def penalty(self, precision: np.ndarray) -> np.ndarray:
        """Carry a precision (..., difference) to the coefficients."""
        trend = self.to_differences[:, 0]
        return self._roughness(
            precision[..., 1:], precision[..., :1, None] * np.outer(trend, trend)
        )


class Gram:
    """Weighted sums of the outer products of rows that each span at most four coefficients."""

    def __init__(self, rows: np.ndarray) -> None:
        self.size = rows.shape[1]
        self.products = [rows[:, k:] * rows[:, : self.size - k] for k in range(4)]

    def __call__(self, weights: np.ndarray, onto: np.ndarray | None = None) -> np.ndarray:
        """The sums (..., coefficient, coefficient), or add them `onto` matrices in place."""
        size = self.size
        gram = np.zeros((*weights.shape[:-1], size, size)) if onto is None else onto
        flat = gram.reshape(*weights.shape[:-1], -1, copy=False)
        for k, products in enumerate(self.products):
            band = weights @ products
            for first in {k, k * size}:
                flat[..., first :: size + 1][..., : size - k] += band
        return gram
