"""Fits of very little data, and curves at very many times."""

import shlex
import tracemalloc

import numpy as np
import pytest

import bayeswarp as bw
from bayeswarp.analysis.ranking import distinct_models, ranked, verdict
from bayeswarp.cli import parse
from bayeswarp.cli.model_options import model_from

TRAINS = np.random.default_rng(0).beta(5, 5, (3, 30))


def quick(trains, warp, draws=20):
    model = bw.Model(warp=warp, noise="poisson", knot_intervals=8)
    return bw.fit(bw.Trials.from_arrays(trains), model, method="laplace", draws=draws, rng=0)


@pytest.mark.parametrize("warp", ["smooth", "shift"])
def test_one_trial_is_left_unwarped(warp):
    with pytest.warns(bw.FitWarning, match="Left unwarped"):
        aligned = quick(TRAINS[:1], warp).aligned()
    assert aligned["aligned_time"].to_numpy() == pytest.approx(aligned["time"], abs=1e-6)


@pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
def test_curves_take_under_twice_their_own_memory():
    fit = quick(TRAINS, "smooth", draws=200)
    for curves, points in [(fit.warp, 4000), (fit.intensity, 12_000)]:
        time = np.linspace(-0.1, 1, points)
        tracemalloc.start()
        size, peak = curves(time, band="population").nbytes, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 2 * size


def test_the_flags_that_a_comparison_recommends_give_the_model_that_won():
    model = bw.Model(noise="poisson", knot_intervals=20, cosines=4)
    smooth, *others = distinct_models(model, ["smooth"])
    scores = {x: [np.zeros((2, 3))] for x in others} | {smooth: [np.array([[5.0, 6, 7], [0] * 3])]}
    flags = shlex.split(verdict(ranked(scores), model)["flags"])
    assert model_from(parse(["fit", "a.csv", "--out", "out", *flags])) == smooth
