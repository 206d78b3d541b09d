"""Show what is read from a file, what is left out, and what looks wrong."""

import argparse
import json

from bayeswarp.cli.data_options import add_data_options, read_data


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's options."""
    add_data_options(parser)
    parser.add_argument("--json", action="store_true", help="print every trial and unit as JSON")


def run(args: argparse.Namespace) -> None:
    """Print the inspection."""
    from bayeswarp.data.inspection import inspect

    inspection = inspect(read_data(args))
    print(json.dumps(inspection.to_dict(), indent=2) if args.json else inspection)
