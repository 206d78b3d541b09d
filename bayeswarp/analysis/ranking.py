"""Models ranked by the scores of held-out trials, for `compare` and for the warp "auto"."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from alignment.simulation import Seed
from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError, require_choice
from bayeswarp.inference.folds import stratified_folds
from bayeswarp.inference.held_out import response_gains
from bayeswarp.model.design import Design
from bayeswarp.model.families import ACTION_EXPONENTS, FAMILIES
from bayeswarp.model.specification import is_unwarped, with_warp
from bayeswarp.modelling import Model
from bayeswarp.parallel import spawn_seeds

CLEAR = 2.0  # standard errors by which warping must beat none
SLIGHT = 4.0  # a gain under this has no reliable standard error (Sivula et al. 2020)
FEWEST = 3  # trials with events that cross-validation needs
FORMULAS = ("latency", "stretch", "gain_by", "timing_by")
BREAKDOWNS = (ArithmeticError, ValueError)  # of one fit; LinAlgError is the second kind
UNLOCKED = (
    "Warps predict better than none, but before alignment the events show no response at all. So "
    "what they align has no set time in the trial, and may be a neuron's own rhythm or swings in "
    "rate. If you know it to be a response, name a family, such as --warp shift."
)

type Scored = np.ndarray | Exception  # (2, trial) a fold's log-densities and their errors
type Outcomes = Mapping[Model, Sequence[Scored]]  # fold by fold


def seeded_folds(trials: Trials, folds: int, rng: Seed) -> list[tuple[np.ndarray, int]]:
    """Each fold's rows, and a seed for its fit."""
    shuffle, *seeds = spawn_seeds(rng, min(folds, trials.n_trials) + 1)
    key = np.random.default_rng(shuffle).random(trials.n_trials)
    return list(zip(stratified_folds(trials, folds, key), seeds, strict=True))


def distinct_models(model: Model, warps: Iterable[str]) -> list[Model]:
    """List the models, with one action where a warp's slope is always 1."""
    if not isinstance(model, Model):
        raise InputError(f"model must be a bayeswarp.Model, not {model!r}.")
    warps = [warps] if isinstance(warps, str) else list(warps)
    for warp in warps:
        require_choice("warp", warp, FAMILIES)
    if set(warps) <= {"none"} and not model.landmarks:
        raise InputError("There is nothing to compare 'none' with. Name another warp family.")
    models = [
        with_warp(each, warp, action)
        for each in (replace(model, landmarks=()), model)
        for warp in FAMILIES
        for action in ACTION_EXPONENTS
        if warp in (*warps, "none")
    ]
    sloped = [x for x in models if x.landmarks or x.family.stretch or x.family.smooth]
    models = [x for x in models if x.action == "area" or x in sloped]
    return list(dict.fromkeys(models))


def sum_and_error(gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sum differences in score (..., trial) over the trials, and give the sum's standard error."""
    return gaps.sum(axis=-1), gaps.std(axis=-1, ddof=1) * np.sqrt(gaps.shape[-1])


def is_locked(trials: Trials, unwarped: Model, rng: Seed) -> bool:
    """Whether, without warps, templates beat constant rates by a standard error.

    If not, what warps align has no set time in the trial, as a neuron's own swings have none.
    """
    gains = response_gains(Design.of(trials, unwarped), np.random.default_rng(rng))
    paired = np.bincount(trials.condition_index)[trials.condition_index] > 1
    gain, error = sum_and_error(gains[paired])
    return bool(gain > error)


def ranked(outcomes: Outcomes) -> pd.DataFrame:
    """Tabulate the models, best first. One that failed in any fold comes last, with no figures."""
    models = list(outcomes)
    scored = {x: np.hstack(folds) for x, folds in outcomes.items() if not _failure(folds)}  # type: ignore[arg-type]
    if not scored:
        raise InputError(f"No model could be scored. {_failure(outcomes[models[0]])}")
    missing = np.full_like(next(iter(scored.values())), np.nan)
    scores, errors = np.stack([scored.get(model, missing) for model in models], axis=1)

    def against(row: int) -> tuple[np.ndarray, np.ndarray]:
        return sum_and_error(scores - scores[row])

    warps, elpd = [model.warp for model in models], scores.sum(axis=1)
    table = pd.DataFrame({"warp": warps, "action": [m.action for m in models], "elpd": elpd})
    table["elpd_diff"], table["dse"] = against(int(np.nanargmax(elpd)))
    table["over_none"], table["over_none_se"] = against([*map(is_unwarped, models)].index(True))
    table["mcse"] = np.linalg.norm(errors, axis=1)
    for name in (*FORMULAS, "landmarks"):
        if any(used := [bool(getattr(model, name)) for model in models]):
            table[name] = used
    return table.sort_values("elpd", ascending=False, kind="stable", ignore_index=True)


def failures(outcomes: Outcomes) -> list[str]:
    """Name each model that has no score, with the cause."""
    return [
        f"The warp {model.warp} ({model.action}) could not be scored, and is not ranked. {cause}"
        for model, folds in outcomes.items()
        if (cause := _failure(folds))
    ]


def _failure(folds: Sequence[Scored]) -> str | None:
    for fold in folds:
        if isinstance(fold, Exception):
            return str(fold) if isinstance(fold, InputError) else f"Its fit broke down: {fold}."
        if not np.isfinite(fold).all():
            return "It gives a held-out trial no finite density."
    return None


def verdict(table: pd.DataFrame, model: Model) -> dict[str, bool | str]:
    """Say whether the trials are warped, and what to fit them with."""
    best = table[(table["warp"] != "none") | table.get("landmarks", False)].iloc[0]
    warping = bool(best["over_none"] > max(CLEAR * best["over_none_se"], SLIGHT))
    finding = "The trials are warped" if warping else "There is no clear sign of warping"
    label = f"{best['warp']} ({best['action']})" + " with landmarks" * bool(best.get("landmarks"))
    finding += (
        f": the best warp, {label}, scores {best['over_none']:+.1f} "
        f"against none, with a standard error of {best['over_none_se']:.1f}."
    )
    warp, action = (best["warp"], best["action"]) if warping else ("none", "area")
    if np.isnan(best["over_none"]):
        finding = "Warping could not be tested, for want of a score with it and one without."
        warp, action = table.loc[0, ["warp", "action"]]
    flags = f"--warp {warp} --action {action}" + " --no-gain" * (not model.gain)
    flags += f" --noise {model.noise}" * (model.noise != Model(gain=model.gain).noise)
    flags += f" --knot-intervals {model.knot_intervals}" * bool(model.knot_intervals)
    flags += f" --cosines {model.cosines}" * bool(model.cosines and FAMILIES[warp].smooth)
    for name in FORMULAS:
        if formula := getattr(with_warp(model, warp, action), name):
            flags += f" --{name.replace('_', '-')} {shlex.quote(formula)}"
    choice = {"warping": warping, "warp": warp, "action": action}
    if model.landmarks:
        choice["landmarks"] = warping and bool(best["landmarks"])
        flags += "".join(
            f" --landmark {shlex.quote(x)}" for x in model.landmarks if choice["landmarks"]
        )
    return choice | {"flags": flags, "verdict": f"{finding} Fit with: {flags}"}


def beyond_landmarks(outcomes: Outcomes) -> str:
    """Say whether warps gain by bending between the landmarks, if both were scored."""
    table = {x: folds for x, folds in outcomes.items() if x.landmarks and not _failure(folds)}
    each = [(model.warp, np.hstack(folds)[0]) for model, folds in table.items()]  # type: ignore[arg-type]
    scores = dict(sorted(each, key=lambda x: x[1].sum()))  # each family under its better action
    if len(scores) < 2:
        return ""
    gain, error = sum_and_error(scores["smooth"] - scores["none"])
    timing = "timing" if gain > CLEAR * error else "no clear timing"
    return (
        f"The events hold {timing} beyond the landmarks: bending between them scores {gain:+.1f}, "
        f"with a standard error of {error:.1f}. "
    )
