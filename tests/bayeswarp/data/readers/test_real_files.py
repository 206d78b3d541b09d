"""Files as their users saved them, against counts taken with each format's own library."""

import h5py
import numpy as np
import pytest
from scipy.io import loadmat

from bayeswarp.data.readers import read
from bayeswarp.errors import InputError

EVERYTHING = {"trials": {"start": [-1e9], "stop": [1e9]}}


def in_nwb(path):
    with pytest.importorskip("pynwb").NWBHDF5IO(path) as io:
        units = io.read().units
        return [len(units.get_unit_spike_times(row)) for row in range(len(units))]


def in_phy(path):
    return np.unique_counts(np.load(path / "spike_clusters.npy")).counts


def in_v73_cells(path):
    with h5py.File(path) as file:
        return [file[cell].size for cell in file["cell_metrics/spikes/times"][()].flat]


def in_v73_tensor(path):
    with h5py.File(path) as file:
        return file["D"][()].sum(axis=2)


def sizes(cells):
    return [cell.size for cell in cells.flat]


def in_text(path):
    return [len(x.split()) for x in path.read_text().splitlines() if x.strip() and x[0] != "#"]


FILES = [
    ("nwb/dandi000006*", "--window", EVERYTHING, in_nwb),
    ("nwb/dandi000009*", None, EVERYTHING, in_nwb),
    ("nwb/pynapple*", "--intervals", {"intervals": "epochs"}, in_nwb),
    ("phy_neuropixels", "--sample-rate", {"sample_rate": 30000, **EVERYTHING}, in_phy),
    ("phy_template", "--sample-rate", {"sample_rate": 25000, **EVERYTHING}, in_phy),
    ("text/*", None, {"window": (0, 4000)}, in_text),
    (
        "mat/v5_binary*",
        "--variable",
        {"variable": "train", "axes": "trial,time", "columns": {"time": "t"}},
        lambda path: loadmat(path)["train"].sum(axis=1),
    ),
    (
        "mat/v5_cell_per_trial*",
        "--variable",
        {"variable": "s", "axes": "trial"},
        lambda path: sizes(loadmat(path)["s"]),
    ),
    (
        "mat/v5_cell_per_unit*",
        "--axes",
        {"axes": "unit", **EVERYTHING},
        lambda path: sizes(loadmat(path)["unit_t"]),
    ),
    (
        "mat/v5_struct*",
        "--variable",
        {"variable": "sNeuron.SpikeTimes", "axes": "unit", **EVERYTHING},
        lambda path: sizes(loadmat(path)["sNeuron"]["SpikeTimes"]),
    ),
    (
        "mat/v73_binary*",
        "--variable",
        {"variable": "D", "axes": "time,unit,trial", "sample_rate": 1000},
        in_v73_tensor,
    ),
    (
        "mat/v73_cell*",
        "--variable",
        {"variable": "cell_metrics.spikes.times", "axes": "unit", **EVERYTHING},
        in_v73_cells,
    ),
]


def test_doubles_that_matlab_stored_as_bytes_do_not_wrap(shared):
    path = shared / "formats" / "mat" / "v5_binary_matrix_10_spikes-1.mat"
    table = read(path, variable="train", axes="trial,time", columns={"time": "t"}).table
    assert set(2 * table["direction"] - 1) == {-1, 1}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("pattern", "cure", "options", "count"), FILES, ids=[x[0] for x in FILES])
def test_file_reads_or_says_what_to_add(shared, pattern, cure, options, count):
    (path,) = (shared / "formats").glob(pattern)
    expected = np.ravel(count(path))
    if cure is None:
        assert read(path).n_events == expected.sum()
    else:
        with pytest.raises(InputError, match=cure):
            read(path)
    np.testing.assert_array_equal(read(path, **options).counts.ravel(), expected)
