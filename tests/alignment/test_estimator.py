import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from alignment import estimate_intensity
from alignment.bandwidth import cross_validated_bandwidth
from alignment.examples import paper_simulation
from alignment.methods import METHODS
from alignment.warps import act, centring_warp, identity

every_method = pytest.mark.parametrize("method", METHODS)
any_trains = st.lists(st.lists(st.floats(0, 1), max_size=12), min_size=1, max_size=4).filter(any)


@every_method
@given(any_trains, st.sampled_from(["auto", "plug-in", 0.02, 2.0]), st.sampled_from([21, 1001]))
def test_estimates_integrate_to_the_mean_count(method, trains, bandwidth, n_points):
    estimate = estimate_intensity(trains, method=method, bandwidth=bandwidth, n_points=n_points)
    mean_count = np.mean([len(train) for train in trains])
    assert_allclose(estimate.intensity.integrate("time"), mean_count)
    assert_allclose(estimate.trial_intensity.integrate("time"), mean_count)
    assert np.all(estimate.intensity >= 0)
    assert np.all(np.diff(estimate.warp) > 0)
    assert np.all(estimate.warp[:, [0, -1]] == [0, 1])


@every_method
@pytest.mark.parametrize("bandwidth", ["auto", "plug-in", 0.03])
def test_the_time_unit_changes_only_the_scale(method, bandwidth):
    trains = [train.round(3) for train in paper_simulation("gap", n_trials=4, rng=0).trains]
    seconds = estimate_intensity(trains, method=method, bandwidth=bandwidth)
    milliseconds = estimate_intensity(
        [1000 * train - 200 for train in trains],
        (-200, 800),
        method=method,
        bandwidth=bandwidth if isinstance(bandwidth, str) else 1000 * bandwidth,
    )
    assert milliseconds.bandwidth == pytest.approx(1000 * seconds.bandwidth)
    assert_allclose(1000 * milliseconds.intensity.values, seconds.intensity)
    assert_allclose(milliseconds.warp.values + 200, 1000 * seconds.warp.values, atol=1e-9)


@pytest.mark.parametrize("method", sorted(METHODS.keys() - {"cross-sectional"}))
def test_warps_take_clock_time_to_template_time(method):
    peak = np.linspace(-0.05, 0.05, 40)
    estimate = estimate_intensity([0.3 + peak, 0.7 + peak], method=method, bandwidth=0.03)
    aligned = [estimate.warp[0].interp(time=0.3), estimate.warp[1].interp(time=0.7)]
    assert_allclose(aligned, 0.5, atol=0.03)


def test_template_and_warps_give_back_each_trial():
    estimate = estimate_intensity(paper_simulation("mild", rng=0).trains, bandwidth=0.02)
    assert_allclose(centring_warp(estimate.warp), estimate.time, atol=1e-4)
    rebuilt = act(estimate.intensity, estimate.warp, "area")
    assert np.abs(rebuilt / estimate.trial_intensity - 1).mean() < 1e-3


def test_rival_means_follow_their_definitions():
    trains = paper_simulation("mild", n_trials=3, rng=0).trains
    plain = estimate_intensity(trains, method="cross-sectional")
    assert_allclose(plain.intensity, plain.trial_intensity.mean("trial"))
    wasserstein = estimate_intensity(trains, method="wasserstein")
    inverses = [np.interp(plain.time, warp, plain.time) for warp in wasserstein.warp]
    assert_allclose(np.mean(inverses, axis=0), plain.time, atol=3e-4)


@every_method
def test_evenly_spaced_identical_trials_have_no_warps_and_no_peaks(method):
    estimate = estimate_intensity([(np.arange(20) + 0.5) / 20] * 3, method=method)
    assert_allclose(estimate.intensity, 20, rtol=1e-3)
    assert_allclose(estimate.warp, np.tile(estimate.time, (3, 1)), atol=1e-6)


def test_empty_trials_count_in_the_total_only():
    estimate = estimate_intensity([[], [0.4], []], bandwidth=0.05)
    alone = estimate_intensity([[0.4]], bandwidth=0.05)
    assert_allclose(estimate.intensity, alone.intensity / 3)
    assert_array_equal(estimate.warp[0], estimate.time)


@pytest.mark.parametrize(
    ("name", "size"),
    [("severe", {}), ("triangle", {}), ("gap", {}), ("mild", {"n_trials": 8, "total": 3000})],
)
def test_automatic_bandwidth_is_near_the_best_fixed_one(name, size):
    simulations = [paper_simulation(name, **size, rng=seed) for seed in range(6)]
    truth = simulations[0].centred_intensity

    def errors(bandwidth):
        fits = [estimate_intensity(one.trains, bandwidth=bandwidth) for one in simulations]
        return np.array([np.linalg.norm(fit.intensity.values - truth) for fit in fits])

    ratios = errors("auto") / min(map(errors, np.geomspace(0.005, 0.07, 11)), key=np.mean)
    assert ratios.mean() + 2 * ratios.std(ddof=1) / np.sqrt(len(ratios)) < 1.15


def test_automatic_bandwidth_narrows_as_trials_average_out_the_noise():
    trains = paper_simulation("mild", rng=0).trains
    one_trial = cross_validated_bandwidth(trains)[0]
    assert estimate_intensity(trains).bandwidth < one_trial
    assert estimate_intensity(trains, method="cross-sectional").bandwidth == one_trial


@pytest.mark.parametrize("bandwidth", ["auto", "plug-in"])
@pytest.mark.parametrize("n_trials", [1, 30])
@pytest.mark.parametrize("offsets", [[0], [0, 0], [0, 1e-5, 2e-5]])
def test_sparse_trials_fall_back_and_say_so(bandwidth, n_trials, offsets):
    trains = np.linspace(0.5, 1.5, n_trials)[:, None] + offsets
    estimate = estimate_intensity(trains, (0, 2), bandwidth=bandwidth)
    assert estimate.bandwidth == pytest.approx(0.2)
    assert "falls back to 10%" in estimate.note


def test_automatic_bandwidth_respects_the_resolution():
    trains = paper_simulation("mild", rng=0).trains
    assert estimate_intensity(trains).note == ""
    rounded = estimate_intensity([np.round(train * 20) / 20 for train in trains])
    assert rounded.bandwidth >= 0.05 - 1e-9


def test_plug_in_is_silvermans_rule():
    train = identity(32)
    expected = 0.9 * train.std(ddof=1) / 2
    assert estimate_intensity([train], bandwidth="plug-in").bandwidth == pytest.approx(expected)


@pytest.mark.parametrize(
    ("trains", "options", "message"),
    [
        ([], {}, "no trials"),
        ([[], []], {}, "Every trial is empty"),
        ([0.1, 0.2], {}, "array of times for each trial"),
        ([["soon"]], {}, "not an array of numbers"),
        ([[0.5], [1.5]], {}, "Trial 1 has an event at 1.5"),
        ([[np.nan]], {}, "event at nan"),
        ([[0.5]], {"window": (1, 0)}, "end after it starts"),
        ([[0.5]], {"window": 1}, "two numbers"),
        ([[0.5]], {"bandwidth": "plugin"}, "'plug-in'"),
        ([[0.5]], {"bandwidth": None}, "positive number"),
        ([[0.5]], {"bandwidth": 0}, "positive number"),
        ([[0.5]], {"bandwidth": 20}, "unit of the event times"),
        ([[0.5]], {"kernel": "box"}, "kernel must be"),
        ([[0.5]], {"method": "srvf"}, "method must be"),
        ([[0.5]], {"penalty": 1}, "has no penalty"),
        ([[0.5]], {"method": "dynamic", "penalty": -1}, "not negative"),
        ([[0.5]], {"n_points": 1}, "n_points"),
    ],
)
def test_bad_input_gets_a_plain_message(trains, options, message):
    with pytest.raises(ValueError, match=message):
        estimate_intensity(trains, **options)


def test_importing_and_estimating_load_nothing_heavy():
    script = (
        "import sys, alignment; alignment.estimate_intensity([[0.5]]);"
        "print({'numba', 'scipy.stats', 'scipy.signal', 'bayeswarp'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
