"""Today's code, asked for the first release's model, against what that release computed."""

import json
import runpy
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bayeswarp as bw
from bayeswarp.model import design
from bayeswarp.model.splines import Splines

RECIPE = runpy.run_path(str(Path(__file__).with_name("recipe.py")))
RELEASE = json.loads(Path(__file__).with_name("release.json").read_text())
FIRST = bw.Model(noise="poisson", priors=bw.Priors(warp_tails=np.inf), **RECIPE["SIZES"])

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning"),
    pytest.mark.parametrize(("warp", "action"), RECIPE["MODELS"]),
]


def test_densities_and_gradients_are_the_same_to_rounding(warp, action, monkeypatch):
    monkeypatch.setattr(design, "Splines", partial(Splines, panels=2))
    found = RECIPE["density"](replace(FIRST, warp=warp, action=action))
    assert found == pytest.approx(RELEASE[f"{warp}-{action}"]["density"], rel=1e-9)


def test_posterior_means_are_the_same_to_monte_carlo_error(warp, action):
    found = RECIPE["posterior"](replace(FIRST, warp=warp, action=action))
    stored = RELEASE[f"{warp}-{action}"]["posterior"]
    gaps = np.subtract(found["mean"], stored["mean"]) / np.hypot(found["error"], stored["error"])
    assert np.abs(gaps).max() < stats.norm.isf(0.0005 / (len(gaps) * len(RELEASE)))
