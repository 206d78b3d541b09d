"""Draws of the model's parameters, and the curves that they stand for, in model time."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import xarray as xr

from alignment import warps as algebra
from bayeswarp.model.design import Design
from bayeswarp.model.gains import posterior_gains
from bayeswarp.model.kernel.arrays import NO_DERIVATIVES, Noise
from bayeswarp.model.student import student_deviation
from bayeswarp.threads import spread

CENTRING_POINTS = 201
WARP_STEP = 2.0**-20  # single precision holds its multiples, and their sum can be exactly zero
MANY_TRAINS = 10_000
PIECE = 1_000_000  # numbers held at once when curves are worked out in pieces


def pieces(length: int, numbers_each: int) -> Iterator[slice]:
    """Cut a range into slices that each stand for about `PIECE` numbers."""
    step = max(PIECE // max(numbers_each, 1), 1)
    return (slice(start, start + step) for start in range(0, length, step))


def single[Values: (np.ndarray, xr.DataArray)](values: Values) -> Values:
    """Round to single precision, far below any Monte Carlo error, which halves a saved fit."""
    return values.astype(np.float32).astype(float)


@dataclass(frozen=True, eq=False)
class Draws:
    """Draws as coefficients; the first axis of every array is the draw, chain after chain."""

    design: Design
    log_density: np.ndarray  # (draw, condition, unit, coefficient) with unit area on [0, 1]
    warp_coefficients: np.ndarray  # (draw, trial, warp basis) of zero mean where trials respond
    offset: np.ndarray  # (draw, condition, warp basis) what they summed to as sampled, on average
    mean_warp: np.ndarray  # (draw, condition, warp basis) of the trials, from the population's
    centring: np.ndarray  # (draw, condition, point) from template time as sampled to as reported
    added_mean: np.ndarray  # (draw, trial, warp basis + 1 or 0) a user's part of `prior_mean`
    lapses: np.ndarray  # (draw, trial, 1 or 0) one where the trial does not respond
    terms: dict[str, np.ndarray]  # (draw, ...) the value of each of `Design.terms`

    @classmethod
    def of(
        cls,
        design: Design,
        log_density: np.ndarray,
        warps: np.ndarray,
        terms: dict[str, np.ndarray],
        rng: np.random.Generator,
        added_mean: np.ndarray | None = None,
    ) -> "Draws":
        """Complete what was sampled, and leave it uncentred."""
        curves = log_density.reshape(-1, design.splines.size, copy=False)

        def normalise(rows: slice) -> None:
            curves[rows] = single(curves[rows] - design.splines.log_area(curves[rows])[:, None])

        spread(normalise, pieces(len(curves), 4 * len(design.splines.nodes)))
        absent = np.zeros((*warps.shape[:2], 0))
        zero = np.zeros((len(warps), design.shape[0], design.basis.size))
        draws = cls(
            design,
            log_density,
            warp_coefficients=warps,
            offset=zero,
            mean_warp=zero,
            centring=zero[..., :0],
            added_mean=absent if added_mean is None else single(added_mean),
            lapses=absent,
            terms={name: single(x) for name, x in terms.items()},
        )
        if design.lapses:
            lapsed = rng.random(warps.shape[:2]) > draws.responds()
            draws = replace(draws, lapses=lapsed[..., None].astype(float))
        counted = draws.counted[..., None]
        members = design.membership @ counted
        deviation = terms["warp_scale"][:, None] * student_deviation(design.model.warp_tails)
        offset = (design.membership @ (counted * warps) / members).round(12)
        warps = np.rint((warps - offset[:, design.condition]) / WARP_STEP) * WARP_STEP
        warps[:, design.membership.argmax(axis=1)] -= design.membership @ (counted * warps)
        mean_warp = rng.normal(size=offset.shape) * deviation / np.sqrt(members)
        return replace(draws, warp_coefficients=warps, offset=offset, mean_warp=mean_warp)

    @classmethod
    def from_arrays(cls, design: Design, arrays: Mapping[str, np.ndarray]) -> "Draws":
        """Undo `arrays`."""
        own = {name: x for name, x in arrays.items() if name not in design.terms}
        return cls(design, **own, terms={name: arrays[name] for name in design.terms})

    def __len__(self) -> int:
        return len(self.log_density)

    def __getitem__(self, which: Any) -> "Draws":
        return self.from_arrays(self.design, {name: x[which] for name, x in self.arrays.items()})

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """Every array, by name."""
        return self.terms | {field.name: getattr(self, field.name) for field in fields(self)[1:-1]}

    @property
    def total(self) -> np.ndarray:
        """The templates' integrals over their window, (draw, condition, unit)."""
        return self.terms["total"]

    @property
    def exponent(self) -> np.ndarray:
        """The power (draw,) of the warp's slope in a trial's intensity."""
        return np.broadcast_to(self.design.exponent(self.terms["action_odds"]), len(self))

    @property
    def lapsed(self) -> np.ndarray:
        """Whether a trial lacks the response, (draw, trial)."""
        return self.lapses.any(axis=-1)

    @property
    def counted(self) -> np.ndarray:
        """The trials (draw, trial) that set a condition's timing: those that respond, if any do."""
        responding, design = ~self.lapsed, self.design
        return responding | (responding @ design.membership.T == 0)[:, design.condition]

    def prior_mean(self, parts: int | slice, trials: Any = slice(None)) -> np.ndarray:
        """The prior mean (draw, trial, ...) of a warp's parts, or of the last: the log-gain."""
        mean = np.inner(self.terms["effects"], self.design.effect_map[trials][:, parts])
        return mean + self.added_mean[:, trials][..., parts] if self.added_mean.size else mean

    def noise(self, draw: int) -> Noise:
        """One draw's noise."""
        noise = self.design.noise({name: values[draw] for name, values in self.terms.items()})
        if self.added_mean.size:
            return noise._replace(mean_gain=np.exp(self[[draw]].prior_mean(-1)[0]))
        return noise

    def new_means(self, new: Design) -> np.ndarray:
        """The mean (draw, trial, warp basis) of new trials' warps.

        The templates' time axis is the fitted trials', whose mean warp lies off the population's.
        """
        explained = replace(self, design=new).prior_mean(slice(-1))
        return explained + (self.offset - self.mean_warp)[:, new.condition]

    def thinned(self, most: int) -> "Draws":
        """Keep at most this many draws, evenly spaced."""
        return self[:: -(-len(self) // most)]

    def for_sums(self, most: int) -> "Draws":
        """Keep fewer draws still for sums over very many trains, which vary little between them."""
        share = np.clip(MANY_TRAINS / self.design.trials.counts.size, 0.2, 1)
        return self.thinned(round(most * share))

    @property
    def log_intensity(self) -> np.ndarray:
        """The templates' coefficients as sampled, (draw, condition, unit, coefficient)."""
        return self.log_density + np.log(self.total)[..., None]

    def centred(self, rule: str = "karcher") -> "Draws":
        """Undo each draw's offset, and move its bends to the paper's rule."""
        design, grid = self.design, algebra.identity(CENTRING_POINTS)
        if design.landmarks:  # they fix the template's time axis
            return self
        undoing = self._warp(-self.offset)
        if rule != "karcher" or not design.basis.family.smooth:
            if not self.offset.any():
                return self
            return replace(self, centring=single(algebra.evaluate(undoing, grid)))
        centring = np.empty((len(self), design.shape[0], CENTRING_POINTS))
        for condition, members in enumerate(design.membership.astype(bool)):
            # With lapses, each draw has trials of its own.
            size = PIECE if design.lapses else members.sum() * design.basis.cells
            for rows in pieces(len(self), size):
                warps = self._warp(self[rows].sampled_coefficients(members & self[rows].counted[0]))
                bends = (warps - warps[..., :1]) / np.ptp(warps, axis=-1, keepdims=True)
                centring[rows, condition] = algebra.centring_warp(bends, CENTRING_POINTS)
        if not design.basis.family.fills_window:
            straight = undoing[..., :1] + np.ptp(undoing, axis=-1, keepdims=True) * grid
            centring = _extended(centring, straight)
        return replace(self, centring=single(centring))

    def sampled_warps(self, trials: Any = slice(None)) -> np.ndarray:
        """Some trials' warps before centring, (draw, trial, edge of a cell)."""
        return self.design.warps(self.sampled_coefficients(trials), trials)

    def sampled_coefficients(self, trials: Any = slice(None)) -> np.ndarray:
        """Their coefficients, (draw, trial, warp basis)."""
        return self.warp_coefficients[:, trials] + self.offset[:, self.design.condition[trials]]

    def warps(
        self, place: np.ndarray, trials: Any = slice(None), population: bool = False
    ) -> np.ndarray:
        """Template times (draw, trial, point) at places ([trial,] point) in some trials."""
        warps = algebra.evaluate(self.sampled_warps(trials), self._carried(place, trials)[0])
        conditions = self.design.condition[trials]
        for c in np.unique(conditions):
            members = conditions == c
            if self.centring.size:
                warps[:, members] = _extended(self.centring[:, [c]], warps[:, members])
            if population:
                warps[:, members] = _extended(
                    self._warp(-self.mean_warp[:, [c]]), warps[:, members]
                )
        return warps

    def each_template(
        self, time: np.ndarray, population: bool = False, conditions: Iterable[int] | None = None
    ) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
        """Yield each (condition, unit) with its template (draw, time), one at a time."""
        design = self.design
        for c in conditions or range(design.shape[0]):
            at, slope = np.broadcast_to(time, (len(self), len(time))), np.ones(())
            if population:
                at, slope = _follow(self._warp(self.mean_warp[:, c]), at)
            if self.centring.size:
                at, further = _follow_back(self.centring[:, c], at)
                slope = slope * further
            jacobian = slope ** self.exponent[:, None]
            for u in range(design.shape[1]):
                density = np.exp(design.splines.evaluate(self.log_density[:, c, u], at))
                yield (c, u), self.total[:, c, u, None] * density * jacobian

    def templates(self, time: np.ndarray, population: bool = False) -> np.ndarray:
        """The templates (draw, condition, unit, time) at template times (time,)."""
        templates = np.empty((len(self), *self.design.shape, len(time)))
        for (c, u), template in self.each_template(time, population):
            templates[:, c, u] = template
        return templates

    def _warp(self, coefficients: np.ndarray) -> np.ndarray:
        """Warps of the template's own window."""
        basis, landmarks = self.design.basis, self.design.landmarks
        if landmarks:
            return landmarks.template_warps(coefficients @ basis.map[:, 2:])
        return basis.warps(coefficients, np.array([0.0, 1.0]))

    def _carried(self, place: np.ndarray, trials: Any) -> tuple[np.ndarray, Any]:
        return self.design.carried(place, np.arange(self.design.trials.n_trials)[trials, None])

    def trial_rates(self, place: np.ndarray, trials: Any = slice(None)) -> np.ndarray:
        """Intensities (draw, trial, unit, point) at the mean gain, at places in trials."""
        design, warps = self.design, self.sampled_warps(trials)
        place, carrying = self._carried(place, trials)
        place = np.broadcast_to(place, (*warps.shape[:2], place.shape[-1]))
        cell = np.clip((place * design.basis.cells).astype(int), 0, design.basis.cells - 1)
        slope = np.take_along_axis(np.diff(warps), cell, axis=-1) * design.basis.cells
        slope /= design.placement[trials, 2:] / carrying
        coefficients = self.log_intensity[:, design.condition[trials]]
        log_rate = design.splines.evaluate(coefficients, algebra.evaluate(warps, place)[:, :, None])
        rates = np.exp(log_rate) * slope[:, :, None] ** self.exponent[:, None, None, None]
        gain = np.exp(self.prior_mean(-1, trials))[..., None, None]
        return gain * self.with_lapses(rates, 1.0, trials)

    def with_lapses(self, values: np.ndarray, spans: Any, trials: Any = slice(None)) -> np.ndarray:
        """Values (draw, trial, unit, point), or on a lapse the baseline times `spans` of time."""
        if not self.design.lapses:
            return values
        steady = self.terms["baseline"][:, None, :, None] * spans
        return np.where(self.lapsed[:, trials, None, None], steady, values)

    def expected_counts(self) -> np.ndarray:
        """Each train's expected count at its mean gain, (draw, trial, unit)."""
        design = self.design
        noises = (design.poisson(self.noise(d)) for d in range(len(self)))
        each = zip(self.log_intensity, self.sampled_coefficients(), noises, strict=True)
        counts = [
            design.plain.score(design.tabulate(t), w, noise, derivatives=NO_DERIVATIVES).expected
            for t, w, noise in each
        ]
        spans = (design.placement[:, 2:] * design.trials.observed)[..., None]
        expected = self.with_lapses(np.array(counts)[..., None], spans)[..., 0]
        return expected * np.exp(self.prior_mean(-1))[..., None]

    @property
    def share(self) -> np.ndarray:
        """The share (draw,) of the population's trials that respond."""
        return 1 / (1 + self.terms["lapse_odds"].sum(axis=-1))

    def with_new_lapses(self, rng: np.random.Generator) -> "Draws":
        """The same draws, with the trials that respond picked afresh from the population."""
        shape = len(self), self.design.trials.n_trials, self.design.sizes["lapse"]
        return replace(self, lapses=(rng.random(shape) > self.share[:, None, None]).astype(float))

    def responds(self) -> np.ndarray:
        """The probability (draw, trial) that a trial has the response, given its events."""
        design = self.design
        if not design.lapses:
            return np.ones((len(self), design.trials.n_trials))
        each = enumerate(zip(self.log_intensity, self.sampled_coefficients(), strict=True))
        scores = (
            design.score(design.tabulate(t), w, self.noise(d), derivatives=NO_DERIVATIVES)
            for d, (t, w) in each
        )
        return np.array([x.responds for x in scores])

    def gains(self, expected: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw the gains (draw, trial, unit), which the model integrates out, given the counts."""
        if not self.design.model.gain:
            return np.ones(expected.shape)
        own, shared = (self.terms[x][:, None] ** 2 for x in ("gain_spread", "shared_gain"))
        return posterior_gains(self.design.trials.counts, expected, own, shared, rng)


def _extended(warps: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Evaluate warps of [0, 1], going straight on beyond the ends."""
    first, last = (np.diff(x) * (warps.shape[-1] - 1) for x in (warps[..., :2], warps[..., -2:]))
    return algebra.evaluate(warps, at) + first * np.minimum(at, 0) + last * np.maximum(at - 1, 0)


def _follow(warps: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same with the warps' slopes."""
    return _extended(warps, at), algebra.evaluate(algebra.slope(warps), at)


def _follow_back(warps: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same for the warps' inverses."""
    start, length = warps[..., :1], warps[..., -1:] - warps[..., :1]
    at, slope = _follow(algebra.invert((warps - start) / length), (at - start) / length)
    return at, slope / length
