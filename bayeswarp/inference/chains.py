"""Running chains in threads: their starts, their warm-up, and going on until they converge."""

import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayeswarp.inference import tuning
from bayeswarp.inference.convergence import Sampled, diagnose, labelled_statistics, shortage
from bayeswarp.inference.posterior import Posterior
from bayeswarp.inference.sampler.hamiltonian import Frame, Transition
from bayeswarp.inference.sampling import Sampling, dispersed_start
from bayeswarp.inference.search import Found
from bayeswarp.progress import tqdm

STATISTICS = Transition._fields[2:]

logger = logging.getLogger("bayeswarp")


class Kernel(NamedTuple):
    """How every chain moves."""

    step: float
    frame: Frame
    target_accept: float
    reach: float = 1.0  # multiplies `TRAJECTORY`

    def lengthened(self, efficiency: float) -> "Kernel":
        """Suit the slowest direction, given its effective draws for each draw.

        It moves as a random walk, whose efficiency follows the square of a trajectory's length.
        """
        reach = self.reach * np.sqrt(tuning.EFFICIENCY / max(efficiency, 1e-6))
        return self._replace(reach=float(np.clip(reach, self.reach, tuning.MOST_REACH)))

    @property
    def max_depth(self) -> int:
        """The binary digits in the most steps that a trajectory can take."""
        longest = self.reach * tuning.TRAJECTORY[1]
        return _steps(longest, self.step * tuning.STEP_JITTER[0]).bit_length()


def _steps(length: float, step: float) -> int:
    return int(np.clip(np.round(length / step), 1, tuning.MOST_STEPS))


class Run(NamedTuple):
    """Consecutive iterations of every chain."""

    points: np.ndarray  # (chain, draw, coordinate)
    statistics: np.ndarray  # (chain, draw, statistic) `STATISTICS`, and then the step
    gradients: np.ndarray  # (chain, 2, coordinate) and their squares, summed over the warm-up


def sample(found: Found, sampling: Sampling, centre: str, rng: np.random.Generator) -> Sampled:
    """Sample until the chains converge or clearly will not, or for the draws that the user set.

    Chains that mix too slowly go on, with longer trajectories. Chains that diverge are tuned to
    smaller steps, and their draws so far are dropped.
    """
    posterior = Posterior.of(found)
    chains = Chains(posterior, sampling, rng.spawn(sampling.chains))
    targets, lengths = sampling.targets, [-(-draws // sampling.chains) for draws in tuning.RUNS]
    if sampling.draws:
        lengths = [sampling.draws] * len(targets)
    elif posterior.size > tuning.LARGE:
        lengths = lengths[:3]
    # For a standard normal, steps shrink as the fourth root of the size.
    kernel = chains.warmed_up(Kernel(posterior.size**-0.25, posterior.frame, targets.pop(0)))
    runs: list[Run] = []
    for attempt, length in enumerate(lengths, start=1):
        runs.append(chains.run(kernel, length))
        points = np.concatenate([run.points for run in runs], axis=1)
        statistics = _labelled(np.concatenate([run.statistics for run in runs], axis=1))
        draws = posterior.draws(np.concatenate(points), rng).centred(centre)
        diagnostics, trial_rhat = diagnose(draws, statistics["diverging"].to_numpy())
        logger.debug("Steps of %.2f gave %s", kernel.step, diagnostics)
        most = points.shape[1] + sum(lengths[attempt:])
        hopeless = attempt > 1 and shortage(diagnostics) * points.shape[1] > tuning.HOPELESS * most
        last = not targets if diagnostics.divergences else sampling.draws
        if diagnostics.converged or hopeless or last or attempt == len(lengths):
            break
        if diagnostics.divergences:
            logger.info("Some draws diverged: sampling again, with smaller steps.")
            kernel, runs = chains.warmed_up(kernel._replace(target_accept=targets.pop(0))), []
        else:
            logger.info("Not yet converged: sampling on.")
            kernel = kernel.lengthened(diagnostics.min_ess / len(draws))
    return Sampled(
        draws,
        statistics,
        diagnostics,
        trial_rhat,
        sum(tuning.WARM_UP),
        kernel.target_accept,
        kernel.max_depth,
    )


@dataclass(eq=False)
class Chains:
    """The chains' states. Each has its own random numbers, so threads do not change the draws."""

    posterior: Posterior
    sampling: Sampling
    rngs: list[np.random.Generator]
    points: list[np.ndarray] = field(init=False)

    def __post_init__(self) -> None:
        self.points = [self._start(rng) for rng in self.rngs]

    def _start(self, rng: np.random.Generator) -> np.ndarray:
        """Start away from the pilot, and in any of a trial's modes."""
        posterior, point = self.posterior, dispersed_start(self.posterior, rng)
        return posterior.jumped(point, rng, scatter=True) if posterior.jumping.size else point

    def warmed_up(self, kernel: Kernel) -> Kernel:
        """Fit the step, and each coordinate's centre and scale, to all chains together.

        The scale is the geometric mean of the draws' deviation and of one over their gradients',
        which is exact for a normal distribution from few draws (Seyboldt et al., nutpie).
        """
        for stage, length in enumerate(tuning.WARM_UP):
            run = self.run(kernel, length, adapt=True)
            kernel = kernel._replace(
                step=np.exp(np.log(run.statistics[:, length // 2 :, -1]).mean())
            )
            if stage == 1:
                pull, (mean, square) = kernel.frame.pull, run.gradients.mean(axis=0) / length
                # A jump says nothing of a mode's width.
                variance = np.where(pull, run.points.var(axis=(0, 1)), 1)
                scale = ((variance + 1e-6) / (square - mean**2 + 1e-6)) ** 0.25
                centre = run.points.mean(axis=(0, 1)) + scale**2 * mean
                kernel = kernel._replace(frame=Frame(centre, scale, pull))
        return kernel

    def run(self, kernel: Kernel, length: int, adapt: bool = False) -> Run:
        """Move every chain on. With `adapt`, each also moves its step towards the target."""
        n_chains, size, stop = len(self.rngs), self.posterior.size, threading.Event()
        run = Run(
            np.empty((n_chains, length, size)),
            np.empty((n_chains, length, len(STATISTICS) + 1)),
            np.zeros((n_chains, 2, size)),
        )
        words, quiet = "Warming up" if adapt else "Sampling", not self.sampling.progress
        bar = tqdm(
            total=n_chains * length, desc=words, unit=" draws", disable=quiet, leave=not adapt
        )

        def advance(chain: int) -> None:
            posterior, rng, point, step = (
                self.posterior,
                self.rngs[chain],
                self.points[chain],
                kernel.step,
            )
            logp, gradient = posterior(point)
            for n in range(length):
                if stop.is_set():
                    return
                if posterior.jumping.size:
                    point = posterior.jumped(point, rng)
                    logp, gradient = posterior(point)
                own = step * rng.uniform(*tuning.STEP_JITTER)
                luck = rng.standard_normal(size), rng.exponential()
                n_steps = _steps(kernel.reach * rng.uniform(*tuning.TRAJECTORY), own)
                moved = posterior.transition(
                    point, gradient, logp, *luck, own, n_steps, kernel.frame
                )
                point, gradient, logp = moved[:3]
                run.points[chain, n], run.statistics[chain, n] = point, (*moved[2:], step)
                if adapt:  # by Robbins and Monro's rule
                    error = (moved.acceptance_rate - kernel.target_accept) / np.sqrt(
                        1 - kernel.target_accept
                    )
                    step *= np.exp(max(error, -2) / np.sqrt(n + 2))
                    run.gradients[chain] += gradient, gradient**2
                bar.update()
            self.points[chain] = point

        with bar, ThreadPoolExecutor(min(self.sampling.cores, n_chains)) as threads:
            try:
                list(threads.map(advance, range(n_chains)))
            finally:
                stop.set()
        return run


def _labelled(statistics: np.ndarray) -> xr.Dataset:
    types, names = {"n_steps": np.int64, "diverging": bool}, (*STATISTICS, "step_size")
    return labelled_statistics(
        {name: statistics[..., k].astype(types.get(name, float)) for k, name in enumerate(names)}
    )
