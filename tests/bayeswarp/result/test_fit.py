import numpy as np
import pytest
from scipy import stats

import bayeswarp as bw
from alignment import warps as algebra
from alignment.examples import paper_simulation
from alignment.simulation import poisson_process
from bayeswarp.benchmark.scenarios import PAPER, STRAINS, TIME
from bayeswarp.benchmark.scores import scores
from bayeswarp.model.design import Design
from bayeswarp.model.labelling import time_grid
from bayeswarp.result.bands import bands, rate_bands
from bayeswarp.result.summary import _widened_in_time

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
PEAKS = {"early": 200, "late": 300}


@pytest.fixture(scope="module")
def fit():
    """Two units in two conditions, in ms, with latencies and a doubled rate on one trial."""
    rng, time = np.random.default_rng(0), np.linspace(-100, 600, 701)
    side, latency = np.repeat(list(PEAKS), 15), np.tile(np.linspace(-30, 30, 15), 2)
    gain = np.where(np.arange(30) == 4, 2.0, 1.0)
    trains = [
        [
            poisson_process(
                g * (0.02 + size * stats.norm(PEAKS[s] + late, 25).pdf(time)), (-100, 600), rng=rng
            )
            for size in (40, 80)
        ]
        for s, late, g in zip(side, latency, gain, strict=True)
    ]
    trials = bw.Trials.from_arrays(
        trains,
        (-100, 600),
        trial_ids=[f"t{k}" for k in range(30)],
        unit_ids=[7, 3],
        trial_columns={"side": side, "latency": latency},
        by="side",
    )
    return bw.fit(trials, bw.Model(warp="shift"), method="laplace", rng=0)


def test_results_carry_the_users_ids_and_only_the_dimensions_they_have(fit):
    assert fit.intensity().dims == ("chain", "draw", "condition", "unit", "time")
    assert fit.summary().unit.values.tolist() == [7, 3]
    assert fit.warp().trial.values[-1] == "t29"
    plain = bw.fit(bw.Trials.from_arrays([[0.1, 0.2], [0.3]]), method="laplace", rng=0)
    assert plain.trial_intensity().dims == ("chain", "draw", "trial", "time")


def test_answers_hold_the_truth_in_the_users_units(fit):
    answers = fit.answers(0.999).set_index(["condition", "unit", "quantity"])
    truths = {
        "total": 14 + 80,
        "peak_time": 300,
        "peak_rate": 0.02 + 80 * stats.norm(0, 25).pdf(0),
        "timing_variability": np.linspace(-30, 30, 15).std(),
    }
    for quantity, truth in truths.items():
        row = answers.loc["late", 3, quantity]
        assert 0.6 * truth < row["lower"] < truth < row["upper"] < 1.4 * truth


def test_each_trial_has_its_latency_and_gain_beside_the_users_columns(fit):
    table = fit.per_trial(0.9)
    held = table.latency_original.between(table.latency_lower, table.latency_upper)
    assert held.sum() >= stats.binom(30, 0.9).ppf(0.001)
    assert table.gain.idxmax() == 4
    assert table.gain_lower[4] > 1
    np.testing.assert_allclose(table.stretch, 1)


def test_a_trials_intensity_follows_its_own_events(fit):
    intensity = fit.trial_intensity(thin=5).mean(["chain", "draw"])
    counts = fit.trials.counts
    assert (abs(intensity.integrate("time") - counts) < 4 * np.sqrt(counts)).all()
    peaks = intensity.sel(unit=3).idxmax("time")
    np.testing.assert_allclose(peaks.sel(trial=["t0", "t29"]), [170, 330], atol=15)


def test_the_difference_between_conditions_has_the_right_sign(fit):
    difference = fit.difference("early", "late").sel(unit=3)
    assert difference.lower_simultaneous.interp(time=200) > 0
    assert difference.upper_simultaneous.interp(time=300) < 0
    with pytest.raises(bw.InputError, match="early"):
        fit.difference("early", "middle")


def test_the_population_adds_the_sampling_error_of_the_mean_shift(fit):
    time = np.linspace(100, 300, 201)

    def centre_variance(band):
        curves = fit.intensity(time, band=band).sel(condition="early", unit=3)
        peak = np.maximum(curves - 0.1, 0)
        return float(((peak * peak.time).sum("time") / peak.sum("time")).var())

    variance = stats.t(fit.model.priors.warp_tails).var()
    expected = variance * float(((700 * fit.idata.posterior.warp_scale) ** 2).mean() / 15)
    added = centre_variance("population") - centre_variance("sample")
    assert added == pytest.approx(expected, rel=4 * np.sqrt(2 / 1000))


def test_the_populations_warps_are_those_behind_its_bands(fit):
    lower = fit.warp(band="population").quantile(0.025, ["chain", "draw"])
    np.testing.assert_allclose(lower, fit.summary(band="population").warp_lower, atol=1e-4)  # ms
    assert (lower < fit.summary().warp_lower).all()


def test_times_beyond_the_model_are_missing_and_bad_requests_are_refused(fit):
    assert fit.intensity([5000.0]).isnull().all()
    for ask in (lambda: fit.summary(95), lambda: fit.summary(band="x"), lambda: fit.warp([np.nan])):
        with pytest.raises(bw.InputError):
            ask()


def test_every_draw_obeys_the_papers_rule_and_centring_leaves_trials_alone():
    trials = bw.Trials.from_arrays(paper_simulation("severe", rng=0).trains)
    centred, raw = (
        bw.fit(trials, method="laplace", centre=centre, draws=20, rng=0)
        for centre in ("karcher", "log-slope")
    )

    def off_centre(fit):
        return abs(algebra.centring_warp(fit.warp().values[0]) - algebra.identity(201)).max()

    assert off_centre(centred) < 0.001 < 0.02 < off_centre(raw)
    np.testing.assert_allclose(centred.trial_intensity(), raw.trial_intensity())
    template, warp = centred.intensity().values[0, 0], centred.warp().values[0, 0, 10]
    seen = algebra.act(template, warp, "area") / centred.trial_intensity().values[0, 0, 10]
    assert seen.std() < 0.03


def test_simultaneous_bands_hold_steep_warps_beside_their_pinned_ends():
    simulation = paper_simulation("severe", rng=1)
    summary = bw.fit(bw.Trials.from_arrays(simulation.trains), method="laplace", rng=0).summary()
    truth = simulation.centred_warps[:, ::5]
    held = (summary.warp_lower_simultaneous <= truth) & (truth <= summary.warp_upper_simultaneous)
    assert held.isel(time=slice(1, -1)).all("time").sum() >= stats.binom(20, 0.95).ppf(0.001)


def warps_held(cases, kind):
    """The mean coverage of Laplace's 90% bands on the warps, and its standard error."""
    fits = (
        (bw.fit(x.trials, method="laplace", draws=400, bandwidth=0.02, rng=0), x) for x in cases
    )
    held = [scores(f.summary(0.9), x.truths["sample"], "warp", TIME[5:-1:5])[kind] for f, x in fits]
    return np.mean(held), stats.sem(held)


@pytest.mark.slow
def test_simultaneous_bands_hold_warps_with_corners():
    mean, error = warps_held(map(STRAINS["corners"], range(12)), "simultaneous")
    assert mean > 0.9 - 3 * error


def test_pointwise_bands_hold_warps_that_still_bend_at_their_ends():
    mean, error = warps_held(map(PAPER["mild"], range(8)), "coverage")
    assert mean > 0.9 - 3 * error


@pytest.mark.parametrize(("knot_intervals", "play"), [(None, 1 / 320), (40, 0)])
def test_knots_that_the_search_chose_widen_simultaneous_bands_in_time(knot_intervals, play):
    design = Design.of(PAPER["mild"](0).trials, bw.Model(knot_intervals=knot_intervals))
    time = time_grid(design)
    ramps = np.tile(time, (5, 1))
    widened = _widened_in_time(ramps.copy(), design)
    np.testing.assert_array_equal(widened[:3], ramps[:3])
    np.testing.assert_allclose(widened[3:], np.clip([time - play, time + play], 0, 1))


@pytest.mark.parametrize("make", [bands, rate_bands])
def test_bands_cover_fresh_curves_as_often_as_they_say(make):
    rng = np.random.default_rng(0)
    curves = np.exp(0.05 * rng.normal(size=(8000, 60)).cumsum(axis=1))
    _, lower, upper, low, high = make(curves[:4000], 0.9)
    fresh, error = curves[4000:], np.sqrt(0.09 * 2 / 4000)
    assert ((lower < fresh) & (fresh < upper)).mean() == pytest.approx(0.9, abs=4 * error)
    assert ((low < fresh) & (fresh < high)).all(1).mean() == pytest.approx(0.9, abs=4 * error)
