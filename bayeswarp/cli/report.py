"""Write the report of a saved fit again."""

import argparse
from pathlib import Path

from bayeswarp.cli.model_options import add_band_options
from bayeswarp.cli.outputs import require_safe


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's options."""
    parser.add_argument("fit", metavar="FIT", help="the fit.nc that a fit wrote")
    parser.add_argument("--out", required=True, metavar="FILE.html", help="the report to write")
    add_band_options(parser)


def run(args: argparse.Namespace) -> None:
    """Write the report."""
    from bayeswarp.reporting.page import report
    from bayeswarp.result.fit import load

    out = Path(args.out)
    require_safe(out.parent, [out.name], args)
    report(load(args.fit), out, level=args.level, band=args.band)
    print(f"Wrote {out}.")
