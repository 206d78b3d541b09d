import re

import numpy as np
import pytest

import bayeswarp as bw
from bayeswarp.analysis.advice import on_data
from bayeswarp.model.design import Design

GO = np.random.default_rng(0).uniform(0.3, 0.7, 24)


def design(cell, values=GO, **model):
    columns = {"go": [*values[:5], cell, *values[6:]]}
    trials = bw.Trials.from_arrays([[0.5]] * 24, (-2, 2), trial_columns=columns)
    return Design.of(trials, bw.Model(**model or {"warp": "shift", "latency": "go"}))


@pytest.mark.parametrize("cell", [-1, 999, -9999, "miss", "0.4?", np.nan])
@pytest.mark.parametrize("model", [{}, {"gain_by": "go"}])
def test_a_cell_that_means_missing_is_refused_with_how_to_leave_it_out(cell, model):
    with pytest.raises(bw.InputError, match=r"(?i)trial 5\b.*--trial 0\.\.4 --trial 6\.\.23$"):
        design(cell, **model)


@pytest.mark.parametrize(
    ("cell", "values", "model", "said"),
    [
        (0, GO, {}, "Trial 5 has '0' in 'go'"),
        (-1, GO * 2000 - 300, {}, "Trial 5 has '-1' in 'go'"),
        (-1, GO, {"landmarks": ["go"]}, "Trial 5 has '-1' in 'go'"),
        (4.2, GO, {}, "Trial 5 alone decides the effect of 'go'"),
        ("c", list("ab" * 12), {}, "Trial 5 alone decides the effect of 'go[T.c]'"),
        ("miss", [1, 2] * 12, {}, "taken as a factor, for the 'miss'"),
    ],
)
def test_a_doubtful_cell_is_named(cell, values, model, said):
    notes = on_data(design(cell, values, **model))
    assert any(re.search(rf"{re.escape(said)}.*--trial 0\.\.4", x) for x in notes)


@pytest.mark.parametrize(
    ("cell", "values"),
    [
        (0.5, GO),
        (-1, [-1, 1] * 12),
        (-1, np.arange(24) % 7 - 1),
        (0, np.arange(24) % 6),
        (99, GO * 150),
    ],
)
def test_ordinary_columns_raise_no_doubt(cell, values):
    assert list(on_data(design(cell, values, gain_by="go"))) == []
