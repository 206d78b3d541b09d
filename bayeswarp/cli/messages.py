"""How the commands word what goes to standard error."""

import sys
from collections.abc import Iterable


def print_warnings(warnings: Iterable[object]) -> None:
    """Print each warning on a line of its own."""
    for warning in warnings:
        print(f"bayeswarp: warning: {warning}", file=sys.stderr)
