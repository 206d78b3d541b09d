"""The paper's estimate for each condition and unit, with every trial stretched to the median."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import alignment
from alignment.bandwidth import cross_validated_bandwidth
from alignment.trains import Window, to_unit_window
from bayeswarp.model.clock import place_in_trial
from bayeswarp.model.design import Design
from bayeswarp.model.labelling import TEMPLATE, label, time_grid

BAND = ["intensity", "lower", "upper", "lower_simultaneous", "upper_simultaneous"]
WARP_BAND = ["warp", "warp_lower", "warp_upper"]
MOST_SIMULATED = 4  # templates; choosing a bandwidth by simulation takes up to half a second each


def paper_estimate(design: Design, bandwidth: float | str, overlay: bool = False) -> xr.Dataset:
    """`intensity` and the `bandwidth` used; the attribute `note` has the estimator's notes.

    In an `overlay` on many Bayesian templates, "auto" cross-validates, which is far quicker.
    """
    quick = overlay and bandwidth == "auto" and np.prod(design.shape) > MOST_SIMULATED
    estimator = _cross_validated if quick else alignment.estimate_intensity
    return _each_template(design, estimator, np.full(design.shape, bandwidth), BAND[:1])


def bootstrap_summary(
    design: Design,
    estimate: xr.Dataset,
    bandwidth: float | str,
    level: float,
    seed: int,
    population: bool,
) -> xr.Dataset:
    """Put bootstrap bands round an estimate, at the bandwidths that it used.

    Warps are those of all units pooled, which for several units takes the rule `bandwidth`.
    """
    band = "population" if population else "sample"
    bootstrap = partial(alignment.bootstrap_intensity, level=level, band=band, rng=seed)
    used = estimate["bandwidth"].to_numpy().reshape(design.shape)
    summary = _each_template(design, bootstrap, used, BAND).drop_vars("bandwidth")
    time = summary["time"].to_numpy()
    warps = np.tile(time, (len(WARP_BAND), design.trials.n_trials, 1))
    pooled = _trains(design, np.ones(design.trials.n_events, dtype=bool))
    for members, widths in zip(design.membership.astype(bool), used, strict=True):
        trains = [pooled[i] for i in np.flatnonzero(members)]
        if result := _run(design, bootstrap, trains, widths[0] if len(widths) == 1 else bandwidth):
            warps[:, members] = result[WARP_BAND].to_dataarray()
    labelled = (label(design, warp, ("trial", "time"), time) for warp in warps)
    return summary.assign(dict(zip(WARP_BAND, labelled, strict=True))).drop_attrs()


def _cross_validated(trains: list[np.ndarray], window: Window, **options: Any) -> xr.Dataset:
    width, note = cross_validated_bandwidth(to_unit_window(trains, window))
    options["bandwidth"] = width * (window[1] - window[0])
    return alignment.estimate_intensity(trains, window, **options).assign_attrs(note=note)


def _each_template(
    design: Design, estimator: Callable[..., xr.Dataset], widths: np.ndarray, names: list[str]
) -> xr.Dataset:
    trials, time = design.trials, design.clock.to_user(time_grid(design))
    curves = np.zeros((len(names), *design.shape, len(time)))
    bandwidth = np.full(design.shape, np.nan)
    notes: dict[str, None] = {}
    for u in range(trials.n_units):
        trains = _trains(design, trials.unit_index == u)
        for c, members in enumerate(design.membership.astype(bool)):
            watched = np.flatnonzero(members & trials.observed[:, u])
            if result := _run(design, estimator, [trains[i] for i in watched], widths[c, u].item()):
                curves[:, c, u], bandwidth[c, u] = result[names].to_dataarray(), result.bandwidth
                notes[result.note] = None
    variables = {
        x: label(design, y, (*TEMPLATE, "time"), time) for x, y in zip(names, curves, strict=True)
    }
    variables["bandwidth"] = label(design, bandwidth, TEMPLATE)
    return xr.Dataset(variables, attrs={"note": " ".join([note for note in notes if note][:2])})


def _run(
    design: Design,
    estimator: Callable[..., xr.Dataset],
    trains: list[np.ndarray],
    bandwidth: float | str,
) -> xr.Dataset | None:
    if not any(len(train) for train in trains):
        return None
    window = design.clock.to_user(np.array([0.0, 1.0]))
    return estimator(trains, tuple(window), bandwidth=bandwidth, n_points=len(time_grid(design)))


def _trains(design: Design, kept: np.ndarray) -> list[np.ndarray]:
    """The kept events of each trial, stretched over the template's window."""
    trials = design.trials
    trial = trials.trial_index[kept]
    time = design.clock.to_user(place_in_trial(trials, trials.time[kept], trial))
    return np.split(time, np.searchsorted(trial, np.arange(1, trials.n_trials)))
