"""What a command writes: the options of its report, and the check of its files."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from bayeswarp.errors import InputError
from bayeswarp.files import require_writable


def add_raster_option(parser: argparse.ArgumentParser) -> None:
    """Add --raster and --mark."""
    parser.add_argument(
        "--raster",
        action="append",
        dest="rasters",
        metavar="UNIT",
        help="also show this unit's events in the report (repeatable)",
    )
    parser.add_argument(
        "--mark",
        action="append",
        dest="marks",
        metavar="COLUMN",
        help="mark and sort rasters by this measured time, and check the warps on it (repeatable)",
    )


def require_safe(folder: Path, names: Sequence[str], args: argparse.Namespace) -> None:
    """Refuse output files that cannot be written, or that are among the command's inputs."""
    folder = folder.expanduser()
    require_writable(folder, names)
    given = (getattr(args, name, None) for name in ("fit", "events", "trials"))
    inputs = [path for x in given if x and (path := Path(x).expanduser()).exists()]
    for output in (folder / name for name in names):
        if output.exists() and any(map(output.samefile, inputs)):
            raise InputError(f"The output would overwrite the input {output}. Give another --out.")
