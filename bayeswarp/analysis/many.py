"""One model, fitted to many data sets."""

import warnings
from collections.abc import Iterable
from concurrent.futures import Executor
from functools import partial
from typing import Any

from alignment.simulation import Seed
from bayeswarp.analysis import advice
from bayeswarp.analysis.fitting import fit
from bayeswarp.data.trials import Trials
from bayeswarp.errors import FitWarning, InputError, holding_doubts
from bayeswarp.modelling import Model
from bayeswarp.parallel import map_tasks, spawn_seeds
from bayeswarp.result.fit import Fit


def fit_many(
    datasets: Iterable[Trials],
    model: Model | None = None,
    *,
    executor: Executor | None = None,
    progress: bool = False,
    rng: Seed = None,
    **options: Any,
) -> list[Fit]:
    """Fit one model to each of several data sets, side by side.

    Parameters
    ----------
    datasets : iterable of Trials
    model : Model, optional
    executor : concurrent.futures.Executor, optional
        Such as `open_executor` gives; by default local processes. The results do
        not depend on it. A script that starts processes needs ``if __name__ == "__main__":``.
    progress : bool
        Whether to show a progress bar on standard error.
    rng : int or numpy.random.Generator, optional
        Gives each fit a seed of its own, which its `settings` record.
    **options
        `method`, `centre`, `bandwidth`, `draws` and `chains`, as in `fit`.

    Returns
    -------
    list of Fit
        In the order of `datasets`.

    Examples
    --------
    >>> from bayeswarp import open_executor
    >>> from alignment.examples import paper_simulation
    >>> datasets = [Trials.from_arrays(paper_simulation(rng=seed).trains) for seed in (0, 1)]
    >>> with open_executor(workers=1) as executor:
    ...     fits = fit_many(datasets, method="laplace", executor=executor, rng=0)
    >>> len(fits)
    2
    """
    datasets = list(datasets) if isinstance(datasets, Iterable) else []
    if not datasets or not all(isinstance(trials, Trials) for trials in datasets):
        raise InputError("fit_many takes a list of Trials. For one data set, use fit.")
    tasks = zip(datasets, spawn_seeds(rng, len(datasets)), strict=True)
    fits = map_tasks(partial(_fit_task, model, options), tasks, executor, progress=progress)
    for position, result in enumerate(fits):
        for doubt in result.warnings:
            if doubt != advice.APPROXIMATE and doubt not in result.trials.notes:
                warnings.warn(f"Data set {position}: {doubt}", FitWarning, stacklevel=2)
    return fits


def fit_in_worker(trials: Trials, model: Model | None, seed: int, **options: Any) -> Fit:
    """Fit on one core, and leave it to the caller to pass on the fit's warnings."""
    with holding_doubts():
        return fit(trials, model, **{"cores": 1, **options}, rng=seed)


def _fit_task(model: Model | None, options: dict[str, Any], task: tuple[Trials, int]) -> Fit:
    trials, seed = task
    return fit_in_worker(trials, model, seed, **options)
