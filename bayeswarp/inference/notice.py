"""Telling the user why a fit takes its time."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from numba.core import event

from bayeswarp.progress import tqdm


class _Notice(event.Listener):
    given = False

    def on_start(self, _: Any) -> None:
        if not _Notice.given:
            _Notice.given = True
            logging.getLogger("bayeswarp").warning(
                "Compiling the model, which takes about half a minute. It is kept on disk, and "
                "serves later runs on any data."
            )

    def on_end(self, _: Any) -> None:
        pass


def announcing_compilation() -> AbstractContextManager[None]:
    """Log a notice, once a process, if Numba has to compile what its cache does not hold."""
    return event.install_listener("numba:compile", _Notice())


@contextmanager
def stages(words: str, total: int, shown: bool) -> Iterator[Callable[[], Any]]:
    """Show a bar whose clock runs during long stages, and yield a function that ends a stage."""
    form, over = "{desc}: {n} of {total} stages done [{elapsed}]", threading.Event()

    def keep_time() -> None:
        while not over.wait(1):
            bar.refresh()

    with tqdm(desc=words, total=total, disable=not shown, leave=False, bar_format=form) as bar:
        if shown:
            threading.Thread(target=keep_time, daemon=True).start()
        try:
            yield bar.update
        finally:
            over.set()
