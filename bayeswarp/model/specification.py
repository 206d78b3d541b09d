"""What a model assumes, before it meets any data."""

from dataclasses import dataclass, field

from bayeswarp.errors import InputError, require_choice, require_count
from bayeswarp.model.families import ACTION_EXPONENTS, CELLS, FAMILIES
from bayeswarp.model.priors import Priors

MAX_KNOT_INTERVALS = 640
NOISES = ("auto", "poisson")


@dataclass(frozen=True, kw_only=True)
class Specification:
    """The choices that make a model. `bayeswarp.Model` describes them, and adds what they do."""

    warp: str = "smooth"
    action: str = "area"
    gain: bool = True
    priors: Priors = field(default_factory=Priors)
    knot_intervals: int | None = None
    cosines: int | None = None
    noise: str | None = None

    def __post_init__(self) -> None:
        require_choice("warp", self.warp, FAMILIES)
        require_choice("action", self.action, ACTION_EXPONENTS)
        if self.gain not in (True, False):
            raise InputError(f"gain must be True or False, not {self.gain!r}.")
        if self.noise is None:
            object.__setattr__(self, "noise", "auto" if self.gain else "poisson")
        require_choice("noise", self.noise, NOISES)
        if not isinstance(self.priors, Priors):
            raise InputError(f"priors must be a bayeswarp.Priors, not {self.priors!r}.")
        if self.knot_intervals is not None:
            require_count("knot_intervals", self.knot_intervals, 2, MAX_KNOT_INTERVALS)
        if self.cosines is not None:
            require_count("cosines", self.cosines, 1, CELLS - 1)
