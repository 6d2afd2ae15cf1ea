"""Explains the long silence of a first run."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from numba.core import event


class _Once(event.Listener):
    def __init__(self, say: Callable[[str], None]) -> None:
        self._unsaid = ["Compiling kernels. They are kept, so later runs start sooner."]
        self._say = say

    def on_start(self, _: event.Event) -> None:
        if self._unsaid:
            self._say(self._unsaid.pop())

    def on_end(self, _: event.Event) -> None:
        pass


def announced(say: Callable[[str], None]) -> AbstractContextManager[None]:
    """Inside, the first kernel that is not in Numba's cache is announced."""
    return event.install_listener("numba:compile", _Once(say))
