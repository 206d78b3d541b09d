"""Fit templates and warps, and write tables, the saved fit and a report."""

import argparse
from pathlib import Path

from bayeswarp.cli.data_options import add_data_options, read_data
from bayeswarp.cli.messages import command_line, progress_messages, show
from bayeswarp.cli.model_options import add_model_options, fit_options_from, model_from
from bayeswarp.cli.outputs import require_safe


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's options."""
    parser.add_argument("--out", required=True, metavar="DIR", help="folder for the results")
    add_data_options(parser)
    add_model_options(parser)


def run(args: argparse.Namespace) -> None:
    """Fit, write the results, and print the findings."""
    from bayeswarp.analysis.fitting import fit
    from bayeswarp.reporting.folder import ALWAYS, SOMETIMES, write_results
    from bayeswarp.reporting.results import made_by

    model = model_from(args)
    require_safe(Path(args.out), ALWAYS + SOMETIMES, args)
    with progress_messages():
        fitted = fit(read_data(args), model, progress=True, **fit_options_from(args))
        summary = write_results(
            made_by(fitted, command_line(args)), args.out, level=args.level, band=args.band
        )
    show(summary, args.out)
