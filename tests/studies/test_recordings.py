"""The studies of recordings and of selection, at their quick size, which needs no recording."""

import numpy as np
import pytest
import xarray as xr

import bayeswarp as bw
from studies import auto, peers, real_timing, recordings, selection, spikes


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESWARP_DATA", str(tmp_path))

    def quick(study, *options):
        places = f"--out={tmp_path / 'out.nc'}", f"--checkpoints={tmp_path}"
        dataset = study.run([*places, "--quick", "--workers=1", *options])
        assert not any(table.empty for table in study.tables(dataset).values())
        return dataset

    return quick


def test_spikes_on_the_stand_in_and_on_the_same_as_a_file(run, tmp_path):
    simulated = run(spikes.STUDY).sel(data="simulated", replicate=0)
    assert simulated["correct"].isin([0, 1]).sum() == 8 * 12
    trials = spikes.stand_in(int(simulated["seed"]), 6)
    trials.events.to_csv(tmp_path / "events.csv", index=False)
    trials.table.to_csv(tmp_path / "trials.csv")
    files = (f"--{name}={tmp_path / name}.csv" for name in ("events", "trials"))
    own = run(spikes.STUDY, *files, "--by=path").sel(data="own", replicate=0)
    np.testing.assert_array_equal(own["correct_by_width"], simulated["correct_by_width"])


def test_an_interval_on_a_difference_is_not_empty_where_two_decoders_agree():
    same = xr.DataArray(np.zeros((1, 24)), dims=("replicate", "test_trial"))
    assert spikes.interval(same, bounded=False)["upper"] == pytest.approx(1.96 / 26)


def test_real_timing(run):
    dataset = run(real_timing.STUDY)
    assert dataset["correlation"].sel(aligner="shift") > 0.8
    assert dataset["elpd"].sel(model="shift-area") > dataset["rival_elpd"].sel(rival="kernel")


def test_the_true_shifts_score_perfectly():
    trials = real_timing.recording(quick=True)
    warps = np.array([0, 1]) - trials.table[["sniff_onset"]].to_numpy()
    correlation, error, _ = real_timing.against(trials, warps)
    assert (correlation, error) == pytest.approx((1, 0))


def test_units_that_are_left_out_gain_by_the_true_warps_and_lose_by_others():
    trials = real_timing.recording(quick=True)
    warps = np.array([0, 1]) - (trials.table[["sniff_onset"]].to_numpy() - 0.3)
    assert recordings.left_out_gains(trials, warps).sum() > 0
    assert recordings.left_out_gains(trials, warps[::-1]).sum() < 0


def test_affinewarps_own_search_gives_a_setting_that_finds_shifts():
    pytest.importorskip("affinewarp")
    rng = np.random.default_rng(0)
    late = rng.uniform(-0.1, 0.1, 15)
    trials = bw.Trials.from_arrays([list(rng.normal(0.5 + x, 0.03, (5, 20))) for x in late], (0, 1))
    warps = peers.affinewarp_fit(trials, peers.affinewarp_search(trials, 0), 0)
    assert np.corrcoef(warps[:, 500], late)[0, 1] < -0.9


def test_recordings(run):
    assert run(recordings.STUDY)["correlation"].item() > 0.8


def test_auto(run):
    found = run(auto.STUDY)
    assert found["template_coverage"].item() > 0.5
    assert 0.5 < found["error_ratio"].item() < 2


def test_selection(run):
    dataset = run(selection.STUDY).sel(replicate=0)
    assert (dataset["claimed"].sel(scenario="mild") == 1).all()
    assert (dataset["bursty"].sel(scenario="bursty") == 1).all()
