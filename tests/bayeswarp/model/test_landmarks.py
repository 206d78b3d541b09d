from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import binom, norm

import bayeswarp as bw
from bayeswarp.analysis.advice import on_data
from bayeswarp.inference.warp_modes import WarpPosterior
from bayeswarp.model import graph
from bayeswarp.model.design import Design
from bayeswarp.result.fit import record_of

WINDOW = (-100, 900)
MISSING = 6


def simulate(seed, n=24, bend=0.0):
    """Trials with bursts before, at and after the landmark `b`, which may be bent."""
    rng = np.random.default_rng(seed)
    a, b, off = rng.normal(110, 20, n), rng.normal(530, 40, n), rng.normal(0, bend, n)
    trains = []
    for knots, by in zip(np.column_stack([a, (a + b) / 2, b]), off, strict=True):
        bursts = rng.normal(rng.choice([320, 530, 700], rng.poisson(30)), 20)
        time = np.append(bursts, rng.uniform(*WINDOW, rng.poisson(5)))
        clock = [-100, *(knots + np.array([0, by, 0])), 900]
        trains.append(np.interp(time, [-100, 110, 320, 530, 900], clock))
    return bw.Trials.from_arrays(trains, WINDOW, trial_columns={"a": a, "b": b})


def with_columns(trials, **columns):
    return replace(trials, table=trials.table.assign(**columns))


def gappy(trials):
    return with_columns(trials, b=trials.table["b"].where(trials.table.index >= MISSING))


@pytest.fixture(scope="module")
def trials():
    return simulate(0, bend=30)


@pytest.fixture(scope="module")
def bent(trials):
    model = bw.Model(landmarks=["b", "a"], knot_intervals=40)
    return bw.fit(gappy(trials), model, method="laplace", draws=300, rng=0)


@pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
def test_with_no_warp_it_is_the_piecewise_linear_stretch(trials):
    model = bw.Model(warp="none", landmarks=["a", "b"], knot_intervals=40)
    fit = bw.fit(trials, model, draws=30, chains=1, rng=0)
    knots = trials.table[["start", "a", "b", "stop"]]
    each = zip(trials.trains(), knots.to_numpy(), strict=True)
    by_hand = np.concatenate([np.interp(train, own, knots.median()) for train, own in each])
    assert fit.aligned()["aligned_time"].to_numpy() == pytest.approx(by_hand)


def test_every_draw_passes_through_the_measured_times(bent):
    table = bent.trials.table
    for name in "ab":
        times = table[name].dropna()
        assert bent.warp(times.iloc[-1:]).isel(trial=-1).values == pytest.approx(times.median())
        moved = bw.apply(bent, times.rename("time").reset_index())
        assert moved["aligned_time"].to_numpy() == pytest.approx(times.median())
    assert bent.warp([320]).std("draw").min() > 1


@pytest.mark.slow
def test_sampling_between_landmarks_converges_near_laplaces_fit():
    trials = gappy(simulate(0, n=14, bend=30))
    model = bw.Model(landmarks=["b", "a"], noise="poisson", knot_intervals=40, cosines=4)
    sampled, bent = (bw.fit(trials, model, method=x, rng=0) for x in ("bayes", "laplace"))
    assert sampled.diagnostics.converged
    ours, rough = (fit.warp([320, 700]).stack(sample=["chain", "draw"]) for fit in (sampled, bent))
    assert (abs(ours.mean("sample") - rough.mean("sample")) < ours.std("sample")).mean() > 0.9


def test_a_signal_is_moved_by_the_same_warps(bent):
    ids, time = bent.trials.table.index, np.linspace(*WINDOW, 11)
    clock = xr.DataArray(np.tile(time, (len(ids), 1)), coords={"trial": ids, "time": time})
    moved = bw.apply_signal(bent, clock, time=[bent.trials.table["a"].median()])
    assert moved.values.ravel() == pytest.approx(bent.trials.table["a"].to_numpy())


def test_a_missing_landmark_is_inferred_from_the_events(bent, trials):
    table, truth = bent.per_trial(0.9), trials.table["b"].to_numpy()
    lower, mean, upper = (table[f"b_inferred{x}"].to_numpy() for x in ("_lower", "", "_upper"))
    assert lower[MISSING:] == pytest.approx(truth[MISSING:])
    assert ((lower < truth) & (truth < upper))[:MISSING].sum() >= binom.ppf(0.005, MISSING, 0.9)
    assert (upper - lower)[:MISSING].max() < np.ptp(norm.interval(0.9, scale=40))
    assert np.corrcoef(mean[:MISSING], truth[:MISSING])[0, 1] > 0.9


def test_simulated_trials_have_their_bursts_at_their_own_landmarks(bent):
    again = bw.posterior_predictive(bent, rng=0)
    gaps = again.time - bent.trials.table["b"].to_numpy()[again.trial_index]
    observed = bent.trials.time - bent.trials.table["b"].to_numpy()[bent.trials.trial_index]
    near, due = (np.count_nonzero(abs(x) < 20) for x in (gaps, observed))
    assert abs(near - due) < 3.5 * np.sqrt(near + due)


@pytest.mark.parametrize("action", ["area", "amplitude"])
@pytest.mark.parametrize("warp", ["none", "smooth"])
def test_the_likelihood_is_that_of_the_rate_on_the_trials_own_clock(bent, trials, warp, action):
    data = trials if warp == "none" else gappy(trials)
    model = bw.Model(warp=warp, action=action, landmarks=["a", "b"], gain=False, knot_intervals=40)
    design, draw = Design.of(data, model), record_of(bent).posterior[[0]]
    warps = draw.sampled_coefficients()[..., : design.basis.size]
    draw = replace(draw, design=design, warp_coefficients=warps, offset=0 * warps[:, :1])
    scores = design.score(design.tabulate(draw.log_intensity[0]), warps[0], design.poisson())
    for i in (0, MISSING):
        at_events = draw.trial_rates((data.trains()[i] + 100) / 1000, [i]) / 1000
        expected = draw.trial_rates((np.arange(50_000) + 0.5) / 50_000, [i]).mean()
        found = scores.log_likelihood[i, 0] + design.log_jacobian[i]
        assert found == pytest.approx(np.log(at_events).sum() - expected, abs=0.01)


def test_rates_that_are_kept_give_the_information_of_its_definition(bent):
    model = replace(bent.model, action="amplitude", gain=False, noise="poisson")
    design, draw = Design.of(bent.trials, model), record_of(bent).posterior[[0]]
    warps, place = draw.sampled_coefficients(), (np.arange(4000) + 0.5) / 4000
    row = np.abs(design.log_pace).max(axis=1).argmax(keepdims=True)

    def rate(step):
        moved = replace(draw, design=design, warp_coefficients=warps + step, offset=0 * draw.offset)
        return moved.trial_rates(place, row).ravel()

    slopes = np.array([np.log(rate(x) / rate(-x)) / 2e-5 for x in 1e-5 * np.eye(warps.shape[-1])])
    due = slopes * rate(0) @ slopes.T / len(place)
    given = WarpPosterior(design, draw.log_intensity[0], 0, np.ones(len(due)), design.poisson())
    found = given.information(warps[0, row], row)[0]
    assert found.diagonal() == pytest.approx(due.diagonal(), rel=0.1, abs=1e-6)


def test_each_segment_bends_by_itself(trials):
    design = Design.of(trials, bw.Model(landmarks=["a", "b"]))
    steps, rows = np.eye(design.basis.size)[-design.basis.cosines :], [0]
    moved = np.abs(design.warps(steps, rows) - design.warps(0 * steps, rows)) > 1e-9
    segment = np.cumulative_sum(design.landmarks.pinned[0], include_initial=True)
    assert {tuple(np.unique(segment[x])) for x in moved} == {(0,), (1,), (2,)}


def test_auto_finds_that_rates_are_kept_between_landmarks():
    rng = np.random.default_rng(0)
    at, trains = rng.uniform(0.25, 0.75, 20), []
    for x in at:
        time = rng.random(rng.poisson(200))
        field = np.exp(-(((np.interp(time, [0, x, 1], [0, 0.5, 1]) - 0.25) / 0.1) ** 2))
        trains.append(time[rng.random(len(time)) < 0.1 + 0.9 * field])
    trials = bw.Trials.from_arrays(trains, (0, 1), trial_columns={"at": at})
    fit = bw.fit(trials, bw.Model(warp="auto", landmarks="at"), method="laplace", draws=100, rng=0)
    assert fit.model == bw.Model(warp="smooth", action="amplitude", landmarks="at")
    assert fit.ranking.loc[0, "landmarks"]


@pytest.mark.parametrize("compiled", [True, False])
def test_the_graph_has_the_same_likelihood(bent, compiled):
    draws = record_of(bent).posterior
    design, model = draws.design, graph.build(draws.design, compiled=compiled)
    given = {model[x]: draws.arrays[x][0] for x in draws.arrays if x in model.named_vars}
    found = model["events"].eval(given, mode="FAST_COMPILE", on_unused_input="ignore")
    tables, warps = design.tabulate(draws.log_intensity[0]), draws.warp_coefficients[0]
    assert found == pytest.approx(design.score(tables, warps, draws.noise(0)).log_likelihood.sum())


def test_the_derivatives_match_finite_differences(bent):
    design, draws = record_of(bent).design, record_of(bent).posterior
    tables, noise = design.tabulate(draws.log_intensity[0]), draws.noise(0)
    rows, steps = np.array([0, MISSING]), 1e-6 * np.eye(design.basis.size)
    warps = draws.sampled_coefficients(rows)[0]

    def slopes(function):
        return np.stack([(function(warps + x) - function(warps - x)) / 2e-6 for x in steps], -1)

    gradient = slopes(lambda x: design.score(tables, x, noise, rows).log_likelihood[:, 0])
    assert design.score(tables, warps, noise, rows).warp_gradient == pytest.approx(
        gradient, abs=1e-3
    )
    edges = slopes(lambda x: design.warps(x, rows))
    moves = design.derivatives(warps, rows, 40)[1]
    assert moves == pytest.approx((edges[:, 1:] + edges[:, :-1]) / 2, abs=1e-6)


def test_a_saved_fit_aligns_new_trials_by_their_landmarks(bent, tmp_path):
    summary = bw.write_results(bent, tmp_path, band="population")
    opened = bw.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(opened.per_trial(), bent.per_trial())
    assert summary["settings"]["landmarks"] == ["b", "a"]
    assert "Latency goes with" not in (tmp_path / "report.html").read_text()
    columns = {"a": [50, 170], "b": [500, np.nan]}
    new = bw.Trials.from_arrays([[50], [170]], WINDOW, trial_columns=columns)
    aligned = bw.apply(opened, new, new_trials=True)["aligned_time"].to_numpy()
    assert aligned == pytest.approx(bent.trials.table["a"].median())


@pytest.mark.slow
def test_compare_finds_the_timing_beyond_the_landmarks(trials):
    model = bw.Model(landmarks=["a", "b"], noise="poisson", knot_intervals=40, cosines=6)
    with bw.open_executor(workers=1) as executor:
        table = bw.compare(trials, model, warps=["smooth"], folds=2, executor=executor, rng=0)
    bases = "--noise poisson --knot-intervals 40 --cosines 6"
    assert table.attrs["flags"] == f"--warp smooth --action area {bases} --landmark a --landmark b"
    assert table.attrs["verdict"].startswith("The events hold timing beyond the landmarks")
    assert table.iloc[-1][["warp", "landmarks", "over_none"]].tolist() == ["none", False, 0]


def test_times_on_a_recordings_clock_follow_its_trials():
    start, late = np.array([10.0, 20, 30]), np.array([0.4, 0.5, 0.7])
    table = pd.DataFrame({"start": start, "stop": start + 1, "at": start + late, "after": late})
    trials = bw.read(pd.DataFrame({"time": start + late}), trials=table)
    for name in ("at", "after"):
        design = Design.of(trials, bw.Model(landmarks=name))
        assert design.landmarks.measured[:, 1] == pytest.approx(late)
        assert any("on the recording's clock" in x for x in on_data(design)) == (name == "at")
        design = Design.of(trials, bw.Model(warp="shift", latency=name))
        assert design.covariates.deviations.item() == pytest.approx(late.std())
        assert any("on the recording's clock" in x for x in on_data(design)) == (name == "at")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"b": [500, 950, 500]}, "'b' is not inside the window of trial 1"),
        ({"b": [500, 20, 500]}, "out of order on trial 1: 'b' does not come after 'a'"),
        ({"b": [500, np.nan, np.nan]}, "fewer than two"),
        ({"b": ["x", "y", "z"]}, "must hold numbers"),
    ],
)
def test_bad_landmarks_are_refused(columns, message):
    with pytest.raises(bw.InputError, match=message):
        Design.of(with_columns(simulate(0, 3), **columns), bw.Model(landmarks=["a", "b"]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"warp": "shift"}, "Use --warp smooth, none or auto"),
        ({"latency": "a"}, "either the landmarks or the formula"),
    ],
)
def test_models_that_cannot_pass_through_landmarks_are_refused(options, message):
    with pytest.raises(bw.InputError, match=message):
        bw.Model(landmarks="a", **options)
