"""Trials whose noise is a real neuron's, and whose template and warps are known.

A stretch cut from a continuous recording at an arbitrary time has a constant expected rate,
whatever its bursts and drifts. Moving or thinning its events gives it any other.
"""

import os
from collections.abc import Callable
from functools import cache
from pathlib import Path

import h5py
import numpy as np
from scipy.io import loadmat

from alignment import warps as algebra
from alignment.densities import cdf
from alignment.warps import Array
from bayeswarp import InputError, Model, Trials
from studies.ingredients import bursty_spikes
from studies.scenarios import TIME, Case, Truth

N_TRIALS = 40
MOST_UNITS = 8
LATENCY = 0.05  # the standard deviation of the shifts
KINDS = {"flat": "smooth", "still": "smooth", "smooth": "smooth", "shift": "shift"}  # and family


def _neuropixels(path: Path) -> list[Array]:
    time, cluster = (np.load(path / f"spike_{x}.npy").ravel() for x in ("times", "clusters"))
    return _busiest([time[cluster == x] / 30_000 for x in np.unique(cluster)])[8:28]


def _hippocampus(path: Path) -> list[Array]:
    return _busiest([np.ravel(x) for x in loadmat(path, simplify_cells=True)["unit_t"]])[:8]


def _visual(path: Path) -> list[Array]:
    return [neuron["SpikeTimes"] for neuron in loadmat(path, simplify_cells=True)["sNeuron"]]


def _thalamus(path: Path) -> list[Array]:
    with h5py.File(path) as file:
        return np.split(file["units/spike_times"][:], file["units/spike_times_index"][:-1])


def _busiest(trains: list[Array]) -> list[Array]:
    return sorted(trains, key=len, reverse=True)


# Each one's file, its reader, and the seconds in a stretch. docs/studies.md gives their sources.
RECORDINGS: dict[str, tuple[str, Callable[[Path], list[Array]], float]] = {
    "neuropixels": ("phy_neuropixels", _neuropixels, 2.0),
    "hippocampus": ("v5_cell_per_unit_all_unit.mat", _hippocampus, 10.0),
    "visual": ("v5_struct_ExampleDataZetaTest.mat", _visual, 7.3),
    "thalamus": ("pynapple_A8604-211122.nwb", _thalamus, 3.0),
}


@cache
def recording(name: str) -> list[Array]:
    """Give each unit's event times, in stretches, from a file under the folder `BAYESWARP_DATA`."""
    (file, read, seconds), folder = RECORDINGS[name], Path(os.environ.get("BAYESWARP_DATA", "."))
    if (path := next(folder.rglob(file), None)) is None:
        raise InputError(
            f"There is no {file} under {folder}: see BAYESWARP_DATA in docs/studies.md."
        )
    return [np.sort(train) / seconds for train in read(path)]


def simulated(seed: int) -> list[Array]:
    """Simulate a recording of two bursty units."""
    rng = np.random.default_rng(seed)
    return [bursty_spikes(np.full(2, 20.0), (0, 100), rng=rng) for _ in range(2)]


def stretch_case(
    units: list[Array], kind: str, n_units: int, seed: int, warped: bool = True
) -> Case:
    """Cut trials from some of a recording's units, and give them a response and warps.

    Parameters
    ----------
    units : list of ndarray
        Sorted event times, in lengths of a stretch.
    kind : {"flat", "still", "smooth", "shift"}
        No response; a response; a response with fixed ends warped; a response with a latency.
    n_units : int
        At most this many are picked.
    seed : int
    warped : bool
        If not, the same stretches get the same centred templates with no warps: what an oracle
        that knew the warps would see.
    """
    rng = np.random.default_rng(seed)
    edges, starts = _cuts(units, rng)
    warps = _warps(kind, rng)
    centring = TIME if kind == "shift" else algebra.centring_warp(warps, len(TIME))
    if not warped:
        warps = np.tile(algebra.invert(centring), (N_TRIALS, 1))

    trains, templates = [], []
    for u in rng.permutation(len(units))[:n_units]:
        train, response = units[u], _response(kind, rng)
        count = np.ptp(np.searchsorted(train, edges[[0, -1]])) / (len(edges) - 1)
        stretches = [train[(train >= start) & (train < start + 1)] - start for start in starts]
        if kind == "shift":
            peak = response(TIME).max()
            trains.append(
                [
                    x[rng.random(len(x)) < response(x + warp[0]) / peak]
                    for x, warp in zip(stretches, warps, strict=True)
                ]
            )
            templates.append(count * response(TIME) / peak)
        else:
            levels = algebra.compose(cdf(response(TIME)), warps)
            trains.append([np.interp(x, y, TIME) for x, y in zip(stretches, levels, strict=True)])
            density = response(TIME) / algebra.integrate(response(TIME))
            templates.append(count * algebra.act(density, algebra.invert(centring), "area"))

    by_trial = [list(each) for each in zip(*trains, strict=True)]
    trials = Trials.from_arrays(by_trial if len(trains) > 1 else trains[0], (0, 1))
    centred = warps if kind == "shift" else algebra.compose(centring, warps)
    return Case(trials, {"sample": Truth(np.array([templates]), centred)}, Model(warp=KINDS[kind]))


def delayed_trains(units: list[Array], delays: Array, rng: np.random.Generator) -> list[Array]:
    """Cut a stretch of one unit for each of `N_TRIALS` delays, and thin it to a late response."""
    train, response = units[rng.integers(len(units))], _response("shift", rng)
    stretches = [train[(train >= x) & (train < x + 1)] - x for x in _cuts(units, rng)[1]]
    return [
        x[rng.random(len(x)) < response(x - delay) / response(TIME).max()]
        for x, delay in zip(stretches, delays, strict=True)
    ]


def two_peaked(units: list[Array], peaks: Array, rng: np.random.Generator) -> list[list[Array]]:
    """Cut stretches of all the units, and thin each to a baseline with `peaks` (trial, 2)."""
    heights, widths = rng.uniform([[2], [0.025]], [[3], [0.04]], (len(units), 2, 2)).swapaxes(0, 1)

    def thinned(u: int, start: float, middles: Array) -> Array:
        time = units[u][(units[u] >= start) & (units[u] < start + 1)] - start
        rate = 0.5 + np.exp(-(((time[:, None] - middles) / widths[u]) ** 2) / 2) @ heights[u]
        return time[rng.random(len(time)) < rate / (0.5 + heights[u].max())]

    each = zip(_cuts(units, rng)[1], peaks, strict=True)
    return [[thinned(u, *trial) for u in range(len(units))] for trial in each]


def delayed_population(
    units: list[Array], delays: Array, n_units: int, rng: np.random.Generator
) -> Trials:
    """The same for some units together. An infinite delay leaves a trial with the baseline."""
    starts, trains = _cuts(units, rng)[1], []
    for u in rng.permutation(len(units))[:n_units]:
        train, response = units[u], _response("shift", rng)
        stretches = [train[(train >= x) & (train < x + 1)] - x for x in starts]
        each, peak = zip(stretches, delays, strict=True), response(TIME).max()
        trains.append([x[rng.random(len(x)) < response(x - delay) / peak] for x, delay in each])
    return Trials.from_arrays([list(x) for x in zip(*trains, strict=True)], (0, 1))


def _cuts(units: list[Array], rng: np.random.Generator) -> tuple[Array, Array]:
    """Give the edges of all the stretches, and the starts of those that become trials."""
    first, last = min(x[0] for x in units), max(x[-1] for x in units)
    edges = np.arange(first + rng.random(), last)
    return edges, rng.choice(edges[:-1], N_TRIALS, replace=False)


def _response(kind: str, rng: np.random.Generator) -> Callable[[Array], Array]:
    """Draw a baseline with two bumps."""
    heights = rng.uniform(0.7, 1.3, 2) * [2.5, 1.5] * (kind != "flat")
    middles, widths = rng.normal([0.35, 0.65], 0.04), rng.uniform(0.03, 0.07, 2)
    return lambda time: 0.5 + np.exp(-(((time[:, None] - middles) / widths) ** 2) / 2) @ heights


def _warps(kind: str, rng: np.random.Generator) -> Array:
    """Draw the trials' warps. Those of five straight pieces lie about 0.045 from the identity."""
    if kind == "smooth":
        rises = algebra.from_increments(rng.lognormal(0, 0.25, (N_TRIALS, 5)))
        return algebra.evaluate(rises, TIME)
    latency = rng.normal(0, LATENCY, (N_TRIALS, 1)) * (kind == "shift")
    return TIME - (latency - latency.mean())
