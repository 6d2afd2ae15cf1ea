"""Which worker gets which operator."""

import heapq
from collections.abc import Sequence

import numpy as np

_WORTHWHILE_SHARE = 0.1  # of the slowest worker's time; less than that is noise
_WORTHWHILE_SECONDS = 0.05


def spread(weights: Sequence[float], workers: int) -> list[int]:
    """The worker of each operator: heaviest first, each to the worker that has least."""
    loads = [(0.0, 0, worker) for worker in range(workers)]
    owners = [0] * len(weights)
    for operator in sorted(range(len(weights)), key=lambda number: -weights[number]):
        load, count, worker = loads[0]
        owners[operator] = worker
        heapq.heapreplace(loads, (load + weights[operator], count + 1, worker))
    return owners


def moves(
    seconds: Sequence[float], owners: Sequence[int], movable: Sequence[bool], workers: int
) -> dict[int, int]:
    """A new worker for a few operators, or for none if the slowest worker would gain little."""
    time, owner, free = np.array(seconds), np.array(owners), np.array(movable)
    loads = np.bincount(owner, time, workers)
    before, moved = loads.max(), {}
    while True:
        most, least = int(loads.argmax()), int(loads.argmin())
        gain = np.minimum(time, loads[most] - loads[least] - time) * (free & (owner == most))
        operator = int(gain.argmax())
        if gain[operator] <= 1e-3 * before:
            break
        moved[operator], free[operator] = least, False
        loads[most] -= time[operator]
        loads[least] += time[operator]
    is_worthwhile = before - loads.max() > max(_WORTHWHILE_SHARE * before, _WORTHWHILE_SECONDS)
    return moved if is_worthwhile else {}
