"""Finding the right mode and resolution, and owning up where there is no single one."""

import numpy as np
import pytest
from scipy import stats

import bayeswarp as bw
from alignment.simulation import poisson_process
from bayeswarp.benchmark import SCENARIOS
from bayeswarp.inference.pilot import Pilot
from bayeswarp.inference.search import best_of, glances
from bayeswarp.inference.warp_modes import Modes
from bayeswarp.model.design import Design

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
TIME = np.linspace(0, 1, 4001)


def bump(centre, width):
    return stats.norm(centre, width).pdf(TIME)


@pytest.mark.parametrize(
    "warp",
    [
        "shift",
        pytest.param("linear", marks=pytest.mark.slow),
        pytest.param("free", marks=pytest.mark.slow),
    ],
)
def test_latencies_far_wider_than_the_response_are_found(warp):
    rng = np.random.default_rng(0)
    latency = rng.uniform(-0.25, 0.25, 25)
    trains = [
        [poisson_process(4 + 15 * bump(peak + late, 0.015), rng=rng) for peak in (0.4, 0.55)]
        for late in latency
    ]
    model = bw.Model(warp=warp, action="amplitude")
    table = bw.fit(bw.Trials.from_arrays(trains), model, method="laplace", rng=0).per_trial()
    error = (table.latency_upper - table.latency_lower) / 4
    assert (abs(table.latency - (latency - latency.mean())) < 4.5 * error).all()
    assert error.max() < 0.02


def test_a_trial_with_two_alignments_is_named_and_its_band_holds_both():
    response = stats.norm(0, 0.01).ppf(np.linspace(0.05, 0.95, 12))
    rng = np.random.default_rng(0)
    trains = [np.append(rng.random(6), late + response) for late in np.linspace(0.3, 0.7, 30)]
    trains.append(np.add.outer([0.35, 0.65], response[::2]).ravel())
    with pytest.warns(bw.FitWarning, match="ambiguous for 1 trial: 30"):
        fit = bw.fit(bw.Trials.from_arrays(trains), bw.Model(warp="shift"), method="laplace", rng=0)
    table = fit.per_trial()
    assert table.trial[table.ambiguous].tolist() == [30]
    assert table.latency_lower[30] < -0.14
    assert table.latency_upper[30] > 0.14


@pytest.mark.parametrize("seed", range(3))
def test_no_step_of_the_warps_loses_however_wrong_the_model(seed):
    rng = np.random.default_rng(seed)
    bursts = [rng.normal(rng.uniform(0.2, 0.8, (4, 1)), 0.02, (4, 100)).ravel() for _ in range(12)]
    design = Design.of(bw.Trials.from_arrays(bursts, window=(0, 1)), bw.Model(noise="poisson"))
    scale = np.exp(design.terms["warp_scale"].centre)
    pilot = Pilot.start(design, np.zeros((12, design.basis.size)), scale).begun()
    for _ in range(30):
        after = pilot.with_warps_improved()
        old, new = (pilot.given_templates.log_density(x.warps, x.rows) for x in (pilot, after))
        assert new.sum() > old.sum() - 0.01
        pilot = after.with_templates_fitted(1)


def test_a_trial_fitted_away_from_its_best_mode_is_ambiguous():
    modes = Modes(np.array([[[0.0], [0.3]]]), np.full((1, 2, 1, 1), 1e4), np.log([[0.99, 0.01]]))
    assert not modes.ambiguous(np.array([[0.01]]))
    assert modes.ambiguous(np.array([[0.29]]))


def test_resolution_follows_the_events_or_the_fit_says_that_it_is_too_coarse():
    rng = np.random.default_rng(0)
    rate = 60 + 15 * bump(0.3, 0.003) + 15 * bump(0.325, 0.003)
    trials = bw.Trials.from_arrays([poisson_process(rate, rng=rng) for _ in range(30)])
    free = bw.fit(trials, bw.Model(warp="none"), method="laplace", rng=0)
    fixed = bw.fit(trials, bw.Model(warp="none", knot_intervals=40), method="laplace", rng=0)
    heights = free.intensity([0.3, 0.3125, 0.325]).mean(["chain", "draw"])
    np.testing.assert_allclose(
        heights, np.interp([0.3, 0.3125, 0.325], TIME, rate), rtol=0.2, atol=30
    )
    assert not any("too coarse" in warning for warning in free.warnings)
    assert any("too coarse" in warning for warning in fixed.warnings)


def test_shifts_track_the_sniff_that_the_fit_never_sees(shared):
    folder = shared / "data" / "olfaction-sniff"
    trials = bw.read(folder / "events.csv", trials=folder / "trials.csv")
    table = bw.fit(trials, bw.Model(warp="shift"), method="laplace", rng=0).per_trial()
    assert stats.spearmanr(table.latency, table.sniff_onset).statistic >= 0.9


@pytest.mark.parametrize("name", ["mild", "severe"])
def test_auto_does_not_shift_the_papers_sine_by_a_period(name):
    case = SCENARIOS[name](0)
    design = Design.of(case.trials, bw.Model(warp="auto"))
    pilot = best_of(glances(design, np.random.default_rng(0)))
    warps = design.warps(pilot.warps, pilot.rows)
    middles = warps[:, warps.shape[1] // 2] - case.truths["sample"].warps[:, 500]
    assert np.ptp(middles) < 0.125  # half a period
