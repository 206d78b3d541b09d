import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom, kstest

import bayeswarp as bw
from bayeswarp.cli import main
from bayeswarp.model.design import Design
from bayeswarp.result.fit import record_of
from bayeswarp.result.timing import timing_rhat

CUE, MOVE = 350, 700
SURE = 0.999


def simulate(seed, n):
    """One peak follows the cue and a later one the movement. Times are in ms, and `move` in s."""
    rng = np.random.default_rng(seed)
    move = rng.normal(MOVE, 60, n)
    peaks = np.column_stack([np.full(n, CUE), move]) + rng.normal(0, 8, (n, 2))
    trains = [np.append(rng.normal(x, 30, (12, 2)), rng.uniform(0, 1000, 10)) for x in peaks]
    columns = {"move (s)": move / 1000, "drug": np.resize(["off", "on"], n)}
    trains = [x[(x > 0) & (x < 1000)] for x in trains]
    return bw.Trials.from_arrays(trains, (0, 1000), trial_columns=columns, time_unit="ms")


@pytest.fixture(scope="module")
def fit():
    model = bw.Model(action="amplitude", noise="poisson", timing_by="move (s)", gain_by="drug")
    with pytest.warns(bw.FitWarning, match="converted from s"):
        return bw.fit(simulate(0, 30), model, method="laplace", draws=400, cores=1, rng=0)


def test_the_slope_tells_the_peaks_apart_and_is_open_where_there_is_none(fit):
    table = fit.timing(SURE).set_index(fit.timing()["time"].round())
    assert table.columns.tolist() == ["term", "time", "mean", "lower", "upper"]
    flat, first, second = (table.loc[time] for time in (50, CUE, MOVE))
    assert first["lower"] < 0 < first["upper"] < second["lower"] < 1 < second["upper"]
    assert flat["lower"] < 0 and flat["upper"] > 1
    assert fit.effects()["term"].tolist() == ["drug[T.on]"]


def test_the_folder_says_when_and_its_fit_predicts(fit, tmp_path):
    summary = bw.write_results(fit, tmp_path)
    saved = pd.read_csv(tmp_path / "timing.csv")
    pd.testing.assert_frame_equal(saved, fit.timing(), check_exact=False, rtol=1e-4)
    pd.testing.assert_frame_equal(bw.load(tmp_path / "fit.nc").timing(), fit.timing())
    assert "When timing follows" in (tmp_path / "report.html").read_text()
    _, locked, free = summary["findings"][0].split("locked", 2)
    for words, time in ((locked, MOVE), (free, CUE)):
        start, stop = (float(words.split(x)[1].split()[0]) for x in (" from ", " ms to "))
        assert start < time < stop

    new = simulate(1, 40)
    new.events.to_csv(tmp_path / "new.csv", index=False)
    new.table[["drug"]].to_csv(tmp_path / "columns.csv")
    files = [str(tmp_path / x) for x in ("fit.nc", "new.csv", "columns.csv", "predicted.csv")]
    flags = ["--trials", files[2], "--out", files[3], "--target", "move (s)", "--level", "0.8"]
    assert main(["predict", *files[:2], *flags]) == 0
    table, truth = pd.read_csv(files[3], index_col="trial"), new.table["move (s)"]
    assert table.columns.tolist() == ["mean", "lower", "upper"]
    assert (table["mean"] - truth).abs().mean() < truth.std() / 3
    least, most = binom.interval(SURE, len(truth), 0.8)
    assert least <= truth.between(table["lower"], table["upper"]).sum() <= most
    title = bw.plots.predictions(table.reset_index(), truth).get_title("left")
    assert "of 40 intervals" in title


def test_a_trial_that_says_nothing_gets_the_fitted_trials_distribution():
    rng = np.random.default_rng(0)
    x, side = rng.gamma(2, 1, 80), np.resize([0, 1], 80)
    trials = bw.Trials.from_arrays(
        rng.random((80, 5)), trial_columns={"x": x + 20 * side, "side": side}, by="side"
    )
    fit = bw.fit(trials, bw.Model(warp="none", gain_by="x"), method="laplace", draws=50, rng=0)
    record_of(fit).posterior.terms["effects"][:] = 0
    new = bw.Trials.from_arrays([[0.5]] * 20, trial_columns={"side": side[:20]})
    ends = bw.predict(fit, new, "x", level=0.5)[["lower", "upper"]] - 20 * side[:20, None]
    # The kernel moves a quantile by less than its own width.
    assert ends.mean().tolist() == pytest.approx(
        np.quantile(x, [0.25, 0.75]), abs=x.std() * 80**-0.2
    )


def test_counts_predict_a_time_on_the_recordings_clock():
    rng = np.random.default_rng(0)
    start, late = 5.0 * np.arange(50), rng.uniform(0.2, 0.8, 50)
    counts = rng.poisson(10 * np.exp(4 * late))
    spikes = np.sort(np.repeat(start, counts) + rng.random(counts.sum()))
    trials = bw.read(spikes, trials={"start": start, "stop": start + 1, "go": start + late})
    model = bw.Model(warp="none", gain_by="go", noise="poisson")
    with pytest.warns(bw.FitWarning):
        fit = bw.fit(trials.select(range(30)), model, method="laplace", draws=100, rng=0)
    with pytest.warns(bw.FitWarning, match="Trial 29 was fitted"):
        table = bw.predict(fit, trials.select(range(29, 50)), "go", level=0.6827)
    error = (table["mean"] - (start + late)[29:]) / (table["upper"] - table["lower"]) * 2
    assert kstest(error, "norm").pvalue > 1 - SURE
    assert np.mean(table["upper"] - table["lower"]) < late.std()


def test_new_trials_get_latencies_and_a_note_on_circularity(fit):
    new = simulate(2, 6)
    with pytest.warns(bw.FitWarning) as caught:
        table = bw.apply(fit, new, new_trials=True, level=0.9).groupby("trial").first()
    assert any("'move (s)', so to predict" in str(x.message) for x in caught)
    assert table["latency"].between(table["latency_lower"], table["latency_upper"]).all()
    assert table["latency"].corr(new.table["move (s)"]) > 0.8


@pytest.mark.parametrize(
    ("target", "message"),
    [("drug", "use decode"), ("speed", r"no formula with 'speed'.*move \(s\)"), (3, "the name")],
)
def test_a_target_must_be_numbers_in_a_formula(fit, target, message):
    with pytest.raises(bw.InputError, match=message):
        bw.predict(fit, fit.trials, target)


def test_each_family_takes_the_formula_or_says_why_not():
    assert bw.Model(timing_by="x").warp == "auto"
    for options in ({"warp": "shift"}, {"warp": "linear"}, {"warp": "none"}):
        with pytest.raises(bw.InputError, match="Use --warp auto or free"):
            bw.Model(timing_by="x", **options)
    with pytest.raises(bw.InputError, match="either the landmarks or the formula"):
        bw.Model(timing_by="x", landmarks=["x"])
    with pytest.raises(bw.InputError, match=r"collinear with 'drug\[T.on\]' in --latency"):
        Design.of(simulate(0, 8), bw.Model(timing_by="drug", latency="drug"))


def test_products_leave_out_a_levels_square_and_keep_the_fitted_centres():
    trials = simulate(0, 12)
    design = Design.of(trials, bw.Model(timing_by="move (s) + drug"))
    assert [x.rows for x in design.covariates.products] == [[0, 0], [0, 1]]
    assert design.effect_map.mean(axis=0) == pytest.approx(0)
    assert design.over(trials.select([3]), [0]).effect_map[0] == pytest.approx(design.effect_map[3])


@pytest.mark.parametrize("chains", [1, 4])
def test_chains_are_judged_time_by_time(chains):
    slopes = np.random.default_rng(0).normal(size=(999, 2, 3))
    slopes[:250, 1, 0] += 3
    assert np.flatnonzero(timing_rhat(slopes, chains) > 1.05).tolist() == [3]
