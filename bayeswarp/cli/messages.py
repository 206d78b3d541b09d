"""What the commands say: progress, warnings, findings, and the command itself."""

import argparse
import logging
import shlex
import shutil
import sys
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayeswarp.errors import FitWarning


def print_warnings(doubts: Iterable[object]) -> None:
    """Print each warning on a line of its own."""
    for doubt in doubts:
        print(f"bayeswarp: warning: {doubt}", file=sys.stderr)


@contextmanager
def progress_messages() -> Iterator[None]:
    """Show progress on standard error, and hold back the warnings that `show` will print."""
    logger, handler = logging.getLogger("bayeswarp"), logging.StreamHandler()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def show(summary: dict[str, Any], folder: str) -> None:
    """Print a summary's warnings on standard error, and its findings on standard output."""
    import pandas as pd

    from bayeswarp.data.labels import counted
    from bayeswarp.reporting.slopes import as_text

    print_warnings(summary["warnings"])
    nouns = "trial", "unit", "condition", "event"
    print(f"Fitted {', '.join(counted(summary[f'n_{noun}s'], noun) for noun in nouns)}.")
    for line in as_text(pd.DataFrame(summary.get("slopes")), summary["level"]):
        print(line)
    width = min(shutil.get_terminal_size().columns, 100)
    for finding in summary["findings"]:
        print(textwrap.fill(finding, width, initial_indent="- ", subsequent_indent="  "))
    print(f"The results are in {folder}. Open {Path(folder, 'report.html')} first.")


def command_line(args: argparse.Namespace) -> str:
    """Write the command as it was given, and with its seed."""
    seeded = any(word.partition("=")[0] == "--seed" for word in args.words)
    end = [*args.words, "--"].index("--")
    seed = [] if seeded else ["--seed", str(args.seed)]
    return shlex.join(["bayeswarp", *args.words[:end], *seed, *args.words[end:]])
