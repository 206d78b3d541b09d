"""Predict a trial column, such as the reaction time, from the events of new trials."""

import argparse
from pathlib import Path

from bayeswarp.cli.data_options import add_data_options, data_keywords
from bayeswarp.cli.model_options import add_level_option
from bayeswarp.cli.outputs import require_safe
from bayeswarp.files import require_format


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's options."""
    parser.add_argument("fit", type=Path, metavar="FIT", help="the fit.nc that fit wrote")
    add_data_options(parser)
    parser.add_argument(
        "--target", required=True, metavar="COLUMN", help="a column in one of the fit's formulas"
    )
    add_level_option(parser)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="CSV or TSV to write"
    )


def run(args: argparse.Namespace) -> None:
    """Write each trial's prediction, with its interval."""
    from bayeswarp import load, predict
    from bayeswarp.reporting.spreadsheet import write_csv

    require_safe(args.out.parent, [args.out.name], args)
    require_format(args.out, "a table of text", ".csv")
    options = data_keywords(args) | {"level": args.level}
    write_csv(predict(load(args.fit), args.events, args.target, **options), args.out)
