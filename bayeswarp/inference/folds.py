"""Dealing trials into folds."""

import numpy as np

from bayeswarp.data.trials import Trials


def stratified_folds(trials: Trials, folds: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Deal the trials out like cards, condition by condition, and give each fold's rows."""
    empty, folds = ~trials.counts.any(axis=1), min(folds, trials.n_trials)
    order = np.lexsort((rng.random(trials.n_trials), empty, trials.condition_index))
    return [order[fold::folds] for fold in range(folds)]
