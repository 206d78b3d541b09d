"""The integrator over a trial's warp: a mixture that covers its posterior, and particles from it.

The mixture is built by increments, each where the others cover worst (Raftery and Bao 2010). It is
the proposal of importance sampling and of the chains' jumps alike.
"""

from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy.special import logsumexp, softmax

from bayeswarp.inference.sampler import moves
from bayeswarp.inference.warp_modes import Modes, WarpPosterior
from bayeswarp.model.kernel.arrays import as_kernel_takes
from bayeswarp.model.kernel.jit import pointer
from bayeswarp.model.kernel.trials import score
from bayeswarp.model.student import NORMAL, student_log_density
from bayeswarp.model.whitening import Axes, Whitening

FROM_PRIOR = 0.05  # the prior's share of a mixture, which bounds the weights
VISITS, INCREMENTS = 48, 8  # warps that show where the posterior lies, and components put on them


class Particles(NamedTuple):
    """A weighted sample of each row's warp. The mean weight is the row's marginal likelihood."""

    warps: np.ndarray  # (row, particle, warp basis)
    log_weight: np.ndarray  # (row, particle)

    @property
    def log_evidence(self) -> np.ndarray:
        """The log marginal likelihood (row,)."""
        return logsumexp(self.log_weight, axis=1) - np.log(self.log_weight.shape[1])

    @property
    def ess(self) -> np.ndarray:
        """Kish's effective sample size (row,)."""
        return 1 / (softmax(self.log_weight, axis=1) ** 2).sum(axis=1)

    @property
    def error(self) -> np.ndarray:
        """The Monte Carlo standard error (row,) of `log_evidence`."""
        return np.sqrt((1 / self.ess - 1 / self.log_weight.shape[1]).clip(0))

    @property
    def pareto_k(self) -> np.ndarray:
        """The shape (row,) of the weights' tail. Over 0.7, their mean is unreliable."""
        from arviz_stats.base import array_stats

        return array_stats.psislw(-self.log_weight.clip(self.log_evidence[:, None] - 700))[1]

    def resampled(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw warps (n, row, warp basis) of equal weight."""
        picked = [rng.choice(len(w), n, p=w) for w in softmax(self.log_weight, axis=1)]
        return self.warps[np.arange(len(picked)), np.transpose(picked)]


class Mixture(NamedTuple):
    """Components (row, component) of Student's t, whose axes follow the prior's mean and scales."""

    whitening: Whitening
    share: np.ndarray

    @classmethod
    def of(
        cls,
        posterior: WarpPosterior,
        rows: np.ndarray,
        modes: Modes,
        visited: np.ndarray | None = None,
    ) -> "Mixture":
        """Cover the prior, the `modes`, and warps (row, visit, warp basis) that were `visited`."""
        mean, scale, each = posterior.mean[rows, None], posterior.scale, np.arange(len(rows))
        sources = [*modes.warps.swapaxes(0, 1)]
        parts = [
            posterior.whitening(x, rows, precision)
            for x, precision in zip(sources, modes.precision.swapaxes(0, 1), strict=True)
        ]
        if visited is not None:
            value, covered = posterior.at_each(visited, rows), np.full(visited.shape[:2], -np.inf)
            for n in range(INCREMENTS):
                added = _log_densities(
                    _stacked(parts[-1:] if n else parts).given(mean, scale), visited
                )
                covered = np.logaddexp(covered, logsumexp(added, axis=1))
                worst = (value - covered).argmax(axis=1)
                sources.append(visited[each, worst])
                value[each, worst] = -np.inf
                parts.append(posterior.whitening(sources[-1], rows))
        at = np.stack(sources, axis=1)
        used = np.ones(at.shape[:2], bool)
        used[:, : modes.warps.shape[1]] = np.isfinite(modes.log_mass)
        overlap = _log_densities(_stacked(parts).given(mean, scale), at)
        mass = posterior.at_each(at, rows) - logsumexp(overlap, axis=1, b=used[..., None])
        share = softmax(np.where(used, mass / 2, -np.inf), axis=1)  # flattened, as masses are rough
        share = np.column_stack([(1 - FROM_PRIOR) * share, np.full(len(rows), FROM_PRIOR)])
        information, pull, weight = parts[0]
        return cls(_stacked([*parts, Whitening(0 * information, 0 * pull, weight**0)]), share)

    def drawn(
        self, mean: np.ndarray, scale: np.ndarray, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw warps (row, n, warp basis), with their log-density (row, n).

        The prior has the `mean` (row, warp basis) and the `scale` (warp basis,).
        """
        axes, rows = self.whitening.given(mean[:, None], scale), np.arange(len(mean))
        strata = (np.arange(n) + rng.random((len(rows), 1))) / n
        which = (strata[:, None] >= self.share.cumsum(axis=1)[:, :-1, None]).sum(axis=1)
        points = rng.standard_t(moves.TAILS, (*which.shape, mean.shape[-1]))
        warps = (axes.centre[:, :, None] + points[:, None] @ axes.root.mT)[
            rows[:, None], which, range(n)
        ]
        return warps, logsumexp(_log_densities(axes, warps), axis=1, b=self.share[..., None])

    def particles(
        self, posterior: WarpPosterior, rows: np.ndarray, n: int, rng: np.random.Generator
    ) -> Particles:
        """Weigh n draws for each of the trials `rows`."""
        warps, log_proposal = self.drawn(posterior.mean[rows], posterior.scale, n, rng)
        return Particles(warps, posterior.at_each(warps, rows) - log_proposal)


class Walkers(NamedTuple):
    """One Markov chain for the warp of each of some trials. Its arrays change in place."""

    trials: np.ndarray  # (row,)
    warps: np.ndarray  # (row, warp basis)
    angles: np.ndarray  # (row,) as in `moves.move`

    @classmethod
    def at(cls, trials: np.ndarray, warps: np.ndarray) -> "Walkers":
        """Start from given warps."""
        return cls(trials.astype(np.int64), np.array(warps, order="C"), np.ones(len(trials)))

    def move(
        self,
        posterior: WarpPosterior,
        mixture: Mixture,
        rng: np.random.Generator,
        rows: np.ndarray | None = None,
        repeats: np.ndarray | int = 1,
        adaptation: float = 0.0,
    ) -> None:
        """Move some `rows`, by default all."""
        design, n = posterior.design, len(self.trials)
        given = moves.Given(
            posterior.tables,
            posterior.noise,
            design.data,
            as_kernel_takes(posterior.mean),
            as_kernel_takes(posterior.scale),
            tails=float(min(design.model.warp_tails, NORMAL)),
            power=float(design.tempering.power),
        )
        arguments = (
            self.warps,
            np.arange(n) if rows is None else np.array(rows),
            self.trials,
            np.full(n, repeats),
            tuple(map(as_kernel_takes, (*mixture.whitening, mixture.share))),
            self.angles,
            float(adaptation),
            given,
            rng,
        )
        if not _compiled:
            kernel = score_pointer(*map(numba.typeof, given[:3]))
            _compiled[:] = (
                moves.move.compile(tuple(map(numba.typeof, (*arguments, kernel)))),
                kernel,
            )
        _compiled[0](*arguments, _compiled[1])


_compiled: list[Any] = []  # `moves.move` at its one signature, which spares each call the look-up


@cache
def score_pointer(tables: Any, noise: Any, data: Any) -> Any:
    """The compiled likelihood, to pass to other compiled functions."""
    return pointer(score, tables, numba.float64[:, ::1], numba.int64[::1], noise, data, numba.int64)


def explore(
    posterior: WarpPosterior, rows: np.ndarray, modes: Modes, rng: np.random.Generator
) -> Mixture:
    """Walk from each trial's modes, and cover what was visited."""
    mixture, walkers = Mixture.of(posterior, rows, modes), Walkers.at(rows, modes.warps[:, 0])
    visited = []
    for n in range(VISITS):
        walkers.move(posterior, mixture, rng, adaptation=(n + 1) ** -0.5)
        visited.append(walkers.warps.copy())
    return Mixture.of(posterior, rows, modes, np.stack(visited, axis=1))


def _stacked(parts: list[Whitening]) -> Whitening:
    return Whitening._make(np.stack(x, axis=1) for x in zip(*parts, strict=True))


def _log_densities(axes: Axes, warps: np.ndarray) -> np.ndarray:
    """Each component's log-density (row, component, n) at warps (row, n, warp basis)."""
    points = (warps[:, None] - axes.centre[:, :, None]) @ axes.inverse_root.mT
    peak = warps.shape[-1] * student_log_density(np.zeros(1), np.ones(1), moves.TAILS)
    spread = np.log(np.prod(1 + points**2 / moves.TAILS, axis=-1))
    return peak - (moves.TAILS + 1) / 2 * spread - axes.log_volume[..., None]
