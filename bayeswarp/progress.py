"""Progress on standard error: a bar for people, and a few lines for a log."""

import sys
from typing import Any

import tqdm as bars

SECONDS_BETWEEN_LINES = 60


class tqdm(bars.tqdm):
    """A bar that, outside a terminal or a notebook, writes a line at first and then each minute."""

    leave: bool

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self._is_logged = not (sys.stderr.isatty() or "ipykernel" in type(sys.stderr).__module__)
        self._last_line = -float("inf")
        if self._is_logged:
            options.setdefault("bar_format", "{desc}: {n}/{total} [{elapsed}<{remaining}]")
        super().__init__(*arguments, **options)

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        """Redraw the bar, or write a line if one is due."""
        if not self._is_logged:
            return super().display(msg, pos)
        if (now := self._time()) - self._last_line >= SECONDS_BETWEEN_LINES and msg != "":
            self._last_line = now
            print(self, file=sys.stderr)
        return False

    def close(self) -> None:
        """End the bar. In a log, one that would stay on the screen gets a last line."""
        if self._is_logged and not self.disable:
            if self.leave:
                print(self, file=sys.stderr)
            self.leave = False
        super().close()
