"""The paper's simulations (Section 5.1) and its Beta example (Section 2.4), as data."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from alignment.simulation import Seed, warped_trials
from alignment.warps import (
    Array,
    act,
    centring_warp,
    compose,
    evaluate,
    identity,
    integrate,
    invert,
)

N_POINTS = 1001


@dataclass(frozen=True)
class Simulation:
    """Simulated trials on [0, 1], with the truth behind them.

    Attributes
    ----------
    trains : list of ndarray
        Event times of each trial.
    time : ndarray, shape (n,)
    intensity : ndarray, shape (n,)
        The generating curve.
    warps : ndarray, shape (n_trials, n)
        The generating warps, from clock time to template time.
    """

    trains: list[Array]
    time: Array
    intensity: Array
    warps: Array

    @property
    def centred_intensity(self) -> Array:
        """The generating curve moved to the paper's rule: what a perfect estimator returns."""
        return act(self.intensity, invert(centring_warp(self.warps)), "area")

    @property
    def centred_warps(self) -> Array:
        """The warps that go with `centred_intensity`."""
        return compose(centring_warp(self.warps), self.warps)


def paper_simulation(
    name: str = "mild", *, n_trials: int | None = None, total: float | None = None, rng: Seed = None
) -> Simulation:
    r"""Draw one of the paper's simulations.

    Parameters
    ----------
    name : {"mild", "severe", "triangle", "gap"}
        "mild" and "severe" are 20 trials of a sine wave under exponential warps, with `a` in
        [-2, 2] and [-4, 4]. "triangle" is 11 trials of a triangle with silent ends. "gap" is not
        the paper's: 20 trials, under the mild warps, of a curve that is silent on [0.4, 0.6].
    n_trials : int, optional
    total : float, optional
        Expected events in a trial. By default 1,000 for the triangle and 300 for the others.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    Simulation

    Notes
    -----
    The sine wave is :math:`\lambda(t) = 100 (3 + 2 \sin((8 t - 1/2) \pi))`, and its warps are
    :math:`\gamma_i(t) = (e^{a_i t} - 1) / (e^{a_i} - 1)` with evenly spaced :math:`a_i`.

    The triangle is :math:`\lambda(t) = \max(4000 - 16000 |t - 1/2|, 0)`. Its warps join the values
    of :math:`(\mathrm{sign}(2 t - 1) |2 t - 1|^{e_i} + 1) / 2` at the quarters of the window by
    straight lines, with :math:`e_i` from 1/2 to 2.

    References
    ----------
    Schluck, Wu and Srivastava, Section 5.1 and Equation 8.

    Examples
    --------
    >>> simulation = paper_simulation("triangle", rng=0)
    >>> len(simulation.trains), float(simulation.intensity.max())
    (11, 4000.0)
    """
    if n_trials is None:
        n_trials = 11 if name == "triangle" else 20
    if n_trials < 1:
        raise ValueError(f"n_trials must be at least 1, not {n_trials}.")
    time = identity(N_POINTS)
    spread = np.linspace(-1, 1, n_trials)
    match name:
        case "mild" | "severe":
            intensity = 100 * (3 + 2 * np.sin((8 * time - 0.5) * np.pi))
            warps = exponential_warps((2 if name == "mild" else 4) * spread)
        case "triangle":
            intensity = np.maximum(4000 - 16000 * np.abs(time - 0.5), 0)
            warps = _power_warps((1 + np.abs(spread)) ** np.sign(spread))
        case "gap":
            corners = [0, 0.2, 0.35, 0.4, 0.6, 0.65, 0.8, 1]
            intensity = np.interp(time, corners, [200, 600, 400, 0, 0, 400, 500, 200])
            intensity *= 300 / integrate(intensity)
            warps = exponential_warps(2 * spread)
        case _:
            raise ValueError(f"name must be 'mild', 'severe', 'triangle' or 'gap', not {name!r}.")
    if total is not None:
        intensity *= total / integrate(intensity)
    return Simulation(warped_trials(intensity, warps, rng=rng), time, intensity, warps)


def exponential_warps(a: ArrayLike, n_points: int = N_POINTS) -> Array:
    """Return the warps ``(exp(a t) - 1) / (exp(a) - 1)``, shape (..., n_points); 0 is no warp."""
    a = np.asarray(a, dtype=float)[..., None]
    time = identity(n_points)
    rise = np.where(np.abs(a) < 1e-12, time, np.expm1(a * time))
    return rise / rise[..., -1:]


def beta_densities(n_points: int = N_POINTS) -> Array:
    """Return the ten Beta densities of the paper's Figure 2, shape (10, n_points)."""
    alpha = np.array([1, 1, 1.5, 2, 2, 2.5, 3, 3, 4, 5])[:, None]
    beta = np.array([4, 3, 3, 2.5, 2, 2, 1.5, 1, 1, 2])[:, None]
    time = identity(n_points)
    shapes = time ** (alpha - 1) * (1 - time) ** (beta - 1)
    return shapes / integrate(shapes)[:, None]


def _power_warps(exponents: Array) -> Array:
    centred = np.linspace(-1, 1, 5)
    corners = (np.sign(centred) * np.abs(centred) ** exponents[:, None] + 1) / 2
    return evaluate(corners, identity(N_POINTS))
