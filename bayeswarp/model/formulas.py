"""From a model's formulas to its covariates. A formula is parsed, and never run as Python."""

import math
import re
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import pandas as pd

from bayeswarp.data.labels import column_of, listing
from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError
from bayeswarp.model.covariates import TIMING, Covariates, Effect, Level
from bayeswarp.model.examination import complete_column, is_numeric
from bayeswarp.model.specification import Specification

MOST_EFFECTS = 100  # of one term
AS_FACTOR = re.compile(r"C\((?:`([^`]+)`|([\w.]+))\)")
STAND_IN = re.compile(r"x(\d+)(?:\[(T\.)?(\d+)\])?")
EXAMPLE = "Write columns joined by +, : or *, such as 'reaction_time + drug'"

type Term = dict[str, bool]  # for each column, whether it is a factor


def covariates_of(trials: Trials, model: Specification) -> Covariates:
    """Expand the model's formulas over the trials."""
    formulas = {"latency": model.latency, "stretch": model.stretch, "gain": model.gain_by}
    effects: list[Effect] = []
    levels: dict[str, list[Level]] = {}
    for part, formula in (formulas | {TIMING: model.timing_by}).items():
        if formula is None:
            continue
        terms = _parsed(formula, trials.table)
        for term in terms:
            for name in term:
                column = complete_column(trials.table, name)
                term[name] = term[name] or not is_numeric(column)
                levels |= {name: _levels(column)} if term[name] else {}
        effects += _coded(part, terms, levels, trials.by)
    return Covariates.of(trials, effects, levels)


def _parsed(formula: str, table: pd.DataFrame) -> list[Term]:
    """List the terms. So far, a column is a factor only where C() says so."""
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    quoted = _quoted(formula, table.columns)
    try:
        parsed = Formula(quoted)
        tree = DefaultFormulaParser(include_intercept=False).get_ast(quoted)
    except (FormulaicError, SyntaxError, RecursionError) as error:
        cause = str(error).partition("\n")[0].partition(". ")[0].rstrip(".")
        raise InputError(
            f"The formula {formula!r} cannot be read: {cause}. {EXAMPLE}. The columns are: "
            f"{listing(table.columns, 40)}."
        ) from None
    if not isinstance(parsed, SimpleFormula):
        raise InputError(f"The formula {formula!r} may have no ~ or |. {EXAMPLE}.")
    _require_effect(tree, formula, table)
    terms = [dict(map(_named, term.factors)) for term in parsed if term != "1"]
    if not terms:
        raise InputError(f"The formula {formula!r} names no column. {EXAMPLE}.")
    return terms


def _quoted(formula: str, columns: pd.Index) -> str:
    """Put backticks round the columns' names that would be read as formulas of their own."""
    odd = (x for x in map(str, columns) if not x.isidentifier() and re.search(r"[^\W\d]", x))
    names = (rf"(?<![\w.]){re.escape(x)}(?![\w.])" for x in sorted(odd, key=len, reverse=True))
    return re.sub("|".join(["`[^`]*`", *names]), lambda x: f"`{x[0].strip('`')}`", formula)


def _require_effect(node: Any, formula: str, table: pd.DataFrame) -> set[Any]:
    """Refuse names that are no column, and operators that were meant as arithmetic.

    Returns the terms of this part of the formula, without the intercept.
    """
    terms = set() if node is None else {x for x in node.to_terms() if x.degree}
    if not hasattr(node, "operator"):
        for term in terms:
            column_of(table, _named(term.factors[0])[0])
        return terms
    *left, right = (_require_effect(x, formula, table) for x in node.args)
    symbol, before = node.operator.symbol, set().union(*left)
    is_idle = right - before if symbol == "-" else symbol != "+" and terms == before
    if is_idle:
        raise InputError(
            f"In the formula {formula!r}, {symbol} is no arithmetic, and changes nothing. Add the "
            "difference, power or product to the trials table as a column, and name that."
        )
    return terms


def _named(factor: Any) -> tuple[str, bool]:
    if factor.eval_method.value == "lookup":
        return factor.expr, False
    if found := AS_FACTOR.fullmatch(factor.expr):
        return found[1] or found[2], True
    raise InputError(
        f"A formula takes columns and C(column), and computes nothing else, such as "
        f"{factor.expr!r}. Add that to the trials table as a column of its own."
    )


def _coded(
    part: str, terms: list[Term], levels: dict[str, list[Level]], by: str | None
) -> Iterator[Effect]:
    """The columns of formulaic's model matrix, with its treatment contrasts.

    It sees numbered stand-ins for columns and their levels, and so never the user's text.
    """
    from formulaic import Formula, model_matrix

    for term in terms:
        if (count := math.prod(len(levels[x]) for x in term if term[x])) > MOST_EFFECTS:
            raise InputError(
                f"The {part} term {':'.join(term)!r} has {count:,} levels, past the limit of "
                f"{MOST_EFFECTS}. Merge levels; or, if it is numeric, correct its text cells."
            )
    # Each condition has a template, and so an intercept, of its own.
    every = terms if by is None else [{by: True}, *terms]
    factors = list(dict.fromkeys(x for term in every for x in term.items()))
    data = pd.DataFrame(index=[0])
    for k, (name, is_factor) in enumerate(factors):
        codes = range(max(len(levels.get(name, ())), 2))
        data[f"x{k}"] = pd.Categorical([0], codes) if is_factor else 0.0
    spelt = [":".join(f"x{factors.index(x)}" for x in term.items()) for term in every]
    matrix = model_matrix(Formula(" + ".join(spelt), _ordering="none"), data)
    columns = {str(x.term): x.columns for x in matrix.model_spec.structure}
    for spelling in spelt[len(every) - len(terms) :]:
        parsed = [STAND_IN.findall(column) for column in columns.get(spelling, ())]
        for _, same in groupby(parsed, lambda column: [x[0] for x in column]):
            ordered = sorted(same, key=lambda column: [int(x[-1] or 0) for x in column])
            named = ([_named_level(*factors[int(k)], levels, *x) for k, *x in c] for c in ordered)
            for labels, own in dict.fromkeys(tuple(zip(*x, strict=True)) for x in named):
                yield Effect(part, ":".join(labels), list(own))


def _named_level(
    name: str, is_factor: bool, levels: dict[str, list[Level]], contrast: str, code: str
) -> tuple[str, tuple[str, Level | None]]:
    """The label and the factor that a stand-in is for. A lone level has two, and no contrast."""
    if not is_factor:
        return name, (name, None)
    level = levels[name][int(code) % len(levels[name])]
    return f"{name}[{contrast * (len(levels[name]) > 1)}{level}]", (name, level)


def _levels(column: pd.Series) -> list[Level]:
    labels = pd.factorize(column, sort=True)[1].tolist()
    return [x if isinstance(x, str | int | float) else str(x) for x in labels]
