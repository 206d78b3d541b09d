"""Compiling with Numba, and keeping the result on disk."""

import hashlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba
from platformdirs import user_cache_path

from alignment._caching import with_cache

FOLDER = Path(__file__).parent

# No fastmath: it lets code that was just compiled round otherwise than the same code from the
# cache, and a seed would then give one result on the first run and another ever after. Unless it is
# turned off by name, a function inherits it from a caller such as PyTensor's.
_jit = partial(numba.njit, nogil=True, fastmath=False, error_model="numpy")

inner = _jit(no_cpython_wrapper=True, no_cfunc_wrapper=True)  # for what only compiled code calls
index = numba.uint64  # unsigned, so that Numba adds no check for negative indices


def source_digest(*folders: Path) -> str:
    """Hash the source in some folders."""
    files = sorted(file for folder in folders for file in folder.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]


def compiler(*folders: Path) -> Callable[[Callable[..., Any]], Any]:
    """Make a decorator for functions that call only what is in `folders`.

    Numba's cache follows a function's own file alone, and would serve stale code after a change
    to a function that it calls. So each version of the source has a cache of its own.
    """
    root = numba.config.CACHE_DIR or user_cache_path("bayeswarp")
    digest = source_digest(*folders)
    cache = str(Path(root) / "compiled" / digest)

    def decorator(function: Callable[..., Any]) -> Any:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, cache
        try:
            return with_cache(_jit(function), digest)
        finally:
            numba.config.CACHE_DIR = usual

    return decorator


compiled = compiler(FOLDER)


def pointer(function: Any, *arguments: Any) -> Any:
    """Compile a function for some types of argument, and give a pointer to it.

    Numba optimises a function again inside each caller, unless it is passed as such a pointer.
    """
    function.compile(arguments)
    return numba.types.CompileResultWAP(function.overloads[arguments])
