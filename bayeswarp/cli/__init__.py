"""The command line.

A command is a module in `COMMANDS`. Its docstring is its help, `configure(parser)` adds its
options, and `run(args)` does the work, importing what it needs there so that `--help` is instant.
"""

import argparse
import errno
import gc
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from bayeswarp.cli import apply, compare, decode, demo, fit, inspect, predict, report
from bayeswarp.cli.messages import print_warnings
from bayeswarp.errors import InputError

COMMANDS = (demo, fit, inspect, report, compare, decode, apply, predict)

BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 2, 130, 141


# Before Python 3.14, argparse takes -1e3 for an option, unless a space stands before it.
_NEGATIVE, _SHIELDED = re.compile(r"^(?=-\.?\d)"), re.compile(r"^ (?=-\.?\d)")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: error: {message}. See {self.prog} --help.\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from importlib.metadata import version

        print(f"bayeswarp {version('bayeswarp')}")
        parser.exit()


def program() -> int:
    """Run one command as the whole of a process."""
    # Imports make objects that live to the end, and looking through them for garbage takes seconds.
    gc.set_threshold(100_000)
    try:
        return main()
    finally:
        gc.freeze()


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    args = parse(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            args.run(args)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except (InputError, OSError, MemoryError) as error:
        print(f"bayeswarp: error: {_message(error)}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("bayeswarp: interrupted", file=sys.stderr)
        return INTERRUPTED
    return 0


def parse(words: Sequence[str]) -> argparse.Namespace:
    """A command's arguments, with the `words` that they were read from."""
    shielded = [_NEGATIVE.sub(" ", word) for word in words]
    return _parser().parse_args(shielded, argparse.Namespace(words=list(words)))


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="bayeswarp",
        description="Estimate the rate behind event trials that are warped in time.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in COMMANDS:
        name, text = module.__name__.rpartition(".")[2], module.__doc__ or ""
        command = commands.add_parser(name, help=text.partition("\n")[0], description=text)
        command.register("type", None, lambda word: _SHIELDED.sub("", word))
        command.register("type", Path, lambda word: Path(_SHIELDED.sub("", word)))
        module.configure(command)
        command.set_defaults(run=module.run)
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print_warnings([message])


def _message(error: Exception) -> str:
    code = getattr(error, "errno", None)
    if isinstance(error, MemoryError) or code == errno.ENOMEM:
        return (
            "Memory ran out. Take fewer units or trials (--unit, --trial, --where), a shorter "
            "--window or fewer --draws, or use a machine with more memory."
        )
    if isinstance(error, OSError) and code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return (
            f"There is no room on the disk for the output ({error.strerror}). Earlier results are "
            "as they were. Free some space, or give another --out."
        )
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}. Check the path and its permissions."
    return str(error)
