"""Held-out trials scored under each model, for `compare`.

Within a fold, a family starts from the fit of its nearest relative. Folds share no fit, so that
none has seen a trial that it scores.
"""

from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import batched
from typing import NamedTuple

import numpy as np

from bayeswarp.analysis.ranking import BREAKDOWNS, Scored
from bayeswarp.data.trials import Trials
from bayeswarp.inference.chains import sample
from bayeswarp.inference.marginal import draw_laplace
from bayeswarp.inference.pilot import Pilot
from bayeswarp.inference.predictive import DRAWS, predict
from bayeswarp.inference.sampling import Sampling
from bayeswarp.inference.search import search
from bayeswarp.model.design import Design
from bayeswarp.model.limits import require_within_limits
from bayeswarp.modelling import Model
from bayeswarp.parallel import map_tasks

GROWS_FROM = {"linear": "shift", "free": "linear"}


class Attempt(NamedTuple):
    """One model, tried on one fold."""

    scored: Scored
    pilot: Pilot | None = None
    converged: bool = True


@dataclass(eq=False)
class CrossValidation:
    """Trials in folds, and the models tried so far."""

    trials: Trials
    folds: list[tuple[np.ndarray, int]]  # the rows that each holds out, and its seed
    method: str
    executor: Executor
    progress: bool
    tried: dict[Model, tuple[Attempt, ...]] = field(default_factory=dict)

    @property
    def outcomes(self) -> dict[Model, list[Scored]]:
        """Each model's scores, fold by fold."""
        return {model: [x.scored for x in folds] for model, folds in self.tried.items()}

    def add(self, models: list[Model]) -> None:
        """Score more models, each as soon as its relative among them has been."""
        if not models:
            return
        ready = [model for model in models if not _relatives(model, models)]
        tasks = [
            (model, *fold, self._relative_fit(model, k))
            for model in ready
            for k, fold in enumerate(self.folds)
        ]
        words = f"Trying {', '.join(dict.fromkeys(model.warp for model in ready))}"
        work = partial(_try, self.trials, self.method)
        done = map_tasks(work, tasks, self.executor, progress=self.progress, description=words)
        self.tried.update(zip(ready, batched(done, len(self.folds)), strict=True))
        self.add([model for model in models if model not in ready])

    def _relative_fit(self, model: Model, fold: int) -> Pilot | None:
        fits = (self.tried[other][fold].pilot for other in _relatives(model, [*self.tried]))
        return next(filter(None, fits), None)


def _relatives(model: Model, others: list[Model]) -> list[Model]:
    """List those that a model can start from: its other action, and then a simpler family."""
    warps = [model.warp] * (model.action != "area") + [GROWS_FROM.get(model.warp)]
    kin = [x for x in others if x.action == "area" and not (x.landmarks or model.landmarks)]
    return [other for warp in warps for other in kin if other.warp == warp]


def _try(trials: Trials, method: str, task: tuple[Model, np.ndarray, int, Pilot | None]) -> Attempt:
    model, rows, seed, relative = task
    ids, rng = trials.table.index, np.random.default_rng(seed)
    try:
        design = Design.of(trials.select(ids.delete(rows)), model)
        require_within_limits(design)
        found = search(design, rng, relative)
        if method == "bayes":
            sampled = sample(found, Sampling(None, 4, 1, None, False), "log-slope", rng)
            draws, converged = sampled.draws, sampled.diagnostics.converged
        else:
            draws, converged = draw_laplace(found, DRAWS, rng), True
        held_out = draws.design.over(trials.select(ids[rows]), trials.condition_index[rows])
        prediction = predict(draws, held_out, rng)
    except BREAKDOWNS as error:
        return Attempt(error)
    start = _lightened(found.pilot) if model.action == "area" and model.warp != "none" else None
    return Attempt(np.array([prediction.log_density, prediction.error]), start, converged)


def _lightened(pilot: Pilot) -> Pilot:
    """Drop all that can be worked out again, since the fit is kept and may be sent to a worker."""
    bare = {"design": replace(pilot.design), "information": None, "given_others": None}
    return replace(pilot, templates=replace(pilot.templates, **bare))  # type: ignore[arg-type]
