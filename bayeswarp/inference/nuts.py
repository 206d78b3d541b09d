"""Sampling by nutpie's NUTS, with the chains in threads."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc
from tqdm import tqdm

from bayeswarp.inference.compiled import Density, density
from bayeswarp.inference.pilot import Pilot
from bayeswarp.inference.sampling import Sampling
from bayeswarp.model.draws import Draws

LARGE, HUGE = 1500, 10_000  # parameters past which a third, and a second, effort is the user's call
STATISTICS = ["diverging", "depth", "n_steps", "step_size", "logp", "energy"]


class Effort(NamedTuple):
    """How hard each chain works."""

    draws: int
    tune: int
    target_accept: float
    max_depth: int


def efforts(pilot: Pilot, sampling: Sampling) -> list[Effort]:
    """List the efforts to try in turn until one converges; only one, if the user has set it.

    In the pilot's coordinates the posterior is nearly normal, and a quarter of an orbit gives an
    independent draw. NUTS by itself runs half an orbit, which costs twice as much and mixes the
    tails worse, so the first effort stops it there. Steps shrink as the fourth root of the size.
    """

    def each_chain(draws: int) -> int:
        return -(-draws // sampling.chains)

    if sampling.draws or sampling.target_accept:
        return [Effort(sampling.draws or each_chain(4000), 300, sampling.target_accept or 0.9, 8)]
    size = pilot.warps.size + pilot.templates.coefficients.size
    quarter_orbit = max(3, round(np.log2(2.3 * size**0.25)))
    ladder = [
        Effort(each_chain(2400), 150, 0.8, quarter_orbit),
        Effort(each_chain(3600), 150, 0.87, quarter_orbit + 1),
        Effort(each_chain(6000), 300, 0.97, quarter_orbit + 2),
    ]
    return ladder[: 1 + (size < HUGE) + (size < LARGE)]


def sample(
    pilot: Pilot, effort: Effort, sampling: Sampling, rng: np.random.Generator
) -> tuple[Draws, xr.Dataset]:
    """Sample the posterior, and give the draws with the sampler's statistics."""
    chains, progress = sampling.chains, sampling.progress
    target = density(pilot.design, pilot.coordinates())
    shapes = {name: x.shape for name, x in target.parameters(np.zeros(target.size)).items()}

    def flat_parameters(point: np.ndarray) -> dict[str, np.ndarray]:
        return {name: value.ravel() for name, value in target.parameters(point).items()}

    model = from_pyfunc(
        target.size,
        lambda: target,
        lambda *seeds: flat_parameters,
        expanded_dtypes=[np.dtype(float)] * len(shapes),
        expanded_shapes=[(int(np.prod(shape)),) for shape in shapes.values()],
        expanded_names=list(shapes),
        make_initial_point_fn=_starting_point(target),
    )
    with tqdm(
        total=chains * (effort.tune + effort.draws),
        desc="Sampling",
        unit=" draws",
        disable=not progress,
    ) as bar:

        def report(states: list[Any]) -> None:
            bar.update(sum(state.finished_draws for state in states) - bar.n)

        # Waiting here, and not in nutpie, lets Ctrl-C through: nutpie would return half a trace.
        sampler = nutpie.sample(
            model,
            draws=effort.draws,
            tune=effort.tune,
            chains=chains,
            cores=min(sampling.cores, chains),
            seed=int(rng.integers(2**62)),
            target_accept=effort.target_accept,
            maxdepth=effort.max_depth,
            save_warmup=False,
            progress_bar=False,
            progress_callback=report if progress else None,
            progress_rate=500,
            blocking=False,
        )
        try:
            trace = sampler.wait()
        except BaseException:
            sampler.cancel()
            raise
        bar.update(bar.total - bar.n)
    sampled = {name: trace.posterior[name].to_numpy().reshape(-1, *shapes[name]) for name in shapes}
    statistics = trace.sample_stats.to_dataset()[STATISTICS].drop_attrs()
    return Draws.of(pilot.design, sampled, rng), statistics


def _starting_point(target: Density) -> Callable[[int], np.ndarray]:
    """Start chains apart: up to three of the pilot fit's standard deviations in every direction."""
    peak = target(np.zeros(target.size))[0]

    def start(seed: int) -> np.ndarray:
        point = np.random.default_rng(seed).uniform(-3, 3, target.size)
        # In a silence a normal deviation can be an absurd rate, from which no chain recovers.
        for _ in range(20):
            if target(point)[0] > peak - 5 * target.size:
                break
            point *= 0.8
        return point

    return start
