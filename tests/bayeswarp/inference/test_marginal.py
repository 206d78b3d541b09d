"""The marginal route, against chains on every parameter."""

import arviz as az
import numpy as np
import pytest
import xarray as xr

import bayeswarp as bw
from alignment.simulation import poisson_process
from bayeswarp.analysis import advice
from bayeswarp.inference import tuning
from bayeswarp.inference.marginal import Chains
from bayeswarp.inference.search import search
from bayeswarp.model.design import Design

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
MODEL = bw.Model(warp="linear", latency="cue", gain_by="cue", noise="poisson", knot_intervals=12)
DRAWS = ["chain", "draw"]


@pytest.fixture(scope="module")
def trials():
    rng, time = np.random.default_rng(0), np.linspace(0, 1, 201)
    cue = rng.normal(size=40)
    delays = 0.03 * cue + rng.normal(0, 0.04, 40)
    rates = 20 + 60 * np.exp(-((time - 0.5 - delays[:, None]) ** 2) / 0.02)
    trains = [poisson_process(rate, rng=rng) for rate in rates]
    return bw.Trials.from_arrays(trains, (0, 1), trial_columns={"cue": cue})


def test_it_agrees_with_chains_on_every_parameter(trials):
    exact, marginal = (
        bw.fit(trials, MODEL, method=x, draws=500, chains=2, rng=0) for x in ("bayes", "marginal")
    )
    for read in (
        lambda fit: fit.intensity(),
        lambda fit: fit.warp([0.5]),
        lambda fit: fit.idata.posterior["effects"],
        lambda fit: np.log(fit.idata.posterior["warp_scale"]),
    ):
        one, other = (read(x).transpose(*DRAWS, ...) for x in (exact, marginal))
        error, of_width = (
            np.sqrt(sum(1 / np.median(az.ess(x, method=method)) for x in (one, other)))
            for method in ("mean", "sd")
        )
        gap = (other.mean(DRAWS) - one.mean(DRAWS)) / one.std(DRAWS)
        assert abs(gap).median() < 0.1 + 2 * error
        assert abs(
            np.log(other.std(DRAWS) / one.std(DRAWS)).median()
        ) < 0.1 + 2 * of_width / np.sqrt(2)


def test_the_gradient_in_the_scales_and_effects_is_that_of_their_density(trials):
    rng = np.random.default_rng(0)
    model = bw.Model(warp="auto", latency="cue", gain_by="cue", cosines=2, knot_intervals=12)
    chains = Chains.of(search(Design.of(trials.select(range(10)), model), rng), 1, False, rng)
    (chain,), kernel = chains.each, chains.kernel
    chain.use(kernel)
    cavities = [chain.given(chain.terms)] * len(kernel.cavities.folds)
    axes = kernel.whitening.given(cavities[0].mean, cavities[0].scale)
    points, steps = axes.points(chain.walkers.warps), 1e-5 * np.eye(len(chain.momentum))

    def at(step):
        return chain.followed(kernel.prior_axes.stepped(chain.terms, step), points, cavities)

    slopes = [(at(x).log_density - at(-x).log_density) / 2e-5 for x in steps]
    assert at(0 * steps[0]).gradient == pytest.approx(slopes, abs=1e-3)


def test_a_large_fit_takes_it_stops_at_the_limit_and_repeats(trials, monkeypatch, tmp_path):
    for name, value in {"SMALL": 50, "SWEEPS": (10, 20), "WARM_UP_SWEEPS": (8,)}.items():
        monkeypatch.setattr(tuning, name, value)
    with pytest.warns(bw.FitWarning, match="did not converge"):
        one, two = (bw.fit(trials, MODEL, chains=2, cores=cores, rng=0) for cores in (1, 2))
    xr.testing.assert_identical(one.idata.posterior, two.idata.posterior)
    one.save(tmp_path / "fit.nc")
    loaded = bw.load(tmp_path / "fit.nc")
    assert (loaded.settings.method, loaded.settings.draws) == ("marginal", 30)
    assert loaded.diagnostics == one.diagnostics
    xr.testing.assert_allclose(loaded.idata.sample_stats.dataset, one.idata.sample_stats.dataset)


@pytest.mark.parametrize(("responses", "unsafe"), [(0, True), (8, False)])
def test_laplace_says_when_no_response_holds_the_warps(responses, unsafe):
    rng = np.random.default_rng(0)
    trains = [np.append(rng.random(20), rng.normal(0.5, 0.04, responses)) for _ in range(30)]
    fit = bw.fit(bw.Trials.from_arrays(trains), bw.Model(warp="shift"), method="laplace", rng=0)
    assert (advice.UNSAFE in fit.warnings) == unsafe
