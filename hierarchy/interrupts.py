"""Makes Ctrl-C and SIGTERM reliable."""

import _thread
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_REMINDER_SECONDS = 1.0


@contextmanager
def interruptible(numbers: Iterable[int]) -> Iterator[None]:
    """Each of these signals ends the block with `KeyboardInterrupt`.

    Compiled libraries, CasADi for one, may swallow that exception or turn it into another. So it is
    raised again every second, unless the block is already on its way out.
    """
    signalled, reminding, ended = threading.Event(), threading.Event(), threading.Event()
    outer = sys.exception()

    def remind(number: signal.Signals) -> None:
        while not ended.wait(_REMINDER_SECONDS):
            reminding.set()
            _thread.interrupt_main(number)

    def interrupt(number: Any, frame: Any) -> None:
        if not signalled.is_set():
            signalled.set()
            reminders.append(threading.Thread(target=remind, args=(number,), daemon=True))
            reminders[0].start()
        elif reminding.is_set():
            reminding.clear()
            if sys.exception() is not outer:
                return
        raise KeyboardInterrupt

    reminders: list[threading.Thread] = []
    with _handled(numbers, interrupt):
        try:
            yield
            if signalled.is_set():
                raise KeyboardInterrupt
        except Exception as error:
            if not signalled.is_set():
                raise
            stopped = KeyboardInterrupt()
            stopped.__notes__ = getattr(error, "__notes__", [])
            raise stopped from None
        finally:
            ended.set()
            for thread in reminders:
                thread.join()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and SIGTERM until the block ends."""
    held: list[int] = []
    try:
        with _handled(filter(signal.getsignal, STOP_SIGNALS), lambda n, _: held.append(n)):
            yield
    finally:
        if held:
            signal.raise_signal(held[0])


@contextmanager
def _handled(numbers: Iterable[int], handler: Callable[[Any, Any], None]) -> Iterator[None]:
    """Only the main thread gets signals, so elsewhere this does nothing."""
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
