import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeswarp as bw
from alignment.simulation import poisson_process
from bayeswarp.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
TIME, SHIFT = np.linspace(0, 1000, 501), bw.Model(warp="shift")
DELAYS = np.random.default_rng(0).normal(0, 60, 20)
IDS = [f"t{i}" for i in range(20)]


def peak(at):
    return 0.002 + 0.5 * np.exp(-(((TIME - at) / 20) ** 2) / 2)


@pytest.fixture(scope="module")
def trials():
    rng = np.random.default_rng(1)
    trains = [
        [poisson_process(peak(at + delay), (0, 1000), rng=rng) for at in (400, 600)]
        for delay in DELAYS
    ]
    return bw.Trials.from_arrays(trains, (0, 1000), trial_ids=IDS, unit_ids=["a", "b"])


@pytest.fixture(scope="module")
def fit(trials):
    return bw.fit(trials.select(IDS[:14]), SHIFT, method="laplace", draws=200, rng=0)


def delays_in(table):
    return (table["time"] - table["aligned_time"]).groupby(table["trial"], sort=False).mean()


def test_the_fitted_events_land_where_the_fit_put_them(fit):
    pd.testing.assert_frame_equal(bw.apply(fit, fit.trials), fit.aligned())


def test_the_command_moves_other_events_and_keeps_those_outside(fit, tmp_path, capsys):
    licks = pd.DataFrame({"trial": [*IDS[:14], "t0"], "time": [*(700 + DELAYS[:14]), 1200]})
    licks.to_csv(tmp_path / "licks.csv", index=False)
    fit.save(tmp_path / "fit.nc")
    paths = [str(tmp_path / name) for name in ("fit.nc", "licks.csv", "out.csv")]
    with pytest.warns(bw.FitWarning, match="1 of 15 events"):
        table = bw.apply(fit, licks)
    assert table.query("time < 1000")["aligned_time"].std() < 6
    assert main(["apply", *paths[:2], "--out", paths[2]]) == 0
    np.testing.assert_allclose(pd.read_csv(paths[2])["aligned_time"], table["aligned_time"])
    assert main(["apply", *paths[:2], "--new-trials", "--out", paths[2]]) == 2
    assert "same unit ids" in capsys.readouterr().err


@pytest.mark.parametrize("units", [["b", "a"], ["b"]])
def test_new_trials_are_aligned_by_the_units_that_they_have(fit, trials, units):
    table = bw.apply(fit, trials.select(IDS[14:], units=units).events, new_trials=True)
    np.testing.assert_allclose(delays_in(table), DELAYS[14:] - DELAYS[:14].mean(), atol=16)
    assert not table["ambiguous"].any()


def test_new_trials_with_longer_windows_are_cropped_to_the_fits(fit, trials):
    events = trials.select(IDS[14:]).events
    table = pd.DataFrame({"trial": IDS[14:], "start": -1000, "stop": 3000})
    pd.testing.assert_frame_equal(
        bw.apply(fit, events, new_trials=True, trials=table), bw.apply(fit, events, new_trials=True)
    )


def test_a_cue_at_one_time_in_every_trial_is_moved(fit):
    table = bw.apply(fit, pd.DataFrame({"trial": IDS[:14], "time": 500.0}))
    np.testing.assert_allclose(
        delays_in(table)[IDS[:14]], DELAYS[:14] - DELAYS[:14].mean(), atol=16
    )


@pytest.mark.parametrize("target", ["fit.nc", "licks.csv"])
def test_the_command_never_overwrites_its_inputs(fit, target, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fit.save("fit.nc")
    fit.trials.events.to_csv("licks.csv", index=False)
    before = (tmp_path / target).read_bytes()
    assert main(["apply", "fit.nc", "licks.csv", "--out", str(tmp_path / target)]) == 2
    assert "overwrite the input" in capsys.readouterr().err
    assert (tmp_path / target).read_bytes() == before


def test_a_new_trial_with_two_alignments_is_named(fit):
    """Either of two bursts may be the response; sliding the pair along must tip the balance."""
    pair = np.add.outer([-90, 90], [-15, 0, 15]).ravel()
    trains = [[middle + pair] for middle in range(280, 521, 30)]
    trials = bw.Trials.from_arrays(trains, (0, 1000), unit_ids=["a"])
    with pytest.warns(bw.FitWarning, match="ambiguous") as caught:
        table = bw.apply(fit, trials, new_trials=True)
    named = table.query("ambiguous")["trial"].unique()
    assert 0 < len(named) < trials.n_trials
    assert ", ".join(map(str, named)) in str(caught[-1].message)


def test_new_trials_use_their_own_conditions_template():
    rng, cue = np.random.default_rng(0), ["late", "early"] * 6
    trains = [poisson_process(peak(400 + 200 * (x == "late")), (0, 1000), rng=rng) for x in cue]
    trials = bw.Trials.from_arrays(trains, (0, 1000), trial_columns={"cue": cue}, by="cue")
    fit = bw.fit(trials.select(range(10)), SHIFT, method="laplace", draws=50, rng=0)
    assert delays_in(bw.apply(fit, trials.select([10]), new_trials=True)).abs().max() < 12
    with pytest.raises(bw.InputError, match="template for each 'cue'"):
        bw.apply(fit, trials.events, new_trials=True)


def test_bad_trials(fit, trials):
    with pytest.raises(bw.InputError, match=r"no trial 't14'.*--new-trials"):
        bw.apply(fit, trials)
    far = bw.Trials.from_arrays([[[5500], []]], (5000, 6000), unit_ids=["a", "b"])
    with pytest.raises(bw.InputError, match="wholly outside"):
        bw.apply(fit, far, new_trials=True)


def test_a_signal_moves_as_events_do(fit):
    coords = {"channel": [1, 2], "time": TIME, "trial": ["t3", "t1"]}
    ramps = xr.DataArray(np.ones((2, 1, 2)) * TIME[:, None], coords)
    moved = bw.apply_signal(fit, ramps, time=[-500, 300, 650])
    assert moved.dims == ramps.dims
    assert moved.sel(time=-500).isnull().all()
    at = moved.sel(channel=2, trial="t3", time=[300, 650]).to_numpy()
    back = bw.apply(fit, pd.DataFrame({"trial": "t3", "time": at}))
    np.testing.assert_allclose(back["aligned_time"], [300, 650])


def test_a_unit_aligned_by_the_others_is_sharpened_only_if_it_shares_their_timing(trials):
    rng = np.random.default_rng(2)
    loner = [poisson_process(peak(500 + x), (0, 1000), rng=rng) for x in rng.normal(0, 60, 20)]
    trains = list(zip(trials.trains("a"), trials.trains("b"), loner, strict=True))
    trials = bw.Trials.from_arrays(trains, (0, 1000), unit_ids=["a", "b", "loner"])
    with bw.open_executor(workers=1) as executor:
        options = {"method": "laplace", "draws": 50, "executor": executor, "rng": 0}
        shared = bw.cross_align(trials.select(units=["a", "b"]), SHIFT, units="a", **options)
        alone = bw.cross_align(trials, SHIFT, units="loner", **options)

    def spread(table, column):
        return table.groupby("trial")[column].median().std()

    assert spread(shared, "aligned_time") < spread(shared, "time") / 4
    assert spread(alone, "aligned_time") > spread(alone, "time")
