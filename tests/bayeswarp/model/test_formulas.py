import numpy as np
import pytest

from bayeswarp import InputError, Model, Trials
from bayeswarp.model.design import Design

X = np.array([1.0, 4, 2, 8, 5, 7, 3, 9])
COLUMNS = {
    "x": X,
    "reaction time": X**2,
    "twice": 2 * X + 1,
    "x-dose": X**3,
    "drug": list("aabbaabb"),
    "side": list("lrlrlrlr"),
    "dose": [0, 5, 10, 0, 5, 10, 0, 5],
    "same": [0.1] * 8,
    "word": ["w"] * 8,
    "gappy": [np.nan, *X[1:]],
    "stamp": 1.7e9 + X,
}


def trials(by=None, **columns):
    return Trials.from_arrays([[0.5]] * 8, trial_columns=COLUMNS | columns, by=by)


def design(formula, by=None):
    return Design.of(trials(by), Model(warp="shift", latency=formula))


@pytest.mark.parametrize(
    ("formula", "by", "terms"),
    [
        ("x + drug", None, ["x", "drug[T.b]"]),
        ("x * drug", None, ["x", "drug[T.b]", "x:drug[T.b]"]),
        ("x:drug", None, ["x:drug[a]", "x:drug[b]"]),
        ("C(dose)", None, ["dose[T.5]", "dose[T.10]"]),
        ("reaction time", None, ["reaction time"]),
        ("reaction time + x", None, ["reaction time", "x"]),
        ("`reaction time` + x - 1", None, ["reaction time", "x"]),
        ("stamp", None, ["stamp"]),
        ("trial", None, ["trial"]),
        ("x-dose + drug", None, ["x-dose", "drug[T.b]"]),
        ("x * drug - drug", None, ["x", "x:drug[T.b]"]),
        ("x:drug + x:side", None, ["x:drug[a]", "x:drug[b]", "x:side[T.r]"]),
        ("drug:side", "side", ["drug[T.b]:side[l]", "drug[T.b]:side[r]"]),
    ],
)
def test_terms_are_named_and_standardised(formula, by, terms):
    made = design(formula, by)
    assert [effect.term for effect in made.covariates.effects] == terms
    assert made.covariates.values @ made.averaging.T == pytest.approx(0, abs=1e-6)
    assert made.covariates.values.std(axis=1) == pytest.approx(1)


@pytest.mark.parametrize("formula", ["x * drug + C(dose)", "x:drug + x:side"])
def test_the_design_is_formulaics_own(formula):
    from formulaic import model_matrix

    covariates, theirs = design(formula).covariates, model_matrix(formula, trials().table)
    raw = covariates.values * covariates.deviations + covariates.centres
    assert raw == pytest.approx(theirs.to_numpy().T[1:])


def test_new_trials_keep_the_fitted_scale_and_levels():
    made, rows = design("x * drug + x:side", "side"), [3, 6]
    new = made.over(trials().select(rows), made.condition[rows])
    assert new.covariates.values == pytest.approx(made.covariates.values[:, rows])
    with pytest.raises(InputError, match="No fitted trial has 'c' in 'drug'"):
        made.over(trials(drug=["c"] * 8), made.condition)
    with pytest.raises(InputError, match="'x' must hold numbers"):
        made.over(trials(x=["slow"] * 8), made.condition)


def test_a_formula_does_not_tell_a_decoder_the_condition():
    made, supposed = design("x:side", "side"), np.zeros(8, int)
    one, other = (made.over(trials(side=[x] * 8), supposed).covariates.values for x in "lr")
    assert np.array_equal(one, other)


@pytest.mark.parametrize(
    ("formula", "by", "message"),
    [
        ("speed", None, "no column 'speed'.*'reaction time'"),
        ("same", None, "'same' is constant over the trials"),
        ("word", None, "is constant over the trials"),
        ("gappy", None, "Trial 0 has a missing.*'gappy'"),
        ("x + dose + twice", None, "'twice' is collinear with 'x', so"),
        ("x - dose", None, "- is no arithmetic"),
        ("-x + dose", None, "- is no arithmetic"),
        ("x + x^2", None, r"\^ is no arithmetic"),
        ("x * x", None, r"\* is no arithmetic"),
        ("x - absent", None, "no column 'absent'"),
        ("x + side", "side", "already absorb it"),
        ("x +", None, "cannot be read"),
        ("", None, "names no column"),
        ("y ~ x", None, "no ~"),
        ("print(x)", None, "computes nothing else"),
    ],
)
def test_bad_formulas_are_refused(formula, by, message):
    with pytest.raises(InputError, match=message):
        design(formula, by)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"latency": "x"}, "Use --warp shift"),
        ({"warp": "shift", "stretch": "x"}, "Use --warp linear"),
        ({"gain": False, "gain_by": "x"}, "--no-gain"),
        ({"gain_by": ["x"]}, "must be a formula"),
    ],
)
def test_a_part_that_the_model_lacks_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        Model(**options)
