import numpy as np
import pytest

import bayeswarp as bw
from alignment.bandwidth import cross_validated_bandwidth
from bayeswarp.benchmark.scenarios import Scenario
from bayeswarp.model.design import Design
from bayeswarp.result import estimate, storage
from bayeswarp.result.fit import Fit

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")


@pytest.fixture(scope="module")
def fit():
    return bw.fit(Scenario(trials=8)(0).trials, method="alignment", bandwidth=0.11, rng=0)


def test_the_bootstrap_gives_the_band_that_is_asked_for(fit):
    sample, population = fit.summary(), fit.summary(band="population")
    assert (sample.band, population.band) == ("sample", "population")
    assert (sample.warp_upper - sample.warp_lower).mean() < (
        population.warp_upper - population.warp_lower
    ).mean()


def test_a_saved_estimate_keeps_its_bandwidth_whatever_auto_would_choose(fit):
    tree = fit.idata.copy()
    tree.attrs["bayeswarp"] = tree.attrs["bayeswarp"].replace(": 0.11,", ': "auto",')
    loaded = Fit(storage.from_tree(tree))
    assert loaded.settings.bandwidth == "auto"
    for name in "intensity", "warp":
        np.testing.assert_allclose(loaded.summary()[name], fit.summary()[name])


def test_an_overlay_on_many_templates_is_cross_validated():
    trials = Scenario(trials=6, units=estimate.MOST_SIMULATED + 1)(0).trials
    found = estimate.paper_estimate(Design.of(trials, bw.Model()), "auto", overlay=True)
    trains = [trials.time[(trials.trial_index == i) & (trials.unit_index == 0)] for i in range(6)]
    assert found["bandwidth"][0] == pytest.approx(cross_validated_bandwidth(trains)[0])
