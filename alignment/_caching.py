"""Numba's cache on disk, made safe: it is never stale, and never the cause of a failure."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache


def with_cache(dispatcher: Any, digest: str = "") -> Any:
    """Keep a jitted function's code on disk, if any folder can be written to.

    Numba follows the function's own file alone. `digest` stands for the source of what it calls.
    """
    with suppress(RuntimeError, AttributeError):  # No folder; or NUMBA_DISABLE_JIT is set.
        dispatcher._cache = _Cache(dispatcher.py_func, digest)
    return dispatcher


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any], digest: str) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = self._cache_file._source_stamp, digest

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # A damaged pickle can raise anything.
            return self._forget()

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:
            self._forget()

    def _forget(self) -> None:
        """Remove the function's files, lest its index point to other code than it names."""
        with suppress(OSError):
            for file in Path(self.cache_path).iterdir():
                if file.name.startswith(f"{self._impl.filename_base}."):
                    file.unlink()
