"""One data set gives the same trials through every layout and reader."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import io

from bayeswarp.data.readers import read
from bayeswarp.data.trials import Trials

BINS = 16


@st.composite
def data_sets(draw):
    """Trains on a grid, with silent ones and empty trials. Each unit fires at least once."""
    n_trials, n_units = draw(st.integers(2, 4)), draw(st.integers(2, 3))
    train = st.lists(st.integers(0, BINS - 1), max_size=4, unique=True)
    trains = [[draw(train) for _ in range(n_units)] for _ in range(n_trials)]
    for unit in range(n_units):
        row = trains[draw(st.integers(0, n_trials - 1))]
        row[unit] = row[unit] or [unit + 2]
    sides = [draw(st.sampled_from(["left", "right"])) for _ in trains]
    times = [[np.sort(train) / BINS for train in row] for row in trains]
    return Trials.from_arrays(times, trial_columns={"side": sides}, by="side")


def table(data):
    return data.table.reset_index()


def starts(data):
    return 10 + 2.0 * np.arange(data.n_trials)


def on_clock(data):
    """The events, and the option for their trials, on a session's clock."""
    events = data.events.assign(time=data.time + starts(data)[data.trial_index])
    trials = table(data).assign(start=starts(data), stop=starts(data) + 1)
    return events.drop(columns="trial"), trials


def by_unit(data):
    events, trials = on_clock(data)
    return [times.to_numpy() for _, times in events.groupby("unit")["time"]], trials


def nested(data):
    return [list(row) for row in zip(*map(data.trains, data.units), strict=True)]


def counts(data):
    array = np.zeros((data.n_trials, data.n_units, BINS), dtype=np.uint8)
    array[data.trial_index, data.unit_index, (data.time * BINS).astype(int)] = 1
    return array


def cells(items):
    return np.fromiter(items, dtype=object)


def frame(data, folder, _):
    return read(data.events[::-1], trials=table(data))


def lists(data, folder, _):
    return read(nested(data), trials=table(data))


def two_text_files(data, folder, _):
    data.events.to_csv(folder / "a.csv", index=False, sep=";", decimal=",", float_format="%.4f")
    table(data).to_csv(folder / "b.csv", sep="\t")
    return read(folder / "a.csv", trials=folder / "b.csv")


def numbered_afresh(data, folder, _):
    trials = table(data).assign(block=lambda x: x["trial"] // 2, trial=lambda x: x["trial"] % 2)
    events = data.events.assign(block=data.trial_index // 2, trial=data.trial_index % 2)
    return read(events, trials=trials, columns={"trial": "block+trial"})


def ragged_columns(data, folder, _):
    trains, trials = by_unit(data)
    columns = {f"Neuron {k}": pd.Series(train) for k, train in enumerate(trains)}
    pd.DataFrame(columns).to_csv(folder / "a.csv", index=False)
    return read(folder / "a.csv", trials=trials)


def named_pairs(data, folder, _):
    events, trials = on_clock(data)
    events.assign(unit="sig" + events["unit"].astype(str)).to_csv(
        folder / "a.txt", sep=" ", header=False, index=False
    )
    return read(folder / "a.txt", trials=trials)


def line_a_unit(data, folder, _):
    trains, trials = by_unit(data)
    (folder / "a.txt").write_text("\n".join(" ".join(map(str, train)) for train in trains))
    return read(folder / "a.txt", trials=trials, axes="unit")


def raster(data, folder, _):
    rows = pd.DataFrame(counts(data).reshape(-1, BINS), columns=np.arange(BINS) / BINS)
    trial, unit = np.divmod(rows.index, data.n_units)
    labels = pd.DataFrame({"trial": trial, "unit": unit, "side": data.table["side"].array[trial]})
    labels.join(rows).to_csv(folder / "a.csv", index=False)
    return read(folder / "a.csv")


def workbook(data, folder, _):
    with pd.ExcelWriter(folder / "a.xlsx") as book:
        for name, sheet in zip(["spikes", "trials"], on_clock(data), strict=True):
            times = {x: sheet[x] * BINS for x in ("time", "start", "stop") if x in sheet}
            sheet.assign(**times).to_excel(book, sheet_name=name, index=False)
    return read(folder / "a.xlsx", sample_rate=BINS)


def numpy_vectors(data, folder, _):
    np.savez(folder / "a.npz", **data.events)
    np.savez(folder / "b.npz", **{x: np.array(v.tolist()) for x, v in table(data).items()})
    return read(folder / "a.npz", trials=folder / "b.npz")


def numpy_counts(data, folder, _):
    np.save(folder / "a.npy", counts(data).T)
    return read(folder / "a.npy", axes="time,unit,trial", sample_rate=BINS, trials=table(data))


def matlab_cells(data, folder, _):
    grid = cells(x for row in nested(data) for x in row).reshape(data.counts.shape)
    io.savemat(folder / "a.mat", {"s": grid.T, "side": cells(data.table["side"])})
    return read(folder / "a.mat", variable="s", axes="unit,trial", window=(0, 1))


def matlab_structs(data, folder, save_v73):
    save_v73(folder / "a.mat", {"data": cells({"spikes": cells(row)} for row in nested(data))})
    return read(folder / "a.mat", axes="trial,unit", trials=table(data))


def fieldtrip(data, folder, _):
    units = [events for _, events in data.events.groupby("unit")]
    spike = {
        "time": cells(x["time"].to_numpy() for x in units),
        "trial": cells(x["trial"].to_numpy() + 1.0 for x in units),
        "trialtime": data.table[["start", "stop"]].to_numpy(),
    }
    io.savemat(folder / "a.mat", {"spike": spike})
    return read(folder / "a.mat", trials=table(data))


def phy(data, folder, _):
    events, trials = on_clock(data)
    np.save(folder / "spike_times.npy", (events["time"] * 32000).to_numpy(np.uint64))
    np.save(folder / "spike_clusters.npy", events["unit"].to_numpy(np.int32))
    (folder / "params.py").write_text("sample_rate = 32000.")
    return read(folder, trials=trials)


def nwb(data, folder, _):
    pynwb = pytest.importorskip("pynwb")
    file, (trains, trials) = pynwb.NWBFile("a", "a", datetime.now(UTC)), by_unit(data)
    file.add_trial_column("side", "")
    for row in trials.itertuples():
        file.add_trial(row.start, row.stop, side=row.side)
    for train in trains:
        file.add_unit(spike_times=train)
    with pynwb.NWBHDF5IO(folder / "a.nwb", "w") as writer:
        writer.write(file)
    return read(folder / "a.nwb")


def neo_block(data, folder, _):
    neo = pytest.importorskip("neo")
    block = neo.Block()
    for k, row in enumerate(nested(data)):
        block.segments.append(segment := neo.Segment(side=data.table["side"][k]))
        trains = [neo.SpikeTrain(x * 1000, 1000, "ms", name=f"u{u}") for u, x in enumerate(row)]
        segment.spiketrains.extend(trains[::-1] if k % 2 else trains)
    return read(block)


def pynapple_group(data, folder, _):
    nap = pytest.importorskip("pynapple")
    (trains, trials), support = by_unit(data), nap.IntervalSet(0, 99)
    units = {k: nap.Ts(train, time_support=support) for k, train in enumerate(trains)}
    intervals = nap.IntervalSet(trials[["start", "stop"]].to_numpy(), metadata=trials[["side"]])
    return read(nap.TsGroup(units, time_support=support), trials=intervals)


LAYOUTS = [
    *(frame, lists, two_text_files, numbered_afresh, ragged_columns, named_pairs, line_a_unit),
    *(raster, workbook, numpy_vectors, numpy_counts, matlab_cells, matlab_structs, fieldtrip),
    *(phy, nwb, neo_block, pynapple_group),
]


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=6, phases=[Phase.generate])
@given(data=data_sets())
def test_layout_gives_the_same_trials(layout, data, tmp_path_factory, save_v73):
    back = layout(data, tmp_path_factory.mktemp("layout"), save_v73)
    np.testing.assert_array_equal(
        back.time, data.time + (layout in (raster, numpy_counts)) / BINS / 2
    )
    for name in ("trial_index", "unit_index", "start", "stop", "observed"):
        np.testing.assert_array_equal(getattr(back, name), getattr(data, name), err_msg=name)
    assert back.table["side"].tolist() == data.table["side"].tolist()
