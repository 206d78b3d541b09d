"""The ways to average trials: the paper's three, and the three rivals that it is measured against.

Each takes trains that are sorted, on [0, 1] and not empty, and returns a `Registration`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from alignment import distances, elastic
from alignment.bandwidth import (
    CANDIDATES,
    cross_validated_bandwidth,
    plug_in_bandwidth,
    resolution,
)
from alignment.densities import cdf, register
from alignment.kernels import kernel_named, modified_kernel_densities, reflected_densities
from alignment.risk import least_risk_bandwidth
from alignment.silences import out_of_reach, shared_silences, widest_reach
from alignment.warps import Array, identity
from alignment.zeros import register_across

type Rule = Callable[[list[Array], str], tuple[float, str]]


class Registration(NamedTuple):
    """The template's CDF (n,), and each trial's CDF and warp (n_trials, n)."""

    template: Array
    cdfs: Array
    warps: Array


@dataclass(frozen=True)
class Settings:
    """What a method needs besides the trains. `width` is the bandwidth on [0, 1]."""

    width: float
    kernel: str
    n_points: int
    penalty: float

    def densities(self, trains: list[Array]) -> Array:
        """Run Algorithm 2 on each train."""
        return modified_kernel_densities(
            trains, self.width, kernel=self.kernel, n_points=self.n_points
        )

    @property
    def lattice_cells(self) -> int:
        """Cells for dynamic programming: two to a bandwidth, within what a square cost allows."""
        return min(max(math.ceil(2 / self.width), 100), 400)


@dataclass(frozen=True)
class Method:
    """A mean, its distance, its default penalty if it takes one, and its automatic bandwidth."""

    register: Callable[[list[Array], Settings], Registration]
    distance: Callable[..., Array]
    penalty: float | None = None
    rule: Rule = cross_validated_bandwidth


def _karcher(trains: list[Array], settings: Settings, power: float = 0.5) -> Registration:
    cdfs = cdf(settings.densities(trains))
    template, warps = register(cdfs, power=power)
    return Registration(template, cdfs, warps)


def _nonnegative(trains: list[Array], settings: Settings) -> Registration:
    # Binning and the trapezoid rule each carry an event one cell farther than its kernel.
    reach = settings.width / kernel_named(settings.kernel).deviation + 2 / (settings.n_points - 1)
    stretches = out_of_reach(shared_silences(trains), reach)
    template, warps = register_across(cdf(settings.densities(trains)), stretches)
    unlifted = reflected_densities(
        trains, settings.width, kernel=settings.kernel, n_points=settings.n_points
    )
    return Registration(template, cdf(unlifted), warps)


def _dynamic(trains: list[Array], settings: Settings) -> Registration:
    cdfs = cdf(settings.densities(trains))
    template, warps = elastic.register_penalised(
        cdfs, penalty=settings.penalty, n_cells=settings.lattice_cells
    )
    return Registration(template, cdfs, warps)


def _cross_sectional(trains: list[Array], settings: Settings) -> Registration:
    cdfs = cdf(settings.densities(trains))
    warps = np.broadcast_to(identity(settings.n_points), cdfs.shape)
    return Registration(cdfs.mean(axis=0), cdfs, warps)


def _wasserstein(trains: list[Array], settings: Settings) -> Registration:
    return _karcher(trains, settings, power=1.0)


def _fisher_rao(trains: list[Array], settings: Settings) -> Registration:
    densities = settings.densities(trains)
    mean, warps = elastic.register_fisher_rao(
        densities, penalty=settings.penalty, n_cells=settings.lattice_cells
    )
    return Registration(cdf(mean), cdf(densities), warps)


METHODS = {
    "karcher": Method(_karcher, distances.extrinsic_distance, rule=least_risk_bandwidth),
    "nonnegative": Method(_nonnegative, distances.extrinsic_distance, rule=least_risk_bandwidth),
    "dynamic": Method(_dynamic, elastic.penalised_distance, elastic.PAPER_PENALTY),
    "cross-sectional": Method(_cross_sectional, distances.l2_distance),
    "wasserstein": Method(_wasserstein, distances.wasserstein_distance),
    "fisher-rao": Method(_fisher_rao, elastic.amplitude_distance, 0.0),
}


def choose_penalty(method: str, penalty: float | None) -> float:
    """Check a method's name, and return the penalty that it is to use."""
    if method not in METHODS:
        raise ValueError(f"method must be one of {list(METHODS)}, not {method!r}.")
    default = METHODS[method].penalty
    if penalty is None:
        return default or 0.0
    if default is None:
        raise ValueError(f"method {method!r} has no penalty; 'dynamic' and 'fisher-rao' do.")
    return penalty


def choose_width(
    trains: list[Array],
    duration: float,
    bandwidth: float | str,
    kernel: str,
    method: str,
    rule: Rule | None = None,
) -> tuple[float, str]:
    """Turn the user's `bandwidth` into a width on [0, 1], with a note if it had to fall back.

    "auto" follows `rule`, which is by default the method's own.
    """
    deviation = kernel_named(kernel).deviation
    if bandwidth == "plug-in":
        return plug_in_bandwidth(trains)
    if bandwidth == "auto":
        width, note = (rule or METHODS[method].rule)(trains, kernel)
        if method == "nonnegative" and (observed := [train for train in trains if len(train)]):
            widest = widest_reach(shared_silences(observed)) * deviation
            widest = max(widest, resolution(trains), CANDIDATES[0])
            if widest < width:
                return widest, "The bandwidth is narrowed so that the silences stay at zero."
        return width, note
    return fixed_width(bandwidth, duration), ""


def fixed_width(bandwidth: object, duration: float) -> float:
    """Check a bandwidth that is not the name of a rule, and give it as a width on [0, 1]."""
    if (
        not isinstance(bandwidth, int | float | np.integer | np.floating)
        or not 0 < bandwidth < np.inf
    ):
        raise ValueError(
            f"bandwidth must be 'auto', 'plug-in' or a positive number, not {bandwidth!r}."
        )
    if not 1e-4 <= (width := round(float(bandwidth) / duration, 14)) <= 10:
        raise ValueError(
            f"bandwidth {bandwidth} must be between 0.0001 and 10 times the window's length, "
            f"{duration}. Give it in the unit of the event times."
        )
    return width
