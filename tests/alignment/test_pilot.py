import numpy as np
import pytest
from scipy.stats import kstest

from alignment import estimate_intensity
from alignment.bandwidth import CANDIDATES, pooled_bandwidth
from alignment.examples import paper_simulation
from alignment.kernels import reflected_densities
from alignment.pilot import fit_pilots
from alignment.warps import evaluate, identity, integrate, slope

TIME = identity(1001)


@pytest.mark.parametrize("name", ["severe", "gap"])
def test_the_pilot_keeps_the_detail_that_algorithm_3_loses(name):
    simulation = paper_simulation(name, rng=0)
    pilots = fit_pilots(simulation.trains, rng=np.random.default_rng(0))
    paper = estimate_intensity(simulation.trains).intensity.values
    density = np.mean([evaluate(slope(pilot.centred_template), TIME) for pilot in pilots], axis=0)
    errors = np.array([density * integrate(paper), paper]) - simulation.centred_intensity
    assert np.less(*np.linalg.norm(errors, axis=1))


def test_simulated_events_follow_the_template_once_warped():
    trains, rng = paper_simulation("severe", n_trials=5, rng=0).trains, np.random.default_rng(0)
    pilot = fit_pilots(trains, rng=rng)[-1]
    simulated = pilot.simulate(rng=rng)
    assert list(map(len, simulated)) == list(map(len, trains))
    aligned = np.concatenate(list(map(evaluate, pilot.warps, simulated)))
    assert kstest(evaluate(pilot.template, aligned), "uniform").pvalue > 0.001


def test_the_pooled_bandwidth_leaves_each_trial_out():
    trains = paper_simulation("mild", n_trials=3, total=100, rng=0).trains
    counts = np.array(list(map(len, trains)))

    def score(width):
        rates = counts[:, None] * reflected_densities(trains, width)
        pooled, total = rates.sum(axis=0) + 1, counts.sum() + 1
        others = (pooled - rates) / (total - counts)[:, None]
        held_out = np.concatenate(list(map(evaluate, others, trains)))
        return integrate((pooled / total) ** 2) - 2 * held_out.mean()

    assert score(pooled_bandwidth(trains)) == pytest.approx(min(map(score, CANDIDATES)), abs=1e-4)
