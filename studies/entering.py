"""Entering an estimator of your own in a published comparison."""

import argparse
from collections.abc import Callable
from types import ModuleType

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayeswarp import InputError, Trials


def enter(
    study: ModuleType,
    name: str,
    estimator: Callable[[Trials], ArrayLike],
    replicates: int | None = None,
) -> xr.Dataset:
    """Score an estimator on the very data sets of a study, beside those that it already has.

    Parameters
    ----------
    study : module
        `studies.accuracy`, or `studies.real_noise`, which needs its recordings.
    name : str
        The new label along `estimator`.
    estimator : callable
        Takes `Trials` in the window [0, 1]. Gives the rate in events per window, at two or more
        evenly spaced times from 0 to 1: shape (time,), or (unit, time) for several units.
    replicates : int, optional
        Keep only the first so many, of every estimator.

    Returns
    -------
    xarray.Dataset
        The study's own, which its `tables` and `studies.figures` take. The new estimator has
        errors, and NaN for what needs a band.
    """
    dataset = study.STUDY.load().isel(replicate=slice(replicates))
    if name in dataset["estimator"]:
        raise InputError(f"The study already has an estimator {name!r}. Choose another name.")
    labels = [*dataset["estimator"].values, name]
    blanks = {key: "" for key, x in dataset.items() if x.dtype.kind == "U"}
    dataset = dataset.reindex(estimator=labels, fill_value=blanks)
    args = argparse.Namespace(
        quick=False, seed=int(dataset.attrs["seed"]), replicates=dataset.replicate.size
    )

    def rate(trials: Trials) -> np.ndarray:
        values = np.atleast_2d(np.asarray(estimator(trials), dtype=float))
        if values.shape[:-1] != (trials.n_units,) or values.shape[-1] < 2:
            raise InputError(
                f"{name} gave an array of shape {values.shape} for {trials.n_units} unit(s). Give "
                "each unit's rate at evenly spaced times."
            )
        if not np.isfinite(values).all():
            raise InputError(f"{name} gave a rate that is not finite.")
        return values

    for task in study.tasks(args):
        if task.place["estimator"] == "oracle":
            for variable, value in study.score_rate(rate, **task.settings).items():
                dataset[variable].loc[{**task.place, "estimator": name}] = value
    return dataset
