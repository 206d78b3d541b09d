"""How much of the variation from trial to trial is timing, how much gain, and how much noise."""

import numpy as np
import pandas as pd

from alignment.warps import evaluate, identity
from bayeswarp.model.draws import Draws, pieces
from bayeswarp.model.families import CELLS
from bayeswarp.model.noise import running
from bayeswarp.result.answers import ENDS, PLACES
from bayeswarp.result.bands import interval

SOURCES = ["timing", "gain", "other"]
BINS = 10
DRAWS = 200


def variation(draws: Draws, level: float, rng: np.random.Generator) -> pd.DataFrame:
    r"""Share out the variance, between trials, of the counts in each tenth of a trial.

    Returns
    -------
    pandas.DataFrame
        `mean`, `lower` and `upper` over the draws, of the shares `timing`, `gain` and `other`,
        which sum to 1, and of `other_over_poisson`, which is about 1 for a Poisson process.

    Notes
    -----
    In one draw, let a train have the gain :math:`g`, and in one tenth the count :math:`N`, where
    the warped template expects :math:`m` and the unwarped one :math:`m_0`. The three parts are

    .. math:: \sum (d - \bar d)^2, \qquad \sum (g m - m)^2, \qquad \sum (N - g m)^2

    with :math:`d = m - m_0`, and :math:`\bar d` its mean over a condition's trials. Sums are over
    tenths and trains, each divided by its unit's mean count so that busy units do not drown the
    others. A Poisson process would make the third :math:`\sum g m`. In shorter bins, the other
    noise would have a larger share. The absence of a response counts as gain.
    """
    design, trials, draws = draws.design, draws.design.trials, draws.for_sums(DRAWS)
    counts = np.zeros((trials.n_trials, BINS, trials.n_units))
    tenth = np.minimum((design.position * BINS).astype(int), BINS - 1)
    np.add.at(counts, (trials.trial_index, tenth, trials.unit_index), 1)
    events = trials.counts.sum(axis=0)
    weight = trials.observed * (events > 0) * trials.observed.sum(axis=0) / np.maximum(events, 1)
    watched = np.maximum(design.membership @ trials.observed, 1)[:, None]
    edges = design.uncarried(identity(BINS + 1), np.arange(trials.n_trials)[:, None])
    spans = (np.diff(edges) * design.placement[:, 2:])[:, None] * trials.observed[..., None]
    sums = np.empty((len(draws), len(SOURCES) + 1))
    for d in range(len(draws)):
        draw = draws[[d]]
        warped, unwarped = (
            _expected(draw, x[0])
            for x in (draw.sampled_coefficients(), draw.offset[:, design.condition])
        )
        moved = (warped - unwarped) * ~draw.lapsed[0, :, None, None]
        moved -= (np.tensordot(design.membership, moved, 1) / watched)[design.condition]
        mean = (
            draw.with_lapses(warped.mT[None], spans)[0].mT
            * np.exp(draw.prior_mean(-1)[0])[:, None, None]
        )
        mean *= draw.gains(mean.sum(axis=1)[None], rng)[0, :, None]
        parts = moved**2, (mean - warped) ** 2, (counts - mean) ** 2, mean
        sums[d] = [np.vdot(part.sum(axis=1), weight) for part in parts]
    shares = sums[:, :-1] / sums[:, :-1].sum(axis=1, keepdims=True)
    values = interval(np.column_stack([shares, sums[:, -2] / sums[:, -1]]), level)
    return pd.DataFrame(values.T, [*SOURCES, "other_over_poisson"], ENDS)


def unresolved_timing(draws: Draws) -> float:
    """The warps' posterior variance as a share of their mean square delay, or NaN if none.

    It is 0 where every trial's warp is known, and 1 where the events say nothing about any.
    """
    design, draws = draws.design, draws.thinned(DRAWS)
    unsure = whole = 0.0
    for rows in pieces(design.trials.n_trials, len(draws) * design.basis.cells):
        placement = design.placement[rows]
        delays = draws.warps(PLACES, rows) - placement[:, :1] - placement[:, 1:2] * PLACES
        weight = draws.counted[:, rows].mean(axis=0)  # nothing is known of a lapse's timing
        unsure += (weight @ delays.var(axis=0)).sum()
        whole += (weight @ (delays**2).mean(axis=0)).sum()
    return float(unsure / whole) if design.basis.size and whole > 1e-20 else np.nan


def _expected(draw: Draws, coefficients: np.ndarray) -> np.ndarray:
    """The expected counts (trial, bin, unit) at gain 1, under warps (trial, warp basis)."""
    design, nodes = draw.design, draw.design.splines.nodes
    rate, step = design.tabulate(draw.log_intensity[0]).rate.mT, nodes[1] - nodes[0]
    before, after = np.split(step * (rate[:, 1:] + rate[:, :-1]) / 2, [len(nodes) // 2], axis=1)
    area = np.hstack([-running(before[:, ::-1])[:, :0:-1], running(after)])  # as the kernel's is
    expected = np.empty((design.trials.n_trials, BINS, design.shape[1]))
    for rows in pieces(len(expected), CELLS * design.shape[1]):
        condition = design.condition[rows, None]
        edges = evaluate(design.warps(coefficients[rows], rows), identity(CELLS + 1))
        place = (edges - nodes[0]) / step
        node = place.clip(0, len(nodes) - 2).astype(int)
        low, high = area[condition, node], area[condition, node + 1]
        cells = np.diff(low + (place - node)[..., None] * (high - low), axis=1)
        slope = np.maximum(design.slopes(edges, rows), 1e-12)
        cells *= slope[..., None] ** (draw.exponent[0] - 1)
        expected[rows] = cells.reshape(len(cells), BINS, -1, design.shape[1]).sum(axis=2)
    return expected * design.trials.observed[:, None]
