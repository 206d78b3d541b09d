"""The options that say where independent fits run."""

import argparse
from concurrent.futures import Executor
from contextlib import AbstractContextManager


def add_parallel_options(parser: argparse.ArgumentParser) -> None:
    """Add `--workers` and `--scheduler`."""
    group = parser.add_argument_group("parallel options").add_mutually_exclusive_group()
    group.add_argument(
        "--workers", type=int, metavar="N", help="local processes (default: by cores and memory)"
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to use instead")


def executor_from(args: argparse.Namespace) -> AbstractContextManager[Executor]:
    """Open the executor that the command line describes."""
    from bayeswarp.parallel import open_executor

    return open_executor(workers=args.workers, scheduler=args.scheduler)
