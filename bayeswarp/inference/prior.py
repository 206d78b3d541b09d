"""Draws from the prior of the PyMC model."""

import numpy as np
import pymc as pm

from bayeswarp.inference.compiled import KEPT
from bayeswarp.model import graph
from bayeswarp.model.design import Design
from bayeswarp.model.draws import Draws


def draw_prior(design: Design, n_draws: int, rng: np.random.Generator) -> Draws:
    """Draw the parameters from their prior."""
    model = graph.build(design)
    names = [name for name in KEPT if name in model]
    # Interpreting these few operations is quicker than compiling them.
    draw = pm.compile(
        [],
        [model[name] for name in names],
        random_seed=int(rng.integers(2**32)),
        mode="FAST_COMPILE",
    )
    values = zip(*(draw() for _ in range(n_draws)), strict=True)
    return Draws.of(design, dict(zip(names, map(np.array, values), strict=True)), rng)
