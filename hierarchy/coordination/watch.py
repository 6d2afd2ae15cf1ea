"""Noticing that the rounds have stalled."""

from collections import deque


class Watch:
    """Tells when to ask for a diagnosis. A false alarm costs time, and changes no result."""

    def __init__(self, patience: int = 6) -> None:
        self._recent: deque[float] = deque(maxlen=patience)
        self._alarms = 0

    def is_first_alarm(self) -> bool:
        self._alarms += 1
        return self._alarms == 1

    def is_stalled(self, primal: float, tolerance: float) -> bool:
        """Whether the primal residual has fallen by less than a tenth in `patience` rounds."""
        self._recent.append(primal)
        is_flat = min(self._recent) > max(0.9 * max(self._recent), tolerance)
        return is_flat and len(self._recent) == self._recent.maxlen
