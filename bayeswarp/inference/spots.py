"""Where the aligned events differ from their templates: a scan over spans of every width."""

import numpy as np
from scipy.special import xlogy

from bayeswarp.inference import tuning
from bayeswarp.inference.pilot import Pilot
from bayeswarp.model.splines import Spot


def missed_spots(pilot: Pilot) -> list[Spot]:
    r"""Give the span that each template misses most, if chance would seldom do as much anywhere.

    A span with :math:`n` events, where :math:`m` are expected, has the log-likelihood ratio
    :math:`n \log(n / m) - n + m`. That is discounted as the unit's finest detail is, since bursts
    also crowd events together. No span is so narrow that its knots would fit the rounding of times.
    """
    design, trials = pilot.design, pilot.design.trials
    low, high = design.splines.domain
    warps, cell = design.warps(pilot.warps, pilot.rows), (trials.trial_index, design.data.cell)
    aligned = warps[cell] + design.data.within * np.diff(warps)[cell]
    template = design.condition[trials.trial_index] * trials.n_units + trials.unit_index
    exposure = pilot.averaged_scores(pilot.rows, pairs=1)[1] / design.discount.power
    mass = np.concatenate(exposure * pilot.given_templates.tables.rate)
    running = (mass.cumsum(axis=1) - mass / 2)[:, ::2]
    trust = np.tile(design.data.leaf_weight, design.shape[0]) * design.discount.power

    finest = min(tuning.FINEST_SPOT, design.clock.length / (2 * trials.resolution + 1e-300))
    resolutions = 80 * 2 ** np.arange(int(max(np.log2(finest / 80) + 1, 0)))
    threshold, spots = np.log(len(mass) * finest) + tuning.SELDOM, []
    ends = np.bincount(template, minlength=len(mass)).cumsum()
    order = np.argsort(template.astype(np.min_scalar_type(len(mass))), kind="stable")
    for t, train in enumerate(map(np.sort, np.split(aligned[order], ends[:-1]))):
        best, spot = threshold, None
        for n in resolutions.tolist():
            edges = np.arange(np.ceil(low * n), high * n + 0.5, tuning.KNOTS_IN_A_SPOT // 2) / n
            before = (
                np.searchsorted(train, edges),
                np.interp(edges, design.splines.nodes[::2], running[t]),
            )
            seen, due = (np.maximum(x[2:] - x[:-2], 1e-9) for x in before)
            ratio = trust[t] * (xlogy(seen, seen / due) - seen + due)
            if ratio[k := ratio.argmax()] > best:
                c, u = divmod(t, trials.n_units)
                best, spot = ratio[k], Spot(c, u, float(edges[k]), float(edges[k + 2]), n)
        spots += [spot] if spot else []
    return spots
