"""Convergence, judged on what users read: the templates and the warps."""

from dataclasses import dataclass
from itertools import batched

import numpy as np

from bayeswarp.inference.tuning import SILENT
from bayeswarp.model.draws import Draws, pieces
from bayeswarp.model.families import CELLS
from bayeswarp.threads import MOST_SHARES, spread

TEMPLATE_GRID = np.linspace(0.02, 0.98, 49)
WARP_GRID = np.linspace(0.1, 0.9, 9)
TEMPLATE_RHAT, WARP_RHAT, TEMPLATE_ESS = 1.01, 1.05, 400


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
    """

    template_rhat: float
    warp_rhat: float
    min_ess: float
    divergences: int

    @property
    def max_rhat(self) -> float:
        """The largest R-hat of all."""
        return max(self.template_rhat, self.warp_rhat)

    @property
    def shortfalls(self) -> list[str]:
        """Each criterion that is not met, in words."""
        criteria = {
            f"R-hat is {self.template_rhat:.3f} on the template (at most {TEMPLATE_RHAT})": (
                self.template_rhat <= TEMPLATE_RHAT
            ),
            f"R-hat is {self.warp_rhat:.3f} on the warps (at most {WARP_RHAT})": (
                self.warp_rhat <= WARP_RHAT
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


def diagnose(draws: Draws, diverging: np.ndarray) -> tuple[Diagnostics, np.ndarray]:
    """Judge draws, given their divergences (chain, draw).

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
    diagnostics = Diagnostics(
        template_rhat=float(max(template_rhat)),
        warp_rhat=float(trial_rhat.max()),
        min_ess=float(min(ess)),
        divergences=int(diverging.sum()),
    )
    return diagnostics, trial_rhat
