"""Whether some trials lack the response: the mixture is kept if its evidence is higher."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import log_softmax, logsumexp

from bayeswarp.inference import tuning
from bayeswarp.inference.approximation import normals
from bayeswarp.inference.pilot import Pilot
from bayeswarp.inference.templates import Templates

# The quadrature of a gain that units share: its logarithm's nodes and deviations, and the factors
# by which the units' own spreads may then shrink.
LOG_GAINS, SPREADS, SHRINKING = np.linspace(-2, 1.4, 18), np.linspace(0.01, 1, 11), (1, 0.8, 0.6)


def with_lapses(pilot: Pilot) -> tuple[Pilot, tuple[float, ...]]:
    """The fit with lapses if the events ask for them. Else the same fit, and `Learnt.lapses`."""
    if not pilot.design.model.gain or not (starts := list(_starts(pilot))):
        return pilot, ()
    glances = (x.settled(tuning.GLANCE, tuning.ROUGHLY) for x in starts)
    mixed = max(glances, key=lambda x: x.log_evidence).settled(tuning.GLANCE, tuning.ROUGHLY)
    evidence = mixed.log_evidence - pilot.log_evidence + _occam_factor(mixed)
    margin = evidence - tuning.WORTH_WIDENING
    if margin > 0 and (pilot.design.shape[1] == 1 or margin > _by_shared_gain(pilot)):
        return mixed.settled(tuning.ROUNDS), ()
    odds = normals(mixed)["lapse_odds"]
    return pilot, tuple(float(x.item()) for x in odds)


def _starts(pilot: Pilot) -> Iterator[Pilot]:
    """Starts in which the trials that a steady rate explains better are lapses.

    The likeliest is always one, since a lapse that lies out of sight has a steady rate of its own.
    The others keep their warps in one start. The second has none, as such lapses loosen them all.
    """
    design, inside = replace(pilot.design, lapses=True), pilot.design.splines.window_weights > 0
    baseline = np.median(pilot.given_templates.tables.rate[..., inside], axis=(0, 2))
    steady = design.steady_log_likelihood(pilot.noise._replace(baseline=baseline))
    odds = steady.sum(axis=1) - pilot.trial_evidence
    if (lapsed := odds >= min(odds.max(), 0)).all():
        return
    watched = (lapsed * design.placement[:, 2]) @ design.trials.observed
    terms = pilot.terms | {
        "baseline": np.log((lapsed @ design.trials.counts + 0.5) / (watched + 0.5 / baseline)),
        "lapse_odds": np.log([lapsed.sum() / (~lapsed).sum()]),
    }
    warps = np.zeros(pilot.warps.shape)
    for kept in filter(np.any, (design.membership * ~lapsed).astype(bool)):
        warps[kept] = pilot.warps[kept] - np.median(pilot.warps[kept], axis=0)
    start = Pilot(Templates.flat(design), design.centred(warps), terms, 0 * pilot.centre)
    yield start
    if warps.size:
        scale = np.minimum(terms["warp_scale"], design.terms["warp_scale"].centre)
        yield replace(start, warps=0 * warps, terms=terms | {"warp_scale": scale})


def _by_shared_gain(pilot: Pilot) -> float:
    """What the evidence would gain if each trial also had one log-normal gain for all units.

    The model has none, so a population that is quieter for minutes would else pass for lapses.
    """
    design, noise, tables = pilot.design, pilot.noise, pilot.given_templates.tables
    usual = noise.mean_gain if noise.mean_gain.size else np.ones(len(pilot.warps))
    priors = log_softmax(-((LOG_GAINS / SPREADS[:, None] + SPREADS[:, None] / 2) ** 2) / 2, axis=1)

    def best(factor: float) -> float:
        own = noise._replace(gain_spread=factor * noise.gain_spread)
        each = (own._replace(mean_gain=usual * gain) for gain in np.exp(LOG_GAINS))
        values = np.array([design.log_likelihood(tables, pilot.warps, x).sum(1) for x in each])
        return logsumexp(priors[..., None] + values, axis=1).sum(axis=1).max()

    return max(map(best, SHRINKING)) - pilot.scores.log_likelihood.sum()


def _occam_factor(pilot: Pilot) -> float:
    """The log of the share of their prior's width that events leave to the mixture's own terms."""
    terms, information = pilot.design.terms, pilot.on_noise
    each = (information[x] * terms[x].covariance[0] for x in ("baseline", "lapse_odds"))
    return -sum(np.log1p(x).sum() for x in each) / 2
