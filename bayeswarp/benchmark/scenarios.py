"""Simulated data sets, with the truth that an estimate of them is scored against.

Times are in units of the median trial, so that every template's window is [0, 1].
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from alignment import warps as algebra
from alignment.densities import cdf, register
from alignment.examples import N_POINTS, Simulation, beta_densities, paper_simulation
from alignment.simulation import poisson_process
from alignment.warps import Array
from bayeswarp.benchmark import ingredients
from bayeswarp.benchmark.ingredients import Shape, Spikes, Warps
from bayeswarp.data.trials import Trials
from bayeswarp.model.families import ACTION_EXPONENTS, FAMILIES
from bayeswarp.modelling import Model

TIME = algebra.identity(N_POINTS)
POPULATION = 5000  # warps that stand for a population, when its centre is worked out
DRIFT_TIME, SHARED_TIME = 0.25, 0.08  # the time scales of the swings in rate, in trials


class Truth(NamedTuple):
    """Templates (condition, unit, time), and warps (trial, place in the trial) onto their axis."""

    intensity: Array
    warps: Array


@dataclass(frozen=True)
class Case:
    """One data set, the model to fit to it, and its truths.

    `truths` has "generating"; "sample", which is centred on these trials; and, where the warps are
    independent draws, "population", which is centred on their distribution.
    """

    trials: Trials
    truths: dict[str, Truth]
    model: Model = field(default_factory=Model)


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A recipe for data sets with independent random warps. Call it with a seed.

    Attributes
    ----------
    shape, warps, spikes : callable
        From `ingredients`. Each further unit and condition has the shape a little later.
    model : Model
        The model to fit, whose action and centring rule the data follow too.
    events : float
        The expected number in a train.
    gain, lengths : float
        The standard deviations of the trains' gains and of the trials' log-lengths.
    drift, shared : float
        Those of swings in the log-rate within a trial: each unit's own, and one for all units.
    """

    shape: Shape = ingredients.two_bumps
    warps: Warps = ingredients.smooth_warps
    spikes: Spikes = poisson_process
    model: Model = field(default_factory=Model)
    trials: int = 24
    events: float = 45
    units: int = 1
    conditions: int = 1
    gain: float = 0.0
    lengths: float = 0.0
    drift: float = 0.0
    shared: float = 0.0

    def __call__(self, seed: int) -> Case:
        """Draw a data set."""
        rng, family = np.random.default_rng(seed), FAMILIES[self.model.warp]
        condition = np.arange(self.trials) % self.conditions
        duration = np.exp(self.lengths * rng.normal(size=self.trials))
        duration /= np.median(duration)
        drawn = self.warps(self.trials, rng)
        # Unless the model stretches a trial over the window, a short trial just sees less of it.
        seen = 1.0 if family.fills_window else duration[:, None]
        warps = drawn[:, :1] + (drawn - drawn[:, :1]) * seen

        slopes = algebra.slope(warps) / duration[:, None]
        factors = self._factors(rng)
        rates = [self._rates(*each) for each in zip(condition.tolist(), warps, slopes, strict=True)]
        trains = [
            [self.spikes(rate, (0, stop), rng=rng) for rate in by_unit]
            for by_unit, stop in zip(factors * rates, duration, strict=True)
        ]
        trials = Trials.from_arrays(
            trains if self.units > 1 else [train for (train,) in trains],
            np.column_stack([np.zeros(self.trials), duration]),
            trial_columns={"group": condition},
            by="group" if self.conditions > 1 else None,
        )

        groups = range(self.conditions)
        centrings = {
            "generating": [TIME for _ in groups],
            "sample": [_centring(drawn[condition == c]) for c in groups],
        }
        if self.warps not in ingredients.DEPENDENT:
            centre = _population_centring(self.warps)
            centrings["population"] = [centre for _ in groups]
        truths = {name: self._truth(each, warps, condition) for name, each in centrings.items()}
        return Case(trials, truths, self.model)

    def _factors(self, rng: np.random.Generator) -> Array:
        """Draw what multiplies each train's rate, (trial, unit, time). Its mean is 1."""
        factors = np.ones((self.trials, self.units, N_POINTS))
        if self.gain:
            factors *= rng.gamma(self.gain**-2, self.gain**2, (self.trials, self.units, 1))
        for spread, n, time in (self.drift, self.units, DRIFT_TIME), (self.shared, 1, SHARED_TIME):
            if spread:
                factors *= [ingredients.fluctuations(n, spread, time, rng) for _ in factors]
        return factors

    def _rates(self, condition: int, time: Array, slope: Array) -> Array:
        """One condition's templates (unit, time), acted on by a warp with this slope."""
        delays = 0.04 * condition + 0.1 * np.arange(self.units)[:, None] / self.units
        scale = self.events / algebra.integrate(self.shape(TIME))
        return scale * self.shape(time - delays) * slope ** ACTION_EXPONENTS[self.model.action]

    def _truth(self, centrings: list[Array], warps: Array, condition: np.ndarray) -> Truth:
        inverses = [_extended(TIME, centring, TIME) for centring in centrings]
        return Truth(
            np.array([self._rates(c, at, algebra.slope(at)) for c, at in enumerate(inverses)]),
            np.array(
                [_extended(w, TIME, centrings[c]) for w, c in zip(warps, condition, strict=True)]
            ),
        )


def paper_case(name: str, seed: int) -> Case:
    """Draw one of the paper's simulations, whose warps are the same in every data set."""
    return _as_case(paper_simulation(name, rng=seed))


def beta_case(seed: int) -> Case:
    """Draw 300 events on average from each of the paper's ten Beta densities."""
    rng, densities = np.random.default_rng(seed), beta_densities()
    mean, warps = register(cdf(densities))
    trains = [poisson_process(300 * density, rng=rng) for density in densities]
    return _as_case(Simulation(trains, TIME, 300 * algebra.slope(mean), warps))


def _as_case(simulation: Simulation) -> Case:
    truths = {
        "generating": Truth(simulation.intensity[None, None], simulation.warps),
        "sample": Truth(simulation.centred_intensity[None, None], simulation.centred_warps),
    }
    return Case(Trials.from_arrays(simulation.trains), truths)


def _centring(warps: Array) -> Array:
    """The map from the generating time axis to the one that a fit of these warps reports."""
    lengths = np.ptp(warps, axis=1, keepdims=True)
    straight = 0.5 + (TIME - warps[:, [0, -1]].mean()) / np.exp(np.log(lengths).mean())
    bends = (warps - warps[:, :1]) / lengths
    return _extended(straight, TIME, algebra.centring_warp(bends, N_POINTS))


@cache
def _population_centring(warps: Warps) -> Array:
    return _centring(warps(POPULATION, np.random.default_rng(0))[:, ::5])


def _extended(at: Array, knots: Array, values: Array) -> Array:
    """Interpolate, and go straight on beyond the ends."""
    beyond = at - np.clip(at, knots[0], knots[-1])
    return np.interp(at, knots, values) + beyond * np.ptp(values) / np.ptp(knots)


def _own_model(warp: str, action: str = "area", **options: Any) -> Scenario:
    warps = ingredients.FAMILY_WARPS[warp]
    return Scenario(warps=warps, model=Model(warp=warp, action=action), gain=0.15, **options)


type Scenarios = dict[str, Callable[[int], Case]]

PAPER: Scenarios = {
    **{name: partial(paper_case, name) for name in ("mild", "severe", "triangle", "gap")},
    "beta": beta_case,
}
# Data that strain the default model, or that it did not generate.
STRAINS: Scenarios = {
    "corners": Scenario(warps=ingredients.cornered_warps),
    "powers": Scenario(warps=ingredients.power_warps),
    "sharp": Scenario(shape=ingredients.sharp_peaks),
    "jump": Scenario(shape=ingredients.sudden_onset),
    "sparse": Scenario(trials=40, events=6),
    "unwarped": Scenario(warps=ingredients.no_warps),
    "gain": Scenario(gain=0.5),
    "refractory": Scenario(spikes=ingredients.refractory_spikes),
    "bursty": Scenario(spikes=ingredients.bursty_spikes),
    "drift": Scenario(drift=0.5),
    "shared": Scenario(shared=0.4, units=6, events=30),
}
# Each distinct model on data of its own kind, and the options together.
MODELS: Scenarios = {
    **{warp: _own_model(warp) for warp in ("none", "shift")},
    **{
        f"{warp}-{action}": _own_model(warp, action)
        for warp in ("smooth", "linear", "free")
        for action in ACTION_EXPONENTS
    },
    "together": _own_model("smooth", units=2, conditions=2, lengths=0.15, events=30),
    "together-shift": _own_model("shift", units=2, conditions=2, lengths=0.15, events=30),
}
SCENARIOS = PAPER | STRAINS | MODELS
