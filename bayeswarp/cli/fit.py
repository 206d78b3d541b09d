"""Fit templates and warps, and write tables, the saved fit and a report."""

import argparse
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayeswarp.cli.data_options import add_data_options, read_data
from bayeswarp.cli.messages import command_line, progress_messages, show
from bayeswarp.cli.model_options import add_model_options, fit_options_from, model_from
from bayeswarp.cli.outputs import add_raster_option, require_safe
from bayeswarp.cli.parallel_options import add_parallel_options, executor_from
from bayeswarp.errors import InputError

if TYPE_CHECKING:
    from bayeswarp.data.trials import Trials


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's options."""
    parser.add_argument("--out", required=True, metavar="DIR", help="folder for the results")
    parser.add_argument(
        "--each-unit",
        action="store_true",
        help="fit every unit alone, side by side; the same command resumes a run that was stopped",
    )
    add_raster_option(parser)
    add_data_options(parser)
    add_model_options(parser)
    add_parallel_options(parser)


def run(args: argparse.Namespace) -> None:
    """Fit, write the results, and print the findings."""
    from bayeswarp.reporting.folder import ALWAYS, SOMETIMES

    require_safe(Path(args.out), ALWAYS + SOMETIMES, args)
    with progress_messages():
        summary = _each_unit(args) if args.each_unit else _together(args)
    show(summary, args.out)


def _read(args: argparse.Namespace) -> "Trials":
    """Name the data with its folder, since a file is often just events.csv."""
    path = Path(args.events).expanduser().resolve()
    return replace(read_data(args), name=f"{path.parent.name}/{path.name}")


def _together(args: argparse.Namespace) -> dict[str, Any]:
    from bayeswarp.analysis.fitting import fit
    from bayeswarp.analysis.marks import marked_times
    from bayeswarp.reporting.folder import write_folder
    from bayeswarp.reporting.results import chosen_units, made_by, results_of

    elsewhere = args.workers is not None or args.scheduler is not None
    if elsewhere and args.warp != "auto":
        raise InputError(
            "--workers and --scheduler need --each-unit or --warp auto. For one fit, use --cores."
        )
    model, trials = model_from(args), _read(args)
    chosen_units(trials, args.rasters)
    marked_times(trials, args.marks)
    with executor_from(args) if elsewhere else nullcontext() as executor:
        fitted = fit(trials, model, executor=executor, progress=True, **fit_options_from(args))
    shown = args.level, args.band, args.rasters, args.marks
    results = results_of(made_by(fitted, command_line(args)), *shown)
    return write_folder(results, Path(args.out).expanduser(), {}, args.cores)


def _each_unit(args: argparse.Namespace) -> dict[str, Any]:
    from bayeswarp.reporting.separate import write_each_unit

    model, trials, folder = model_from(args), _read(args), Path(args.out).expanduser()
    options = fit_options_from(args) | {"progress": True, "cores": 1}
    if args.workers is None and args.scheduler is None:
        args.workers = args.cores
    elif args.cores is not None:
        options["cores"] = args.cores
    with executor_from(args) as options["executor"]:
        shown = args.level, args.band, args.rasters, args.marks
        return write_each_unit(trials, folder, model, *shown, options, command_line(args))
