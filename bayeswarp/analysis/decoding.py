"""Each held-out trial's condition, told from its events."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax
from scipy.stats import binomtest, nbinom
from threadpoolctl import threadpool_limits

from alignment import classify
from alignment.simulation import Seed
from bayeswarp.analysis.fitting import METHODS, checked_bandwidth, fit
from bayeswarp.analysis.unused import with_unused_noted
from bayeswarp.data.doubts import on_conditions
from bayeswarp.data.labels import listing, locate
from bayeswarp.data.trials import Trials
from bayeswarp.errors import FitWarning, InputError, require_choice
from bayeswarp.inference.predictive import predict
from bayeswarp.model.clock import Clock, place_in_trial
from bayeswarp.model.specification import with_warp
from bayeswarp.modelling import Model
from bayeswarp.parallel import as_seed
from bayeswarp.result.bands import require_level
from bayeswarp.result.fit import Fit, record_of

DECODERS = ("bayes", "bayes-shape", "alignment", "poisson", "count")
UNEQUAL_WINDOWS = (
    "Trials differ in length, and the length itself may give the condition away: stretching a "
    "trial, or watching it for longer, changes what a decoder sees. Crop them to one window to "
    "rule that out."
)


def decode(
    trials: Trials,
    model: Model | None = None,
    *,
    train: Any = None,
    decoders: Iterable[str] | None = None,
    method: str = "bayes",
    bandwidth: float | str = "auto",
    rng: Seed = None,
    **options: Any,
) -> pd.DataFrame:
    """Train on some trials, and tell the condition of each of the others.

    Parameters
    ----------
    trials : Trials
        With conditions, which are taken to be equally likely beforehand.
    model : Model, optional
    train : sequence of ids, optional
        The training trials. By default the first half of each condition's, rounded up.
    decoders : iterable of str, optional
        By default all of these:

        - "bayes": the model's predictive density, with the trial's warp integrated out.
        - "bayes-shape": the same, given each unit's count, so that only timing speaks.
        - "alignment": the paper's rule, the nearest Karcher mean by dynamic programming.
        - "poisson": the model without warps.
        - "count": a constant rate for each unit and condition, with negative binomial counts.
    method : {"bayes", "laplace", "alignment"}
        How the models are fitted. "alignment" fits none, and leaves "alignment" and "count".
    bandwidth : float or {"auto", "plug-in"}
        Of the paper's rule, in the unit of the times.
    rng : int or numpy.random.Generator, optional
    **options
        `draws`, `chains`, `cores` and `progress`, as in `fit`.

    Returns
    -------
    pandas.DataFrame
        A row for each decoder and test trial: `method`, `trial`, `condition`, `predicted`, and
        the probability `p_LABEL` of each condition, which the paper's rule leaves NaN.

    Examples
    --------
    >>> trains = [[0.1, 0.2], [0.7, 0.8], [0.2, 0.3], [0.8, 0.9]]
    >>> trials = Trials.from_arrays(trains, trial_columns={"cue": ["early", "late"] * 2}, by="cue")
    >>> decode(trials, decoders=["alignment"], bandwidth=0.1)["predicted"].tolist()
    ['early', 'late']
    """
    model, seed = Model() if model is None else model, as_seed(rng)
    names = _chosen(decoders, method)
    training, test = split(trials, train)
    chosen = {"decoder": names, "method": method, "bandwidth": bandwidth}
    training = with_unused_noted(training, "decode", model, **chosen, **options)
    bandwidth = checked_bandwidth(bandwidth, Clock.of(training).length)
    if np.ptp(trials.stop - trials.start) > 1e-6 * np.median(trials.stop - trials.start):
        warnings.warn(UNEQUAL_WINDOWS, FitWarning, stacklevel=2)

    scores: dict[str, np.ndarray] = {}
    if shapes := [name for name in names if name.startswith("bayes")]:
        fitted = fit(training, model, method=method, rng=seed, **options)
        scores |= {x: _log_densities(fitted, test, shape_only=x != "bayes") for x in shapes}
    if "poisson" in names:
        unwarped = with_warp(replace(model, landmarks=(), cosines=None), "none", "area")
        fitted = fit(training, unwarped, method=method, rng=seed, **options)
        scores["poisson"] = _log_densities(fitted, test, shape_only=False)
    if "count" in names:
        scores["count"] = _count_log_probabilities(training, test)

    conditions, tables = pd.Index(trials.conditions), []
    for name in names:
        if name == "alignment":
            chances = np.full((test.n_trials, len(conditions)), np.nan)
            predicted = nearest_mean(training, test, bandwidth=bandwidth)
        else:
            chances, predicted = softmax(scores[name], axis=1), scores[name].argmax(axis=1)
        columns = {
            "method": name,
            "trial": test.table.index,
            "condition": conditions[trials.condition_index[_rows(trials, test.table.index)]],
            "predicted": conditions[predicted],
        }
        chances = pd.DataFrame(chances, columns=[f"p_{label}" for label in conditions])
        tables.append(pd.concat([pd.DataFrame(columns), chances], axis=1))
    return pd.concat(tables, ignore_index=True)


def decoding_accuracy(decoded: pd.DataFrame, level: float = 0.95) -> pd.DataFrame:
    """Count how often each decoder was right.

    Parameters
    ----------
    decoded : pandas.DataFrame
        From `decode`.
    level : float
        Of Wilson's interval.

    Returns
    -------
    pandas.DataFrame
        A row a decoder: `method`, `correct`, `trials`, `accuracy`, `lower`, `upper`.
    """
    require_level(level)
    hits = (decoded["predicted"] == decoded["condition"]).groupby(decoded["method"], sort=False)
    table = hits.agg(correct="sum", trials="size", accuracy="mean")
    counts = zip(table["correct"], table["trials"], strict=True)
    table[["lower", "upper"]] = [wilson_interval(*each, level) for each in counts]
    return table.reset_index()


def wilson_interval(correct: int, trials: int, level: float = 0.95) -> tuple[float, float]:
    """Wilson's interval for a proportion."""
    return binomtest(correct, trials).proportion_ci(level, method="wilson")


def split(trials: Trials, train: Any = None) -> tuple[Trials, Trials]:
    """The training trials, which have every condition, and the test trials."""
    if not isinstance(trials, Trials):
        raise InputError("decode takes Trials. Make them with read or Trials.from_arrays.")
    if trials.conditions is None or len(trials.conditions) < 2:
        raise InputError(
            "Decoding needs two or more conditions. Name the trial column that holds them with "
            "--by COLUMN, or in Python with by=."
        )
    if doubt := next(on_conditions(trials), None):
        raise InputError(f"Decoding needs classes. {doubt}")
    condition = pd.Series(trials.condition_index)
    if train is None:
        groups = condition.groupby(condition)
        trains = (groups.cumcount() < groups.transform("size") / 2).to_numpy()
    else:
        trains = condition.index.isin(_rows(trials, train))
    if (unseen := np.setdiff1d(condition, condition[trains])).size:
        raise InputError(
            f"No training trial has the condition {listing(trials.conditions[unseen])}. Add one."
        )
    if trains.all():
        raise InputError("No trial is left to decode. Train on fewer, or add trials.")
    return trials.select(trials.table.index[trains]), trials.select(trials.table.index[~trains])


def nearest_mean(
    training: Trials, test: Trials, *, mean: str = "dynamic", bandwidth: float | str = "auto"
) -> np.ndarray:
    """The position (trial,) of each test trial's nearest condition, by `alignment.classify`.

    As in the paper, every trial is first stretched to one length.
    """
    length = float(np.median(training.stop - training.start))

    def stretched(trials: Trials) -> dict[Any, list[np.ndarray]]:
        time = length * place_in_trial(trials, trials.time, trials.trial_index)
        trains = np.split(time, trials.counts.cumsum()[:-1])
        return {unit: trains[unit :: trials.n_units] for unit in range(trials.n_units)}

    labels, window = training.condition_index, (0, length)
    try:
        nearest = classify(
            stretched(training), labels, stretched(test), window, method=mean, bandwidth=bandwidth
        )
    except ValueError as error:
        raise InputError(str(error)) from error
    return nearest["predicted"].to_numpy()


def _rows(trials: Trials, ids: Any) -> np.ndarray:
    return locate(trials.table.index, ids, "trial")


def _chosen(decoders: Iterable[str] | None, method: str) -> list[str]:
    require_choice("method", method, METHODS)
    possible = ("alignment", "count") if method == "alignment" else DECODERS
    decoders = [decoders] if isinstance(decoders, str) else decoders
    names = list(dict.fromkeys(decoders or possible))
    for name in names:
        require_choice(f"decoder (for the method {method!r})", name, possible)
    return names


def _log_densities(fitted: Fit, test: Trials, shape_only: bool) -> np.ndarray:
    """Score (trial, condition). Conditions share a seed, so that much of the noise cancels."""
    design, columns = record_of(fitted).design, []
    with threadpool_limits(1):
        for condition in range(design.shape[0]):
            new = design.over(test, np.full(test.n_trials, condition))
            rng = np.random.default_rng([fitted.settings.seed, 1])
            columns.append(
                predict(record_of(fitted).posterior, new, rng, shape_only=shape_only).log_density
            )
    return np.column_stack(columns)


def _count_log_probabilities(training: Trials, test: Trials) -> np.ndarray:
    """Score (trial, condition) by counts alone, with each unit's dispersion from its moments."""

    def watched(trials: Trials) -> np.ndarray:
        length = np.median(training.stop - training.start)
        return trials.observed * ((trials.stop - trials.start) / length)[:, None]

    condition, counts = training.condition_index, training.counts
    members = condition == np.arange(condition.max() + 1)[:, None]
    # Half an event keeps a unit that was silent in training from ruling its condition out.
    events = members @ counts + 0.5
    rate = events / np.maximum(members @ watched(training), 0.5)
    fitted = rate[condition] * watched(training)
    correction = len(counts) / max(len(counts) - len(members), 1)
    excess = (correction * (counts - fitted) ** 2 - fitted).sum(axis=0)
    gain_variance = np.maximum(excess, 0) / np.maximum((fitted**2).sum(axis=0), 1e-9)
    shape, mean = 1 / (gain_variance + 1 / events), rate * watched(test)[:, None]
    return nbinom.logpmf(test.counts[:, None], shape, shape / (shape + mean)).sum(axis=-1)
