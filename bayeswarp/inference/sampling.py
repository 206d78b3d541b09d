"""The user's wishes for the sampler, checked before any work is done."""

import os
from dataclasses import dataclass

import numpy as np

from alignment.simulation import Seed
from bayeswarp.errors import InputError
from bayeswarp.model.specification import require_count


@dataclass(frozen=True)
class Sampling:
    """The options of `fit` that concern draws. None leaves the choice to the sampler."""

    draws: int | None
    chains: int
    cores: int
    target_accept: float | None
    progress: bool

    def __post_init__(self) -> None:
        require_count("chains", self.chains, 1, 64)
        require_count("cores", self.cores, 1, 100_000)
        if self.draws is not None:
            require_count("draws", self.draws, 10, 1_000_000)
        if self.target_accept is not None and not 0.5 <= self.target_accept < 1:
            raise InputError(
                f"target_accept must lie from 0.5 to under 1, not {self.target_accept}."
            )


def as_seed(rng: Seed) -> int:
    """Give a whole number that stands for `rng`, so that a run can be recorded and repeated."""
    if isinstance(rng, int | np.integer):
        require_count("The seed", rng, 0, 2**63 - 1)
        return int(rng)
    return int(np.random.default_rng(rng).integers(2**32))


def available_cores() -> int:
    """Count the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
