"""Move other events, or new trials, onto a fit's template time."""

import argparse
from pathlib import Path

from bayeswarp.analysis.unused import unused_options
from bayeswarp.cli.data_options import add_data_options, data_keywords
from bayeswarp.cli.messages import print_warnings
from bayeswarp.cli.model_options import add_level_option
from bayeswarp.cli.outputs import require_safe
from bayeswarp.files import require_format


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's options."""
    parser.add_argument("fit", type=Path, metavar="FIT", help="the fit.nc that fit wrote")
    add_data_options(parser)
    parser.add_argument(
        "--new-trials",
        action="store_true",
        help="these trials were not fitted: infer their warps against the fit's templates",
    )
    add_level_option(parser)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="CSV, TSV or NWB to write"
    )


def run(args: argparse.Namespace) -> None:
    """Write the events with their aligned times."""
    from bayeswarp import apply, load
    from bayeswarp.analysis.exporting import export, is_nwb
    from bayeswarp.reporting.spreadsheet import write_csv

    require_safe(args.out.parent, [args.out.name], args)
    print_warnings(unused_options(args, nwb=is_nwb(args.out)))
    options = data_keywords(args) | {"events": args.events, "new_trials": args.new_trials}
    if is_nwb(args.out):
        export(load(args.fit), args.out, **options)
        return
    require_format(args.out, "a table of text", ".csv")
    write_csv(apply(load(args.fit), level=args.level, **options), args.out)
