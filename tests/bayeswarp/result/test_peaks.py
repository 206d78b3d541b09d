import numpy as np
import pytest

import bayeswarp as bw
from bayeswarp.result import peaks

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
TIME = np.linspace(0, 1, 201)


def fitted(trains, method="laplace"):
    model = bw.Model(warp="none" if method == "laplace" else "smooth")
    return bw.fit(bw.Trials.from_arrays(trains), model, method=method, bandwidth=0.02, rng=0)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_onset_is_halfway_through_a_rise_or_a_fall(sign):
    middles = np.array([0.3, 0.4321])
    curves = 5 + sign * np.tanh((TIME - middles[:, None]) / 0.02)
    np.testing.assert_allclose(peaks.onset(curves), middles, atol=1e-4)


@pytest.mark.parametrize("method", ["laplace", "alignment"])
def test_two_equal_peaks_give_a_time_on_one_and_a_flag(method):
    halves = np.random.default_rng(0).normal(0.25, 0.03, (20, 15))
    fit = fitted(np.hstack([halves, 1 - halves]), method)
    answers = fit.answers().set_index("quantity")
    assert answers.loc["n_peaks", "mean"] == 2
    assert abs(answers.loc["peak_time", "mean"] - 0.5) == pytest.approx(0.25, abs=0.01)
    assert answers.loc["peak_rate", "mean"] == pytest.approx(fit.summary()["intensity"].max())
    assert answers.eval("lower <= mean <= upper").all()


def test_a_shallow_valley_still_parts_two_peaks():
    curve = np.interp(TIME, [0, 0.3, 0.5, 0.7, 1], [0, 10, 8, 10, 0])
    assert peaks.contenders(curve + np.outer([-1, 1], TIME)) == 2


def test_the_onsets_interval_holds_the_truth_and_its_rows_come_last():
    centres = np.array([0.4, 0.6])
    trains = np.random.default_rng(1).normal(centres[:, None], 0.05, (20, 2, 20))
    answers = fitted(trains).answers(0.999)
    leading = ["total", "peak_time", "peak_rate", "timing_variability"]
    assert list(answers["quantity"]) == 2 * leading + 2 * ["onset", "n_peaks"]
    onsets, truth = answers[8::2], centres - 0.05 * np.sqrt(2 * np.log(2))
    assert ((onsets["lower"] < truth) & (truth < onsets["upper"])).all()
    assert (onsets["upper"] - onsets["lower"] < 0.06).all()
    assert list(answers["mean"][9::2]) == [1, 1]
