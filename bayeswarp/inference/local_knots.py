"""Where the aligned events differ from their templates: a scan over spans of every width."""

import numpy as np
from scipy.special import xlogy

from bayeswarp.inference import tuning
from bayeswarp.inference.pilot import Pilot
from bayeswarp.model.splines import LocalKnots

MOST_TURN = 1.0  # the scale of a log-rate's second differences at local knots
LEAST_FANO = 0.1


def missed_spans(pilot: Pilot) -> list[LocalKnots]:
    r"""The span that each template misses most, if chance would seldom do as much anywhere.

    A span with :math:`n` events, where :math:`m` are expected, has the log-likelihood ratio
    :math:`n \log(n / m) - n + m`. That is tempered as the unit's finest detail is, since bursts
    also crowd events together, and divided by the Fano factor of a regular unit. A span's log-rate
    may turn by as much as it is off. No span is so narrow that its knots would fit rounded times.
    """
    design, trials = pilot.design, pilot.design.trials
    low, high = design.splines.domain
    warps, cell = design.warps(pilot.warps, pilot.rows), (trials.trial_index, design.data.cell)
    aligned = warps[cell] + design.data.within * np.diff(warps)[cell]
    template = design.condition[trials.trial_index] * trials.n_units + trials.unit_index
    exposure = pilot.averaged_scores(pilot.rows, pairs=1)[1] / design.tempering.power
    mass = np.concatenate(exposure * pilot.given_templates.tables.rate)
    running = (mass.cumsum(axis=1) - mass / 2)[:, ::2]
    trust = np.tile(design.data.leaf_weight, design.shape[0]) * design.tempering.power

    finest = min(tuning.FINEST_LOCAL, design.clock.length / (2 * trials.resolution + 1e-300))
    resolutions = 80 * 2 ** np.arange(int(max(np.log2(finest / 80) + 1, 0)))
    threshold, local_knots = np.log(len(mass) * finest) + tuning.SELDOM, []
    ends = np.bincount(template, minlength=len(mass)).cumsum()
    order = np.argsort(template.astype(np.min_scalar_type(len(mass))), kind="stable")
    watched = (design.membership @ trials.observed.astype(float)).ravel()
    for t, events in enumerate(np.split(order, ends[:-1])):
        train, best, knots = np.sort(aligned[events]), threshold, None
        for n in resolutions.tolist():
            edges = np.arange(np.ceil(low * n), high * n + 0.5, tuning.KNOTS_IN_A_SPAN // 2) / n
            before = (
                np.searchsorted(train, edges),
                np.interp(edges, design.splines.nodes[::2], running[t]),
            )
            seen, due = (np.maximum(x[2:] - x[:-2], 1e-9) for x in before)
            span = np.floor(aligned[events] * n / tuning.KNOTS_IN_A_SPAN).astype(int)
            fano = _fano_factor(span, trials.trial_index[events], watched[t])
            ratio = trust[t] / fano * (xlogy(seen, seen / due) - seen + due)
            if ratio[k := ratio.argmax()] > best:
                turn = min(abs(float(np.log(seen[k] / due[k]))), MOST_TURN)
                place = float(edges[k]), float(edges[k + 2])
                best, knots = ratio[k], LocalKnots(*divmod(t, trials.n_units), *place, n, turn)
        local_knots += [knots] if knots else []
    return local_knots


def _fano_factor(span: np.ndarray, trial: np.ndarray, n_trials: float) -> float:
    """The variance over trials of a span's count, over its mean: at most 1, and erring upwards.

    `span` and `trial` (event,) are in the order of the trials and, within each, of time.
    """
    if n_trials < 2 or not len(span):
        return 1.0
    opens = np.flatnonzero(np.r_[True, (np.diff(span) != 0) | (np.diff(trial) != 0), True])
    counts, sums = np.diff(opens), np.bincount(span - span.min())
    fano = (n_trials * (counts @ counts) - sums @ sums) / ((n_trials - 1) * len(span))
    error = np.sqrt(2 * (sums @ sums) / (n_trials - 1)) / len(span)
    return float(np.clip(fano + 2 * error, LEAST_FANO, 1))
