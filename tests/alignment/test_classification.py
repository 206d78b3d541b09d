import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from alignment import classify, estimate_intensity
from alignment.distances import extrinsic_distance, hellinger_distance
from alignment.examples import exponential_warps
from alignment.methods import METHODS
from alignment.simulation import warped_trials

LABELS = np.repeat(["a", "b"], 5)
EARLY, LATE, FLAT = [50, 600, 50, 50, 50], [50, 50, 50, 50, 600], [100, 100]


def draw(first, second, seed):
    rng = np.random.default_rng(seed)
    warps = exponential_warps(np.linspace(-0.5, 0.5, 5))
    return warped_trials(first, warps, rng=rng) + warped_trials(second, warps, rng=rng)


@pytest.mark.parametrize("method", METHODS)
def test_distinct_shapes_are_told_apart(method):
    result = classify(draw(EARLY, LATE, 0), LABELS, draw(EARLY, LATE, 1), method=method)
    assert_array_equal(result.predicted, LABELS)


@pytest.mark.parametrize("distance", [None, hellinger_distance])
def test_distance_is_to_each_conditions_karcher_mean(distance):
    training, test = draw(EARLY, LATE, 0), draw(EARLY, LATE, 1)
    result = classify(training, LABELS, test, bandwidth=0.05, distance=distance)
    mean = estimate_intensity(training[5:], bandwidth=0.05).intensity
    expected = (distance or extrinsic_distance)(
        estimate_intensity(test, bandwidth=0.05).trial_intensity, mean
    )
    assert_allclose(result.distance.sel(condition="b"), expected, atol=2e-3)


def test_units_add_squared_distances_and_a_silent_unit_adds_nothing():
    training, test = (
        {7: draw(EARLY, LATE, seed), 0: draw(FLAT, LATE, seed), 3: [[]] * 10} for seed in (0, 1)
    )
    alone = [classify(training[unit], LABELS, test[unit]).distance for unit in (7, 0)]
    assert_allclose(classify(training, LABELS, test).distance, np.hypot(*alone))


def test_counts_matter_only_when_asked_for():
    training, test = [[0.5], [0.5] * 9], [[0.5] * 3]
    options = {"labels": ["few", "many"], "test": test, "bandwidth": 5.0}
    assert_allclose(classify(training, **options).distance, 0, atol=1e-4)
    with_counts = classify(training, **options, use_counts=True)
    assert_allclose(with_counts.distance, [[np.sqrt(3) - 1, 3 - np.sqrt(3)]], atol=1e-4)


@pytest.mark.parametrize("use_counts", [False, True])
def test_an_empty_train_goes_to_the_quietest_condition(use_counts):
    result = classify(draw(EARLY, [0, 0], 0), LABELS, [[]], use_counts=use_counts)
    assert result.predicted.item() == "b"


@pytest.mark.parametrize(
    ("training", "labels", "test", "message"),
    [
        ([[0.5]], ["a", "b"], [[0.5]], "one entry for each"),
        ([[0.5]], [np.nan], [[0.5]], "label is missing"),
        ({1: [[0.5]]}, ["a"], {2: [[0.5]]}, "same units"),
        ({1: [[0.5]], 2: [[], []]}, ["a"], {1: [[0.5]]}, "for each trial"),
        ({1: [[2.0]]}, ["a"], {1: [[0.5]]}, "Unit 1: Trial 0"),
    ],
)
def test_bad_input_gets_a_plain_message(training, labels, test, message):
    with pytest.raises(ValueError, match=message):
        classify(training, labels, test)
