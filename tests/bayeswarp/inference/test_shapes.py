"""Shapes that the trials' warps share."""

import numpy as np
import pytest

import bayeswarp as bw
from alignment.examples import paper_simulation
from bayeswarp.benchmark.scenarios import Scenario
from bayeswarp.inference.search import search
from bayeswarp.model.design import Design
from bayeswarp.result.fit import record_of


def shapes(fit):
    return record_of(fit).design.basis.shapes


def test_the_triangles_corners_are_one_shape_which_a_saved_fit_keeps(tmp_path):
    simulation = paper_simulation("triangle", rng=20)
    trials = bw.Trials.from_arrays(simulation.trains)
    fit = bw.fit(trials, method="laplace", draws=100, bandwidth=0.02, rng=0)
    (shape,) = shapes(fit)
    true = np.log(np.diff(simulation.warps[0, ::25]))
    assert abs(np.corrcoef(shape[2:], true)[0, 1]) > 0.9
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(bw.load(tmp_path / "fit.nc").warp([0.3]), fit.warp([0.3]))


@pytest.mark.parametrize("seed", [21, 22])
def test_the_sparse_scales_of_auto_do_not_hide_that_shape(seed):
    trials = bw.Trials.from_arrays(paper_simulation("triangle", rng=seed).trains)
    found = search(Design.of(trials, bw.Model(warp="auto")), np.random.default_rng(0))
    assert len(found.pilot.design.basis.shapes) == 1


def test_independent_cosines_have_none():
    assert not shapes(bw.fit(Scenario()(0).trials, method="laplace", draws=20, rng=0))
