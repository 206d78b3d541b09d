"""A rough fit of plain shifts, as a rival to the default family."""

from dataclasses import replace

import numpy as np

from bayeswarp.inference.lapses import with_lapses
from bayeswarp.inference.pilot import Pilot
from bayeswarp.inference.shifts import starting_shifts
from bayeswarp.inference.tuning import DECISIVE, GLANCE, ROUGHLY
from bayeswarp.model.design import Design
from bayeswarp.model.specification import with_warp


def shifts_fit_better(pilot: Pilot, rng: np.random.Generator) -> bool:
    """Say whether plain shifts, from one start, would clearly predict new trials better.

    Each trial's warp is integrated out, and the templates pay for their degrees of freedom, as in
    Akaike's criterion.
    """
    own = pilot.design
    design = Design.of(own.trials, with_warp(own.model, "shift", "area"), own.covariates)
    design = replace(design, polya=own.polya, tempering=own.tempering)
    shifts = next(starting_shifts(design, rng))
    scale = np.maximum(shifts.std(), np.exp(design.terms["warp_scale"].centre))
    try:
        rival = Pilot.start(design, shifts[:, None], scale).settled(GLANCE, ROUGHLY)
        rival = with_lapses(rival)[0] if own.lapses else rival
        gains = rival.trial_evidence - pilot.trial_evidence
        gain = gains.sum() - rival.templates.freedom + pilot.templates.freedom
    except np.linalg.LinAlgError:
        return False
    return bool(gain - gains.std() * np.sqrt(len(gains)) > DECISIVE)
