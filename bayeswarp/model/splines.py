"""The templates' basis: cubic B-splines on evenly spaced knots."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline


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

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.before + self.intervals + self.after + 3

    @property
    def domain(self) -> tuple[float, float]:
        """The outer knots."""
        return -self.before / self.intervals, 1 + self.after / self.intervals

    @cached_property
    def nodes(self) -> np.ndarray:
        """The quadrature nodes of the likelihood."""
        return np.linspace(*self.domain, 2 * self.panels * (self.size - 3) + 1)

    @cached_property
    def at_nodes(self) -> np.ndarray:
        """The basis at the nodes, (node, coefficient)."""
        return self.curve(np.eye(self.size))(self.nodes).T

    @cached_property
    def slope_at_nodes(self) -> np.ndarray:
        """The basis's derivative at the nodes, (node, coefficient)."""
        return self.curve(np.eye(self.size))(self.nodes, nu=1).T

    @cached_property
    def window_weights(self) -> np.ndarray:
        """Simpson's weights on the nodes, for the integral over [0, 1]."""
        inner = np.tile([2.0, 4.0], self.panels * self.intervals)
        inner[0] = 1
        outside = 2 * self.panels * self.before, 2 * self.panels * self.after
        return np.pad(np.append(inner, 1), outside) / (6 * self.panels * self.intervals)

    @cached_property
    def to_differences(self) -> np.ndarray:
        """The map (coefficient, difference) to the trend and then the second differences.

        The differences are scaled to be the steps of a Brownian slope at unit speed, so that a
        prior on them means the same at any resolution.
        """
        place = (np.arange(self.size) - (self.size - 1) / 2) / self.intervals
        differences = np.diff(np.eye(self.size), 2) * self.intervals**1.5
        return np.column_stack([place / (place @ place), differences])

    @cached_property
    def from_differences(self) -> np.ndarray:
        """Its inverse (difference, coefficient), to coefficients that sum to zero."""
        return np.linalg.inv(np.column_stack([self.to_differences, np.ones(self.size)]))[:-1]

    def curve(self, coefficients: np.ndarray) -> BSpline:
        """Make the splines with the given coefficients (..., coefficient)."""
        knots = (np.arange(self.size + 4) - 3 - self.before) / self.intervals
        return BSpline(knots, coefficients, 3, axis=-1)

    def evaluate(self, coefficients: np.ndarray, at: np.ndarray) -> np.ndarray:
        """Evaluate curves (..., coefficient), each at its own points (..., point)."""
        place = (np.clip(at, *self.domain) - self.domain[0]) * self.intervals
        interval = np.minimum(place.astype(int), self.size - 4)
        r = place - interval
        a, b, c, d = (np.take_along_axis(coefficients, interval + k, axis=-1) for k in range(4))
        cubic = (d - a) / 3 + b - c
        return (a + 4 * b + c) / 6 + r * (c - a + r * (a - 2 * b + c + r * cubic)) / 2

    def log_area(self, coefficients: np.ndarray) -> np.ndarray:
        """Give the log of the integral over [0, 1] of the exponential of each curve."""
        inside = self.window_weights > 0
        values = coefficients @ self.at_nodes[inside].T
        top = values.max(axis=-1, keepdims=True)
        return np.log(np.exp(values - top) @ self.window_weights[inside]) + top[..., 0]

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """Sum the basis's outer products over the nodes, with weights (..., node)."""
        gram, j = np.zeros((*weights.shape[:-1], self.size, self.size)), np.arange(self.size)
        for band in range(4):  # B-splines further apart do not overlap
            entries = weights @ (self.at_nodes[:, band:] * self.at_nodes[:, : self.size - band])
            gram[..., j[band:], j[: self.size - band]] = entries
            gram[..., j[: self.size - band], j[band:]] = entries
        return gram
