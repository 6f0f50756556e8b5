"""Stops the threads of all queries before the interpreter shuts down."""

import atexit
import os
from typing import final

from . import _native


@final
class _LastExitHandler:
    """Acts when `atexit` drops it, which is after all the handlers have run. Any of those may still need its queries."""

    def __init__(self) -> None:
        # `multiprocessing` drops a child's handlers without running them, and the child goes on.
        self._has_run = False
        self._shut_down = _native.shut_down

    def __call__(self) -> None:
        self._has_run = True

    def __del__(self) -> None:
        if self._has_run:
            self._shut_down()


def install() -> None:
    atexit.register(_LastExitHandler())
    os.register_at_fork(after_in_child=_native.forget_parents_threads)
