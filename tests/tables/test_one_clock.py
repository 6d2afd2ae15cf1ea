from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from table_files import horizon, moments, save

from gridnest_data.clock import offsets_at_instants
from gridnest_data.errors import InputError
from gridnest_data.history import whole_days
from gridnest_data.readers.series import read_series
from gridnest_data.readers.sessions import read_sessions
from gridnest_data.readers.settings import SeriesFile, TableFile
from gridnest_data.readers.vehicles import read_vehicles
from gridnest_data.timeline import common_start, lead_s, with_clock_changes
from stochastic.daily import daily_means

NOON = moments("2024-07-15 12:00", 3)


def series_of(folder, head, row, times=NOON, **keys):
    rows = [row.format(t=t, i=i) for i, t in enumerate(times)]
    return read_series(SeriesFile(file=save(folder, "\n".join([head, *rows])), **keys))


@pytest.mark.parametrize(
    ("head", "row", "hours"),
    [
        ("time,a", "{t},1", None),
        ("Created at 2024-08-01 08:00 UTC\ntime,a", "{t},1", None),
        ("est. time of use,a", "{t},1", None),
        ("DateTimeUTC,a", "{t},1", 0),
        ("time (UTC+1),a", "{t},1", 1),
        ("time [GMT-03:30],a", "{t},1", -3.5),
        ("cet_cest_timestamp,a", "{t},1", 2),
        ("Delivery Start (CET),a", "{t},1", 2),
        ("TIME (EUROPE/LONDON),a", "{t},1", 1),
        ("time (EST),a", "{t},1", -5),
        ("datetime_beginning_ept,a", "{t},1", -4),
        ("date,Hour beginning (Pacific Time),a", "{t:%Y-%m-%d,%H},1", -7),
        ("time,a\nUTC,MW", "{t},1", 0),
        ("time,a", "{t} (CEST),1", 2),
        ("MTU,a", "{t:%d.%m.%Y %H:%M} - {t:%d.%m.%Y %H}:59 (CET/CEST),1", 2),
        ("# timezone: America/New_York\ntime,a", "{t},1", -4),
        ("# All times are in UTC.\ntime,a", "{t},1", 0),
        ("Time zone,UTC+05:30\ntime,a", "{t},1", 5.5),
        ("time,Time Zone,a", "{t},EDT,1", -4),
        ("time,tz,a", "{t},Asia/Tokyo,1", 9),
        ("time,utc_offset,a", "{t},2,1", 2),
    ],
)
def test_places_of_a_zone(tmp_path, head, row, hours):
    series = series_of(tmp_path, head, row)
    assert (series.start.replace(tzinfo=None), series.columns) == (NOON[0], ("a",))
    assert series.start.utcoffset() == (None if hours is None else timedelta(hours=hours))


def test_an_abbreviation_means_what_the_rows_or_the_user_show(tmp_path):
    standard = moments("2024-03-31", 6)
    assert series_of(tmp_path, "time (CET),a", "{t},1", standard).zone == "UTC+01:00"
    prevailing = [t for t in moments("2024-03-10", 6) if t.hour != 2]
    assert series_of(tmp_path, "time (EST),a", "{t},1", prevailing).zone == "America/New_York"
    chosen = series_of(tmp_path, "time (EST),a", "{t},1", timezone="America/New_York")
    assert chosen.start.isoformat() == "2024-07-15T12:00:00-04:00"
    moved = series_of(tmp_path, "time (CET/CEST),a", "{t},1", timezone="Europe/London")
    assert moved.start.isoformat() == "2024-07-15T11:00:00+01:00"


def test_vehicles_and_logs_take_their_zone_from_the_file(tmp_path):
    text = "# time zone: Europe/Oslo\nbus,arrival,departure,energy_kwh,power_kw\n"
    path = save(tmp_path, text + "7,2024-10-26 18:00,2024-10-27 06:00,5,11\n")
    assert read_sessions(path).stay_hours == [13]
    assert horizon("2024-10-26 16:00Z", 1).hours_until(
        read_vehicles(TableFile(file=path)).departure
    ) == [13]


@pytest.mark.parametrize(
    ("attributes", "keys", "start"),
    [
        ({}, {}, "12:00:00+00:00"),
        ({}, {"timezone": "Europe/Oslo"}, "12:00:00+02:00"),
        ({"time_zone": "America/Denver"}, {}, "12:00:00-06:00"),
    ],
)
def test_the_zone_of_netcdf(tmp_path, attributes, keys, start):
    path = str(tmp_path / "a.nc")
    xr.Dataset({"a": ("time", np.ones(3))}, {"time": NOON}, attributes).to_netcdf(
        path, engine="scipy"
    )
    assert read_series(SeriesFile(file=path, **keys)).start.isoformat()[11:] == start


@pytest.mark.parametrize("keys", [{}, {"timezone": "Europe/Berlin"}, {"fill_gap_minutes": 60}])
@pytest.mark.parametrize(
    ("head", "label", "blank"),
    [
        ("time", "{t}", 2),
        ("end", "{end}", 2),
        ("date,hour", "{t:%Y-%m-%d},{h}", 2),
        ("date,hour", "{t:%Y-%m-%d},{h}", 23),
    ],
)
def test_a_skipped_hour_that_is_listed_as_an_empty_row(tmp_path, head, label, blank, keys):
    values = [*range(blank), "", *range(blank, 47)]
    labels = (
        label.format(t=t, end=t + timedelta(hours=1), h=t.hour + 1)
        for t in moments("2024-03-31", 48)
    )
    rows = [f"{label},{value}" for label, value in zip(labels, values, strict=True)]
    series = read_series(SeriesFile(file=save(tmp_path, "\n".join([f"{head},a", *rows])), **keys))
    assert series.single(horizon("2024-03-31", 47)).tolist() == list(range(47))
    assert series.single(horizon("2024-04-01", 1)) == [23]


def test_an_empty_row_on_another_night_is_a_gap(tmp_path):
    rows = [f"{t},{'' if t.hour == 2 else 1}" for t in moments("2024-03-30", 6)]
    with pytest.raises(InputError, match="no value for 2024-03-30 02:00"):
        read_series(save(tmp_path, "\n".join(["time,a", *rows]))).on(horizon("2024-03-30", 6))


@pytest.mark.parametrize("keys", [{}, {"stamps": "end"}])
@pytest.mark.parametrize("layout", ["clock", "stamp", "newest first", "hour", "long", "days"])
def test_a_day_that_ends_with_midnight(tmp_path, layout, keys):
    cells = [(f"2024-01-{15 + i // 24}", (i + 1) % 24, i) for i in range(48)]
    head, row = {
        "clock": ("date,time,a", "{},{:02}:00,{}"),
        "hour": ("date,hour,a", "{},{},{}"),
        "long": ("time,a,bus", "{0} {1:02}:00,{2},7\n{0} {1:02}:00,{2},8"),
    }.get(layout, ("time,a", "{} {:02}:00,{}"))
    rows = [row.format(*own) for own in cells][:: -1 if layout == "newest first" else 1]
    if layout == "days":
        head = "date," + ",".join(f"{hour}:00" for _, hour, _ in cells[:24])
        rows = [",".join(map(str, [cells[i][0], *range(i, i + 24)])) for i in (0, 24)]
    series = read_series(SeriesFile(file=save(tmp_path, "\n".join([head, *rows])), **keys))
    assert series.on(horizon("2024-01-15", 48))[0].tolist() == list(range(48))


def test_a_long_table_sorted_by_label_keeps_its_midnights(tmp_path):
    rows = [f"{t},{bus},{t.hour}" for bus in (7, 8) for t in moments("2024-01-15", 24)]
    series = read_series(save(tmp_path, "\n".join(["time,bus,a", *rows])))
    assert series.on(horizon("2024-01-15", 24)).tolist() == [list(range(24))] * 2


@given(
    st.sampled_from(["Europe/Berlin", "America/Denver", "Australia/Lord_Howe", "America/Havana"]),
    st.sampled_from(
        ["2024-03-09", "2024-03-30", "2024-04-06", "2024-10-05", "2024-10-26", "2024-11-02"]
    ),
    st.sampled_from([30, 60, 150, 1440]),
)
def test_a_daily_profile_follows_the_wall_clock(tmp_path_factory, zone, day, minutes):
    series = series_of(
        tmp_path_factory.getbasetemp(), "time,a", "{t},1", moments(day, 2), timezone=zone
    )
    span = with_clock_changes(
        horizon(series.start.isoformat(), 4500 // minutes, minutes), [series], {}, []
    )
    halves = [span.start + timedelta(minutes=30 * i) for i in range(span.steps * minutes // 30)]
    local = [time.astimezone(ZoneInfo(zone)) for time in halves]
    expected = np.reshape([time.hour for time in local], (span.steps, -1)).mean(axis=1)
    np.testing.assert_allclose(daily_means(np.arange(24), span), expected, atol=1e-9)
    np.testing.assert_allclose(
        daily_means(np.arange(24), span.window(2, 1)), expected[2], atol=1e-9
    )
    offsets_s = offsets_at_instants(zone, np.array([time.timestamp() for time in halves]))
    assert offsets_s.tolist() == [time.utcoffset().total_seconds() for time in local]


def test_a_file_of_one_day_and_a_history_follow_it_too(tmp_path):
    autumn = series_of(
        tmp_path, "time,a", "{t},1", moments("2024-10-27", 2), timezone="Europe/Oslo"
    )
    span = with_clock_changes(horizon("2024-10-27 00:00+02:00", 5), [autumn], {}, [])
    day = series_of(tmp_path, "time,a", "{t:%H:%M},{i}", moments("2024-01-01", 24))
    history = series_of(tmp_path, "time,a", "{t},{t.hour}", moments("2023-01-01", 48))
    assert (
        day.single(span).tolist()
        == whole_days(history, span).values[0, 0].tolist()
        == [0, 1, 2, 2, 3]
    )
    assert replace(span, shifts=()) == with_clock_changes(replace(span, shifts=()), [day], {}, [])


@pytest.mark.parametrize(
    ("logged", "start", "hours"),
    [
        (["01-15T09:00-08:00"], "02-01T00:00Z", -8),
        (["01-15T09:00-08:00", "07-15T09:00-07:00"], "08-01T00:00Z", -7),
        (["07-15T09:00-07:00"], "01-10T00:00-08:00", 0),  # one zone in two seasons
        (["01-15T09:00Z"], "07-01T00:00+01:00", -1),
        (["01-15T09:00"], "07-01T00:00+01:00", 0),
    ],
)
def test_a_log_keeps_its_local_times_of_day(tmp_path, logged, start, hours):
    rows = [f"2023-{time},2023-{time.replace('T09', 'T10')},5" for time in logged]
    log = read_sessions(save(tmp_path, "\n".join(["start,end,kwh", *rows])))
    assert lead_s("log", log.arrivals, horizon(f"2024-{start}", 1), []) == 3600 * hours


def test_a_history_with_offsets_meets_the_horizon_at_the_same_instant(tmp_path):
    history = series_of(tmp_path, "time,a", "{t}-08:00,{t.hour}", moments("2023-01-01", 48))
    assert whole_days(history, horizon("2024-02-01 20:00Z", 1)).values.ravel().tolist() == [12, 12]


@pytest.mark.parametrize(
    ("head", "row", "keys"),
    [
        ("time,a", "{t:%H:%M},{i}", {"timezone": "UTC+02:00"}),
        ("time (CEST),a", "{t:%H:%M},{i}", {}),
        ("time,a", "{t:%H:%M}+02:00,{i}", {}),
    ],
)
def test_a_file_of_one_day_may_have_a_zone(tmp_path, head, row, keys):
    day = series_of(tmp_path, head, row, moments("2024-01-01", 24), **keys)
    assert day.single(horizon("2024-07-01 21:00Z", 2)).tolist() == [23, 0]


def test_two_tables_on_different_clocks_leave_the_start_open(tmp_path):
    def times(offset):
        row = f"7,2024-01-15T18:00{offset},2024-01-16T06:00{offset},5,11"
        path = save(tmp_path, f"bus,arrival,departure,energy_kwh,power_kw\n{row}")
        return read_vehicles(TableFile(file=path)).arrival

    start = datetime(2024, 1, 15, 18)
    with pytest.raises(InputError, match="Give it a UTC offset"):
        common_start([], start, start, {"a": times("Z"), "b": times("+01:00")})
