import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayeswarp as bw
from alignment.simulation import poisson_process
from bayeswarp.analysis import advice, choosing
from bayeswarp.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
AUTO = bw.Model(warp="auto", knot_intervals=16, cosines=2)
QUICK = {"method": "laplace", "draws": 50, "rng": 0}


def simulated(jitter, n_trials=15, **options):
    """A response that fills the window and is delayed whole, as a fixed end cannot be."""
    rng = np.random.default_rng(0)
    peaks = np.add.outer(rng.normal(0, jitter, n_trials), [0.05, 0.5, 0.95])
    trains = [
        np.append(rng.normal(x.repeat(rng.poisson(14, 3)), 0.04), rng.random(5)) for x in peaks
    ]
    return bw.Trials.from_arrays([x[(x > 0) & (x < 1)] for x in trains], (0, 1), **options)


@pytest.fixture(scope="module")
def chosen():
    return bw.fit(simulated(0.06), AUTO, cores=2, **QUICK)


def test_shifts_describe_the_fit_but_the_draws_are_of_the_one_model(chosen):
    assert (chosen.model.warp, chosen.model.action) == ("shift", "area")
    assert chosen.ranking["warp"].tolist() == ["shift", "none"]
    scales = chosen.idata.posterior["warp_scale"].median(["chain", "draw"])
    assert scales["warp_basis"].values.tolist() == ["shift", "stretch", "cosine 1", "cosine 2"]
    assert scales[0] == pytest.approx(0.06, rel=3 / np.sqrt(2 * 14))


@pytest.mark.parametrize(("action", "side"), [("area", 1), ("amplitude", -1)])
def test_a_stretch_and_its_action_are_inferred(action, side):
    rng, time = np.random.default_rng(0), np.linspace(0, 1, 401)
    slope = np.exp(np.linspace(-0.4, 0.4, 14))[:, None]
    rates = 30 + 300 * np.exp(-((np.abs(slope * (time - 0.5)) - 0.25) ** 2) / 0.004)
    trains = [poisson_process(x, rng=rng) for x in rates * slope ** (action == "area")]
    fit = bw.fit(bw.Trials.from_arrays(trains, (0, 1)), replace(AUTO, gain=False), **QUICK)
    assert (fit.model.warp, fit.model.action) == ("linear", action)
    assert (side * np.log(fit.idata.posterior["action_odds"]) > 0).mean() > 0.9


def test_the_choice_is_saved_and_reported(chosen, tmp_path):
    bw.write_results(chosen, tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["chosen"] == {"warp": "shift", "action": "area"}
    pd.testing.assert_frame_equal(pd.DataFrame(summary["ranking"]), chosen.ranking)
    pd.testing.assert_frame_equal(bw.load(tmp_path / "fit.nc").ranking, chosen.ranking)
    assert bw.load(tmp_path / "fit.nc").model == chosen.model
    assert "--warp shift --action area" in (tmp_path / "report.html").read_text()


def test_the_command_chooses_none_for_each_unit_of_unwarped_trials(tmp_path):
    events = simulated(0, 9).events.assign(unit="a")
    sparse = pd.DataFrame({"trial": [0, 1], "time": 0.5, "unit": "b"})
    pd.concat([events, sparse]).to_csv(tmp_path / "events.csv", index=False)
    options = "--window 0 1 --warp auto --each-unit --workers 1 --method laplace --draws 50"
    options += " --knot-intervals 16 --cosines 2"
    assert main(["fit", str(tmp_path / "events.csv"), *options.split(), f"--out={tmp_path}/o"]) == 0
    full, few = json.loads((tmp_path / "o" / "summary.json").read_text())["units"]
    assert full["chosen"]["warp"] == few["settings"]["warp"] == "none"
    assert choosing.UNTESTED in few["warnings"]


def test_the_action_cannot_be_named_too():
    with pytest.raises(bw.InputError, match="infers the action"):
        bw.Model(warp="auto", action="amplitude")


def test_decoding_chooses_on_its_training_trials():
    trials = simulated(0.06, 8, trial_columns={"cue": [0, 1] * 4}, by="cue")
    table = bw.decode(trials, AUTO, decoders=["bayes", "poisson"], **QUICK)
    np.testing.assert_allclose(table["p_0"] + table["p_1"], np.ones(8))


def test_a_unit_is_aligned_by_the_shifts_that_the_others_show():
    trains = simulated(0.06, 9).trains()
    trials = bw.Trials.from_arrays([[x[::2], x[1::2]] for x in trains], (0, 1))
    with bw.open_executor(workers=1) as executor:
        table = bw.cross_align(trials, AUTO, units=0, executor=executor, **QUICK)
    delays = (table["time"] - table["aligned_time"]).groupby(table["trial"])
    assert delays.mean().std() > max(0.02, 2 * delays.std().median())


@pytest.mark.slow
def test_the_default_family_loses_to_shifts_on_sniffs(shared):
    folder = shared / "data" / "olfaction-sniff"
    trials = bw.read(folder / "events.csv", trials=folder / "trials.csv")
    assert advice.TRY_SHIFTS in bw.fit(trials, **QUICK).warnings


@pytest.mark.parametrize(("jitter", "warned"), [(0.06, True), (0, False)])
def test_the_default_family_says_when_shifts_fit_clearly_better(jitter, warned):
    assert (advice.TRY_SHIFTS in bw.fit(simulated(jitter, 30), **QUICK).warnings) == warned


@pytest.mark.parametrize("seed", [0, 2])
@pytest.mark.slow
def test_a_rhythm_at_a_random_phase_is_not_taken_for_a_response(seed):
    rng, time = np.random.default_rng(seed), np.linspace(0, 1, 201)
    rates = 40 * (1 + np.cos(2 * np.pi * (2 * time + np.arange(18)[:, None] / 18)))
    trials = bw.Trials.from_arrays([poisson_process(rate, rng=rng) for rate in rates], (0, 1))
    with pytest.warns(bw.FitWarning, match="no response at all"):
        assert bw.fit(trials, AUTO, **QUICK).model.warp == "none"
    with bw.open_executor(workers=1) as executor, pytest.warns(bw.FitWarning, match="no response"):
        table = bw.compare(trials, warps=["shift"], folds=2, executor=executor, rng=0)
    assert table.attrs["warping"]
    assert "no response at all" in table.attrs["verdict"]


def test_the_choice_is_the_same_on_worker_processes(chosen):
    with bw.open_executor(workers=2) as executor:
        fit = bw.fit(chosen.trials, AUTO, executor=executor, **QUICK)
    assert fit.ranking.equals(chosen.ranking)


def test_dask_gives_the_same_ranking(chosen):
    distributed = pytest.importorskip("distributed")
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, host="127.0.0.1", scheduler_kwargs=quiet
        ) as cluster,
        bw.open_executor(scheduler=cluster.scheduler_address) as executor,
    ):
        fit = bw.fit(chosen.trials, AUTO, executor=executor, **QUICK)
    assert fit.ranking.equals(chosen.ranking)
