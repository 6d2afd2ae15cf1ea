"""Tables that do not have one row for each time: long ones, and those with a row for each day."""

import re
from dataclasses import replace

import numpy as np

from stochastic.clock import DAY_S, HOUR_S
from stochastic.errors import InputError
from stochastic.readers.cells import as_id, check_size, listed, quoted, stem
from stochastic.readers.dates import is_time, time_of_day
from stochastic.readers.table import Table
from stochastic.readers.time_axis import RowTimes, occurrence
from stochastic.series import Series

# In a long table, one of these columns says whose value a row holds.
LABEL_NAMES = ("bus", "busid", "node", "generator", "unit", "name", "id", "area", "zone", "region")


def label_column(table: Table, candidates: list[int], times: RowTimes) -> int | None:
    """The column that tells apart rows of the same time, if the table is long."""
    labels = [c for c in candidates if stem(table.columns[c]) in LABEL_NAMES]
    if len(candidates) < 2 or not labels:
        return None
    label = min(labels, key=lambda c: LABEL_NAMES.index(stem(table.columns[c])))
    repeats = occurrence(times.day_s + times.time_s).any()
    return label if repeats or stem(table.columns[label]) in LABEL_NAMES[:3] else None


def widened(table: Table, label: int, times: RowTimes, long: Series) -> tuple[RowTimes, Series]:
    """One column for each label."""
    if len(long.columns) > 1:
        raise InputError(
            f"{table.source} has a row for each {quoted(table.columns[label])} and the values "
            f"{listed(long.columns)}. Choose one beside `file`, as in `column: {long.columns[0]}`."
        )
    texts = table.texts(label)
    table.require(texts != "", label, "needs a label")
    ids = {text: as_id(text) for text in dict.fromkeys(texts.tolist())}
    names = {name: c for c, name in enumerate(dict.fromkeys(ids.values()))}
    column = np.array([names[ids[text]] for text in texts.tolist()])
    instant = np.unique(
        times.day_s + times.time_s - np.nan_to_num(times.offset_s), return_inverse=True
    )[1]
    if times.counted:  # hour 25 is not the next day's first
        instant = 2 * instant + (times.time_s < DAY_S)
    # A label's second value for a time opens a second row: a duplicate, or a repeated hour.
    repeat = occurrence(instant * len(names) + column)
    _, firsts, row = np.unique(
        instant * len(table) + repeat, return_index=True, return_inverse=True
    )
    check_size(len(firsts), len(names), table.source)
    values = np.full((len(firsts), len(names)), np.nan)
    values[row, column] = long.values[:, 0]
    order = np.argsort(firsts) if len(firsts) * len(names) == len(table) else np.arange(len(firsts))
    wide = replace(
        long, columns=tuple(names), values=values[order], lines=long.lines[firsts[order]]
    )
    return times.take(firsts[order]), wide


def unrolled(table: Table, times: RowTimes, days: Series) -> tuple[RowTimes, Series]:
    """One column, if the rows are days and the columns are their hours. Otherwise as given."""
    if times.anchor != "date" or times.time_s.any() or len(days.columns) < 23:
        return times, days
    numbered = [re.fullmatch(r"(?i)(?:he?|hr|hour)?[ _]?(\d\d?)", name) for name in days.columns]
    hours = np.array([int(match[1]) for match in numbered if match])
    if all(map(is_time, days.columns)):
        time_s = np.array([time_of_day(name) for name in days.columns])[:, 0]
        day = replace(times, ends=times.ends or time_s.max() == DAY_S)
    elif len(hours) == len(numbered) <= 25 and hours[0] <= 1 and (np.diff(hours) == 1).all():
        time_s = HOUR_S * (hours - hours[0])
        day = replace(times, ends=False, counted=True)
    else:
        return times, days
    table.notes.append(f"{table.source}: each row was read as a day, and the columns as its times.")
    row, column = np.nonzero(~np.isnan(days.values))
    values = days.values[row, column, None]
    series = replace(days, columns=("value",), values=values, lines=days.lines[row])
    return replace(day.take(row), time_s=time_s[column].astype(float)), series
