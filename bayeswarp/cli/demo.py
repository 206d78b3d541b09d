"""Fit the paper's first simulation, and report it beside the truth."""

import argparse

from bayeswarp.analysis.unused import unused_options
from bayeswarp.cli.messages import command_line, print_warnings, progress_messages, show
from bayeswarp.cli.model_options import add_model_options, fit_options_from, model_from


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's options."""
    parser.add_argument(
        "--out",
        default="bayeswarp-demo",
        metavar="DIR",
        help="folder for the data and the results (default: %(default)s)",
    )
    add_model_options(parser)


def run(args: argparse.Namespace) -> None:
    """Run the demonstration, and print its findings."""
    from bayeswarp.reporting.demonstration import demonstrate

    print_warnings(unused_options(args))
    with progress_messages():
        summary = demonstrate(
            args.out,
            model_from(args),
            args.level,
            args.band,
            fit_options_from(args) | {"progress": True},
            command_line(args),
        )
    show(summary, args.out)
    print("Lay out your own data like events.csv and trials.csv there, and run bayeswarp fit.")
