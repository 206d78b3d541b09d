"""What the samplers share: the user's options, the chains' starts, and their statistics."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayeswarp.errors import InputError, require_choice, require_count
from bayeswarp.inference.tuning import TARGET_ACCEPTS

SAMPLERS = ("nutpie", "pymc")
# The statistics that a fit keeps, each with the names that the libraries have for it.
STATISTICS = {
    "diverging": (),
    "n_steps": ("tree_size",),
    "step_size": (),
    "energy": (),
    "acceptance_rate": ("mean_tree_accept",),
    "depth": ("tree_depth",),
    "tree_depth": ("depth",),
    "logp": ("lp", "model_logp"),
    "lp": ("logp", "model_logp"),
}


@dataclass(frozen=True)
class Sampling:
    """The options of `fit` that concern draws. None leaves the choice to the sampler."""

    draws: int | None
    chains: int
    cores: int
    target_accept: float | None
    progress: bool
    sampler: str | None = None

    def __post_init__(self) -> None:
        require_count("chains", self.chains, 1, 64)
        require_count("cores", self.cores, 1, 100_000)
        if self.draws is not None:
            require_count("draws", self.draws, 10, 1_000_000)
        if self.target_accept is not None and not 0.5 <= self.target_accept < 1:
            raise InputError(
                f"target_accept must lie from 0.5 to under 1, not {self.target_accept}."
            )
        if self.sampler is not None:
            require_choice("sampler", self.sampler, SAMPLERS)

    @property
    def targets(self) -> list[float]:
        """The acceptance rates to aim at. Each is tried if the one before it diverges."""
        return [self.target_accept] if self.target_accept else list(TARGET_ACCEPTS)


def dispersed_start(density: Any, rng: np.random.Generator) -> np.ndarray:
    """A point of a whitened log-density, up to two standard deviations from the pilot."""
    peak, point = density(np.zeros(density.size))[0], rng.uniform(-2, 2, density.size)
    # In a silence a normal deviation can be an absurd rate, from which no chain recovers.
    while not density(point)[0] > peak - 5 * density.size and np.abs(point).max() > 1e-3:
        point *= 0.8
    return point


def measured(statistics: xr.Dataset) -> xr.Dataset:
    """Those of `STATISTICS` (chain, draw) that a library's sampler gave."""
    dims = "chain", "draw"
    found = {
        name: (dims, statistics[source].transpose(*dims).to_numpy())
        for name, others in STATISTICS.items()
        for source in (*others, name)
        if source in statistics and statistics[source].ndim == len(dims)
    }
    return xr.Dataset(found, {dim: range(statistics.sizes[dim]) for dim in dims})
