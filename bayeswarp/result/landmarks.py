"""When each landmark came on each trial, including those on which it was not measured."""

import numpy as np

from alignment.warps import identity, interpolate
from bayeswarp.model.draws import Draws, pieces
from bayeswarp.result.bands import interval


def inferred_landmarks(draws: Draws, level: float) -> dict[str, np.ndarray]:
    """The clock time (end, trial) that each warp sends to each landmark's median."""
    design, trials = draws.design, draws.design.trials
    if (landmarks := design.landmarks) is None:
        return {}
    places = np.tile(landmarks.measured[:, 1:-1], (3, 1, 1))
    lacking, grid = (
        np.flatnonzero(np.isnan(places[0]).any(axis=1)),
        identity(design.basis.cells + 1),
    )
    for piece in pieces(len(lacking), len(draws) * len(grid) * len(landmarks.names)):
        rows = lacking[piece]
        warps = draws.sampled_warps(rows)
        positions = interpolate(landmarks.medians[1:-1], warps, np.broadcast_to(grid, warps.shape))
        places[:, rows] = interval(landmarks.place(positions, rows[:, None]), level)
    times = trials.start[:, None] + places * (trials.stop - trials.start)[:, None]
    return {f"{name}_inferred": times[..., k] for k, name in enumerate(landmarks.names)}
