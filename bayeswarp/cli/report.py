"""Write the report of a saved fit again."""

import argparse
from pathlib import Path

from bayeswarp.analysis.unused import unused_options
from bayeswarp.cli.messages import print_warnings
from bayeswarp.cli.model_options import add_band_options
from bayeswarp.cli.outputs import add_raster_option, require_safe
from bayeswarp.files import require_format


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's options."""
    parser.add_argument("fit", metavar="FIT", help="the folder that a fit wrote, or its fit.nc")
    parser.add_argument(
        "--out",
        metavar="FILE.html",
        help="the report to write (default: report.html beside the fit)",
    )
    add_raster_option(parser)
    add_band_options(parser)


def run(args: argparse.Namespace) -> None:
    """Write the report."""
    from bayeswarp.reporting.page import report, write_page
    from bayeswarp.reporting.separate import page_again
    from bayeswarp.result.fit import load, record_of

    source = Path(args.fit).expanduser()
    if (source / "fit.nc").is_file():
        source = args.fit = source / "fit.nc"
    out = Path(args.out or (source if source.is_dir() else source.parent) / "report.html")
    require_safe(out.parent, [out.name], args)
    require_format(out, "a web page", ".html")
    if source.is_dir():
        write_page(page_again(source, args.level, args.band, args.rasters, args.marks), out)
    else:
        fit = load(source)
        model = record_of(fit).design.model
        print_warnings(unused_options(args, warp=model.warp, landmarks=model.landmarks))
        report(fit, out, level=args.level, band=args.band, rasters=args.rasters, marks=args.marks)
    print(f"Wrote {out}.")
