"""Files in the layouts of public downloads are read as they come."""

import io
import zipfile
from datetime import UTC, datetime

import numpy as np
import pytest
from table_files import horizon, moments, save

from experiments import reading
from experiments.downloads import DOWNLOADS, steps_of
from gridnest_data.errors import InputError
from gridnest_data.readers.conversion import converted
from gridnest_data.readers.series import read_series
from gridnest_data.readers.sessions import read_sessions
from gridnest_data.readers.settings import LogFile, SeriesFile

# A day whose date reads two ways, and the days around both clock changes on both continents.
SPANS = {
    "Europe": [("2024-07-02", 1), ("2024-03-30", 3), ("2024-10-27", 1)],
    "America": [("2024-07-02", 1), ("2024-03-09", 3), ("2024-11-03", 1)],
}


def download(folder, name, day="2024-07-02", days=1, **keys):
    """The file, in which each step has its number and a half, and the steps."""
    layout = DOWNLOADS[name]
    steps = steps_of(layout.zone, day, days, layout.minutes)
    path = save(folder, layout.text(steps, np.arange(len(steps)) + 0.5))
    return SeriesFile(file=path, **(keys or layout.keys)), steps


@pytest.mark.parametrize("span", range(3))
@pytest.mark.parametrize("name", [name for name in DOWNLOADS if name != "PVWatts"])
def test_every_step_is_at_its_instant(tmp_path, name, span):
    file, steps = download(tmp_path, name, *SPANS[DOWNLOADS[name].zone.split("/")[0]][span])
    series = read_series(file)
    whole = horizon(steps[0][0].astimezone(UTC).isoformat(), len(steps), DOWNLOADS[name].minutes)
    assert series.zoned and not series.faults()
    np.testing.assert_array_equal(series.single(whole), np.arange(len(steps)) + 0.5)


@pytest.mark.parametrize(
    ("name", "wanted", "factor"),
    [
        *(
            (name, "price", 1)
            for name in ("ENTSO-E", "NYISO, day ahead", "CAISO", "Elexon, portal")
        ),
        ("PVGIS", "power", 1e-6),
        ("PVGIS", "share", 1 / 4000),
        ("PVWatts", "power", 1e-6),
        ("PVWatts", "share", 1 / 4000),
        ("renewables.ninja", "power", 1e-3),
        ("renewables.ninja", "share", 1 / 4000),
    ],
)
def test_units_and_ratings(tmp_path, name, wanted, factor):
    file, _ = download(tmp_path, name)
    series = converted(read_series(file), file, wanted, 1, [])
    np.testing.assert_allclose(series.values[:2, 0], [0.5 * factor, 1.5 * factor])


def test_the_local_times_of_ninja_are_the_same_instants(tmp_path):
    file, _ = download(tmp_path, "renewables.ninja", "2024-10-27", time="local_time")
    assert read_series(file).single(horizon("2024-10-27 02:00Z", 1)) == [4.5]


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("NYISO, day ahead", {"where": {"Name": "NYC"}}, "no row with 'NYC'.*'N.Y.C.'"),
        ("NYISO, day ahead", {"where": {"Zone": "WEST"}}, "no column 'Zone'"),
        ("NYISO, day ahead", {"scale": 1}, "columns 'CAPITL', .* one is needed"),
        ("ERCOT, real time", {"column": "LZ_WEST"}, "where: {Settlement Point Type: 'LZ'}"),
    ],
)
def test_a_choice_that_is_open_or_wrong_is_named(tmp_path, name, keys, message):
    with pytest.raises(InputError, match=message):
        read_series(download(tmp_path, name, **keys)[0]).single(horizon("2024-07-02", 1))


@pytest.mark.parametrize(
    ("name", "keys", "values"),
    [
        ("NYISO, day ahead", {"where": {"ptid": 61761}}, [0.5]),
        ("NYISO, day ahead", {"where": {"NAME": ["west", "n.y.c."]}}, [0.5, 7]),
        ("NYISO, day ahead", {"column": ["Marginal Cost Losses", "WEST"]}, [1.25]),
        ("CAISO", {"where": {"LMP_TYPE": "MCC"}}, [7, 7]),
        ("ENTSO-E", {"column": "Sequence Sequence 2"}, [-1]),
    ],
)
def test_ways_to_choose_rows(tmp_path, name, keys, values):
    assert read_series(download(tmp_path, name, **keys)[0]).values[0].tolist() == values


def test_rows_of_a_log_are_chosen_too(tmp_path):
    rows = [f"{site},2024-01-13 18:00,2024-01-13 19:00,{kwh}" for site, kwh in ("A1", "B2", "a3")]
    path = save(tmp_path, "\n".join(["site,arrival,departure,kwh", *rows]))
    assert read_sessions(LogFile(file=path, where={"site": "B"})).energy_kwh.tolist() == [2]


def test_a_single_quarter_hour_of_ercot(tmp_path):
    header = "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointPrice"
    series = read_series(save(tmp_path, f"{header},DSTFlag\n11/03/2024,2,2,HB_NORTH,19.1,Y\n"))
    assert series.start == datetime(2024, 11, 3, 7, 15, tzinfo=UTC)
    assert series.end_s - series.begin_s == [900]


def test_elexon_meters_energy_by_the_half_hour(tmp_path):
    rows = [f"2023-09-01,{p},09/01/2023 {p // 2 - 1:02}:{p % 2 * 30:02}:00,3" for p in (20, 21)]
    head = "SettlementDate,SettlementPeriod,HalfHourEndTime,Quantity"
    file = SeriesFile(file=save(tmp_path, "\n".join([head, *rows])))
    series = converted(read_series(file), file, "power", 1, [])
    assert series.single(horizon("2023-09-01 08:30Z", 1)) == [6]


def test_the_benchmark_reads_every_file(capsys):
    reading.main(["--days", "1", "--repeats", "1"])
    rows = capsys.readouterr().out.splitlines()
    assert [row.split(" | ")[0][2:] for row in rows[2 : 2 + len(DOWNLOADS)]] == list(DOWNLOADS)


def zipped(folder, **members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(f"{name}.csv", text)
    return save(folder, data.getvalue(), ".zip")


def test_a_zip_of_one_file_or_of_a_file_a_day(tmp_path):
    layout = DOWNLOADS["NYISO, day ahead"]
    days = {
        f"d{d}": layout.text(steps_of(layout.zone, f"2024-07-0{d}", 1, 60), [d] * 24)
        for d in (2, 1)
    }
    series = read_series(SeriesFile(file=zipped(tmp_path, **days), **layout.keys))
    assert series.single(horizon("2024-07-01 23:00", 2)).tolist() == [1, 2]
    assert read_series(zipped(tmp_path, one="a\n5\n")).values == [[5]]
    with pytest.raises(InputError, match=r"'one.csv', 'two.csv', whose first lines differ"):
        read_series(zipped(tmp_path, one="a\n5\n", two="b\n5\n"))


def test_a_typical_year_serves_any_year(tmp_path):
    file, _ = download(tmp_path, "PVWatts", "2023-01-01", 365)
    year = read_series(file)
    assert year.single(horizon("2031-12-31 23:00", 2)).tolist() == [8759.5, 0.5]
    leap = year.single(horizon("2028-02-28", 3, 1440))
    assert leap.tolist() == [58 * 24 + 12, 58 * 24 + 12, 59 * 24 + 12]
    # It is in standard time, so its noon is 13:00 in summer.
    denver = read_series(SeriesFile(file=file.file, timezone="America/Denver"))
    for start in ("2030-07-01 13:00", "2030-07-01 19:00Z"):
        assert denver.single(horizon(start, 1)) == year.single(horizon("2030-07-01 12:00", 1))


@pytest.mark.parametrize(
    ("head", "template"),
    [
        (
            "Latitude (decimal degrees): 45\nmonth,year\n1,2007\n2,2012\ntime(UTC),sky,G",
            "{y}{t:%m%d:%H%M},clear",
        ),
        ("Date (MM/DD/YYYY),Time (HH:MM),G", "{t:%m/%d}/{y},{h:02}:00"),
        ("Date/Time,G", " {t:%m/%d}  {h:02}:00:00"),
        ("Time stamp,G", '"{t:%b} {t.day}, {t:%I:%M %p}"'),
        ("Zeit,G", "{t:%d.%m. %H:%M}"),
    ],
)
def test_spellings_of_a_typical_year(tmp_path, head, template):
    times = enumerate(moments("2023-01-31", 24 * 30))
    rows = [
        template.format(t=t, h=t.hour + 1, y=[2007, 2012, 2005][t.month - 1]) + f",{i}"
        for i, t in times
    ]
    series = read_series(save(tmp_path, "\n".join([head, *rows])))
    assert series.single(horizon("2030-01-31", len(rows))).tolist() == list(range(len(rows)))
    with pytest.raises(InputError, match=r"covers 31 January 00:00 to .* of a typical year"):
        series.single(horizon("2030-06-01", 1))
