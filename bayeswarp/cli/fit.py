"""Fit templates and warps, and write tables, the saved fit and a report."""

import argparse
import logging
import shlex
import shutil
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayeswarp.cli.data_options import add_data_options, read_data
from bayeswarp.cli.messages import print_warnings
from bayeswarp.cli.model_options import add_model_options, fit_options_from, model_from
from bayeswarp.errors import FitWarning


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's options."""
    parser.add_argument("--out", required=True, metavar="DIR", help="folder for the results")
    add_data_options(parser)
    add_model_options(parser)
    parser.set_defaults(parser=parser)


def run(args: argparse.Namespace) -> None:
    """Fit, write the results, and print the findings."""
    from bayeswarp.fitting import fit
    from bayeswarp.reporting.folder import require_writable, write_results

    model = model_from(args)
    require_writable(Path(args.out))
    with progress_messages():
        fitted = fit(read_data(args), model, progress=True, **fit_options_from(args))
        summary = write_results(
            fitted, args.out, level=args.level, band=args.band, command=command_line(args)
        )
    show(summary, args.out)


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
    from bayeswarp.labels import counted

    print_warnings(summary["warnings"])
    nouns = "trial", "unit", "condition", "event"
    print(f"Fitted {', '.join(counted(summary[f'n_{noun}s'], noun) for noun in nouns)}.")
    width = min(shutil.get_terminal_size().columns, 100)
    for finding in summary["findings"]:
        print(textwrap.fill(finding, width, initial_indent="- ", subsequent_indent="  "))
    print(f"The results are in {folder}. Open {Path(folder, 'report.html')} first.")


def command_line(args: argparse.Namespace) -> str:
    """Write the command that gives these arguments, with its seed and without other defaults."""
    words = args.parser.prog.split()
    for action in sorted(
        args.parser._actions, key=lambda x: (bool(x.option_strings), x.dest == "out")
    ):
        value, flag = getattr(args, action.dest, action.default), action.option_strings[:1]
        if value == action.default and action.dest != "seed":
            continue
        if action.nargs is not None:
            words += [*flag, *map(str, value or ())]
            continue
        for item in value if isinstance(value, list) else [value]:
            text = "=".join(item) if isinstance(item, tuple) else str(item)
            words += ["=".join([*flag, text])] if text.startswith("-") else [*flag, text]
    return shlex.join(words)
