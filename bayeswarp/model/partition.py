"""The edges in each trial up to which the likelihood needs expected counts."""

from typing import NamedTuple

import numpy as np

from bayeswarp.data.trials import Trials

MOST_BINS = 320  # in a trial; in a finer bin, the intensity at the centre stands for the mean


class Partition(NamedTuple):
    """Edges at the Pólya tree's leaves, at bins, and at the warp's cells if rates are kept.

    A leaf holds the bins whose centres it holds, so that it never cuts one.
    """

    edges: np.ndarray  # (trial or 1, edge) positions, rising from 0 to 1
    leaves: np.ndarray  # (trial or 1, leaf + 1) the edges of the leaves
    bins: np.ndarray  # (event or 0, 2) the edges of each event's bin

    @classmethod
    def even(cls, leaves: int, cells: int) -> "Partition":
        """The one partition of all trials whose times are exact."""
        steps = np.lcm(leaves, cells)
        at_leaves = np.arange(0, steps + 1, steps // leaves)
        edges = np.union1d(at_leaves, np.arange(0, steps + 1, steps // cells))
        return cls(edges[None] / steps, edges.searchsorted(at_leaves)[None], np.zeros((0, 2), int))

    @classmethod
    def binned(
        cls,
        leaves: int,
        cells: int,
        bins: np.ndarray,
        trial: np.ndarray,
        position: np.ndarray,
    ) -> "Partition":
        """From the `bins`' edges (trial, bin + 1), and each event's trial and position."""
        centres, at_cells = (bins[:, 1:] + bins[:, :-1]) / 2, np.linspace(0, 1, cells + 1)
        edges = np.column_stack([bins, np.tile(at_cells, (len(bins), 1))])
        rank = edges.argsort(axis=1, kind="stable").argsort(axis=1)
        before = (centres[:, None] * leaves < np.arange(leaves)[:, None] - 1e-9).sum(axis=-1)
        at_leaves = np.take_along_axis(rank, np.c_[before, np.full(len(bins), -1)], axis=1)
        flat = (bins + 2 * np.arange(len(bins))[:, None]).ravel()
        low = flat.searchsorted(position.clip(1e-9, 1 - 1e-9) + 2 * trial) - 1
        own = rank[:, : bins.shape[1]].ravel()
        return cls(np.sort(edges, axis=1), at_leaves, np.column_stack([own[low], own[low + 1]]))


def bin_edges(trials: Trials) -> np.ndarray | None:
    """The places (trial, bin + 1) of the bins' edges, if events are counts in bins that matter."""
    step, length = trials.resolution, trials.stop - trials.start
    if np.median(length) > MOST_BINS * step:
        return None
    first = np.zeros(trials.n_trials)
    first[trials.trial_index] = trials.time - step / 2 - trials.start[trials.trial_index]
    times = first[:, None] % step + step * np.arange(-1, np.ceil(length.max() / step) + 1)
    return (times / length[:, None]).round(9).clip(0, 1)
