"""What a file says about the time of each row, before the rows are put in order."""

from dataclasses import dataclass, replace

import numpy as np

from gridnest_data.arrays import Bools, Floats, Ints
from gridnest_data.readers.table_times import NO_ZONE, Zoning
from gridnest_data.series import Anchor


@dataclass(frozen=True, eq=False)
class RowTimes:
    """What the file says about each row's time."""

    day_s: Floats
    time_s: Floats  # since midnight
    offset_s: Floats  # NaN without UTC offsets
    anchor: Anchor = "date"
    ends: bool = False  # whether the times mark the ends of their intervals
    counted: bool = False  # whether they are numbered hours or periods, which may run to 25 hours
    step_s: float | None = None  # if the numbering fixes it
    zoning: Zoning = NO_ZONE
    repeated: Bools | None = None  # the rows that the file marks as the hour that comes again

    def take(self, rows: Ints) -> "RowTimes":
        columns = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **columns)  # type: ignore[arg-type]


def occurrence(labels: Floats) -> Ints:
    """How often each label has come before."""
    if (np.diff(labels) > 0).all():
        return np.zeros(len(labels), dtype=int)
    is_dense = labels.dtype.kind == "i" and 0 <= labels.min() <= labels.max() < 4 * len(labels)
    if is_dense and np.bincount(labels).max() == 1:
        return np.zeros(len(labels), dtype=int)
    order = np.argsort(labels, kind="stable")
    counts = np.empty(len(labels), dtype=int)
    counts[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return counts
