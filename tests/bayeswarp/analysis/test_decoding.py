import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import bayeswarp as bw
from alignment.simulation import poisson_process
from bayeswarp.analysis.decoding import DECODERS, split
from bayeswarp.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
TIME = np.linspace(0, 1, 101)


def two_conditions(one, other, n=32):
    rng = np.random.default_rng(0)
    trains = [poisson_process((one, other)[i % 2], rng=rng) for i in range(n)]
    return bw.Trials.from_arrays(trains, trial_columns={"cue": ["z", "a"] * (n // 2)}, by="cue")


def scores(table):
    return bw.decoding_accuracy(table).set_index("method")["correct"]


def test_timing_is_decoded_by_all_but_counts(tmp_path, capsys):
    trials = two_conditions(10 + 80 * TIME, 90 - 80 * TIME)
    trials.events.to_csv(tmp_path / "events.csv", index=False)
    trials.table.to_csv(tmp_path / "trials.csv")
    files = [tmp_path / "events.csv", "--trials", tmp_path / "trials.csv", "--out", tmp_path]
    assert main(["decode", *map(str, files), "--by", "cue", "--method", "laplace"]) == 0
    table = pd.read_csv(tmp_path / "decode.csv")
    assert list(table) == ["method", "trial", "condition", "predicted", "p_a", "p_z"]
    assert table["trial"].tolist() == list(range(16, 32)) * len(DECODERS)
    assert (scores(table).drop("count") >= 15).all()
    assert scores(table)["count"] <= binom.ppf(0.995, 16, 0.5)
    np.testing.assert_allclose(table.dropna()[["p_a", "p_z"]].sum(axis=1), 1)
    assert "bayes-shape" in capsys.readouterr().out


def test_shape_alone_is_blind_to_counts():
    trials = two_conditions(20 + 0 * TIME, 80 + 0 * TIME)
    correct = scores(bw.decode(trials, bw.Model(warp="shift"), method="laplace", rng=0))
    assert (correct[["bayes", "poisson", "count"]] == 16).all()
    assert correct["bayes-shape"] <= binom.ppf(0.995, 16, 0.5)


def test_the_first_half_of_each_condition_trains():
    trials = bw.Trials.from_arrays([[0.5]] * 7, trial_columns={"cue": list("aaabbbb")}, by="cue")
    assert [x.table.index.tolist() for x in split(trials)] == [[0, 1, 3, 4], [2, 5, 6]]
    assert split(trials, ["2", "6"])[0].table.index.tolist() == [2, 6]


def test_unequal_windows_are_pointed_out_and_unobserved_units_say_nothing():
    trials = bw.Trials.from_arrays(
        [[[0.5], [0.1] * 9], [[0.5], []], [[0.5], []]],
        [(0, 1), (0, 1), (0, 2)],
        trial_columns={"cue": list("aba")},
        observed=[[1, 1], [1, 1], [1, 0]],
        by="cue",
    )
    with pytest.warns(bw.FitWarning, match="give the condition away"):
        table = bw.decode(trials, method="alignment", bandwidth=0.1)
    assert table["method"].tolist() == ["alignment", "count"]
    assert table["p_a"][1] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("by", "options", "words"),
    [
        (None, {}, "--by COLUMN"),
        ("cue", {"train": [0]}, "No training trial has the condition 'a'"),
        ("cue", {"train": range(4)}, "No trial is left"),
        ("cue", {"decoders": ["bayes"], "method": "alignment"}, "Unknown decoder"),
        ("cue", {"decoders": ["alignment"], "bandwidth": 1e-9}, "bandwidth"),
    ],
)
def test_bad_input(by, options, words):
    with pytest.raises(bw.InputError, match=words):
        bw.decode(two_conditions(9 + TIME, 9 + TIME, 4).group_by(by), **options)
