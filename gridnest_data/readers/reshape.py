"""Tables that do not have one row for each time: long ones, and those with a row for each day."""

import re
from dataclasses import replace

import numpy as np

from gridnest_data.arrays import Ints
from gridnest_data.clock import DAY_S, HOUR_S
from gridnest_data.errors import InputError
from gridnest_data.names import as_id, listed, quoted, stem
from gridnest_data.readers.cells import check_size
from gridnest_data.readers.dates import is_time, time_of_day
from gridnest_data.readers.row_times import RowTimes, occurrence
from gridnest_data.readers.table import Table
from gridnest_data.series import Series
from gridnest_data.units import unit_in_cell

# In a long table, one of these columns says whose value a row holds.
LABEL_NAMES = ("bus", "busid", "node", "generator", "unit", "name", "id", "area", "zone", "region")
_MOST_LABELS = 30  # columns that are tried


def label_column(table: Table, candidates: list[int], times: RowTimes, wanted: bool) -> int | None:
    """The column that tells apart rows of the same time, if the table is long.

    `wanted` says that the user has asked for one of its labels.
    """
    if len(candidates) < 2:
        return None
    names = (*table.publisher.labels, *LABEL_NAMES)
    labels = [c for c in candidates[:1000] if stem(table.columns[c]) in names]
    label = min(labels, key=lambda c: names.index(stem(table.columns[c])), default=None)
    moment = _moments(times)
    is_bus = label is not None and stem(table.columns[label]) in LABEL_NAMES[:3]
    if moment.max() + 1 == len(table):
        return label if wanted or is_bus else None
    texts = [c for c in candidates if not table.numeric[c] and c != label][:_MOST_LABELS]
    is_open = label is None or len(table.cells(label).distinct()[0]) == 1
    if is_open and _repeat(moment, times):
        label = next((c for c in texts if not _repeat(_within(moment, table, c), times)), label)
    group = moment if label is None else _within(moment, table, label)
    if _repeat(group, times):
        _refuse_repeats(table, group, [c for c in candidates if c != label], texts)
    return label


def _moments(times: RowTimes) -> Ints:
    """A number for each different time, in their order."""
    instant = 4 * (times.day_s + times.time_s - np.nan_to_num(times.offset_s))
    if times.counted:  # hour 25 is not the next day's first
        instant = instant + (times.time_s < DAY_S) / 2
    if times.repeated is not None:
        instant = instant + times.repeated
    if (np.diff(instant) >= 0).all():
        return np.cumsum(np.diff(instant, prepend=instant[0]) > 0)
    return np.unique(instant, return_inverse=True)[1]


def _within(group: Ints, table: Table, column: int) -> Ints:
    """The groups, split by the column's values."""
    texts, which = table.cells(column).distinct()
    return group * len(texts) + which


def _repeat(group: Ints, times: RowTimes) -> bool:
    """Whether many rows share their group, and not only for the hour of a clock change."""
    again = occurrence(group) > 0
    if 10 * again.sum() <= len(group):
        return False
    span_s = np.ptp((times.day_s + times.time_s)[again])
    return bool(2 * again.sum() >= len(group) or span_s >= HOUR_S)


def _refuse_repeats(table: Table, group: Ints, candidates: list[int], texts: list[int]) -> None:
    rows = np.flatnonzero(group == group[np.argmax(occurrence(group) > 0)])
    codes = [c for c in candidates[:1000] if re.search("(?i)sequence|type|id$", table.columns[c])]
    for column in (c for c in (*texts, *codes) if c in candidates):
        if len(values := table.cells(column)[rows].distinct()[0]) > 1:
            name = table.columns[column]
            raise InputError(
                f"{table.source}, {table.row_name}s {table.lines[rows[0]]} and "
                f"{table.lines[rows[1]]}: there are several rows for a time, with "
                f"{listed(values)} in the column {quoted(name)}. "
                f"Choose beside `file`, as in `where: {{{name}: {quoted(values[0])}}}`."
            )


def widened(
    table: Table, label: int, times: RowTimes, long: Series, listing: int | None
) -> tuple[RowTimes, Series]:
    """One column for each label. `listing` is the column of units, if there is one."""
    if len(long.columns) > 1:
        raise InputError(
            f"{table.source} has a row for each {quoted(table.columns[label])} and the values "
            f"{listed(long.columns)}. Choose one beside `file`, as in `column: {long.columns[0]}`, "
            f"and rows with `where: {{{table.columns[label]}: {listed(table.sample(label)[:1])}}}`."
        )
    table.require(table.cells(label).filled, label, "needs a label")
    texts, which = table.cells(label).distinct()
    names = {name: c for c, name in enumerate(dict.fromkeys(map(as_id, texts)))}
    column = np.array([names[as_id(text)] for text in texts])[which]
    units = [long.units[0]] * len(names)
    if listing is not None:
        spellings = table.cells(listing).distinct()[0]
        for pair in np.unique(_within(column, table, listing)).tolist():
            own, said = divmod(pair, len(spellings))
            units[own] += unit_in_cell(spellings[said], "column of units")
    instant = _moments(times)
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
        long,
        columns=tuple(names),
        values=values[order],
        lines=long.lines[firsts[order]],
        units=tuple(units),
    )
    return times.take(firsts[order]), wide


def unrolled(table: Table, times: RowTimes, days: Series) -> tuple[RowTimes, Series]:
    """One column, if the rows are days and the columns are their hours. Otherwise as given."""
    if times.anchor not in ("date", "year") or times.time_s.any() or len(days.columns) < 23:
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
    series = replace(
        days, columns=("value",), values=values, lines=days.lines[row], units=days.units[:1]
    )
    return replace(day.take(row), time_s=time_s[column].astype(float)), series
