"""Convergence, judged on what users read: templates, warps, their scales and the effects."""

from dataclasses import dataclass
from itertools import batched
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayeswarp.inference.tuning import SILENT
from bayeswarp.model.draws import Draws, pieces
from bayeswarp.model.families import CELLS
from bayeswarp.threads import MOST_SHARES, spread

TEMPLATE_GRID = np.linspace(0.02, 0.98, 49)
WARP_GRID = np.linspace(0.1, 0.9, 9)
TEMPLATE_RHAT, WARP_RHAT, TEMPLATE_ESS = 1.01, 1.05, 400
ARVIZ_NAMES = {"lp": "logp", "tree_depth": "depth"}
SCALES = ("warp_scale", "effects", "gain_spread", "shared_gain", "action_odds")


@dataclass(frozen=True)
class Diagnostics:
    """How well the sampler did.

    Attributes
    ----------
    template_rhat, warp_rhat : float
        The largest rank-normalised R-hat: at 49 times inside each template, leaving out silences,
        and at 9 inside each trial. They should be at most 1.01 and 1.05.
    min_ess : float
        The smallest bulk effective sample size on the templates. It should be at least 400.
    divergences : int
        There should be none.
    scale_rhat : float or None
        The largest R-hat of the warps' scales, the effects, the gains' spread and the action. It
        should be at most 1.05. Fits that were saved before format 3 have none.
    """

    template_rhat: float
    warp_rhat: float
    min_ess: float
    divergences: int
    scale_rhat: float | None = None

    @property
    def max_rhat(self) -> float:
        """The largest R-hat of all."""
        return max(self.template_rhat, self.warp_rhat, self.scale_rhat or 0)

    @property
    def shortfalls(self) -> list[str]:
        """Each criterion that is not met, in words."""
        scales = self.scale_rhat or 1.0
        criteria = {
            f"R-hat is {self.template_rhat:.3f} on the template (at most {TEMPLATE_RHAT})": (
                self.template_rhat <= TEMPLATE_RHAT
            ),
            f"R-hat is {self.warp_rhat:.3f} on the warps (at most {WARP_RHAT})": (
                self.warp_rhat <= WARP_RHAT
            ),
            f"R-hat is {scales:.3f} on the scales and effects (at most {WARP_RHAT})": (
                scales <= WARP_RHAT
            ),
            f"the effective sample size is {self.min_ess:.0f} (at least {TEMPLATE_ESS})": (
                self.min_ess >= TEMPLATE_ESS
            ),
            f"{self.divergences} of the draws diverged (none should)": self.divergences == 0,
        }
        return [words for words, met in criteria.items() if not met]

    @property
    def converged(self) -> bool:
        """Whether every criterion is met."""
        return not self.shortfalls


def shortage(found: Diagnostics) -> float:
    """Guess how many times longer the chains must be: R-hat less 1 falls as one over the length."""
    others = max(found.warp_rhat, found.scale_rhat or 0)
    return max((found.template_rhat - 1) / (TEMPLATE_RHAT - 1), (others - 1) / (WARP_RHAT - 1))


class Sampled(NamedTuple):
    """Draws from several chains, with their judgement."""

    draws: Draws
    statistics: xr.Dataset
    diagnostics: Diagnostics
    trial_rhat: np.ndarray
    tune: int  # iterations of each chain that were discarded
    target_accept: float | None = None
    max_depth: int | None = None


def labelled_statistics(statistics: dict[str, np.ndarray]) -> xr.Dataset:
    """Label a sampler's statistics (chain, draw), under ArviZ's names too."""
    named = statistics | {"depth": np.frexp(statistics["n_steps"])[1].astype(np.int64)}
    named |= {alias: named[name] for alias, name in ARVIZ_NAMES.items()}
    coords = dict(zip(("chain", "draw"), map(range, named["logp"].shape), strict=True))
    return xr.Dataset({name: (("chain", "draw"), x) for name, x in named.items()}, coords)


def diagnose(
    draws: Draws, diverging: np.ndarray, *others: np.ndarray
) -> tuple[Diagnostics, np.ndarray]:
    """Judge draws, given their divergences (chain, draw). Any `others` are judged as scales.

    Also returns the largest R-hat of each trial's warp.
    """
    from arviz_stats.base import array_stats

    def by_chain(values: np.ndarray) -> np.ndarray:
        return np.moveaxis(values.reshape(*diverging.shape, -1), -1, 0)

    def rhat(values: np.ndarray) -> np.ndarray:
        series = by_chain(values)
        if len(diverging) == 1:  # one chain is compared with itself, half against half
            series = series[..., : series.shape[-1] // 2 * 2].reshape(len(series), 2, -1)
        varies = np.ptp(series, axis=(1, 2)) > 1e-12
        result = np.ones(len(series))
        if varies.any():
            result[varies] = array_stats.rhat(series[varies])
        return np.nan_to_num(result, nan=np.inf)

    def of_template(template: np.ndarray) -> tuple[float, float]:
        median, upper = np.quantile(template, [0.5, 0.975], axis=0)
        floor = SILENT * median.max()
        floored = np.maximum(template[:, upper >= floor], floor)
        return rhat(floored).max(), np.nan_to_num(array_stats.ess(by_chain(floored))).min()

    def of_trials(rows: slice) -> np.ndarray:
        return rhat(draws.warps(WARP_GRID, rows)).reshape(-1, len(WARP_GRID)).max(axis=1)

    design, templates = draws.design, (x for _, x in draws.each_template(TEMPLATE_GRID))
    each = [spread(of_template, batch) for batch in batched(templates, MOST_SHARES)]
    template_rhat, ess = np.concatenate(each).T
    rows = pieces(design.trials.n_trials, len(draws) * max(design.basis.cells, CELLS))
    trial_rhat = np.concatenate(spread(of_trials, rows))
    scales = (*(draws.terms[name] for name in SCALES), *others)
    diagnostics = Diagnostics(
        template_rhat=float(max(template_rhat)),
        warp_rhat=float(trial_rhat.max()),
        min_ess=float(min(ess)),
        divergences=int(diverging.sum()),
        scale_rhat=float(max((rhat(x).max() for x in scales if x.size), default=1.0)),
    )
    return diagnostics, trial_rhat
