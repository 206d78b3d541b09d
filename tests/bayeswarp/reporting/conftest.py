import warnings
from dataclasses import replace

import numpy as np
import pytest

import bayeswarp as bw


def quick_fit(trials, **model):
    with warnings.catch_warnings(action="ignore", category=bw.FitWarning):
        model = bw.Model(knot_intervals=12, **model)
        width = 0.1 * trials.stop.max().round()
        return bw.fit(trials, model, method="laplace", draws=100, bandwidth=width, rng=0)


def bumps(delays, peaks, rng, stop=1.0):
    """Trials [trial][unit] with a bump at each unit's peak, over a flat background."""
    stops = np.broadcast_to(stop, len(delays))

    def train(centre, stop):
        time = np.r_[rng.normal(centre, 0.05, rng.poisson(25)), rng.random(rng.poisson(8)) * stop]
        return time[(time > 0) & (time < stop)]

    return [
        [train(x + delay, stop) for x in peaks] for delay, stop in zip(delays, stops, strict=True)
    ]


@pytest.fixture(scope="package")
def single():
    """One unit, on trials that come earlier and earlier."""
    trains = bumps(np.linspace(0.12, -0.12, 8), [0.5], np.random.default_rng(0))
    return quick_fit(bw.Trials.from_arrays([x[0] for x in trains]), warp="shift")


@pytest.fixture(scope="package")
def in_ms():
    """One unit in two conditions, timed in milliseconds, which follows a measured movement."""
    rng = np.random.default_rng(3)
    delays = rng.normal(0, 0.06, 16)
    columns = {"cue": list("ab") * 8, "move": 1000 * delays, "noise": rng.random(16)}
    columns["hand"] = list("llrr") * 4
    trains = [1000 * x[0] for x in bumps(delays, [0.5], rng)]
    trials = bw.Trials.from_arrays(
        trains, (0, 1000), trial_columns=columns, by="cue", time_unit="ms"
    )
    return quick_fit(replace(trials, name="<b>day 1", notes=("Spikes repeat.",)), warp="shift")


@pytest.fixture(scope="package")
def awkward():
    """Units, conditions, unequal windows and a masked train, with labels that look like code."""
    rng = np.random.default_rng(1)
    stop = np.linspace(0.9, 1.1, 8)
    trains = bumps(rng.normal(0, 0.04, 8), [0.7, 0.3, 0.6, 0.4, 0.5], rng, stop)
    observed = np.ones((8, 5), bool)
    observed[2, 0] = False
    trials = bw.Trials.from_arrays(
        trains,
        np.column_stack([0 * stop, stop]),
        trial_ids=[f"={k}+1" for k in range(8)],
        unit_ids=[r"$\nonsense{$", "<img src=x>", "-1", "神経\x07", "{{ 7 * 7 }}"],
        trial_columns={"</title><script>": ["_<script>alert(1)</script>", "@$5 or $10"] * 4},
        observed=observed,
        by="</title><script>",
    )
    return quick_fit(trials, warp="shift")


@pytest.fixture(scope="package")
def crowd():
    """More units and conditions than a report has panels for."""
    rng = np.random.default_rng(2)
    trains = bumps(np.zeros(8), np.linspace(0.2, 0.8, 40), rng)
    trials = bw.Trials.from_arrays(trains, trial_columns={"cue": list("abcd") * 2}, by="cue")
    return quick_fit(trials, warp="none")


@pytest.fixture(scope="package")
def written(awkward, tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    bw.write_results(awkward, folder, level=0.9, band="population")
    return folder
