"""Whether some trials lack the response: the mixture is kept if its evidence is higher."""

from dataclasses import replace

import numpy as np

from bayeswarp.inference import tuning
from bayeswarp.inference.pilot import Pilot


def with_lapses(pilot: Pilot) -> Pilot | None:
    """The fit in which trials may not respond, if the events ask for it.

    They must do so by their times alone too. Counts that the gain describes badly, as when a unit
    is silent for minutes, would else pass for lapses.
    """
    if not pilot.design.model.gain or not (start := _start(pilot)):
        return None
    mixed = start.with_templates_fitted(2).settled(tuning.FIRST_ROUNDS, tuning.ROUGHLY)
    gains = (view(mixed).log_evidence - view(pilot).log_evidence for view in (replace, _uncounted))
    if min(gains) + _occam_factor(mixed) < tuning.WORTH_WIDENING:
        return None
    return mixed.settled(tuning.ROUNDS)


def _start(pilot: Pilot) -> Pilot | None:
    """Unwarp the trials that a steady rate explains better, since they may lie out of sight."""
    design, inside = replace(pilot.design, lapses=True), pilot.design.splines.window_weights > 0
    baseline = np.log(np.median(pilot.given_templates.tables.rate[..., inside], axis=(0, 2)))
    steady = replace(
        pilot.given_templates, templates=0 * pilot.templates.coefficients + baseline[:, None]
    )
    events = pilot.design.log_likelihood(steady.tables, 0 * pilot.warps, pilot.noise).sum(axis=1)
    lapsed = events > pilot.trial_evidence
    if lapsed.all() or not lapsed.any():
        return None
    kept = design.membership * ~lapsed
    mean = kept @ pilot.warps / np.maximum(kept.sum(axis=1, keepdims=True), 1)
    warps = np.where(lapsed[:, None], mean[design.condition], pilot.warps)
    odds = np.log([lapsed.sum() / (~lapsed).sum()])
    terms = pilot.terms | {"baseline": baseline, "lapse_odds": odds}
    return Pilot(pilot.templates.on(design), warps, terms, mean)


def _uncounted(pilot: Pilot) -> Pilot:
    """The same fit with gains so loose that a train's count says nothing."""
    return replace(pilot, terms=pilot.terms | {"gain_spread": 0 * pilot.terms["gain_spread"] + 1})


def _occam_factor(pilot: Pilot) -> float:
    """The log of the share of their prior's width that events leave to the mixture's own terms."""
    terms, information = pilot.design.terms, pilot.on_noise
    each = (information[x] * terms[x].covariance[0] for x in ("baseline", "lapse_odds"))
    return -sum(np.log1p(x).sum() for x in each) / 2
