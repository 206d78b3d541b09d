"""The paper's estimate for each condition and unit, with every trial stretched to the median."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

import alignment
from bayeswarp.model.clock import place_in_trial
from bayeswarp.model.design import Design
from bayeswarp.model.labelling import TEMPLATE, label, time_grid

BAND = ["intensity", "lower", "upper", "lower_simultaneous", "upper_simultaneous"]
WARP_BAND = ["warp", "warp_lower", "warp_upper"]


def paper_estimate(design: Design, bandwidth: float | str) -> xr.Dataset:
    """Give `intensity` and the `bandwidth` used; the attribute `note` has the estimator's notes."""
    return _each_template(
        design, partial(alignment.estimate_intensity, bandwidth=bandwidth), BAND[:1]
    )


def bootstrap_summary(
    design: Design, bandwidth: float | str, level: float, seed: int, population: bool = True
) -> xr.Dataset:
    """Give the estimate with its bootstrap bands. Warps are those of all units pooled."""
    band = "population" if population else "sample"
    bootstrap = partial(
        alignment.bootstrap_intensity, bandwidth=bandwidth, level=level, band=band, rng=seed
    )
    summary = _each_template(design, bootstrap, BAND).drop_vars("bandwidth")
    time = summary["time"].to_numpy()
    warps = np.tile(time, (len(WARP_BAND), design.trials.n_trials, 1))
    pooled = _trains(design, np.ones(design.trials.n_events, dtype=bool))
    for members in design.membership.astype(bool):
        if result := _run(design, bootstrap, [pooled[i] for i in np.flatnonzero(members)]):
            warps[:, members] = result[WARP_BAND].to_dataarray()
    labelled = (label(design, warp, ("trial", "time"), time) for warp in warps)
    return summary.assign(dict(zip(WARP_BAND, labelled, strict=True))).drop_attrs()


def _each_template(
    design: Design, estimator: Callable[..., xr.Dataset], names: list[str]
) -> xr.Dataset:
    trials, time = design.trials, design.clock.to_user(time_grid(design))
    curves = np.zeros((len(names), *design.shape, len(time)))
    bandwidth = np.full(design.shape, np.nan)
    notes: dict[str, None] = {}
    for u in range(trials.n_units):
        trains = _trains(design, trials.unit_index == u)
        for c, members in enumerate(design.membership.astype(bool)):
            watched = np.flatnonzero(members & trials.observed[:, u])
            if result := _run(design, estimator, [trains[i] for i in watched]):
                curves[:, c, u], bandwidth[c, u] = result[names].to_dataarray(), result.bandwidth
                notes[result.note] = None
    variables = {
        x: label(design, y, (*TEMPLATE, "time"), time) for x, y in zip(names, curves, strict=True)
    }
    variables["bandwidth"] = label(design, bandwidth, TEMPLATE)
    return xr.Dataset(variables, attrs={"note": " ".join([note for note in notes if note][:2])})


def _run(
    design: Design, estimator: Callable[..., xr.Dataset], trains: list[np.ndarray]
) -> xr.Dataset | None:
    if not any(len(train) for train in trains):
        return None
    window = design.clock.to_user(np.array([0.0, 1.0]))
    return estimator(trains, tuple(window), n_points=len(time_grid(design)))


def _trains(design: Design, kept: np.ndarray) -> list[np.ndarray]:
    """Give the kept events of each trial, stretched over the template's window."""
    trials = design.trials
    trial = trials.trial_index[kept]
    time = design.clock.to_user(place_in_trial(trials, trials.time[kept], trial))
    return np.split(time, np.searchsorted(trial, np.arange(1, trials.n_trials)))
