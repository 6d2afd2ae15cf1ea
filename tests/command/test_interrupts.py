import contextlib
import signal
import time

import pytest

from hierarchy import interrupts
from hierarchy.interrupts import STOP_SIGNALS, interruptible, uninterrupted


@pytest.fixture(autouse=True)
def quick_reminders(monkeypatch):
    monkeypatch.setattr(interrupts, "_REMINDER_SECONDS", 0.01)
    handlers = [signal.getsignal(number) for number in STOP_SIGNALS]
    yield
    assert [signal.getsignal(number) for number in STOP_SIGNALS] == handlers


def pause(times):
    for _ in range(times):
        time.sleep(0.01)


@pytest.mark.parametrize("number", STOP_SIGNALS)
def test_a_swallowed_signal_stops_the_work_but_not_the_cleanup(number):
    done = []
    with pytest.raises(KeyboardInterrupt), interruptible(STOP_SIGNALS):
        try:
            with contextlib.suppress(KeyboardInterrupt):
                signal.raise_signal(number)
            pause(3000)
            done.append("work")
        finally:
            pause(10)
            done.append("cleanup")
    assert done == ["cleanup"]


def test_a_signal_that_became_another_error_keeps_its_notes():
    with pytest.raises(KeyboardInterrupt) as stopped, interruptible(STOP_SIGNALS):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            error = SystemError()
            error.add_note("resume")
            raise error from None
    assert stopped.value.__notes__ == ["resume"]


def test_a_signal_waits_for_an_uninterrupted_block():
    done = []
    with pytest.raises(KeyboardInterrupt), interruptible(STOP_SIGNALS), uninterrupted():
        signal.raise_signal(signal.SIGTERM)
        done.append("moved")
    assert done == ["moved"]
