"""Algorithm 2: the modified kernel estimate of each trial's density (Section 2.5.1)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct, idct

from alignment.trains import event_counts
from alignment.warps import Array

_CUT = 4.0  # standard deviations of the untruncated Gaussian
_CUT_VARIANCE = 1 - _CUT * math.sqrt(2 / math.pi) * math.exp(-(_CUT**2) / 2) / math.erf(
    _CUT / math.sqrt(2)
)
_ROUNDING_NOISE = 1e-11


@dataclass(frozen=True)
class Kernel:
    """A symmetric kernel on [-1, 1]: its shape, up to a constant, and its standard deviation."""

    shape: Callable[[Array], Array]
    deviation: float

    def spectrum(self, bandwidth: float, n_cells: int) -> Array:
        """Return the factor by which smoothing shrinks each ``cos(pi k t)``, k = 0..n_cells."""
        half_support = bandwidth / self.deviation * n_cells
        lags = np.arange(-int(half_support), int(half_support) + 1)
        weights = np.bincount(lags % (2 * n_cells), self.shape(lags / half_support), 2 * n_cells)
        return np.fft.rfft(weights / weights.sum()).real


KERNELS = {
    "gaussian": Kernel(lambda u: np.exp(-((_CUT * u) ** 2) / 2), math.sqrt(_CUT_VARIANCE) / _CUT),
    "beta": Kernel(lambda u: (1 - u**2) ** 2, 1 / math.sqrt(7)),  # Beta(3, 3)
}


def kernel_named(name: str) -> Kernel:
    """Look up a kernel, or list those that exist."""
    if name not in KERNELS:
        raise ValueError(f"kernel must be one of {list(KERNELS)}, not {name!r}.")
    return KERNELS[name]


def reflected_densities(
    trains: list[Array], bandwidth: float, *, kernel: str = "gaussian", n_points: int = 1001
) -> Array:
    """Smooth each train, and reflect what falls outside [0, 1] back in: steps 1 and 2.

    Parameters
    ----------
    trains : list of ndarray
        Event times in [0, 1].
    bandwidth : float
        The kernel's standard deviation.
    kernel : {"gaussian", "beta"}
    n_points : int

    Returns
    -------
    ndarray, shape (n_trials, n_points)
        Exactly zero where no kernel reaches, and so everywhere for an empty train.

    Notes
    -----
    Each event is shared between its two nearest grid points. Smoothing with reflection is then a
    product in the cosine basis, whose cost does not depend on the number of events.
    """
    n_cells, counts = n_points - 1, event_counts(trains)
    position = np.concatenate(trains) * n_cells
    cell = np.minimum(position.astype(np.intp), n_cells - 1)
    index = cell + n_points * np.repeat(np.arange(len(trains)), counts.astype(np.intp))
    size, share = len(trains) * n_points, position - cell
    binned = np.bincount(index, 1 - share, size) + np.bincount(index + 1, share, size)
    binned = binned.reshape(-1, n_points) * (n_cells / np.maximum(counts, 1))[:, None]
    binned[:, [0, -1]] *= 2  # an end point is its own reflection
    smooth = idct(dct(binned, type=1) * kernel_named(kernel).spectrum(bandwidth, n_cells), type=1)
    return np.where(smooth > _ROUNDING_NOISE, smooth, 0.0)


def lift(densities: Array, counts: Array) -> Array:
    """Make densities (n_trials, n) positive, as if by one more, uniform, event: step 3."""
    return (counts[:, None] * densities + 1) / (counts[:, None] + 1)


def modified_kernel_densities(
    trains: list[Array], bandwidth: float, *, kernel: str = "gaussian", n_points: int = 1001
) -> Array:
    r"""Run Algorithm 2: estimate each train's density, on [0, 1] and positive throughout.

    Parameters
    ----------
    trains : list of ndarray
        Each holds the :math:`m` events :math:`x_j` of a trial, in [0, 1].
    bandwidth : float
        The kernel's standard deviation. Its half-support :math:`h` is this over `Kernel.deviation`.
    kernel : {"gaussian", "beta"}
        The kernel :math:`K`, on [-1, 1].
    n_points : int

    Returns
    -------
    ndarray, shape (n_trials, n_points)
        Each trial's :math:`\hat f`.

    Notes
    -----
    1. Smooth: :math:`\tilde f(t) = \frac{1}{m h} \sum_j K((t - x_j) / h)`.
    2. Reflect at the ends: :math:`g(t) = \tilde f(t) + \tilde f(-t) + \tilde f(2 - t)`.
    3. Lift above zero: :math:`\hat f(t) = (m \, g(t) + 1) / (m + 1)`.

    References
    ----------
    Schluck, Wu and Srivastava, Section 2.5.1, Algorithm 2.

    Examples
    --------
    >>> modified_kernel_densities([np.array([0.5])], 0.01)[0, :3]
    array([0.5, 0.5, 0.5])
    """
    densities = reflected_densities(trains, bandwidth, kernel=kernel, n_points=n_points)
    return lift(densities, event_counts(trains))
