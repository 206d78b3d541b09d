"""The automatic bandwidth: the one with the least error on trials simulated from a pilot fit.

Trains here are sorted and on [0, 1], and a width is the kernel's standard deviation.
"""

import math
from functools import cache
from itertools import cycle, islice

import numpy as np

from alignment.bandwidth import CANDIDATES, cross_validated_bandwidth, narrowest
from alignment.densities import cdf
from alignment.kernels import modified_kernel_densities
from alignment.pilot import fit_pilots, grid_size
from alignment.warps import Array, evaluate, identity, mean_of_inverses, slope, through_knots

MAX_TRIALS = 100
N_SIMULATED_TRIALS = 200

_RUNGS = CANDIDATES[::3]


def least_risk_bandwidth(trains: list[Array], kernel: str = "gaussian") -> tuple[float, str]:
    r"""Choose the width at which Algorithm 3 best recovers a pilot fit's template.

    Parameters
    ----------
    trains : list of ndarray
    kernel : {"gaussian", "beta"}

    Returns
    -------
    width : float
    note : str
        Empty, unless the width is a fallback or a limit and not a minimum of the risk.

    Notes
    -----
    The risk is :math:`R(h) = E^* \|\hat f^*_h - f^*\|^2`, where :math:`f^*` is the pilot's centred
    template and :math:`\hat f^*_h` is Algorithm 3 on trials simulated from the pilot. Every width
    meets the same trials, and the search goes downhill from the cross-validated width. That one
    suits a single trial, so it is the answer if only one has events.

    At most `MAX_TRIALS` trials are used. By then the risk is mostly bias, which more trials leave
    as it is.
    """
    trains = [train for train in trains if len(train)]
    start, note = cross_validated_bandwidth(trains, kernel)
    limit = narrowest(trains)
    fell_back = note not in ("", limit[1])
    if fell_back or len(trains) < 2:
        return start, note
    rng = np.random.default_rng(0)  # so that the estimate depends on the data alone
    if len(trains) > MAX_TRIALS:
        trains = [trains[i] for i in rng.choice(len(trains), MAX_TRIALS, replace=False)]
    n_sets = math.ceil(N_SIMULATED_TRIALS / len(trains))
    pilots = islice(cycle(reversed(fit_pilots(trains, rng=rng))), n_sets)
    simulated = [(pilot.simulate(rng=rng), pilot.centred_template) for pilot in pilots]
    widths = [limit[0], *_RUNGS[limit[0] < _RUNGS]]

    @cache
    def risk(rung: int) -> float:
        if not 0 <= rung < len(widths):
            return math.inf
        return sum(
            _squared_error(_template_cdf(events, widths[rung], kernel), truth)
            for events, truth in simulated
        )

    rung = int(np.argmin(np.abs(np.log(np.divide(widths, start)))))
    while (lowest := min(rung, rung - 1, rung + 1, key=risk)) != rung:
        rung = lowest
    return (float(widths[rung]), "") if rung else limit


def _template_cdf(trains: list[Array], width: float, kernel: str) -> Array:
    """Return the CDF of Algorithm 3's template, on a grid no finer than the width needs."""
    n_points = grid_size(width)
    cdfs = cdf(modified_kernel_densities(trains, width, kernel=kernel, n_points=n_points))
    levels, times = mean_of_inverses(cdfs)
    return through_knots(times, levels, n_points)


def _squared_error(*cdfs: Array) -> float:
    """Return the squared L2 distance between the densities of two CDFs, each on its own grid."""
    grid = identity(max(map(len, cdfs)))
    first, second = (evaluate(slope(one), grid) for one in cdfs)
    return float(np.mean((first - second) ** 2))
