"""Time series from CSV, Excel and netCDF files."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridnest_data.arrays import Floats, Ints
from gridnest_data.clock import DAY_S
from gridnest_data.errors import InputError
from gridnest_data.names import as_id, listed, quoted, stem
from gridnest_data.readers.cache import read_once
from gridnest_data.readers.cells import MISSING, check_size
from gridnest_data.readers.netcdf import is_netcdf, read_netcdf
from gridnest_data.readers.numbers import is_number
from gridnest_data.readers.remarks import rating_in_remarks
from gridnest_data.readers.reshape import label_column, unrolled, widened
from gridnest_data.readers.row_times import RowTimes, occurrence
from gridnest_data.readers.settings import SeriesFile
from gridnest_data.readers.table import Table, parse_table
from gridnest_data.readers.table_units import listed_units, stated_units, unit_column
from gridnest_data.readers.text import read_bytes
from gridnest_data.readers.time_axis import lay_out
from gridnest_data.readers.time_columns import TIME_NAMES, find_time_columns
from gridnest_data.readers.time_reading import read_row_times
from gridnest_data.series import Series

_ID = re.compile(r"(?i:(?:\b|_|pt)id)$|[a-z]I[dD]$")


def read_series(file: SeriesFile | str | Path) -> Series:
    """The series in a file. The format is found from the content."""
    return read_once(_read, SeriesFile.of(file))


def _read(settings: SeriesFile) -> Series:
    data = read_bytes(settings.file)
    times, series = (_from_netcdf if is_netcdf(data) else _from_table)(data, settings)
    name, count = Counter(series.columns).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{series.source} has {count} columns called {quoted(name)}. Give each its own name."
        )
    series = _scaled(_filled(lay_out(times, series, settings), settings), settings)
    notes = [
        f"{series.source}, {fault}; no horizon can use that time." for fault in series.faults()
    ]
    if series.anchor == "midnight":
        whole_day = series.end_s[-1] - series.begin_s[0] == DAY_S
        use = "is used for every day" if whole_day else "is laid on the horizon's first day"
        notes.append(f"{series.source} has times of day but no dates, so it {use}.")
    if series.anchor == "year":
        notes.append(
            f"{series.source} is a typical year, so it is laid on the horizon's dates, and a "
            "29 February that it lacks repeats the 28th."
            + " If it is in standard time, name the zone with `timezone`."
            * (not series.zoned)
        )
    series.values.flags.writeable = False  # callers share it
    return replace(series, notes=(*series.notes, *notes))


def _unplaced(source: str, columns: tuple[str, ...], values: Floats, lines: Ints) -> Series:
    """Rows that are yet to be given their times."""
    if not values.size:
        raise InputError(f"{source} has no rows of data.")
    none = np.empty(0)
    return Series(
        source=source,
        columns=columns,
        values=values,
        lines=lines,
        begin_s=none,
        end_s=none,
        offset_s=none,
    )


def _from_netcdf(data: bytes, settings: SeriesFile) -> tuple[RowTimes, Series]:
    if settings.sheet is not None:
        raise InputError(f"{settings.file} is netCDF, so it has no sheets. Use `variable`.")
    if settings.where:
        raise InputError(f"{settings.file} is netCDF, so it has no rows for `where`. Use `column`.")
    times, columns, values, units, wanted = read_netcdf(data, settings)
    values[~(np.abs(values) < 9e36)] = np.nan  # netCDF's mark for a value that was never written
    series = _unplaced(settings.file, columns, values, np.arange(1, len(values) + 1))
    series = replace(series, units=units)
    if wanted:
        series = series.select(wanted)
    return times, replace(series, row_name="record")


def _from_table(data: bytes, settings: SeriesFile) -> tuple[RowTimes, Series]:
    if settings.variable is not None:
        raise InputError(f"{settings.file} is not netCDF, so it has no variables. Use `column`.")
    table = parse_table(
        data, settings, (*TIME_NAMES, *(settings.column or ()), *(settings.time or ()))
    )
    if not len(table):
        raise InputError(f"{table.source} has no rows of data below {listed(table.columns)}.")
    _keep_usual_rows(table, settings)
    time_columns = find_time_columns(table, settings)
    times = read_row_times(table, time_columns, settings)
    listing = unit_column(table)
    aside = time_columns.all | {listing}
    others = [c for c in range(len(table.columns)) if c not in aside]
    # In a long table, `column` may name the values, some of the labels, or both.
    names = settings.column or ()
    labels = tuple(name for name in names if table.find(name) is None)
    label = label_column(table, others, times, wanted=bool(labels))
    columns = [table.index(name) for name in names if label is None or name not in labels]
    if not columns:
        aside = {label, *map(table.index, settings.where or ())}
        columns = _value_columns(table, [c for c in others if c not in aside], label)
    ids = tuple(as_id(table.columns[c]) for c in columns)
    series = replace(
        _unplaced(table.source, ids, table.values(columns), table.lines),
        units=tuple(stated_units(table, columns)),
        rating_mw=rating_in_remarks(table.remarks),
        row_name=table.row_name,
    )
    if label is not None:
        times, series = widened(table, label, times, series, listing)
        series = series.select(labels) if labels else series
    else:
        of_rows = listed_units(table, listing)
        series = replace(series, units=tuple(units + of_rows for units in series.units))
        if not settings.column:
            times, series = unrolled(table, times, series)
    return times, replace(series, notes=tuple(table.notes))


def _keep_usual_rows(table: Table, settings: SeriesFile) -> None:
    """Such as the whole price, where a publisher lists its parts too."""
    name, value = table.publisher.rows or ("", "")
    if name and (column := table.find(name)) is not None:
        values = [text.upper() for text in table.cells(column).distinct()[0]]
        is_chosen = column in map(table.find, settings.where or ())
        if len(values) > 1 and value in values and not is_chosen:
            table.keep(column, [value])
            table.notes.append(
                f"{table.source}: only rows with {quoted(value)} in "
                f"{quoted(table.columns[column])} are used. Set `where` for others."
            )


def _value_columns(table: Table, candidates: list[int], label: int | None) -> list[int]:
    """Those with any number in them, so that a mistyped one is reported and not passed over."""

    def has_numbers(column: int) -> bool:
        if table.numeric[column]:
            return True
        if sample := [text for text in table.sample(column) if text.lower() not in MISSING]:
            return any(map(is_number, sample))
        return any(map(is_number, table.cells(column).distinct()[0]))

    columns = list(filter(has_numbers, candidates))
    if not columns:
        for column in candidates[-1:]:
            table.numbers(column)
        raise InputError(
            f"{table.source} has no column of values, only {listed(table.columns)}. If one of "
            "these holds the values, name it beside `file` with `column`."
        )
    usual = [c for c in columns[:100] if stem(table.columns[c]) in table.publisher.values]
    if not usual and (label is not None or table.settings.where):
        usual = [c for c in columns if not _ID.search(table.columns[c])]
    if len(usual) == 1 < len(columns):
        others = [table.columns[c] for c in columns if c not in usual]
        table.notes.append(
            f"{table.source}: values are from {quoted(table.columns[usual[0]])}, not from "
            f"{listed(others, 4)}. Set `column` to change that."
        )
        return usual
    if unused := [table.columns[c] for c in sorted(set(candidates) - set(columns))]:
        table.notes.append(f"{table.source}: left out as holding no numbers: {listed(unused)}.")
    return columns


def _filled(series: Series, settings: SeriesFile) -> Series:
    """Straight lines across the gaps that are short enough."""
    longest_s = 60 * settings.fill_gap_minutes
    if not longest_s:
        return series
    if series.anchor == "step":
        raise InputError(
            f"{series.source} has no times, so `fill_gap_minutes` needs `step_minutes`."
        )
    gap_s = np.append(series.begin_s[1:] - series.end_s[:-1], 0)
    added = np.ceil(gap_s / (series.end_s - series.begin_s)) * ((gap_s > 0) & (gap_s <= longest_s))
    check_size(int(added.sum()) + len(added), len(series.columns), series.source)
    rows = np.repeat(np.arange(len(added)), 1 + added.astype(int))
    part = occurrence(rows)  # 0 for a row of the file
    length_s = (gap_s / np.maximum(added, 1))[rows]
    end_s = series.end_s[rows] + np.round(part * length_s)
    begin_s = np.where(part > 0, np.roll(end_s, 1), series.begin_s[rows])
    values = np.where(part[:, None] > 0, np.nan, series.values[rows])
    middle_s, count = (begin_s + end_s) / 2, 0
    for column in values.T:
        known, holes = np.flatnonzero(~np.isnan(column)), np.flatnonzero(np.isnan(column))
        after = np.searchsorted(known, holes)
        inside = (after > 0) & (after < len(known))
        holes, after = holes[inside], after[inside]
        holes = holes[begin_s[known[after]] - end_s[known[after - 1]] <= longest_s]
        if len(holes):
            column[holes] = np.interp(middle_s[holes], middle_s[known], column[known])
            count += len(holes)
    notes = (f"{series.source}: missing values that were interpolated: {count:,}.",) * (count > 0)
    return replace(
        series,
        values=values,
        begin_s=begin_s,
        end_s=end_s,
        offset_s=series.offset_s[rows],
        lines=series.lines[rows],
        notes=series.notes + notes,
    )


def _scaled(series: Series, settings: SeriesFile) -> Series:
    known = ~np.isnan(series.values)
    if not known.any(axis=0).all():
        name = series.columns[np.argmin(known.any(axis=0))]
        raise InputError(f"{series.source}: the column {quoted(name)} has no values.")
    if settings.normalize is None and settings.scale == 1:
        return series
    divisor = np.ones(len(series.columns))
    with np.errstate(over="ignore", invalid="ignore"):
        if settings.normalize == "peak":
            divisor = series.peak.copy()
        elif settings.normalize == "mean":
            length_s = (series.end_s - series.begin_s)[:, None] * known
            divisor = np.nansum(series.values * (length_s / length_s.sum(axis=0)), axis=0)
        divisor[series.peak == 0] = 1
        if (divisor <= 0).any():
            name = series.columns[np.argmax(divisor <= 0)]
            raise InputError(
                f"{series.source}: the mean of {quoted(name)} is not positive. Normalize by peak."
            )
        values = series.values / divisor * settings.scale
    if not np.isfinite(values[known]).all():
        raise InputError(
            f"{series.source}: `scale: {settings.scale:g}` makes its values too large."
        )
    return replace(series, values=values)
