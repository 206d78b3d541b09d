"""The estimators that an entrant is set beside. Each takes a `Case` and a generator."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.random import Generator

from alignment import estimate_intensity
from alignment.warps import Array
from bayeswarp.analysis.fitting import fit
from bayeswarp.benchmark.scenarios import TIME, Case
from bayeswarp.benchmark.scores import LEVEL, Estimate
from bayeswarp.data.trials import Trials
from bayeswarp.model.priors import Priors
from bayeswarp.modelling import Model

BANDWIDTHS = (0.006, 0.01, 0.015, 0.02, 0.03, 0.04, 0.06, 0.1, 0.2)
AUTO = Model(warp="auto")


def posterior(model: Model | None, method: str, case: Case, rng: Generator) -> Estimate:
    """A fit's summary. With no model, it is that of the family which made the data."""
    # The bandwidth is that of the paper's estimate beside the fit, which is not scored.
    fitted = fit(case.trials, model or case.model, method=method, bandwidth=0.02, cores=1, rng=rng)
    summary = fitted.summary(LEVEL)
    if fitted.diagnostics:
        summary["converged"] = fitted.diagnostics.converged
    if fitted.ranking is not None:
        summary["claims_warping"] = fitted.model.warp != "none"
    return summary


def paper(case: Case, rng: Generator) -> Iterator[Estimate]:
    """The paper's estimate with bootstrap bands, and then both its variants at fixed bandwidths."""
    yield fit(case.trials, method="alignment", rng=rng).summary(LEVEL)
    for method, bandwidth in product(("karcher", "nonnegative"), BANDWIDTHS):
        yield _kernel_estimate(case.trials, method=method, bandwidth=bandwidth)


def _kernel_estimate(trials: Trials, **options: Any) -> Estimate:
    """Each unit's template by itself, and the warps of the units pooled."""

    def estimated(name: str, unit: Any, rows: np.ndarray) -> Array:
        trains = trials.trains(unit)
        stretched = [trains[i] / trials.stop[i] for i in rows]
        if not any(map(len, stretched)):
            return TIME * (name == "warp")
        return estimate_intensity(stretched, **options)[name].to_numpy()

    templates, warps = [], np.empty((trials.n_trials, len(TIME)))
    for condition in np.unique(trials.condition_index):
        rows = np.flatnonzero(trials.condition_index == condition)
        units = [None] if trials.units is None else trials.units
        templates += [estimated("intensity", unit, rows) for unit in units]
        warps[rows] = estimated("warp", None, rows)
    return {"intensity": templates, "warp": warps}


ESTIMATORS: dict[str, Callable[[Case, Generator], Any]] = {
    "auto": partial(posterior, AUTO, "auto"),
    "named": partial(posterior, None, "auto"),
    "laplace": partial(posterior, AUTO, "laplace"),
    "untempered": partial(posterior, replace(AUTO, priors=Priors(discount=0)), "laplace"),
    "poisson": partial(posterior, replace(AUTO, noise="poisson"), "laplace"),
    "none": partial(posterior, Model(warp="none"), "laplace"),
    "paper": paper,
}
