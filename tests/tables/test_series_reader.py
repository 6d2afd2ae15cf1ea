from datetime import UTC, datetime, time
from zoneinfo import ZoneInfo

import numpy as np
import pytest
import xarray as xr
from table_files import horizon, moments, save, save_workbook

from gridnest_data.errors import InputError
from gridnest_data.readers.series import read_series
from gridnest_data.readers.settings import SeriesFile

TIMES = moments("2024-01-13 00:00", 48)
VALUES = np.arange(48) + 0.5
DAYS = horizon("2024-01-13", 48)


@pytest.fixture
def read(tmp_path):
    def read(header, rows, **options):
        text = "\n".join([header, *rows]).lstrip("\n") + "\n"
        return read_series(SeriesFile(file=save(tmp_path, text), **options))

    return read


def hourly(template, times=TIMES):
    return [template.format(t=t, h=t.hour + 1, v=i + 0.5, i=i) for i, t in enumerate(times)]


@pytest.mark.parametrize(
    ("header", "template"),
    [
        ("time,load", "{t:%Y-%m-%dT%H:%M},{v}"),
        ("", "{t},{v}"),
        (",7", "{t},{v}"),
        (",load", "{t},{v}"),
        (",when,load,remark", "{i},{t},{v},fine"),
        ("Load in MW, north\nDatum;Zeit;Last", "{t:%d.%m.%Y;%H:%M};{i},5"),
        ("\\\\Report,,\nDATE,HOUR,LOAD", "{t:%Y-%m-%d},{h},{v}"),
        ("date,hour,load", "{t:%m/%d/%Y},{t.hour},{v}"),
        ("date,time,load", "{t:%Y%m%d},{h},{v}"),
        ("date,HE,load", "{t:%Y-%m-%d} 00:00,HE{h:02},{v}"),
        ("Hour Ending,load", "{t:%m/%d/%Y} {h:02}:00,{v}"),
        ("date,interval,load", "{t:%d/%m/%Y},{t:%H:%M} - {h:02}:00,{v}"),
        ("date,hour,load", "{t:%d/%m/%Y},{t:%H:%M}-{h:02}:00,{v}"),
        ("time,load", "{t:%Y-%m-%d %H:%M}-{h:02}:00,{v}"),
        (";Hours;load", "{t:%d-%m-%Y};{t:%H}\u00a0-\u00a0{h:02};{i},5"),
        ('"MTU","Area","Price"', '"{t:%d/%m/%Y %X} - {t:%d/%m/%Y} {h:02}:00:00","BZN|NL","{v}"'),
        ("time,load", "{t:%Y-%m-%dT%H:%M}-05:00,{v}"),
        ("Year,Month,Day,Period,1", "{t.year},{t.month},{t.day},{h},{v}"),
        ("year,month,day,hour,minute,load", "{t:%Y,%b,%d,%H,%M},{v}"),
        ("end,start,weekday,load", "{t:%Y-%m-%d} {h:02}:00,{t},{t:%w},{v}"),
        ("time,load", "{t}+01:00,{v}"),
        ("time,bus,load", "{t},7,{v}"),
        ("hour,load", "{i},{v}"),
        ("step,load", "{i},{v}"),
        ("load", "{i},5"),
        ("", "{v}"),
    ],
)
def test_layouts_of_one_series(read, header, template):
    assert read(header, hourly(template)).single(DAYS).tolist() == VALUES.tolist()


def test_a_morning_of_intervals_is_not_read_as_utc_offsets(read):
    series = read("time,load", hourly("{t:%Y-%m-%d %H:%M}-{h:02}:00,{v}", TIMES[:6]))
    assert series.start == TIMES[0]
    assert series.single(horizon("2024-01-13", 6)).tolist() == VALUES[:6].tolist()


def test_ids_that_a_spreadsheet_gave_a_decimal_point(read):
    assert read("time,bus,load", hourly("{t},7.0,{v}") + hourly("{t},12,1")).columns == ("7", "12")
    assert read("time,7.0,1.5", hourly("{t},{v},1")).columns == ("7", "1.5")


def test_no_row_without_times_is_lost_in_silence(read):
    for rows, line in ((["", "2", "3"], 2), (["1", "", "3"], 3)):
        with pytest.raises(InputError, match=f"line {line}: an empty line"):
            read("load", rows)
    assert "line 3: a line without values" in read("a,b", ["1,2", ",", "3,4"]).notes[0]


def test_times_that_look_like_ends_are_noted(read):
    rows = hourly("{t},{v}", moments("2024-01-13 01:00", 48))
    assert "`stamps: end`" in read("time,load", rows).notes[0]
    assert read("time,load", rows, stamps="end").single(DAYS).tolist() == VALUES.tolist()


def test_rows_may_come_in_any_order(read):
    rows = hourly("{t},{v}")
    for order in (rows[::-1], rows[1::2] + rows[::2]):
        assert read("time,load", order).single(DAYS).tolist() == VALUES.tolist()


@pytest.mark.parametrize("name", ["{}", "H{}", "{:02}:00"])
def test_a_row_for_each_day(read, name):
    header = "date," + ",".join(name.format(hour) for hour in range(1, 25))
    rows = [f"2024-01-{13 + d}," + ",".join(map(str, VALUES[24 * d :][:24])) for d in (0, 1)]
    assert read(header, rows).single(DAYS).tolist() == VALUES.tolist()


def test_a_long_table_gives_a_column_for_each_bus(read):
    rows = hourly("{t},7,{v}") + hourly("{t},12,-{v}")
    series = read("time,Bus,MW", rows)
    assert series.columns == ("7", "12")
    np.testing.assert_array_equal(series.on(DAYS), [VALUES, -VALUES])
    assert read("time,Bus,MW", rows, column=12).single(DAYS)[0] == -0.5
    with pytest.raises(InputError, match=r"column '12': a gap.*2024-01-14 23:00"):
        read("time,Bus,MW", rows[:-1]).on(DAYS)


def test_columns_are_chosen_scaled_and_normalised(read):
    header, rows = "time,Market,Ontario Demand (MW)", hourly("{t},1,{v}")
    with pytest.raises(InputError, match="columns 'Market', 'Ontario Demand"):
        read(header, rows).single(DAYS)
    peak = read(header, rows, column="ontario demand", normalize="peak", scale=2).single(DAYS)
    np.testing.assert_allclose(peak, 2 * VALUES / 47.5)
    np.testing.assert_allclose(read(header, rows, normalize="mean").on(DAYS).mean(axis=1), 1)


@pytest.mark.parametrize("minutes", [5, 15, 30])
def test_periods_shorter_than_an_hour(read, minutes):
    count = 1440 // minutes
    rows = [f"2024-01-13,{p + 1},{p}" for p in range(count)]
    split = [
        f"2024-01-13,{p * minutes // 60 + 1},{p % (60 // minutes) + 1},{p}" for p in range(count)
    ]
    for series in (read("date,period,a", rows), read("date,hour,interval,a", split)):
        assert series.single(horizon("2024-01-13", count, minutes)).tolist() == list(range(count))


def local_times(zone, day, minutes):
    """Three days around `day`, on the clock of `zone`."""
    start = datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone)).timestamp() - 86400
    times = (
        datetime.fromtimestamp(s, ZoneInfo(zone)) for s in start + 60 * minutes * np.arange(400)
    )
    return [t for t in times if (t.date() - datetime.fromisoformat(day).date()).days <= 1]


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("style", ["offsets", "wall", "newest first", "ends", "counted", "zone"])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Berlin", "2024-03-31"),
        ("Europe/London", "2024-10-27"),
        ("America/Chicago", "2016-03-13"),
        ("America/Toronto", "2016-11-06"),
        ("Australia/Sydney", "2024-04-07"),
    ],
)
def test_days_of_23_and_25_hours(read, zone, day, style, minutes):
    times = local_times(zone, day, minutes)
    header, labels = "time,a", [f"{t:%Y-%m-%d %H:%M}" for t in times]
    if style == "offsets":
        labels = [t.isoformat() for t in times]
    elif style == "ends":
        header, labels = "end,a", labels[1:]
    elif style == "counted":
        dates = [t.date() for t in times]
        header = "date,hour,a" if minutes == 60 else "date,period,a"
        labels = [f"{date},{i - dates.index(date) + 1}" for i, date in enumerate(dates)]
    rows = [f"{label},{i}" for i, label in enumerate(labels)]
    options = {"timezone": zone} if style == "zone" else {}
    series = read(header, rows[:: -1 if style == "newest first" else 1], **options)
    whole = horizon(f"{times[0]:%Y-%m-%d}", len(rows), minutes)
    assert series.single(whole).tolist() == list(range(len(rows)))
    later = horizon(f"{times[-5]:%Y-%m-%d %H:%M}", 1, minutes)
    assert series.single(later) == [len(times) - 5]
    assert any("clock change" in n for n in series.notes) == (style not in ("offsets", "zone"))


@pytest.mark.parametrize("hours", ["1 2 2 3", "1 2 02X 3", "1 2 25 3"])
def test_ways_to_mark_the_repeated_hour(read, hours):
    labels = [*hours.split(), *range(4, 25)]
    series = read("date,hour,a", [f"2023-11-05,{hour},{i}" for i, hour in enumerate(labels)])
    assert series.single(horizon("2023-11-05", 25)).tolist() == list(range(25))


def test_a_missing_night_hour_is_a_gap_in_a_file_that_ignores_the_other_change(read):
    times = [t for t in moments("2024-03-30", 24 * 220) if t != datetime(2024, 3, 31, 2)]
    with pytest.raises(InputError, match="gap from 2024-03-31 02:00 to 2024-03-31 03:00"):
        read("time,a", hourly("{t},1", times)).on(horizon("2024-03-31", 6))


def test_a_time_zone_moves_utc_onto_the_local_clock(read):
    rows = hourly("{t}Z,{v}")
    assert read("time,a", rows).single(horizon("2024-01-13 06:00", 1)) == [6.5]
    assert read("time,a", rows).single(horizon("2024-01-13 06:00+01:00", 1)) == [5.5]
    assert read("time,a", rows, timezone="Europe/Oslo").single(horizon("2024-01-13 06:00", 1)) == [
        5.5
    ]


ROWS = hourly("{t},{v}")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (ROWS[:5] + ROWS[7:], "lines 6 and 7: a gap from 2024-01-13 05:00 to 2024-01-13 07:00"),
        (ROWS[:6] + ROWS[5:], "lines 7 and 8: duplicate time 2024-01-13 05:00"),
        ([*ROWS[:5], f"{TIMES[5]},n/a", *ROWS[6:]], "line 7, column 'a': a gap"),
        (ROWS[:-1], "ends early: it covers .* to 2024-01-14 23:00"),
        (ROWS[1:], "starts too late: it covers 2024-01-13 01:00"),
        (
            [*ROWS[:5], "2024-02-30 00:00,1"],
            "line 7, column 'time': '2024-02-30 00:00' is not a date",
        ),
        ([*ROWS[:5], f"{TIMES[5]}Z,1"], "no UTC offset, unlike other rows"),
        (hourly("{t:%H:%M} on day {t.day},{v}"), "line 2, column 'time'.* is not a date"),
        (hourly("01/02/2024 {t:%H:%M},{v}", TIMES[:24]), "could be 01 February or 02 January"),
        (hourly("{i}0,{v}"), "counts neither steps nor a known unit"),
        (hourly("{t},{v} MW"), "'0.5 MW' is not a number"),
        ([], "no rows of data"),
    ],
)
def test_faults_are_named(read, rows, message):
    with pytest.raises(InputError, match=message):
        read("time,a", rows).on(DAYS)


def test_a_date_that_a_spreadsheet_grouped_is_no_value(read):
    with pytest.raises(InputError, match="'20,240,715' is not a date"):
        read("Settlement Date,period,a", ['"20,240,715",1,5', '"20,240,715",2,6'])


def test_a_fault_outside_the_horizon_is_only_noted(read):
    series = read("time,a", ROWS[:5] + ROWS[7:])
    assert series.single(horizon("2024-01-13 07:00", 2)).tolist() == [7.5, 8.5]
    assert series.single(horizon("2024-01-13 03:00", 2)).tolist() == [3.5, 4.5]
    assert "a gap from 2024-01-13 05:00" in series.notes[0]
    for start in ("04:30", "05:30", "06:30"):
        with pytest.raises(InputError, match="a gap"):
            series.on(horizon(f"2024-01-13 {start}", 1))


def test_short_gaps_are_filled_on_request(read):
    rows = [*ROWS[:5], *ROWS[7:20], f"{TIMES[20]},", *ROWS[21:]]
    series = read("time,a", rows, fill_gap_minutes=120)
    np.testing.assert_allclose(series.single(DAYS), VALUES)
    assert "interpolated: 3" in series.notes[0]
    with pytest.raises(InputError, match="a gap from"):
        read("time,a", rows, fill_gap_minutes=60).on(DAYS)


def test_hours_that_could_begin_or_end_need_a_setting(read):
    rows = [f"2024-01-13,{hour},{hour}" for hour in (17, 18, 19)]
    with pytest.raises(InputError, match="stamps: start"):
        read("date,hour,a", rows)
    assert read("date,hour,a", rows, stamps="end").start == datetime(2024, 1, 13, 16)
    with pytest.raises(InputError, match="2024-01-13 has more than 24 hours"):
        read("date,hour,a", [f"2024-01-13,{hour},1" for hour in range(25)])


def test_the_resolution_may_change_along_a_file(read):
    times = moments("2025-09-30", 24) + moments("2025-10-01", 96, 15)
    series = read("time,a", hourly("{t},{i}", times))
    assert series.single(horizon("2025-09-30 23:00", 2)).tolist() == [23, 25.5]


def test_series_without_dates(read):
    day = read("hour,a", [f"{hour + 1},{hour}" for hour in range(24)])
    assert day.single(horizon("2030-05-05 22:00", 4)).tolist() == [22, 23, 0, 1]
    night = read("time,a", ["23:00,1", "00:00,2", "01:00,3"])
    assert night.single(horizon("2030-05-05 00:00", 2)).tolist() == [2, 3]
    assert read("a", "1357", step_minutes=30).single(horizon("2030-05-05", 2)).tolist() == [2, 6]
    with pytest.raises(InputError, match="ends early: it has 4 steps and the horizon has 48"):
        read("a", "1357").on(DAYS)
    with pytest.raises(InputError, match="line 4: an empty line"):
        read("a", ["1", "2", "", "4"])


def test_a_workbook_with_dates_and_times_in_separate_cells(tmp_path):
    rows = [[t.date(), time(t.hour), v] for t, v in zip(TIMES, VALUES, strict=True)]
    path = save_workbook(tmp_path, load=[["Load"], ["Date", "Time", 7], *rows])
    assert read_series(path).select(["7"]).single(DAYS).tolist() == VALUES.tolist()


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf(tmp_path, engine):
    path = str(tmp_path / "series.nc")
    variables = {"Load": (("bus", "time"), [VALUES, -VALUES]), "price": ("time", 2 * VALUES)}
    xr.Dataset(variables, {"time": TIMES, "bus": [7, 12]}).to_netcdf(path, engine=engine)
    with pytest.raises(InputError, match=r"'Load'.*`variable`"):
        read_series(path)
    for options, factor in [({"variable": "load", "column": 12}, -1), ({"column": "price"}, 2)]:
        series = read_series(SeriesFile(file=path, **options))
        np.testing.assert_array_equal(series.single(DAYS), factor * VALUES)
    assert read_series(SeriesFile(file=path, column="load")).columns == ("7", "12")


def test_netcdf_with_a_utc_offset(tmp_path):
    hours = xr.Variable("t", np.arange(48), {"units": "hours since 2024-01-13 00:00:00 +01:00"})
    xr.Dataset({"a": ("t", VALUES)}, {"t": hours}).to_netcdf(tmp_path / "a.nc", engine="scipy")
    series = read_series(tmp_path / "a.nc")
    assert (series.start, series.start.hour) == (datetime(2024, 1, 12, 23, tzinfo=UTC), 0)


def test_a_changed_file_is_read_again(tmp_path):
    path = tmp_path / "a.csv"
    for value in (1, 22):
        path.write_text(f"a\n{value}\n")
        assert read_series(path).values == [[value]]


def test_published_files(shared):
    november = horizon("2016-11-01", 720)
    demand = read_series(shared / "data/ontario/PUB_Demand_2016.csv").select(["ontario demand"])
    assert (demand.single(november).min(), demand.single(november).max()) == (11211, 19369)
    for path in [*shared.glob("data/ontario/*.csv"), *shared.glob("data/rts_gmlc/*.csv")]:
        series = read_series(path)
        cells = [line.split(",") for line in path.read_text().splitlines()[-8784:]]
        expected = np.array([row[-len(series.columns) :] for row in cells], dtype=float)
        year = horizon("2016-01-01" if "ontario" in path.parts else "2020-01-01", 8784)
        np.testing.assert_array_equal(series.on(year), expected.T)
        assert len(cells[0]) - len(series.columns) == (2 if "ontario" in path.parts else 4)
        assert not series.notes
