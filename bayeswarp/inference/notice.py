"""Telling the user why a first run is slow."""

import logging
from contextlib import AbstractContextManager
from typing import Any

from numba.core import event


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
