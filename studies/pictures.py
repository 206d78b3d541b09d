"""The manual's figure: ``python -m studies.pictures``."""

from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

import bayeswarp as bw
from bayeswarp.plots.style import INK, VERMILION, axes

DOCS = Path(__file__).parents[1] / "docs"
UNIT = 6


def recording() -> Figure:
    """Draw one cell of `olfaction-sniff` as recorded, aligned by the other cells, and its rate."""
    trials, model = bw.datasets.load("olfaction-sniff"), bw.Model(warp="shift")
    assert trials.units is not None
    others = bw.fit(trials.select(units=trials.units.drop(UNIT)), model, method="laplace", rng=0)
    sniff = trials.table["sniff_onset"]
    spikes = bw.apply(others, trials.select(units=[UNIT]).events[["trial", "time"]])
    sniffs = bw.apply(others, sniff.rename("time").reset_index())
    row = sniff.rank(method="first")

    figure, grid = plt.subplots(
        1, 3, figsize=(10, 3.2), layout="constrained", width_ratios=[1, 1, 1.6]
    )
    titles = {"time": "As recorded", "aligned_time": "Aligned by the other cells"}
    for ax, (column, title) in zip(grid, titles.items(), strict=False):
        axes(ax).plot(spikes[column], row[spikes["trial"]], "|", ms=3, color=INK)
        ax.plot(sniffs[column], row[sniffs["trial"]], ".", ms=4, color=VERMILION)
        ax.set(xlabel="time (ms)", xlim=(trials.start[0], trials.stop[0]))
        ax.set_title(title, loc="left", fontsize="medium")
    grid[0].set_ylabel("trial, by its sniff")
    bw.plots.template(bw.fit(trials, model, rng=0), unit=UNIT, ax=grid[2])
    return figure


if __name__ == "__main__":
    recording().savefig(DOCS / "recording.png", dpi=100, metadata={"Software": None})
