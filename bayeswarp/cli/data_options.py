"""The options that say what to read, shared by every command that takes events."""

import argparse
import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from bayeswarp.analysis.unused import unused_options
from bayeswarp.errors import InputError

if TYPE_CHECKING:
    from bayeswarp.data.trials import Trials


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals and value):
        raise argparse.ArgumentTypeError(f"write it as NAME=VALUE, not {text!r}")
    return name, value


def _option(flag: str, metavar: Any, text: str, **settings: Any) -> tuple[str, dict[str, Any]]:
    keyword = flag.removeprefix("--").replace("-", "_")
    return flag, {"dest": keyword, "metavar": metavar, "help": text} | settings


_DATA = [
    _option("--trials", "FILE", "table with a row a trial: trial, start, stop and any others"),
    _option("--window", ("START", "STOP"), "crop each trial to this", nargs=2, type=float),
    _option("--align-to", "COLUMN", "trial column that becomes time 0, or a sum: start+cue"),
    _option(
        "--clock",
        "COLUMN=CLOCK",
        "what a trial column's times count from: recording, trial, aligned or none (repeatable)",
        action="append",
        type=_pair,
        dest="clocks",
    ),
    _option("--unit", "ID", "keep this unit (repeatable)", action="append", dest="units"),
    _option(
        "--trial", "ID", "keep this trial, or 3..7 (repeatable)", action="append", dest="trial_ids"
    ),
    _option(
        "--where", "COLUMN=VALUE", "keep such trials (repeatable)", action="append", type=_pair
    ),
    _option(
        "--mask",
        "UNIT=TRIALS",
        "trials in which a unit was not recorded, such as 2=6..19 (repeatable)",
        action="append",
        type=_pair,
    ),
    _option("--by", "COLUMN", "trial column that holds the conditions"),
    _option(
        "--time-unit", None, "unit of the times, if the file does not say", choices=["s", "ms"]
    ),
]
_FORMAT = [
    _option(
        "--column",
        "ROLE=NAME",
        "header or variable that holds time, trial, unit, start or stop (repeatable)",
        action="append",
        type=_pair,
        dest="columns",
    ),
    _option("--variable", "NAME", "MATLAB or NumPy variable with the events, such as data.spikes"),
    _option("--axes", "NAMES", "what an array's axes run over: trial, unit, time (bins) or event"),
    _option("--sample-rate", "RATE", "samples or bins per unit of time", type=float),
    _option(
        "--quality", "LABEL", "keep units with this sorting label (repeatable)", action="append"
    ),
    _option("--intervals", "NAME", "NWB table of intervals to use as the trials"),
    _option("--sheet", "NAME", "Excel sheet with the events"),
    _option("--encoding", "NAME", "encoding of text files, such as cp1252"),
    _option("--decimal", "MARK", "decimal mark: . or ,", choices=[".", ","]),
    _option(
        "--blank-lines", None, "what a blank line between trains is", choices=["skip", "empty"]
    ),
]


def add_data_options(parser: argparse.ArgumentParser) -> None:
    """Add the EVENTS argument and the options of `read`."""
    # Before pandas loads: Arrow's own allocator reserves a gigabyte, which `ulimit -v` counts.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    parser.add_argument(
        "events", metavar="EVENTS", help="CSV, TSV, text, xlsx, NWB, MATLAB, NumPy or a Phy folder"
    )
    for title, options in {"data options": _DATA, "format options": _FORMAT}.items():
        group = parser.add_argument_group(title)
        for flag, settings in options:
            group.add_argument(flag, **settings)


def data_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `read` that were set on the command line."""
    keywords = {
        settings["dest"]: getattr(args, settings["dest"]) for _, settings in _DATA + _FORMAT
    }
    for keyword, flag in {"columns": "--column", "clocks": "--clock"}.items():
        pairs = keywords[keyword] or ()
        keywords[keyword] = dict(pairs)
        for key, value in pairs:
            if value != (last := keywords[keyword][key]):
                raise InputError(f"{flag} gives {key} as both {value!r} and {last!r}. Drop one.")
    for keyword in ("where", "mask"):
        pairs = keywords[keyword] or ()
        keywords[keyword] = {key: [x for name, x in pairs if name == key] for key, _ in pairs}
    return {name: value for name, value in keywords.items() if value not in (None, {})}


def read_data(args: argparse.Namespace) -> "Trials":
    """Read the trials that the command line describes, and note its options that have no effect."""
    from bayeswarp.data.readers import read

    trials = read(args.events, **data_keywords(args))
    notes = unused_options(args)
    return replace(trials, notes=(*trials.notes, *notes)) if notes else trials
