"""Which warp family and action predict held-out trials best."""

import warnings
from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pandas as pd

from alignment.simulation import Seed
from bayeswarp.analysis.cross_validation import CrossValidation
from bayeswarp.analysis.many import fit_in_worker
from bayeswarp.analysis.ranking import (
    FEWEST,
    UNLOCKED,
    beyond_landmarks,
    distinct_models,
    failures,
    is_locked,
    ranked,
    seeded_folds,
    verdict,
)
from bayeswarp.checks import check, verdicts
from bayeswarp.data.labels import counted, listing
from bayeswarp.data.trials import Trials
from bayeswarp.errors import FitWarning, InputError, require_choice, require_count
from bayeswarp.inference.predictive import DRAWS
from bayeswarp.model.design import Design
from bayeswarp.model.families import FAMILIES
from bayeswarp.model.formulas import covariates_of
from bayeswarp.model.specification import with_warp
from bayeswarp.modelling import Model
from bayeswarp.parallel import open_executor

FEW_TRIALS = 10
BURSTS = (
    "The events come in bursts, which warps can fit even where timing does not vary. "
    "So this comparison alone does not show that the trials are warped."
)


def compare(
    trials: Trials,
    model: Model | None = None,
    *,
    warps: Iterable[str] = tuple(FAMILIES),
    folds: int = 5,
    method: str = "laplace",
    executor: Executor | None = None,
    progress: bool = False,
    rng: Seed = None,
) -> pd.DataFrame:
    """Rank warp families and actions by cross-validation over trials.

    A held-out trial is scored by the predictive density of its event times, with its own warp
    integrated out.

    Parameters
    ----------
    trials : Trials
    model : Model, optional
        Gives the gain, the priors and the bases. Its warp and action are replaced. Each family
        takes those of its formulas that it has the part for. Those that can take its landmarks
        are tried both with and without them.
    warps : iterable of str
        The families to try, by default all. "none" is always among them.
    folds : int
        They are shuffled, and share out each condition evenly. At most one for each trial is made.
    method : {"laplace", "bayes"}
    executor : concurrent.futures.Executor, optional
        As in `fit_many`: by default local processes, which in a script needs
        ``if __name__ == "__main__":``. The results do not depend on it.
    progress : bool
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    pandas.DataFrame
        A row a model, best first: `warp`, `action`; `elpd`, the held-out log-density summed over
        trials; `elpd_diff`, that minus the best's, with its standard error `dse`; `over_none` and
        `over_none_se`, the same against no warping; and `mcse`, the Monte Carlo error of `elpd`.
        Each of `latency`, `stretch`, `gain_by` and `landmarks` that the model has is a column too,
        which says whether a row used it.

        Its `attrs` hold `warping`, true only if the best model beats "none" by over two standard
        errors; the `warp`, `action` and command-line `flags` to use; and the `verdict` in words,
        which says so, as does a warning, if the events show no response before alignment.
        `bursty` is true, with a warning, where warping is claimed of events that come in bursts
        under ``noise="poisson"``. A model whose fit fails comes last, as NaN, with a warning.

    Examples
    --------
    >>> from alignment.examples import paper_simulation
    >>> from bayeswarp import open_executor
    >>> trials = Trials.from_arrays(paper_simulation("mild", rng=0).trains)
    >>> with open_executor(workers=1) as executor:
    ...     table = compare(trials, warps=["smooth"], folds=2, executor=executor, rng=0)
    >>> table.attrs["flags"]
    '--warp smooth --action area'
    """
    require_choice("method", method, ("laplace", "bayes"))
    require_count("folds", folds, 2, 1_000_000)
    models = distinct_models(Model() if model is None else model, warps)
    _require_divisible(trials)
    covariates_of(trials, model or Model())  # refuses bad columns before any fit
    Design.of(trials, models[-1])  # and bad landmarks
    held_out = seeded_folds(trials, folds, rng)
    with nullcontext(executor) if executor else open_executor() as pool:
        validation = CrossValidation(trials, held_out, method, pool, progress)
        validation.add(models)
    outcomes = {each: validation.outcomes[each] for each in models}
    unconverged = [not x.converged for each in validation.tried.values() for x in each]
    table = ranked(outcomes)
    for doubt in failures(outcomes):
        warnings.warn(doubt, FitWarning, stacklevel=2)
    if failed := sum(unconverged):
        doubt = f"The sampler did not converge in {failed} of {counted(len(unconverged), 'fit')}."
        warnings.warn(f"{doubt} Their scores may be too low.", FitWarning, stacklevel=2)
    if trials.n_trials < FEW_TRIALS:
        doubt = f"With only {trials.n_trials} trials, the standard errors are themselves unsure."
        warnings.warn(doubt, FitWarning, stacklevel=2)

    table.attrs = verdict(table, model or Model()) | {"folds": len(held_out), "method": method}
    best = with_warp(model or Model(), table.attrs["warp"], table.attrs["action"])
    best = best if table.attrs.get("landmarks") else replace(best, landmarks=())
    table.attrs["verdict"] = beyond_landmarks(outcomes) + table.attrs["verdict"]
    locked = (is_locked(trials, x, held_out[0][1]) for x in outcomes if x.warp == "none")
    if table.attrs["warping"] and not any(locked):
        table.attrs["verdict"] = f"{UNLOCKED} {table.attrs['verdict']}"
        warnings.warn(UNLOCKED, FitWarning, stacklevel=2)
    suspect = table.attrs["warping"] and best.noise == "poisson"
    table.attrs["bursty"] = suspect and _is_bursty(trials, best, held_out[0][1])
    if table.attrs["bursty"]:
        warnings.warn(BURSTS, FitWarning, stacklevel=2)
    return table


def _is_bursty(trials: Trials, model: Model, seed: int) -> bool:
    fitted = fit_in_worker(trials, model, seed, method="laplace", centre="log-slope", draws=DRAWS)
    return bool(verdicts(check(fitted))["intervals"]["verdict"] == "bursty")


def _require_divisible(trials: Trials) -> None:
    if not isinstance(trials, Trials):
        raise InputError("compare takes Trials. Make them with read or Trials.from_arrays.")
    if np.count_nonzero(trials.counts.sum(axis=1)) < FEWEST:
        raise InputError("Cross-validation needs three or more trials with events. Add trials.")
    alone = np.bincount(trials.condition_index) < 2
    if trials.conditions is not None and alone.any():
        raise InputError(
            f"Condition {listing(trials.conditions[alone])} has one trial, which cannot be both "
            "fitted and held out. Leave it out, or merge it with another condition."
        )
