"""The recordings that the studies read, from under the folder `BAYESWARP_DATA`.

The continuous ones are from these repositories on GitHub, under the names in `CONTINUOUS`:

- neuropixels: EarendilTheMariner/neuropixel_trial_data (no licence stated), its `spike_times.npy`
  and `spike_clusters.npy`
- hippocampus: mzabolocki/SynaptiConn (MIT), `all_unit.mat`
- visual: JorritMontijn/zetapy (GPL 3), `ExampleDataZetaTest.mat`
- thalamus: pynapple-org/pynapple (MIT), `A8604-211122.nwb`
- rest: nelpy/example-data (MIT), `linear-track/spikes.mat`
- long: petersenpeter/CellExplorer (BSD 3-Clause), `20170124.cell_metrics.cellinfo.mat`
"""

import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat

import bayeswarp as bw
from alignment.warps import Array


def found(name: str) -> Path:
    """A file or folder, wherever it lies under `BAYESWARP_DATA`."""
    folder = Path(os.environ.get("BAYESWARP_DATA", "."))
    if (path := next(folder.rglob(name), None)) is None:
        raise bw.InputError(
            f"There is no {name} under {folder}. Set BAYESWARP_DATA as docs/studies.md says."
        )
    return path


def recording(name: str, **options: Any) -> bw.Trials:
    """The trials of NAME/events.csv and trials.csv."""
    events = found(f"{name}/events.csv")
    return bw.read(events, trials=events.with_name("trials.csv"), **options)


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


def _rest(path: Path) -> list[Array]:
    tetrodes = loadmat(path, squeeze_me=True, struct_as_record=False)["spikes"]
    times = [np.ravel(unit.time) for x in tetrodes for unit in np.ravel(x) if hasattr(unit, "time")]
    return _busiest([x[x > 5450] for x in times])[:8]  # the rat runs until then


def _long(path: Path) -> list[Array]:
    with h5py.File(path) as file:
        return [file[x][:].ravel() for x in file["cell_metrics/spikes/times"][:].ravel()]


def _busiest(trains: list[Array]) -> list[Array]:
    return sorted(trains, key=len, reverse=True)


# Each one's file, its reader, and the seconds in a stretch.
CONTINUOUS: dict[str, tuple[str, Callable[[Path], list[Array]], float]] = {
    "neuropixels": ("phy_neuropixels", _neuropixels, 2.0),
    "hippocampus": ("v5_cell_per_unit_all_unit.mat", _hippocampus, 10.0),
    "visual": ("v5_struct_ExampleDataZetaTest.mat", _visual, 7.3),
    "thalamus": ("pynapple_A8604-211122.nwb", _thalamus, 3.0),
    "rest": ("v5_nested_cells_linear_track_spikes.mat", _rest, 20.0),
    "long": ("v73_cell_per_unit_20170124.cell_metrics.cellinfo.mat", _long, 10.0),
}
UNSEEN = ["rest", "long"]  # by the model's design: they serve final figures only


@cache
def continuous(name: str) -> list[Array]:
    """Each unit's sorted event times, in lengths of a stretch."""
    file, read, seconds = CONTINUOUS[name]
    return [np.sort(train) / seconds for train in read(found(file))]
