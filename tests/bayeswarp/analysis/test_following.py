import numpy as np
import pytest
from scipy import stats

import bayeswarp as bw
from bayeswarp.analysis.following import following, improvement

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")


def population(delays, rng, burst=1):
    """Trials of units with a bump each, at delays (trial, unit), whose events come in bursts."""

    def train(centre):
        time = np.r_[rng.normal(centre, 0.04, rng.poisson(12 / burst)), rng.random(8 // burst)]
        time = np.repeat(time, burst) + rng.normal(0, 0.004, burst * len(time))
        return time[(time > 0) & (time < 1)]

    centres = np.linspace(0.4, 0.6, delays.shape[1]) + delays
    return [[train(centre) for centre in row] for row in centres]


def followed(trials, **model):
    model = bw.Model(knot_intervals=20, **model)
    fit = bw.fit(trials, model, method="laplace", draws=20, rng=0)
    return following(fit, np.random.default_rng(0))


@pytest.mark.parametrize(("warp", "action"), [("shift", "area"), ("smooth", "amplitude")])
def test_the_unit_that_keeps_its_own_time_is_named(warp, action):
    rng = np.random.default_rng(0)
    trains = population(np.outer(rng.normal(0, 0.05, 50), [1, 1, 0, 1, 1]), rng)
    observed = np.ones((50, 5), bool)
    observed[:5, 0] = False
    scores = followed(bw.Trials.from_arrays(trains, observed=observed), warp=warp, action=action)[0]
    verdicts = ["follows", "follows", "does not follow", "follows", "follows"]
    assert list(improvement(scores)["verdict"]) == verdicts
    np.testing.assert_array_equal(np.isfinite(scores), observed)


def test_bursts_in_independent_units_are_not_taken_for_shared_timing():
    rng = np.random.default_rng(1)
    trials = bw.Trials.from_arrays(population(np.zeros((40, 8)), rng, burst=4))
    table = improvement(followed(trials, warp="shift").scores)
    assert (table["improvement"] / table["standard_error"]).max() < stats.norm.isf(0.001 / 8)


def test_a_units_own_events_do_not_move_its_warp():
    rng = np.random.default_rng(2)
    delays = np.zeros((30, 3))
    delays[:, 0] = rng.normal(0, 0.08, 30)
    warps = followed(bw.Trials.from_arrays(population(delays, rng)), warp="shift").warps
    agreement = stats.pearsonr(warps[:, 0, 0], delays[:, 0], alternative="less")
    assert agreement.pvalue > 0.001


def test_the_error_is_that_of_a_sum_over_the_trials_seen():
    table = improvement(np.array([[1, np.nan], [3, np.nan], [np.nan, 2]]))
    assert table.loc[0].tolist() == [4, pytest.approx(2), "unclear"]
    assert table["verdict"][1] == "untested"
