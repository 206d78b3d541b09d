"""From a model's formulas to its covariates. A formula is parsed, and never run as Python."""

import math
import re
from itertools import product

import pandas as pd

from bayeswarp.data.labels import listing
from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError
from bayeswarp.model.covariates import Covariates, Effect, Level, complete_column
from bayeswarp.model.specification import Specification

MOST_EFFECTS = 100  # of one term
AS_FACTOR = re.compile(r"C\((?:`([^`]+)`|([\w.]+))\)")
EXAMPLE = "Write columns joined by +, : or *, such as 'reaction_time + drug'"


def covariates_of(trials: Trials, model: Specification) -> Covariates:
    """Expand the model's formulas over the trials."""
    formulas = {"latency": model.latency, "stretch": model.stretch, "gain": model.gain_by}
    effects: list[Effect] = []
    levels: dict[str, list[Level]] = {}
    for part, formula in formulas.items():
        if formula is None:
            continue
        terms = _parsed(formula, trials.table.columns)
        # Each condition has a template, and so an intercept, of its own.
        present = [set(), {trials.by}, *map(set, terms)]
        for term in terms:
            choices: list[dict[str, Level | None]] = []
            for name, as_factor in term.items():
                column = complete_column(trials.table, name)
                if pd.api.types.is_numeric_dtype(column) and not as_factor:
                    choices.append({name: None})
                else:
                    levels[name] = _levels(column)
                    choices.append(_coded(name, levels[name], set(term) - {name} in present))
            effects += _crossed(part, list(term), choices)
    return Covariates.of(trials, effects, levels)


def _parsed(formula: str, columns: pd.Index) -> list[dict[str, bool]]:
    """Give each term's columns, and whether C() makes them factors."""
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    if formula in columns:
        return [{formula: False}]
    try:
        parsed = Formula(_quoted(formula, columns))
    except (FormulaicError, SyntaxError, RecursionError) as error:
        cause = str(error).partition("\n")[0].partition(". ")[0].rstrip(".")
        raise InputError(
            f"The formula {formula!r} cannot be read: {cause}. {EXAMPLE}. The columns are: "
            f"{listing(columns, 40)}."
        ) from None
    if not isinstance(parsed, SimpleFormula):
        raise InputError(f"The formula {formula!r} may have no ~ or |. {EXAMPLE}.")
    terms = [
        dict(_named(x.expr, x.eval_method.value) for x in t.factors) for t in parsed if t != "1"
    ]
    if not terms:
        raise InputError(f"The formula {formula!r} names no column. {EXAMPLE}.")
    return terms


def _quoted(formula: str, columns: pd.Index) -> str:
    """Put backticks round names with spaces, since a shell would take them for a command."""
    spaced = sorted((x for x in map(str, columns) if " " in x), key=len, reverse=True)
    pattern = "|".join(["`[^`]*`", *(rf"(?<!\w){re.escape(name)}(?!\w)" for name in spaced)])
    return re.sub(pattern, lambda found: f"`{found[0].strip('`')}`", formula)


def _named(expression: str, kind: str) -> tuple[str, bool]:
    if kind == "lookup":
        return expression, False
    if found := AS_FACTOR.fullmatch(expression):
        return found[1] or found[2], True
    raise InputError(
        f"A formula takes columns and C(column), and computes nothing else, such as "
        f"{expression!r}. Add that to the trials table as a column of its own."
    )


def _levels(column: pd.Series) -> list[Level]:
    labels = pd.factorize(column, sort=True)[1].tolist()
    return [x if isinstance(x, str | int | float) else str(x) for x in labels]


def _coded(name: str, levels: list[Level], against_first: bool) -> dict[str, Level | None]:
    """Name a factor's indicators. The first is left out where a lower term stands for it."""
    if against_first and len(levels) > 1:
        return {f"{name}[T.{level}]": level for level in levels[1:]}
    return {f"{name}[{level}]": level for level in levels}


def _crossed(part: str, names: list[str], choices: list[dict[str, Level | None]]) -> list[Effect]:
    if (count := math.prod(map(len, choices))) > MOST_EFFECTS:
        raise InputError(
            f"The {part} term {':'.join(names)!r} has {count:,} levels, past the limit of "
            f"{MOST_EFFECTS}. Merge levels; or, if it should be numeric, correct its text cells."
        )
    labels, levels = product(*choices), product(*(choice.values() for choice in choices))
    return [
        Effect(part, ":".join(label), list(zip(names, level, strict=True)))
        for label, level in zip(labels, levels, strict=True)
    ]
