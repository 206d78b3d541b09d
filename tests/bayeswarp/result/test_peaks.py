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
    released, answers = 2 * leading + 2 * ["onset", "n_peaks"], answers[:12]
    assert list(answers["quantity"]) == released
    onsets, truth = answers[8::2], centres - 0.05 * np.sqrt(2 * np.log(2))
    assert ((onsets["lower"] < truth) & (truth < onsets["upper"])).all()
    assert (onsets["upper"] - onsets["lower"] < 0.06).all()
    assert list(answers["mean"][9::2]) == [1, 1]


def test_a_trough_is_measured_half_way_down():
    box = np.interp(TIME, [0.3, 0.34, 0.6, 0.7], [50, 10, 10, 50])
    found = peaks.trough(np.stack([box, 60 - box, np.where(TIME < 0.5, box, 10)]))
    np.testing.assert_allclose(np.array(found)[:, 0], [10, 40, 0.32, 0.65, True])
    assert (found.is_response.tolist(), found.end[2]) == ([True, False, True], 1)


@pytest.mark.parametrize(("method", "warp"), [("laplace", "shift"), ("alignment", "smooth")])
def test_a_pause_is_named_as_the_response(method, warp):
    rng = np.random.default_rng(0)
    trains = [rng.uniform(0, 1, rng.poisson(50)) for _ in range(40)]
    shifts = rng.normal(0, 0.04, 40)
    trains = [x[np.abs(x - 0.5 - shift) > 0.1] for x, shift in zip(trains, shifts, strict=True)]
    fit = bw.fit(bw.Trials.from_arrays(trains), bw.Model(warp=warp), method=method, rng=0)
    answers = fit.answers(0.99).set_index("quantity")
    assert answers.loc["trough_is_response", "mean"] > 0.95
    truth = {"depth": 50, "start": 0.4 + shifts.mean(), "end": 0.6 + shifts.mean()}
    for name, value in truth.items():
        _, lower, upper = answers.loc[f"trough_{name}"]
        assert lower < value < upper
        assert upper - lower < value / 2 or method == "alignment"  # whose band is simultaneous
