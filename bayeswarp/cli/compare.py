"""Rank warp families by how well they predict held-out trials.

Writes compare.csv, says whether there is clear warping, and gives the flags to fit with.
"""

import argparse
import sys
from pathlib import Path

from bayeswarp.cli.data_options import add_data_options, read_data
from bayeswarp.cli.messages import print_warnings
from bayeswarp.cli.model_options import CHOICES, add_column_options, column_options_from
from bayeswarp.cli.outputs import require_safe
from bayeswarp.cli.parallel_options import add_parallel_options, executor_from

FAMILIES = tuple(warp for warp in CHOICES["warp"] if warp != "auto")


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's options."""
    add_data_options(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder to write to")
    group = parser.add_argument_group("comparison options")
    add = group.add_argument
    add(
        "--warp",
        action="append",
        choices=FAMILIES,
        help="try this family, beside none (repeatable; default: all)",
    )
    add("--no-gain", dest="gain", action="store_false", help="give no trial a rate factor")
    add("--noise", choices=CHOICES["noise"], help="as in fit")
    add("--knot-intervals", type=int, metavar="N", help="as in fit")
    add("--cosines", type=int, metavar="N", help="as in fit")
    add_column_options(group)
    add("--folds", type=int, default=5, metavar="N", help="of the trials (default: 5)")
    add("--method", choices=("laplace", "bayes"), default="laplace", help="(default: laplace)")
    add("--seed", type=int, default=0, metavar="N", help="of the folds and fits (default: 0)")
    add_parallel_options(parser)


def run(args: argparse.Namespace) -> None:
    """Write the ranking, and print it with its verdict."""
    from bayeswarp import Model, compare
    from bayeswarp.reporting.spreadsheet import write_csv

    require_safe(args.out, ["compare.csv"], args)
    trials = read_data(args)
    print_warnings(trials.notes)
    with executor_from(args) as executor:
        table = compare(
            trials,
            Model(
                warp="smooth" if args.landmarks else "free",
                gain=args.gain,
                noise=args.noise,
                knot_intervals=args.knot_intervals,
                cosines=args.cosines,
                **column_options_from(args),
            ),
            warps=args.warp or FAMILIES,
            folds=args.folds,
            method=args.method,
            executor=executor,
            progress=sys.stderr.isatty(),
            rng=args.seed,
        )
    write_csv(table, args.out / "compare.csv")
    print(table.to_string(index=False, float_format="{:.1f}".format))
    print(f"\n{table.attrs['verdict']}")
