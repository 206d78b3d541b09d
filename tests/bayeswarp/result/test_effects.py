from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import linregress, norm

import bayeswarp as bw
from alignment.simulation import poisson_process
from bayeswarp.analysis.ranking import distinct_models, ranked, verdict
from bayeswarp.inference.posterior import Posterior
from bayeswarp.inference.search import search
from bayeswarp.model.design import Design

TIME = np.linspace(0, 1000, 501)
MODEL = bw.Model(warp="linear", latency="move", stretch="drug", gain_by="drug")
TRUTH = [0.5, 0.2, 0.4]
JITTER = 10


def simulate(seed, n=30):
    rng = np.random.default_rng(seed)
    move, drug = rng.normal(400, 50, n), np.arange(n) % 2
    delay = TRUTH[0] * (move - 400) + rng.normal(0, JITTER, n)
    stretch = np.exp(TRUTH[1] * (drug - 0.5) + rng.normal(0, 0.03, n))
    trains = []
    for late, slow, gain in zip(delay, stretch, np.exp(TRUTH[2] * drug), strict=True):
        bumps = norm.pdf(500 + (TIME[:, None] - 500 - late) / slow, [300, 700], 30).sum(axis=1)
        trains.append(1000 * poisson_process(gain * (5 + 20_000 * bumps) / slow, rng=rng))
    columns = {"move": move, "drug": np.where(drug, "on", "off")}
    return bw.Trials.from_arrays(trains, (0, 1000), trial_columns=columns, time_unit="ms"), delay


@pytest.fixture(scope="module")
def fit():
    return bw.fit(simulate(0)[0], MODEL, method="laplace", draws=400, rng=0)


@pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
def test_both_methods_recover_the_effects_in_the_users_units(fit):
    sampled = bw.fit(fit.trials, MODEL, chains=1, draws=250, cores=1, rng=0)
    for table in (x.effects(0.68) for x in (fit, sampled)):
        assert table["part"].tolist() == ["latency", "stretch", "gain"]
        assert table["term"].tolist() == ["move", "drug[T.on]", "drug[T.on]"]
        deviation = (table["upper"] - table["lower"]) / 2
        assert (abs(table["mean"] - TRUTH) < 3.5 * deviation).all()
        assert (table["mean"] > 4 * deviation).all()
    share = sampled.effects(0.99).attrs["explained"]["latency"]
    assert 0 < share["lower"] < 25**2 / (25**2 + JITTER**2) < share["upper"]


@pytest.mark.slow
def test_with_known_latencies_laplace_is_as_sure_as_least_squares():
    rng = np.random.default_rng(5)
    x, late = rng.normal(size=150), rng.normal(0, 0.05, 150)
    trains = [rng.normal(0.5 + delay, 0.03, 25) for delay in late]
    model = bw.Model(warp="shift", latency="x", gain=False, knot_intervals=20)
    trials = bw.Trials.from_arrays(trains, trial_columns={"x": x})
    effect = bw.fit(trials, model, method="laplace", draws=2000, rng=0).effects(0.6827).iloc[0]
    deviation = (effect["upper"] - effect["lower"]) / 2
    assert deviation == pytest.approx(linregress(x, late).stderr, rel=4 / np.sqrt(2000))


def test_a_trials_gain_includes_what_the_formula_explains(fit):
    gains = np.log(fit.per_trial().set_index("drug")["gain"])
    effect = fit.effects().iloc[2]
    assert effect["lower"] < gains["on"].mean() - gains["off"].mean() < effect["upper"]


def test_the_samplers_gradient_is_that_of_its_density(fit):
    rng = np.random.default_rng(0)
    found = search(Design.of(fit.trials.select(range(8)), MODEL), rng)
    posterior = Posterior.of(found)
    point, steps = rng.normal(size=posterior.size) / 2, 1e-5 * np.eye(posterior.size)
    slopes = [(posterior(point + x)[0] - posterior(point - x)[0]) / 2e-5 for x in steps]
    assert posterior(point)[1] == pytest.approx(slopes, abs=1e-3)


def test_a_saved_fit_aligns_new_trials_without_its_formulas(fit, tmp_path, monkeypatch):
    fit.save(tmp_path / "fit.nc")
    monkeypatch.delattr("bayeswarp.model.formulas._parsed")
    opened = bw.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(opened.effects(), fit.effects())
    assert opened.model == MODEL

    # One event in the baseline says little, so the columns decide.
    columns = {"move": [340, 460], "drug": ["on", "on"]}
    new = bw.Trials.from_arrays([[500], [500]], (0, 1000), trial_columns=columns)
    early, late = bw.apply(opened, new, new_trials=True)["aligned_time"]
    slope = fit.effects(0.999).iloc[0]
    assert slope["lower"] < (early - late) / 120 < slope["upper"]
    with pytest.raises(bw.InputError, match="no column 'move'"):
        bw.apply(opened, bw.Trials.from_arrays([[500]], (0, 1000)), new_trials=True)


def test_the_folder_has_the_effects_and_claims_no_link_to_their_columns(fit, tmp_path):
    summary = bw.write_results(fit, tmp_path)
    table, page = pd.read_csv(tmp_path / "effects.csv"), (tmp_path / "report.html").read_text()
    pd.testing.assert_frame_equal(table, fit.effects(), check_exact=False, rtol=1e-4)
    assert summary["explained"] == fit.effects().attrs["explained"]
    assert "Effects of your trial columns" in page
    assert "Latency goes with" not in page
    assert "the response follows it, and moves less than it does" in page
    assert sum("is an event's time" in finding for finding in summary["findings"]) == 1


@pytest.mark.parametrize(
    ("event", "answer"),
    [("go", "is locked"), pytest.param("tone", "is not locked", marks=pytest.mark.slow)],
)
def test_an_events_time_on_the_recordings_clock_counts_from_its_trial(event, answer, tmp_path):
    rng = np.random.default_rng(2)
    start = 5.0 * np.arange(50)
    go, tone = start + rng.normal([[0.5], [-0.4]], 0.06, (2, 50))
    spikes = rng.normal(go[:, None], 0.03, (50, 12)).ravel()
    table = {"start": start, "stop": start + 1, "go": go, "tone": tone}
    trials = bw.read(np.sort(spikes), trials=table)
    with pytest.warns(bw.FitWarning, match=f"'{event}' as a time on the recording's clock"):
        fit = bw.fit(trials, bw.Model(warp="shift", latency=event), method="laplace", rng=0)
    assert f"the response {answer}" in bw.write_results(fit, tmp_path, level=0.99)["findings"][0]
    again = bw.apply(bw.load(tmp_path / "fit.nc"), trials.select([28, 29]), new_trials=True)
    assert again["aligned_time"].mean() == pytest.approx(0.5, abs=0.05)


def test_a_ranking_gives_each_family_the_formulas_that_it_can_take():
    shift, none = distinct_models(MODEL, ["shift"])
    table = ranked({shift: [np.array([[5.0, 6, 7], [0, 0, 0]])], none: [np.zeros((2, 3))]})
    assert table[["latency", "gain_by"]].values.tolist() == [[True, True], [False, True]]
    assert verdict(table, MODEL)["flags"].endswith("area --latency move --gain-by drug")


def test_effects_need_a_formula_and_a_posterior(fit):
    with pytest.raises(bw.InputError, match="has no regressions"):
        bw.fit(fit.trials, bw.Model(gain_by="drug"), method="alignment")
    plain = replace(MODEL, warp="none", latency=None, stretch=None, gain_by=None)
    with pytest.raises(bw.InputError, match="has no regression"):
        bw.fit(fit.trials, plain, method="laplace", draws=10, rng=0).effects()
