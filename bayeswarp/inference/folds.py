"""Dealing trials into folds."""

import numpy as np

from bayeswarp.data.trials import Trials


def stratified_folds(trials: Trials, folds: int, key: np.ndarray) -> list[np.ndarray]:
    """Deal the trials out like cards, by condition and then by `key`, and give each fold's rows."""
    empty, folds = ~trials.counts.any(axis=1), min(folds, trials.n_trials)
    order = np.lexsort((key, empty, trials.condition_index))
    return [order[fold::folds] for fold in range(folds)]
