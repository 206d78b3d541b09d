"""Whether some trials lack the response: the mixture is kept if its evidence is higher."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayeswarp.inference import tuning
from bayeswarp.inference.approximation import normals
from bayeswarp.inference.pilot import Pilot
from bayeswarp.inference.templates import Templates


def with_lapses(pilot: Pilot) -> tuple[Pilot, tuple[float, ...]]:
    """The fit with lapses if the events ask for them. Else the same fit, and `Learnt.lapses`."""
    if not pilot.design.model.gain or not (starts := list(_starts(pilot))):
        return pilot, ()
    glances = (x.settled(tuning.GLANCE, tuning.ROUGHLY) for x in starts)
    mixed = max(glances, key=lambda x: x.log_evidence).settled(tuning.GLANCE, tuning.ROUGHLY)
    evidence = mixed.log_evidence - pilot.log_evidence + _occam_factor(mixed)
    if evidence > tuning.WORTH_WIDENING:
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


def _occam_factor(pilot: Pilot) -> float:
    """The log of the share of their prior's width that events leave to the mixture's own terms."""
    terms, information = pilot.design.terms, pilot.on_noise
    each = (information[x] * terms[x].covariance[0] for x in ("baseline", "lapse_odds"))
    return -sum(np.log1p(x).sum() for x in each) / 2
