"""Tells a worker that hangs from one that has much to do."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Clock:
    """How long the operator at work has been at it, not counting waits for its own children."""

    def __init__(self) -> None:
        self._since: float | None = None

    def restart(self) -> None:
        self._since = time.monotonic()

    def seconds(self) -> float:
        since = self._since
        return 0.0 if since is None else time.monotonic() - since

    @contextmanager
    def paused(self) -> Iterator[None]:
        self._since = None
        try:
            yield
        finally:
            self.restart()


CLOCK = Clock()  # of this process
