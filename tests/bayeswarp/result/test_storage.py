from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeswarp as bw

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
FORMAT_1 = Path(__file__).parent / "format-1.nc"


def awkward_trials():
    rng = np.random.default_rng(0)
    return bw.Trials.from_arrays(
        [[rng.uniform(0, 2, 8), rng.uniform(0, 2, 3)] for _ in range(6)],
        [(0, 2 + k / 10) for k in range(6)],
        trial_ids=pd.date_range("2020-01-01", periods=6),
        unit_ids=["é/1", "=2"],
        trial_columns={"hit": [True, False] * 3, "a/b": [1.5, None, 2, 3, 4, 5]},
        by="hit",
    )


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (bw.Model(priors=bw.Priors(bend=bw.LogNormal(0.2, 0.5))), "laplace"),
        (bw.Model(warp="free", action="amplitude", knot_intervals=np.int64(9)), "laplace"),
        (bw.Model(warp="none", gain=False), "laplace"),
        (bw.Model(warp="shift", noise="poisson", priors=bw.Priors(warp_tails=np.inf)), "bayes"),
        (bw.Model(), "alignment"),
    ],
)
def test_a_saved_fit_comes_back_whole(model, method, tmp_path):
    fit = bw.fit(awkward_trials(), model, method=method, draws=40, bandwidth=0.3, rng=0)
    fit.save(tmp_path / "fit.nc")
    loaded = bw.load(tmp_path / "fit.nc")
    loaded.save(tmp_path / "fit.nc")
    assert (loaded.model, loaded.settings, loaded.warnings) == (model, fit.settings, fit.warnings)
    xr.testing.assert_identical(loaded.idata, fit.idata)
    xr.testing.assert_identical(loaded.summary(band="population"), fit.summary(band="population"))
    pd.testing.assert_frame_equal(loaded.per_trial(), fit.per_trial())


def test_saving_goes_to_the_home_folder_and_ignores_edits_to_idata(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    fit = bw.load(FORMAT_1)
    fit.idata["posterior"] = fit.idata["posterior"].isel(draw=[0])
    fit.save("~/fit.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]
    xr.testing.assert_identical(bw.load("~/fit.nc").intensity(), fit.intensity())


def test_a_fit_in_format_1_opens_and_gives_the_curves_that_it_stored():
    fit, stored = bw.load(FORMAT_1), xr.load_datatree(FORMAT_1)
    assert stored.attrs["bayeswarp_format"] == 1
    np.testing.assert_allclose(fit.intensity(stored.posterior.time), stored.posterior.intensity)
    # The file holds the warps as coefficients, so a change of their basis would pass unseen.
    np.testing.assert_allclose(fit.warp()[0, 0, 0, 50:151:50], [0.615931, 1.165417, 1.697907], 1e-5)
    assert (fit.trials.n_trials, fit.trials.n_units, fit.settings.method) == (6, 2, "bayes")
    assert not fit.diagnostics.converged
    assert (fit.model.noise, fit.model.priors.warp_tails) == ("poisson", np.inf)
    assert len(fit.aligned()) == fit.trials.n_events
    assert np.isfinite(fit.summary(band="population").to_dataarray()).all()


def test_a_fit_with_steep_ends_in_format_1_keeps_its_curves():
    path = FORMAT_1.with_stem("format-1-steep")
    fit, stored = bw.load(path), xr.load_datatree(path)
    assert fit.settings.steep_ends
    np.testing.assert_allclose(fit.intensity(stored.posterior.time), stored.posterior.intensity)
    np.testing.assert_allclose(
        fit.warp()[0, 0, 0, [1, 100, 199]], [0.191011, 0.894519, 0.999934], 1e-5
    )


def test_a_fit_in_format_2_keeps_its_curves_its_noise_its_effects_and_its_choice():
    path = FORMAT_1.with_stem("format-2")
    fit, stored = bw.load(path), xr.load_datatree(path)
    assert stored.attrs["bayeswarp_format"] == 2
    np.testing.assert_allclose(fit.intensity(stored.posterior.time), stored.posterior.intensity)
    np.testing.assert_allclose(fit.warp()[0, 0, 0, 50:151:50], [0.826306, 1.326306, 1.826306], 1e-5)
    np.testing.assert_allclose(fit.effects()["mean"], 0.0714548, 1e-5)
    xr.testing.assert_identical(fit.idata.posterior.excess, stored.posterior.excess)
    assert (fit.model.warp, fit.model.noise, fit.model.latency) == ("shift", "auto", "cue")
    assert fit.ranking["warp"].tolist() == ["shift", "linear", "linear", "none"]


def test_files_that_are_not_this_versions_fits_are_refused(tmp_path):
    path = tmp_path / "fit.nc"

    def refused(cause):
        with pytest.raises(bw.InputError, match=cause):
            bw.load(path)

    refused("no file")
    path.write_text("trial,time\n")
    refused("another kind of file")
    path.write_bytes(FORMAT_1.read_bytes()[:20_000])
    refused("cut short")
    xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf")
    refused("not a bayeswarp fit")
    path.write_bytes(FORMAT_1.read_bytes())
    with h5netcdf.File(path, "a") as file:
        file.attrs["bayeswarp_format"] = 4
    refused("format 4.*Upgrade")


def test_a_laplace_fit_is_marked_approximate_in_its_idata():
    rough = bw.fit(awkward_trials(), bw.Model(warp="none"), method="laplace", draws=10, rng=0)
    for fit, approximate in ((rough, 1), (bw.load(FORMAT_1), 0)):
        for group in (fit.idata, fit.idata.posterior):
            assert group.attrs["approximate"] == approximate
            assert group.attrs["inference_method"] == fit.settings.method


def test_draws_are_saved_in_half_the_room_with_nothing_lost(tmp_path):
    fit = bw.fit(awkward_trials(), method="laplace", rng=0)
    fit.save(tmp_path / "fit.nc")
    assert (tmp_path / "fit.nc").stat().st_size < fit.idata.nbytes / 2
    xr.testing.assert_identical(bw.load(tmp_path / "fit.nc").idata, fit.idata)
