import numpy as np
import pytest

import bayeswarp as bw
from bayeswarp import benchmark
from bayeswarp.benchmark.scores import scores
from studies.sources import continuous

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")


def fitted(trials):
    return bw.fit(trials, bw.Model(warp="auto"), method="laplace", draws=400, cores=1, rng=0)


def test_a_gain_that_units_share_is_no_stretch():
    rng, spread = np.random.default_rng(0), 0.6
    trains = [
        [rng.beta(2, 2, rng.poisson(30 * gain)) for _ in range(6)]
        for gain in rng.gamma(spread**-2, spread**2, 30)
    ]
    fit = fitted(bw.Trials.from_arrays(trains, (0, 1)))
    posterior = fit.idata.posterior
    lower, upper = posterior["shared_gain"].quantile([0.005, 0.995])
    assert lower < spread < upper
    assert posterior["warp_scale"].sel(warp_basis="stretch").median() < spread / 10
    assert fit.model.warp == "none"


def test_recurring_bursts_of_a_real_population_are_not_aligned(shared, monkeypatch):
    monkeypatch.setenv("BAYESWARP_DATA", str(shared))
    case = benchmark.real_noise(continuous("neuropixels"), 1, "still")(6)
    fit = fitted(case.trials)
    assert fit.model.warp == "none"
    assert scores(fit.summary(0.9), case.truths["sample"], "template")["coverage"] > 0.9
