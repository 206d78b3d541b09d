"""The user's wishes for the sampler, checked before any work is done."""

from dataclasses import dataclass

from bayeswarp.errors import InputError, require_count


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
