"""Counts in bins and rounded times keep their resolution, and stand at their bins' centres."""

import pickle

import numpy as np
import pandas as pd
import pytest

import bayeswarp as bw

WIDTH = 0.05
EDGES = np.linspace(0, 1, 21)


@pytest.fixture(scope="module")
def exact():
    """60 trials of 23 events, with a peak of 90 a second at 0.5."""
    rng = np.random.default_rng(0)
    return [
        np.append(rng.uniform(0, 1, rng.poisson(10)), rng.normal(0.5, 0.065, rng.poisson(13)))
        for _ in range(60)
    ]


@pytest.fixture(scope="module")
def counts(exact):
    return np.array([np.histogram(train, EDGES)[0] for train in exact])


@pytest.fixture(scope="module")
def binned(counts):
    return bw.read(counts, axes="trial,time", sample_rate=20)


def test_every_reader_of_counts_gives_the_centres(counts, binned, exact, tmp_path):
    centres = np.concatenate([np.sort(x // WIDTH + 0.5) * WIDTH for x in exact])
    np.savez(tmp_path / "a.npz", x=counts, starts=EDGES[:-1], centres=EDGES[:-1] + WIDTH / 2)
    pd.DataFrame(counts).add_prefix("t").to_csv(tmp_path / "a.csv", index=False)
    from_file = {"variable": "x", "axes": "trial,time"}
    for trials in (
        binned,
        bw.read(tmp_path / "a.csv", sample_rate=20),
        bw.read(tmp_path / "a.npz", columns={"time": "starts"}, **from_file),
        bw.read(tmp_path / "a.npz", columns={"time": "centres"}, **from_file),
        bw.read(pd.DataFrame(counts.T).assign(time=EDGES[:-1]), axes="time,trial"),
    ):
        np.testing.assert_allclose(trials.time, centres)
        assert (trials.resolution, trials.start[0], trials.stop[0]) == (WIDTH, 0, 1)
        assert bw.inspect(trials).notes == ()
    assert "counted in bins of 0.05" in str(bw.inspect(binned))


def test_resolution_outlasts_selection_alignment_and_storage(counts, binned):
    cues = {"cue": np.linspace(0.3, 0.4, 60)}
    options = {"axes": "trial,time", "sample_rate": 20}
    for trials in (
        binned.select([0]),
        pickle.loads(pickle.dumps(binned)),
        bw.Trials.from_xarray(binned.to_xarray()),
        bw.read(counts, trials=cues, align_to="cue", window=(-0.2, 0.5), **options),
    ):
        assert trials.resolution == WIDTH
    cropped = bw.read(counts, window=(0.12, 0.63), **options)
    assert (cropped.start[0], cropped.stop[0]) == (0.1, 0.65)
    assert cropped.n_events == counts[:, 2:13].sum()


@pytest.mark.parametrize(
    ("rounding", "words"),
    [
        (np.floor, "starts of bins"),
        (np.ceil, "ends of bins"),
        (lambda x: np.floor(x) + 0.5, "centres of bins"),
        (np.round, "as they stand"),
    ],
)
def test_rounded_times_come_to_the_centres_of_their_bins(exact, rounding, words):
    trains = [rounding(train / WIDTH) * WIDTH for train in exact]
    trials, true = bw.Trials.from_arrays(trains), bw.Trials.from_arrays(exact)
    assert (trials.resolution, true.resolution, trials.notes) == (WIDTH, 0, ())
    assert np.abs(trials.time - true.time).max() <= WIDTH / 2
    assert words in str(bw.inspect(trials))
    table = {"start": np.zeros(60), "stop": np.ones(60), "cue": np.linspace(0.3, 0.4, 60)}
    cut = bw.read(trains, trials=table, align_to="cue", window=(-0.2, 0.5))
    assert np.isin((cut.time + table["cue"][cut.trial_index]).round(9), trials.time.round(9)).all()


def test_a_window_from_the_first_tick_to_the_last_holds_their_whole_bins(binned):
    trials = bw.read(binned.events)
    assert [trials.start[0], trials.stop[0]] == pytest.approx([0, 1])


def test_a_fine_clock_moves_no_time_and_still_shows_duplicates(exact):
    trains = [np.sort(np.floor(train * 1000) / 1000) for train in exact]
    trials = bw.Trials.from_arrays(trains)
    assert (trials.resolution, trials.notes) == (0.001, ())
    np.testing.assert_array_equal(trials.time, np.concatenate(trains))
    assert "duplicates" in bw.Trials.from_arrays([x.repeat(2) for x in trains]).notes[0]


def test_bins_of_unequal_width_keep_their_counts(counts):
    starts = np.append(0, np.geomspace(0.01, 1, 19))
    trials = bw.read(pd.DataFrame(counts.T).assign(time=starts), axes="time,trial")
    assert (trials.resolution, "differ in width" in trials.notes[0]) == (0, True)
    np.testing.assert_array_equal(np.histogram(trials.time, [*starts, 9])[0], counts.sum(axis=0))


@pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
@pytest.mark.parametrize(
    "rounding",
    [
        None,
        pytest.param(np.floor, marks=pytest.mark.slow),
        pytest.param(np.round, marks=pytest.mark.slow),
    ],
)
def test_a_fit_of_bins_has_the_total_and_the_peak_of_the_events(exact, binned, rounding):
    trains = [(rounding or np.floor)(train / WIDTH) * WIDTH for train in exact]
    trials = bw.Trials.from_arrays(trains) if rounding else binned
    fit = bw.fit(trials, bw.Model(warp="shift"), method="laplace", draws=200, bandwidth=0.05, rng=0)
    found = fit.answers(0.999).set_index("quantity")
    for name, truth, width in [("total", 23, 5), ("peak_time", 0.5, 0.1), ("peak_rate", 90, 45)]:
        _, lower, upper = found.loc[name]
        assert lower < truth < upper < lower + width
    assert found.loc["peak_time", "mean"] == pytest.approx(0.5, abs=WIDTH / 4)
    assert fit.trials.notes == ()
    assert not bw.checks.warnings_from(bw.check(fit))
    alone = bw.Trials.from_arrays(trains[:1]) if rounding else binned.select([0])
    moved = bw.apply(fit, alone, new_trials=True)
    np.testing.assert_allclose(moved["time"], trials.trains()[0])
