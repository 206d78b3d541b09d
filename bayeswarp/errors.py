"""The error that bad input raises, the commonest checks for it, and a doubtful fit's warning."""

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from typing import Any


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause and the cure."""


class FitWarning(UserWarning):
    """A reason to distrust a fit, or a choice made for the user that they should know of."""


# Python's own filters are shared by all threads, so they cannot be changed for one fit.
_held: ContextVar[bool] = ContextVar("held", default=False)


def warn_of(doubt: str) -> None:
    """Warn the caller's caller of a doubt about a fit, unless this thread is `holding_doubts`."""
    if not _held.get():
        warnings.warn(doubt, FitWarning, stacklevel=3)


@contextmanager
def holding_doubts() -> Iterator[None]:
    """Keep fits from warning, for a caller that passes on `Fit.warnings` itself."""
    token = _held.set(True)
    try:
        yield
    finally:
        _held.reset(token)


def require_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Refuse a value that is not one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}. Choose from: {', '.join(choices)}.")


def require_count(name: str, value: Any, low: int, high: int) -> None:
    """Refuse a value that is not a whole number in a range."""
    if not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}.")
