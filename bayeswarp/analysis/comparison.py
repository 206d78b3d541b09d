"""Which warp family and action predict held-out trials best."""

import shlex
import warnings
from collections.abc import Iterable
from concurrent.futures import Executor
from functools import partial

import numpy as np
import pandas as pd

from alignment.simulation import Seed
from bayeswarp.analysis.many import fit_in_worker
from bayeswarp.checks import check, verdicts
from bayeswarp.data.labels import counted, listing
from bayeswarp.data.trials import Trials
from bayeswarp.errors import FitWarning, InputError, require_choice, require_count
from bayeswarp.inference.folds import stratified_folds
from bayeswarp.inference.predictive import DRAWS, predict
from bayeswarp.model.design import Design
from bayeswarp.model.families import ACTION_EXPONENTS, FAMILIES
from bayeswarp.model.specification import with_warp
from bayeswarp.modelling import Model
from bayeswarp.parallel import map_tasks, spawn_seeds
from bayeswarp.result.fit import record_of

CLEAR = 2.0  # standard errors by which warping must beat none
FEW_TRIALS = 10
FORMULAS = ("latency", "stretch", "gain_by")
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
        takes those of its formulas that it has the part for.
    warps : iterable of str
        The families to try, by default all. "none" is always among them.
    folds : int
        They are shuffled, and share out each condition evenly. At most one for each trial is made.
    method : {"laplace", "bayes"}
    executor : concurrent.futures.Executor, optional
        As in `fit_many`: by default a local process for each core, which in a script needs
        ``if __name__ == "__main__":``. The results do not depend on it.
    progress : bool
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    pandas.DataFrame
        A row a model, best first: `warp`, `action`; `elpd`, the held-out log-density summed over
        trials; `elpd_diff`, that minus the best's, with its standard error `dse`; `over_none` and
        `over_none_se`, the same against no warping; and `mcse`, the Monte Carlo error of `elpd`.
        Where the model has `latency`, `stretch` or `gain_by`, that column says which rows used it.

        Its `attrs` hold `warping`, true only if the best model beats "none" by over two standard
        errors; the `warp`, `action` and command-line `flags` to use; and the `verdict` in words.
        `bursty` is true, with a warning, where warping is claimed of events that come in bursts.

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
    models = _distinct_models(Model() if model is None else model, warps)
    _require_divisible(trials)
    Design.of(trials, model or Model())  # refuses bad columns before any fit
    held_out = seeded_folds(trials, folds, rng)
    tasks = [(each, *fold) for each in models for fold in held_out]
    results = map_tasks(partial(_score_fold, trials, method), tasks, executor, progress=progress)
    scores, errors, unconverged = zip(*results, strict=True)
    if failed := sum(unconverged):
        doubt = f"The sampler did not converge in {failed} of {counted(len(tasks), 'fit')}."
        warnings.warn(f"{doubt} Their scores may be too low.", FitWarning, stacklevel=2)
    if trials.n_trials < FEW_TRIALS:
        doubt = f"With only {trials.n_trials} trials, the standard errors are themselves unsure."
        warnings.warn(doubt, FitWarning, stacklevel=2)

    by_model = (np.concatenate(part).reshape(len(models), -1) for part in (scores, errors))
    table = _ranked(models, *by_model)
    table.attrs = _verdict(table, model or Model()) | {"folds": len(held_out), "method": method}
    best = with_warp(model or Model(), table.attrs["warp"], table.attrs["action"])
    suspect = table.attrs["warping"] and best.noise == "poisson"
    table.attrs["bursty"] = suspect and _is_bursty(trials, best, held_out[0][1])
    if table.attrs["bursty"]:
        warnings.warn(BURSTS, FitWarning, stacklevel=2)
    return table


def _is_bursty(trials: Trials, model: Model, seed: int) -> bool:
    fitted = fit_in_worker(trials, model, seed, method="laplace", centre="log-slope", draws=DRAWS)
    return bool(verdicts(check(fitted))["intervals"]["verdict"] == "bursty")


def seeded_folds(trials: Trials, folds: int, rng: Seed) -> list[tuple[np.ndarray, int]]:
    """Give each fold's rows, and a seed for its fit."""
    shuffle, *seeds = spawn_seeds(rng, min(folds, trials.n_trials) + 1)
    return list(
        zip(stratified_folds(trials, folds, np.random.default_rng(shuffle)), seeds, strict=True)
    )


def _distinct_models(model: Model, warps: Iterable[str]) -> list[Model]:
    """List the models, with one action where a warp's slope is always 1."""
    if not isinstance(model, Model):
        raise InputError(f"model must be a bayeswarp.Model, not {model!r}.")
    warps = [warps] if isinstance(warps, str) else list(warps)
    for warp in warps:
        require_choice("warp", warp, FAMILIES)
    if set(warps) <= {"none"}:
        raise InputError("There is nothing to compare 'none' with. Name another warp family.")
    return [
        with_warp(model, warp, action)
        for warp, family in FAMILIES.items()
        for action in ACTION_EXPONENTS
        if warp in (*warps, "none") and (action == "area" or family.stretch or family.smooth)
    ]


def _require_divisible(trials: Trials) -> None:
    if not isinstance(trials, Trials):
        raise InputError("compare takes Trials. Make them with read or Trials.from_arrays.")
    if np.count_nonzero(trials.counts.sum(axis=1)) < 3:
        raise InputError("Cross-validation needs three or more trials with events. Add trials.")
    alone = np.bincount(trials.condition_index) < 2
    if trials.conditions is not None and alone.any():
        raise InputError(
            f"Condition {listing(trials.conditions[alone])} has one trial, which cannot be both "
            "fitted and held out. Leave it out, or merge it with another condition."
        )


def _score_fold(
    trials: Trials, method: str, task: tuple[Model, np.ndarray, int]
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Give held-out trials' log-densities and their errors, and whether sampling failed."""
    model, rows, seed = task
    ids = trials.table.index
    fitted = fit_in_worker(
        trials.select(ids.delete(rows)),
        model,
        seed,
        method=method,
        centre="log-slope",  # predictions use the draws as sampled
        draws=DRAWS if method == "laplace" else None,
    )
    new = record_of(fitted).design.over(trials.select(ids[rows]), trials.condition_index[rows])
    prediction = predict(record_of(fitted).posterior, new, np.random.default_rng([seed, 1]))
    unconverged = fitted.diagnostics is not None and not fitted.diagnostics.converged
    return prediction.log_density, prediction.error, unconverged


def _ranked(models: list[Model], scores: np.ndarray, errors: np.ndarray) -> pd.DataFrame:
    """Tabulate scores (model, trial) and their Monte Carlo errors."""

    def against(row: int) -> tuple[np.ndarray, np.ndarray]:
        gaps = scores - scores[row]
        return gaps.sum(axis=1), gaps.std(axis=1, ddof=1) * np.sqrt(gaps.shape[1])

    warps, elpd = [model.warp for model in models], scores.sum(axis=1)
    table = pd.DataFrame({"warp": warps, "action": [m.action for m in models], "elpd": elpd})
    table["elpd_diff"], table["dse"] = against(int(elpd.argmax()))
    table["over_none"], table["over_none_se"] = against(warps.index("none"))
    table["mcse"] = np.linalg.norm(errors, axis=1)
    for name in FORMULAS:
        if any(used := [bool(getattr(model, name)) for model in models]):
            table[name] = used
    return table.sort_values("elpd", ascending=False, kind="stable", ignore_index=True)


def _verdict(table: pd.DataFrame, model: Model) -> dict[str, bool | str]:
    best = table[table["warp"] != "none"].iloc[0]
    warping = bool(best["over_none"] > CLEAR * best["over_none_se"])
    warp, action = (best["warp"], best["action"]) if warping else ("none", "area")
    flags = f"--warp {warp} --action {action}" + " --no-gain" * (not model.gain)
    for name in FORMULAS:
        if formula := getattr(with_warp(model, warp, action), name):
            flags += f" --{name.replace('_', '-')} {shlex.quote(formula)}"
    finding = "The trials are warped" if warping else "There is no clear sign of warping"
    verdict = (
        f"{finding}: the best warp, {best['warp']} ({best['action']}), scores "
        f"{best['over_none']:+.1f} against none, with a standard error of "
        f"{best['over_none_se']:.1f}. Fit with: {flags}"
    )
    return {"warping": warping, "warp": warp, "action": action, "flags": flags, "verdict": verdict}
