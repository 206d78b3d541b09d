"""What a model assumes, before it meets any data."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from bayeswarp.errors import InputError, require_choice, require_count
from bayeswarp.model.families import ACTION_EXPONENTS, CELLS, FAMILIES, Family
from bayeswarp.model.priors import Priors

MAX_KNOT_INTERVALS = 640
WARPS = (*FAMILIES, "auto")
MAX_LANDMARKS = 20
TAKE_LANDMARKS = ("smooth", "none", "auto")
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
    latency: str | None = None
    stretch: str | None = None
    gain_by: str | None = None
    timing_by: str | None = None
    landmarks: Sequence[str] = ()

    def __post_init__(self) -> None:
        require_choice("warp", self.warp, WARPS)
        require_choice("action", self.action, ACTION_EXPONENTS)
        if self.timing_by and self.warp == "smooth":  # fixed ends would force a slope of 0 there
            object.__setattr__(self, "warp", "auto" if self.action == "area" else "free")
        if self.warp == "auto" and self.action != "area":
            raise InputError("The warp 'auto' infers the action too. Leave out the action.")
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
        self._check_landmarks()
        self._check_formulas()

    @property
    def family(self) -> Family:
        """The parts that the warps are made of. The warp "auto" has all that it can."""
        widest = "smooth" if self.landmarks else "free"
        return FAMILIES[widest if self.warp == "auto" else self.warp]

    @property
    def warp_tails(self) -> float:
        """The degrees of freedom of the warps' prior. Unless they were changed, "auto" is normal.

        With free ends and heavy tails, a trial that lacks the response wanders far outside the
        template's window, and drags the trials' mean warp with it.
        """
        usual = self.priors.warp_tails == Priors.warp_tails
        return float("inf") if self.warp == "auto" and usual else self.priors.warp_tails

    def _check_landmarks(self) -> None:
        names = [self.landmarks] if isinstance(self.landmarks, str) else self.landmarks or ()
        if not isinstance(names, Sequence) or not all(isinstance(x, str) for x in names):
            raise InputError(f"landmarks must be a list of the names of columns, not {names!r}.")
        object.__setattr__(self, "landmarks", tuple(dict.fromkeys(names)))
        require_count("The number of landmarks", len(self.landmarks), 0, MAX_LANDMARKS)
        if names and (self.latency or self.stretch or self.timing_by):
            raise InputError(
                "Landmarks hold a trial's ends still, which leaves no latency, stretch or "
                "timing to explain. Give either the landmarks or the formula."
            )
        if names and self.warp not in TAKE_LANDMARKS:
            raise InputError(
                f"Landmarks need a warp that holds a trial's ends still, not {self.warp!r}. "
                "Use --warp smooth, none or auto; or else --warp shift --latency COLUMN."
            )

    def _check_formulas(self) -> None:
        family = self.family
        needs = {
            "latency": (
                family.shift,
                f"the warp {self.warp!r}",
                "Use --warp shift, linear or free",
            ),
            "stretch": (family.stretch, f"the warp {self.warp!r}", "Use --warp linear or free"),
            "gain_by": (self.gain, "a model with no gain", "Leave out --no-gain"),
            "timing_by": (
                all(family),
                f"the warp {self.warp!r} that could differ from one moment to the next",
                "Use --warp auto or free; or, for one slope, --warp shift --latency",
            ),
        }
        for name, (present, owner, cure) in needs.items():
            if (formula := getattr(self, name)) is None:
                continue
            if not isinstance(formula, str):
                raise InputError(f"{name} must be a formula such as 'a + b', not {formula!r}.")
            if not present:
                part = name.removesuffix("_by")
                raise InputError(f"There is no {part} to explain in {owner}. {cure}.")


def with_warp[M: Specification](model: M, warp: str, action: str) -> M:
    """The model with another family and action, less formulas and landmarks that do not suit."""
    family = FAMILIES[warp]
    return replace(
        model,
        warp=warp,
        action=action,
        latency=model.latency if family.shift else None,
        stretch=model.stretch if family.stretch else None,
        timing_by=model.timing_by if all(family) else None,
        landmarks=model.landmarks if warp in TAKE_LANDMARKS else (),
    )


def is_unwarped(model: Specification) -> bool:
    """Say whether a model leaves every trial's time as it is."""
    return model.warp == "none" and not model.landmarks
