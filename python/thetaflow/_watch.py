"""What a user is told while a query runs: warnings, and in a notebook its progress."""

import html
import os
import sys
import time
import warnings
from typing import Any, final

_SECONDS_BEFORE_SHOWING = 0.5
_SECONDS_BETWEEN_UPDATES = 0.2


class QueryWarning(UserWarning):
    """Something to know although the query goes on, such as a guessed encoding or a join that tries every pair."""


def _levels_to_caller() -> int:
    """The stack level, for the function that calls this, of the first frame outside the package."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and os.path.dirname(frame.f_code.co_filename) == os.path.dirname(__file__):
        frame, level = frame.f_back, level + 1
    return level


def _is_in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@final
class Watch:
    """Follows one run. As a context manager, it removes its progress bar in the end."""

    def __init__(self) -> None:
        self._warned: set[str] = set()
        self._next_update = time.monotonic() + _SECONDS_BEFORE_SHOWING
        self._display: Any = None

    def __call__(self, stage: str, share: float | None, read: int, rows: int, messages: list[str]) -> None:
        self.warn(messages)
        if time.monotonic() < self._next_update or not _is_in_notebook():
            return
        self._next_update = time.monotonic() + _SECONDS_BETWEEN_UPDATES
        value = "" if share is None else f' value="{share:.3f}"'
        text = html.escape(f"{stage or 'opening the inputs'}: {read:,} rows read, {rows:,} written")
        self._show(f"<progress{value}></progress> {text}")

    def _show(self, markup: str) -> None:
        from IPython.display import display

        if self._display is None:
            self._display = display({"text/html": markup}, raw=True, display_id=True)
        else:
            self._display.update({"text/html": markup}, raw=True)

    def warn(self, messages: list[str]) -> None:
        """Issues those that are new."""
        for message in messages:
            if message not in self._warned:
                self._warned.add(message)
                warnings.warn(message, QueryWarning, stacklevel=_levels_to_caller())

    def hide(self) -> None:
        if self._display is not None:
            self._show("")

    def __enter__(self) -> "Watch":
        return self

    def __exit__(self, *exception: object) -> None:
        self.hide()
