import numpy as np
import pytest
from studies.entering import enter

import alignment
from bayeswarp import InputError
from studies import accuracy, real_noise


def test_an_estimator_meets_the_studys_own_data():
    published = accuracy.STUDY.load().sel(estimator="paper", scenario="mild", target="centred")
    width = float(published["setting"].item().split()[1])

    def same(trials):
        return alignment.estimate_intensity(trials.trains(), bandwidth=width)["intensity"]

    dataset = enter(accuracy, "same", same, replicates=2)
    mine = dataset["error"].sel(estimator="same", scenario="mild", target="centred")
    np.testing.assert_allclose(mine, published["error"][:2], rtol=1e-6)
    assert ("mild", "same") in accuracy.tables(dataset)["Error against the centred truth"].index


def test_on_real_noise_a_flat_guess_misses_a_response(shared, monkeypatch):
    def flat(trials):
        return trials.counts.mean(axis=0)[:, None] * np.ones(2)

    monkeypatch.setenv("BAYESWARP_DATA", str(shared))
    error = enter(real_noise, "flat", flat, replicates=1)["template_error"].sel(estimator="flat")
    assert error.sel(kind="flat").median() < 0.2 < error.sel(kind="still").min()


@pytest.mark.parametrize(
    ("name", "rate", "words"),
    [("paper", [1, 1], "already"), ("a", 3.0, "shape"), ("a", [1, np.nan], "not finite")],
)
def test_a_bad_entry_is_refused(name, rate, words):
    with pytest.raises(InputError, match=words):
        enter(accuracy, name, lambda _: rate)
