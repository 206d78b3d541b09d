"""Tell the condition of held-out trials from their events.

Trains on the first half of each condition's trials, writes decode.csv for the rest, and prints
each decoder's accuracy with its interval at --level.
"""

import argparse
import sys
from pathlib import Path

from bayeswarp.cli.data_options import add_data_options, read_data
from bayeswarp.cli.messages import print_warnings
from bayeswarp.cli.model_options import add_model_options, fit_options_from, model_from
from bayeswarp.cli.outputs import require_safe


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's options."""
    add_data_options(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder to write to")
    add = parser.add_argument_group("decoding options").add_argument
    add("--train", action="append", metavar="ID", help="train on this trial (repeatable)")
    add(
        "--decoder",
        action="append",
        metavar="NAME",
        help="bayes, bayes-shape, alignment, poisson or count (repeatable; default: all)",
    )
    add_model_options(parser)


def run(args: argparse.Namespace) -> None:
    """Write every prediction, and print the accuracies."""
    from bayeswarp.analysis.decoding import decode, decoding_accuracy
    from bayeswarp.reporting.spreadsheet import write_csv

    require_safe(args.out, ["decode.csv"], args)
    trials = read_data(args)
    print_warnings(trials.notes)
    table = decode(
        trials,
        model_from(args),
        train=args.train,
        decoders=args.decoder,
        progress=sys.stderr.isatty(),
        **fit_options_from(args),
    )
    write_csv(table, args.out / "decode.csv")
    accuracy = decoding_accuracy(table, args.level)
    print(accuracy.to_string(index=False, float_format="{:.3f}".format))
