"""Slopes, predictions and landmarks, held against behaviour that was measured."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import bayeswarp as bw
from bayeswarp.benchmark.scores import LEVEL
from studies.runner import Result, Study
from studies.sources import recording
from studies.tables import table

PRESSES = 150  # trials of the 1,266, picked at random
QUICKLY: dict[str, Any] = {"method": "laplace", "cores": 1}
HIDDEN = {  # the landmarks that a fit is given, and the times that it is not
    "linear-track": (["at_30", "at_70"], ["at_50"]),
    "zebra-finch-song": (["a_off", "c_off"], ["b_on", "b_off", "c_on", "d_on"]),
}


def calls(replicates: int) -> Iterator:
    """One for each question."""
    yield from ((reactions, {"side": side}) for side in ("Left", "Right"))
    yield from ((between_landmarks, {"name": name}) for name in HIDDEN)
    yield from ((function, {}) for function in (sniff, lever))


def sniff(seed: int) -> Result:
    """The slope of the olfactory bulb's latency on the time of the first sniff."""
    model = bw.Model(warp="shift", latency="sniff_onset")
    effect = bw.fit(recording("olfaction-sniff"), model, **QUICKLY, rng=seed).effects(LEVEL)
    return {f"slope_{end}": effect.loc[0, end] for end in ("mean", "lower", "upper")}


def reactions(side: str, seed: int) -> Result:
    """Fit a random half of one side's trials in premotor cortex, and predict the others."""
    trials, rng = recording("pmd-decision", where={"condition": side}), np.random.default_rng(seed)
    halves = np.array_split(rng.permutation(trials.table.index), 2)
    fitted, new = (trials.select(np.sort(half)) for half in halves)
    fit = bw.fit(fitted, bw.Model(timing_by="reaction"), **QUICKLY, draws=400, rng=rng)
    predicted = bw.predict(fit, new, "reaction", level=LEVEL).set_index("trial")
    true = new.table["reaction"]
    return {
        "reaction_error": np.sqrt(np.mean((predicted["mean"] - true) ** 2)),
        "reaction_deviation": true.std(),
        "reaction_covered": true.between(predicted["lower"], predicted["upper"]).mean(),
    }


def lever(seed: int) -> Result:
    """The held-out gain over no warp of the second press as a landmark, under each action."""
    trials, rng = recording("rat-lever-press"), np.random.default_rng(seed)
    trials = trials.select(np.sort(rng.choice(trials.table.index, PRESSES, replace=False)))
    with bw.open_executor(workers=1) as executor:
        model = bw.Model(landmarks=["tap2"])
        ranked = bw.compare(trials, model, warps=["none"], folds=3, executor=executor, rng=rng)
    return (
        ranked[ranked["landmarks"]].set_index("action")[["over_none", "over_none_se"]].to_xarray()
    )


def between_landmarks(name: str, seed: int) -> Result:
    """How often the bands of the warp "auto" hold the measured times that it was not given."""
    (given, hidden), trials = HIDDEN[name], recording(name)
    trials = trials.group_by("condition") if "condition" in trials.table else trials
    fit = bw.fit(trials, bw.Model(warp="auto", landmarks=given), cores=1, rng=seed)
    return {"hidden_covered": np.mean([_held(fit, column) for column in hidden])}


def _held(fit: bw.Fit, column: str) -> float:
    """A time's own template time is unknown, so each draw's mean over the trials stands for it."""
    times = fit.trials.table[column].dropna()
    warps = fit.warp(times).sel(trial=times.index).to_numpy()
    aligned = np.concatenate(warps.diagonal(axis1=2, axis2=3))
    misses = aligned - aligned.mean(axis=1, keepdims=True)
    lower, upper = np.quantile(misses, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0)
    return float(np.mean((lower < 0) & (upper > 0)))


def answers(dataset: xr.Dataset) -> pd.DataFrame:
    """Each question, with its answer."""
    slope = (dataset[f"slope_{end}"].item() for end in ("mean", "lower", "upper"))
    rows = {
        "olfaction-sniff: latency's slope on the sniff": "{:.2f} ({:.2f} to {:.2f})".format(*slope)
    }
    for side in dataset["side"].to_numpy():
        x = dataset.sel(side=side)
        error, spread = (1000 * x[f"reaction_{name}"].item() for name in ("error", "deviation"))
        rows[f"pmd-decision, {side.lower()}: `predict`'s RMS error (the reactions' deviation)"] = (
            f"{error:.0f} ms ({spread:.0f}); {x['reaction_covered'].item():.0%} covered"
        )
    for name, held in dataset["hidden_covered"].to_series().items():
        rows[f"{name}: hidden times between landmarks"] = f"{held:.0%} covered"
    gains = dataset[["over_none", "over_none_se"]].to_dataframe()
    rows["rat-lever-press: a landmark's held-out gain over no warp"] = "; ".join(
        f"{action} {gain:z.0f}±{error:.0f}" for action, gain, error in gains.itertuples()
    )
    return table("Question", {"Answer": pd.Series(rows)})


STUDY = Study("behaviour", calls, {"behaviour": answers})
