"""Times in trial columns are read alike on any clock and in either unit."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayeswarp as bw
from bayeswarp.analysis.advice import on_data
from bayeswarp.data.clocks import Timing
from bayeswarp.model.clock import Clock
from bayeswarp.model.design import Design

N = 24
pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")


def experiment(seed=0, spacing=3.0, follows=True):
    """Trials of 1 s, with a response at `go`. All times but `start` count from the start."""
    rng = np.random.default_rng(seed)
    cue = rng.uniform(0.1, 0.35, N)
    go = (cue if follows else 0.2) + rng.uniform(0.3, 0.45, N)
    return {
        "start": 0.5 + spacing * np.arange(N) + (spacing > 1) * rng.uniform(0, 0.5, N),
        "cue": cue,
        "go": go,
        "contrast": rng.uniform(0.2, 0.8, N),
        "times": np.sort(rng.normal(go[:, None], 0.02, (N, 8))),
    }


def written(data, clock="trial", unit="s", named=True, align=None, go=None, go_unit=None, **more):
    """Read it, with events on `clock`. `go` may have another clock, and a unit in its header."""
    scale = {"s": 1, "ms": 1000}
    origin = {"trial": np.zeros(N), "recording": data["start"]}
    zero = origin[clock]
    events = pd.DataFrame({f"time ({unit})": (data["times"] + zero[:, None]).ravel() * scale[unit]})
    table = pd.DataFrame({"start": zero, "stop": zero + 1, "cue": zero + data["cue"]}) * scale[unit]
    header = f"go ({go_unit})" if go_unit else "go"
    table[header] = (data["go"] + origin[go or clock]) * scale[go_unit or unit]
    table = table.assign(trial=range(N), number=np.arange(N) + 1, contrast=data["contrast"])
    if named:
        events["trial"] = np.repeat(range(N), 8)
    return bw.read(events, trials=table, align_to=align, **more)


def design(trials, formula):
    return Design.of(trials, bw.Model(warp="shift", latency=formula))


def regressor(trials, formula="go"):
    covariates = design(trials, formula).covariates
    return (covariates.values * covariates.deviations + covariates.centres)[0]


WAYS = [
    {"clock": clock, "named": named, "go": go, "unit": unit, "go_unit": go_unit, "align": align}
    for clock, named, go in [
        ("trial", True, None),
        *itertools.product(["recording"], [True, False], [None, "trial"]),
    ]
    for unit, go_unit in [("s", None), ("ms", None), ("s", "ms"), ("ms", "s")]
    for align in (None, "cue")
]


@pytest.mark.parametrize("seed", range(len(WAYS)))
def test_one_experiment_reads_alike_however_it_is_written(seed):
    rng, way = np.random.default_rng(seed), WAYS[seed % len(WAYS)]
    data = experiment(seed, spacing=rng.choice([1.0, 3.0, 60.0]), follows=rng.random() < 0.5)
    trials, scale = written(data, **way), 1000 if way["unit"] == "ms" else 1
    name, zero = trials.table.columns[3], data["cue"] * bool(way["align"])
    try:
        found = regressor(trials, name)
    except bw.InputError as error:
        assert way["align"] and "trial" in (way["go"], way["clock"])
        assert "either of two clocks" in str(error)
        trials = written(data, **way, clocks={name: "trial"})
        found = regressor(trials, name)
    assert found / scale == pytest.approx(data["go"] - zero)
    assert regressor(trials, "number") == pytest.approx(np.arange(N) + 1)
    assert regressor(trials, "contrast") == pytest.approx(data["contrast"])
    marked = Design.of(trials, bw.Model(warp="none", landmarks=[name]))
    assert marked.landmarks.measured[:, 1] == pytest.approx(data["go"])
    made, held_out = design(trials, name), (trials.select([7]), np.zeros(1, int))
    assert made.over(*held_out).covariates.values == pytest.approx(made.covariates.values[:, [7]])
    assert marked.over(*held_out).landmarks.measured[0, 1] == pytest.approx(data["go"][7])
    elapsed = trials.time - marked.clock.zeros(trials)[trials.trial_index]
    assert elapsed / scale == pytest.approx((data["times"] - zero[:, None]).ravel())


def fitted(trials):
    model = bw.Model(warp="shift", latency="go", noise="poisson", knot_intervals=20)
    return bw.fit(trials, model, method="laplace", draws=50, rng=0)


@pytest.fixture(scope="module")
def fit():
    return fitted(written(experiment()))


def test_effects_and_aligned_times_are_the_same_on_the_recordings_clock(fit, tmp_path):
    other = fitted(written(experiment(), "recording", "ms"))
    assert other.effects()["mean"].item() == pytest.approx(1, abs=0.05)
    assert other.effects()["mean"].item() == pytest.approx(fit.effects()["mean"].item(), abs=1e-3)
    aligned = [x.aligned()["aligned_time"].to_numpy() for x in (fit, other)]
    assert aligned[1] / 1000 == pytest.approx(aligned[0], abs=1e-3)
    assert any("'go' as a time on the recording's clock" in x for x in other.warnings)


def test_new_trials_are_read_on_their_own_clock(fit):
    new = [written(experiment(1)), written(experiment(1), "recording", named=False)]
    same, other = (bw.apply(fit, x, new_trials=True)["aligned_time"].to_numpy() for x in new)
    assert other == pytest.approx(same, abs=1e-3)
    with pytest.raises(bw.InputError, match="'go' is over 20 deviations"):
        bw.apply(fit, written(experiment(1), go="recording"), new_trials=True)


@pytest.mark.parametrize("new_trials", [False, True])
def test_events_in_another_unit_than_the_fits_are_refused(fit, new_trials):
    with pytest.raises(bw.InputError, match=r"fit is in s, but.* --sample-rate 1000"):
        bw.apply(fit, written(experiment(), unit="ms"), new_trials=new_trials)


def test_a_time_that_follows_the_cue_moves_with_it():
    data = experiment()
    trials = written(data, align="cue", window=(-0.1, 0.6))
    assert regressor(trials) == pytest.approx(data["go"] - data["cue"])
    assert regressor(trials, "cue") == pytest.approx(data["cue"])
    few = trials.select([0, 1, 2])
    assert regressor(few) == pytest.approx((data["go"] - data["cue"])[:3])
    assert bw.inspect(trials).to_dict()["clocks"] == {
        **dict.fromkeys(["cue", "number"], "none"),
        **{"go": "trial", "contrast": "aligned"},
    }
    assert "'go': a time on its trial's own clock, counted from time 0" in str(bw.inspect(trials))


def test_a_column_on_either_clock_is_refused_with_what_settles_it(advice):
    data = experiment(follows=False)
    with pytest.raises(bw.InputError) as refusal:
        regressor(written(data, align="cue"))
    assert bw.inspect(written(data, align="cue")).to_dict()["clocks"]["go"] is None
    for cue, due in [("Say", data["go"] - data["cue"]), ("began,", data["go"])]:
        trials = written(data, align="cue", **advice(refusal.value, cue))
        assert regressor(bw.Trials.from_xarray(trials.to_xarray())) == pytest.approx(due)
    with pytest.raises(bw.InputError, match="Choose from: recording, trial"):
        written(data, clocks={"go": "session"})


def test_trial_numbers_are_no_times_after_a_selection():
    trials = written(experiment(spacing=1), "recording", trial_ids=range(0, N, 2))
    assert regressor(trials, "number") == pytest.approx(np.arange(1, N, 2))


def test_a_fixed_time_on_the_recordings_clock_is_constant():
    with pytest.raises(bw.InputError, match="is constant over the trials"):
        regressor(written(experiment(spacing=60) | {"go": np.full(N, 0.3)}, "recording"))


def test_a_time_that_fits_no_clock_is_named():
    notes = on_data(design(written(experiment(), go="recording"), "go"))
    assert any("'go' lies outside its trials on every clock" in x for x in notes)


@pytest.mark.parametrize("relative", [False, True])
def test_slices_of_one_neo_recording_are_aligned_by_a_plain_number(relative):
    neo, pq = pytest.importorskip("neo"), pytest.importorskip("quantities")
    train = neo.SpikeTrain([0.75, 2.75, 4.75] * pq.s, t_stop=6 * pq.s)
    segments = [neo.Segment(cue=0.25 + start * (not relative)) for start in (0, 2, 4)]
    for start, segment in zip((0, 2, 4), segments, strict=True):
        segment.spiketrains.append(train.time_slice(start * pq.s, (start + 1) * pq.s))
    trials = bw.read(segments, align_to="cue", window=(0, 0.7))
    assert trials.time.tolist() == [0.5] * 3
    assert trials.table["clock_zero"].tolist() == [0.25, 2.25, 4.25]


def test_windows_that_lie_on_one_another_keep_their_zero():
    windows = [(-0.3, 1), (-0.2, 0.9), (0.001, 1.1), (-0.4, 0.8), (-0.3, 1.2)]
    trials = bw.Trials.from_arrays([[0.4]] * 5, windows)
    assert Clock.of(trials).common
    tree = trials.to_xarray()
    del tree["trials"].attrs["timing"]
    assert not Clock.of(bw.Trials.from_xarray(tree)).common, "as it was when this was saved"
    stray = bw.Trials.from_arrays([[0.4]] * 5 + [[7.5]], [*windows, (7, 8)])
    assert "trial 5 lies apart" in stray.notes[-1]
    assert Clock.of(stray.select("0..4")).common


def test_landmarks_of_trials_that_were_saved_without_their_timing_stay_as_they_were():
    data = experiment(follows=False)
    trials = written(data, align="cue")
    earlier = replace(trials, table=trials.table.rename(columns={"go": "rt"}), _timing=Timing())
    marked = Design.of(earlier, bw.Model(landmarks=["rt"]))
    assert marked.landmarks.measured[:, 1] == pytest.approx(data["go"])
