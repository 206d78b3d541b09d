import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayeswarp as bw
from bayeswarp.analysis import cross_validation
from bayeswarp.analysis.ranking import distinct_models, ranked, seeded_folds, verdict
from bayeswarp.benchmark import ingredients
from bayeswarp.benchmark.scenarios import Scenario
from bayeswarp.cli import main


def compare(trials, workers=1, **options):
    with bw.open_executor(workers=workers) as executor:
        return bw.compare(trials, folds=2, executor=executor, rng=0, **options)


@pytest.mark.slow
def test_shifts_are_found_whatever_the_executor():
    shifts = ingredients.FAMILY_WARPS["shift"]
    trials = Scenario(warps=shifts, model=bw.Model(warp="shift"), events=100)(0).trials
    table = compare(trials, warps=["shift"])
    assert table.attrs["flags"] == "--warp shift --action area"
    assert table["elpd_diff"].tolist() == [0, -table["over_none"][0]]
    pd.testing.assert_frame_equal(table, compare(trials, 2, warps=["shift"]), check_exact=True)


@pytest.mark.slow
def test_the_command_ranks_eight_models_and_claims_nothing_of_unwarped_trials(tmp_path, capsys):
    trials = Scenario(warps=ingredients.no_warps, trials=12, events=25)(0).trials
    trials.events.to_csv(tmp_path / "events.csv", index=False)
    options = ["--window", "0", "1", "--folds", "2", "--workers", "1", "--no-gain"]
    assert main(["compare", str(tmp_path / "events.csv"), *options, "--out", str(tmp_path)]) == 0
    table = pd.read_csv(tmp_path / "compare.csv")
    assert list(table)[:5] == ["warp", "action", "elpd", "elpd_diff", "dse"]
    assert len(table.drop_duplicates(["warp", "action"])) == 8
    assert table["elpd"].is_monotonic_decreasing
    assert "--warp none --action area --no-gain" in capsys.readouterr().out


@pytest.mark.parametrize(("gain", "warping"), [(0.9, False), (1.1, True)])
def test_a_claim_needs_two_standard_errors(gain, warping):
    noise = np.array([-1, -1, 1, 1]) * np.sqrt(3) / 2  # the mean's standard error is a half
    shift, none = distinct_models(bw.Model(), ["shift"])
    table = ranked({shift: [np.array([gain + noise, 0 * noise])], none: [np.zeros((2, 4))]})
    assert table["warp"][0] == "shift"
    assert verdict(table, bw.Model())["warping"] is warping


@pytest.mark.parametrize("broken", ["linear", "none"])
def test_one_familys_failure_never_loses_the_others(broken, monkeypatch):
    def failing(design, *arguments):
        if design.model.warp == broken:
            raise np.linalg.LinAlgError("Singular matrix")
        return search(design, *arguments)

    search = cross_validation.search
    monkeypatch.setattr(cross_validation, "search", failing)
    trials = Scenario(trials=10, events=15)(0).trials
    model = bw.Model(knot_intervals=8, noise="poisson")
    with pytest.warns(bw.FitWarning, match=f"{broken} .* could not be scored.*Singular"):
        table = compare(trials, model=model, warps=["shift", broken])
    assert table["elpd"].isna().tolist() == (table["warp"] == broken).tolist()
    assert table.attrs["warp"] != broken


@given(st.lists(st.integers(2, 9), min_size=1, max_size=4), st.integers(2, 12))
def test_folds_share_out_every_condition(sizes, n_folds):
    group = np.repeat(np.arange(len(sizes)), sizes)
    trials = bw.Trials.from_arrays([[0.5]] * len(group), trial_columns={"group": group}, by="group")
    folds = [rows for rows, _ in seeded_folds(trials, n_folds, 0)]
    assert sorted(np.concatenate(folds)) == list(range(len(group)))
    shares = np.array([np.bincount(group[rows], minlength=len(sizes)) for rows in folds])
    assert (np.ptp(shares, axis=0) <= 1).all()


@pytest.mark.parametrize(
    ("n", "options", "words"),
    [
        (2, {}, "three or more"),
        (4, {"warps": ["none"]}, "nothing to compare"),
        (4, {"warps": ["wobble"]}, "Unknown warp"),
        (4, {"method": "alignment"}, "Unknown method"),
        (5, {}, "Condition 1 has one trial"),
    ],
)
def test_bad_input(n, options, words):
    trials = bw.Trials.from_arrays(
        [[0.5]] * n, trial_columns={"group": np.arange(n) // 4}, by="group"
    )
    with pytest.raises(bw.InputError, match=words):
        compare(trials, **options)


@pytest.mark.slow
def test_bursts_pass_for_warping_only_under_poisson_noise_and_then_with_a_warning():
    bursts = Scenario(warps=ingredients.no_warps, spikes=ingredients.bursty_spikes)(0).trials
    with pytest.warns(bw.FitWarning, match="bursts"):
        table = compare(
            bursts, model=bw.Model(noise="poisson", knot_intervals=40), warps=["smooth"]
        )
    assert table.attrs["bursty"]
    assert not compare(bursts, warps=["smooth"]).attrs["warping"]


@pytest.mark.slow
def test_units_that_are_silent_but_for_shared_bursts_get_a_ranking():
    rng = np.random.default_rng(0)
    bursts = [rng.uniform(0.05, 0.95, rng.poisson(1)) for _ in range(12)]
    trains = [[rng.normal(x.repeat(8), 0.005) for _ in range(3)] for x in bursts]
    table = compare(bw.Trials.from_arrays(trains, (0, 1)), warps=["smooth", "shift"])
    assert len(table) == 4
    assert np.isfinite(table["elpd"]).all()
