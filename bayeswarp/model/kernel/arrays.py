"""What the kernel takes and gives."""

from typing import NamedTuple

import numpy as np

from bayeswarp.model.kernel.jit import inner

NO_DERIVATIVES, IN_WARPS, IN_ALL = range(3)  # which derivatives a caller wants


class Data(NamedTuple):
    """All that the likelihood needs besides the parameters."""

    cell: np.ndarray  # (event,) of its trial's warp, by trial and then unit
    within: np.ndarray  # (event,) place in that cell, 0 to 1
    unit: np.ndarray  # (event,)
    first_event: np.ndarray  # (trial * unit + 1,) where each train's events start
    cell_counts: np.ndarray  # (trial, cell) events in each cell of the warp, times `leaf_weight`
    edges: np.ndarray  # (trial or 1, edge) this and the next three are the `Partition`
    leaves: np.ndarray  # (trial or 1, leaf + 1)
    bins: np.ndarray  # (event or 0, 2)
    clock: np.ndarray  # (trial, edge or 0)
    events_before: np.ndarray  # (trial, unit, leaf + 1) events before each edge of the Pólya tree
    splits: np.ndarray  # (split, 6) the Pólya tree's, filled up with empty ones to whole blocks
    leaf_weight: np.ndarray  # (unit,) of the events' places within their leaves
    condition: np.ndarray  # (trial,)
    observed: np.ndarray  # (trial, unit)
    placement: np.ndarray  # (trial, 3) start and length when unwarped, and duration on the clock
    warp_map: np.ndarray  # (warp basis, 2 + cell) coefficients to shift, log-stretch, log-slopes
    widths: np.ndarray  # (cell,) rise of each when unbent; empty unless landmarks pin the warps
    pinned: np.ndarray  # (trial, cell) whether the warp is pinned at the cell's end
    log_pace: np.ndarray  # (trial, cell or 0) the log-slope of the known step to the landmarks
    constants: np.ndarray  # (4,) first knot, intervals in [0, 1], named action's exponent, panels


class Noise(NamedTuple):
    """How a trial's events vary about its warped templates. A part that is absent has no size.

    All but the last are the terms that end the table in `model.terms`, in its order.
    """

    gain_spread: np.ndarray  # (unit,)
    excess: np.ndarray  # (unit, level)
    shared_excess: np.ndarray  # (level,)
    lean: np.ndarray  # (unit,)
    action_odds: np.ndarray  # (1,) k / (1 - k), where the action's exponent k is inferred
    baseline: np.ndarray  # (unit,) the rate on a trial that does not respond
    lapse_odds: np.ndarray  # (1,) of such a trial
    shared_gain: np.ndarray  # (1,) the spread of a gain that all units share
    mean_gain: np.ndarray  # (trial,) from the covariates


@inner
def unpacked(values: np.ndarray, starts: np.ndarray, n_units: int, mean_gain: np.ndarray) -> Noise:
    """Cut the noise out of the terms' values, given where each of its own terms starts."""
    excess = values[starts[1] : starts[2]]
    return Noise(
        values[starts[0] : starts[1]],
        excess.reshape(n_units, len(excess) // n_units),
        values[starts[2] : starts[3]],
        values[starts[3] : starts[4]],
        values[starts[4] : starts[5]],
        values[starts[5] : starts[6]],
        values[starts[6] : starts[7]],
        values[starts[7] : starts[8]],
        mean_gain,
    )


@inner
def pack(noise: Noise, starts: np.ndarray, values: np.ndarray) -> None:
    """Undo `unpacked`."""
    parts = (noise.gain_spread, noise.excess.reshape(-1), *noise[2:-1])
    for term in range(len(parts)):
        for k in range(len(parts[term])):
            values[starts[term] + k] = parts[term][k]


@inner
def zeros_like(noise: Noise) -> Noise:
    """Make room for a gradient."""
    return Noise(
        np.zeros(len(noise.gain_spread)),
        np.zeros(noise.excess.shape),
        np.zeros(len(noise.shared_excess)),
        np.zeros(len(noise.lean)),
        np.zeros(len(noise.action_odds)),
        np.zeros(len(noise.baseline)),
        np.zeros(len(noise.lapse_odds)),
        np.zeros(len(noise.shared_gain)),
        np.zeros(len(noise.mean_gain)),
    )


class Tables(NamedTuple):
    """Templates made ready for look-up; the leading axes are (condition, unit)."""

    cubics: np.ndarray  # (..., interval, 4) log-intensity in powers of the place in the interval
    rate: np.ndarray  # (..., node) intensity at the quadrature nodes
    cumulative: np.ndarray  # (..., panel) its integral from the middle panel to each


class Scores(NamedTuple):
    """The log-likelihood of rows, each a trial under one warp, and its derivatives."""

    log_likelihood: np.ndarray  # (row, unit) each unit's, given the units before it
    expected: np.ndarray  # (row, unit) counts at the mean gain, if the trial responds
    responds: np.ndarray  # (row,) the probability of that
    warp_gradient: np.ndarray  # (row, warp basis)
    event_sums: np.ndarray  # (condition, unit, coefficient) each B-spline, summed over events
    exposure: np.ndarray  # (condition, unit, node) minus the derivative in `Tables.rate`
    noise_gradient: Noise  # in the logarithms

    def joined(self, others: list["Scores"]) -> "Scores":
        """Add the scores of further rows."""
        if not others:
            return self
        fields = list(zip(self, *others, strict=True))
        noise = Noise._make(map(sum, zip(*fields[-1], strict=True)))
        return Scores._make([*map(np.concatenate, fields[:4]), *map(sum, fields[4:-1]), noise])


def as_kernel_takes(array: np.ndarray) -> np.ndarray:
    """An array in the one layout and type of all arguments, so that the kernel is compiled once."""
    return np.require(array, float, ["C", "W"])
