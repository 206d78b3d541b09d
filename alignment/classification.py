"""The spike study's decoder: each trial goes to the nearest class mean (Section 5.2)."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from alignment.bandwidth import cross_validated_bandwidth
from alignment.methods import METHODS, Method, Settings, choose_penalty, choose_width
from alignment.trains import Window, checked_window, event_counts, to_unit_window
from alignment.warps import Array, slope

type Recording = Iterable[ArrayLike] | Mapping[Hashable, Iterable[ArrayLike]]
type Distance = Callable[[Array, Array], Array]


def classify(
    training: Recording,
    labels: ArrayLike,
    test: Recording,
    window: Window = (0, 1),
    *,
    method: str = "karcher",
    distance: Distance | None = None,
    use_counts: bool = False,
    bandwidth: float | str = "auto",
    kernel: str = "gaussian",
    penalty: float | None = None,
) -> xr.Dataset:
    r"""Label each test trial by the nearest mean of the training trials.

    Parameters
    ----------
    training, test : iterable of array_like, or mapping
        Event times of each trial. For several units, a mapping from each unit to its trials.
    labels : array_like, shape (n_training,)
        The condition of each training trial.
    window, method, bandwidth, kernel, penalty
        As in `estimate_intensity`; the paper's study used "dynamic". Single trials are
        compared, so "auto" always cross-validates Algorithm 2, on each unit's training trials.
    distance : callable, optional
        A function of two densities that broadcasts, as those in `alignment.distances` do. By
        default, the distance that goes with the method's mean.
    use_counts : bool
        The paper compares densities, which are blind to the number of events. If true, a trial
        of :math:`m` events at distance :math:`d` from a mean of :math:`\Lambda` events is at
        squared distance :math:`(\sqrt m - \sqrt\Lambda)^2 + \sqrt{m \Lambda}\, d^2` instead.

    Returns
    -------
    xarray.Dataset
        `predicted` (trial), and `distance` (trial, condition): the root of the sum over units of
        squared distances.

    Notes
    -----
    A test trial of density :math:`\hat f` goes to :math:`\arg\min_c d(\hat f, \hat f_c)`, where
    :math:`\hat f_c` is the mean of condition :math:`c`'s training trials and :math:`d` is
    `distance`.

    An empty test train has no density, and adds nothing unless `use_counts` is true. A condition
    in which a unit never fired has the uniform density. Ties go to the condition whose mean
    counts are nearest.

    References
    ----------
    Schluck, Wu and Srivastava, Section 5.2.

    Examples
    --------
    >>> training = [[0.1, 0.2], [0.2, 0.3], [0.7, 0.8], [0.8, 0.9]]
    >>> labels = ["early", "early", "late", "late"]
    >>> classify(training, labels, [[0.75, 0.85]], bandwidth=0.05).predicted.item()
    'late'
    """
    start, stop = checked_window(window)
    penalty = choose_penalty(method, penalty)
    training_units, test_units = _by_unit(training, window), _by_unit(test, window)
    if training_units.keys() != test_units.keys():
        raise ValueError("training and test must have the same units.")
    members, conditions = _members(labels, len(next(iter(training_units.values()))))

    squared, count_misfit = [], []
    for unit, trains in training_units.items():
        width, _ = choose_width(
            trains, stop - start, bandwidth, kernel, method, cross_validated_bandwidth
        )
        settings = Settings(width, kernel, math.ceil(max(200, 4 / width)) + 1, penalty)
        measure = distance or _own_distance(METHODS[method], settings)
        groups = [[trains[i] for i in member] for member in members]
        means = [_mean_density(group, METHODS[method], settings) for group in groups]
        densities = settings.densities(test_units[unit])
        shape = np.column_stack([measure(densities, mean) for mean in means]) ** 2
        counts = event_counts(test_units[unit])[:, None]
        totals = np.array([event_counts(group).mean() for group in groups])
        misfit = (np.sqrt(counts) - np.sqrt(totals)) ** 2
        weight = np.sqrt(counts * totals) if use_counts else counts > 0
        squared.append(use_counts * misfit + weight * np.where(weight > 0, shape, 0.0))
        count_misfit.append(misfit)

    distances = np.sqrt(np.sum(squared, axis=0))
    nearest = np.lexsort([np.sum(count_misfit, axis=0), distances], axis=-1)[:, 0]
    return xr.Dataset(
        {
            "predicted": ("trial", conditions[nearest]),
            "distance": (("trial", "condition"), distances),
        },
        coords={"trial": np.arange(len(nearest)), "condition": conditions},
        attrs={"method": method},
    )


def _by_unit(recording: Recording, window: Window) -> dict[Hashable, list[Array]]:
    if not isinstance(recording, Mapping):
        return {None: to_unit_window(recording, window)}
    units = {}
    for unit, trains in recording.items():
        try:
            units[unit] = to_unit_window(trains, window)
        except ValueError as error:
            raise ValueError(f"Unit {unit!r}: {error}") from None
    if len({len(trains) for trains in units.values()}) != 1:
        raise ValueError("Pass one or more units, each with a train, empty or not, for each trial.")
    return units


def _members(labels: ArrayLike, n_trials: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the trials of each condition, and the conditions."""
    labels = np.asarray(labels)
    if labels.shape != (n_trials,):
        raise ValueError(f"labels must have one entry for each of the {n_trials} training trials.")
    if any(label is None or label != label for label in labels):
        raise ValueError("A label is missing. Label that training trial, or leave it out.")
    conditions = np.unique(labels)
    return [np.flatnonzero(labels == condition) for condition in conditions], conditions


def _own_distance(method: Method, settings: Settings) -> Distance:
    if method.penalty is None:
        return method.distance
    return partial(method.distance, penalty=settings.penalty, n_cells=settings.lattice_cells)


def _mean_density(trains: list[Array], method: Method, settings: Settings) -> Array:
    observed = [train for train in trains if len(train)]
    if not observed:
        return np.ones(settings.n_points)
    return slope(method.register(observed, settings).template)
