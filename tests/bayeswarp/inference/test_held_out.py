from dataclasses import replace

import numpy as np
import pytest

import bayeswarp as bw
from bayeswarp.benchmark import SCENARIOS
from bayeswarp.inference.held_out import _scored
from bayeswarp.inference.search import search
from bayeswarp.model.design import Design
from bayeswarp.model.noise import PolyaTree
from bayeswarp.model.tempering import Tempering


def test_a_constant_rates_tempered_score_does_not_depend_on_the_leaves():
    trials, folds = SCENARIOS["unwarped"](0).trials, np.array_split(np.arange(24), 2)
    pilot = search(Design.of(trials, bw.Model(warp="none")), np.random.default_rng(0)).pilot
    poisson = replace(pilot, terms=pilot.terms | {"excess": pilot.terms["excess"] - 20})
    coarse, fine = (
        _scored(
            poisson.on(replace(pilot.design, polya=PolyaTree(n))), Tempering(0.7, (0.3,)), folds
        )
        for n in (40, 160)
    )
    assert fine[1].sum() == pytest.approx(coarse[1].sum(), abs=0.5)
