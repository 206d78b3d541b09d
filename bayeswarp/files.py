"""Writing files whole or not at all."""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bayeswarp.errors import InputError

PREFIX, SUFFIX = ".bayeswarp.", ".partial"
ABANDONED_SECONDS = 3600  # where folders cannot be locked, the age of a leftover that may go
_NOT_PLAIN_TEXT = (
    ".nwb .mat .npy .npz .xlsx .xlsm .xls .ods .json .nc .h5 .hdf5 .nix .parquet .feather .pkl "
    ".pickle .rds .rdata .gz .bz2 .xz .zip .pdf .docx .png .svg .toe_lis .nex .nex5 .plx .pl2 "
    ".nev .smr .smrx .abf"
)
FORMATS = frozenset(_NOT_PLAIN_TEXT.split())


def require_format(path: Path, kind: str, suffix: str, *others: str) -> None:
    """Refuse an output whose extension names another format than the `kind` that is written."""
    if path.suffix.lower() in (FORMATS | {".csv", ".html"}) - {suffix, *others}:
        raise InputError(
            f"The output is {kind}, and cannot be written as {path.suffix}. Name it "
            f"{path.with_suffix(suffix).name} instead."
        )


def require_writable(folder: Path, names: Iterable[str]) -> None:
    """Refuse a folder in which these files could not be written, and leave no trace."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is not a folder, so it cannot hold the output. Name another.")
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder, where a file must go. Name another.")
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"Cannot write in {nearest} ({error.strerror}). Name another place for the output."
        ) from None


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which takes its place only if all goes well."""
    path = Path(path).expanduser()
    path.parent.mkdir(parents=True, exist_ok=True)
    with scratch(path.parent) as aside:
        yield aside / path.name
        (aside / path.name).replace(path)


@contextmanager
def scratch(folder: Path) -> Iterator[Path]:
    """Yield a hidden, empty folder in `folder`, and remove those that killed runs left there.

    Every writer holds a shared lock on `folder`, which ends with its process. So when the lock
    can be had alone, no hidden folder is in use.
    """
    found = list(folder.glob(f"{PREFIX}*{SUFFIX}"))
    with ExitStack() as stack:
        try:
            unused = _lock(folder, stack)
        except OSError:
            unused = None
        for path in found:
            with suppress(OSError):
                old = time.time() - path.stat().st_mtime > ABANDONED_SECONDS
                if old if unused is None else unused:
                    shutil.rmtree(path)
        yield Path(stack.enter_context(tempfile.TemporaryDirectory(SUFFIX, PREFIX, folder)))


def _lock(folder: Path, stack: ExitStack) -> bool:
    """Take a shared lock until `stack` closes, and say whether nobody else had one."""
    if sys.platform == "win32":
        raise OSError("Windows cannot lock a folder")
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    stack.callback(os.close, handle)
    alone = False
    with suppress(BlockingIOError):
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        alone = True
    fcntl.flock(handle, fcntl.LOCK_SH | fcntl.LOCK_NB)
    return alone
