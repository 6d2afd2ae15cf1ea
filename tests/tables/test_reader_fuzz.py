"""Damaged files give a result or an InputError. GRIDNEST_FUZZ_RUNS lengthens the run."""

import os
import random

import numpy as np
import pytest
import xarray as xr
from table_files import horizon, moments, save_workbook

from experiments.downloads import DOWNLOADS, steps_of
from gridnest_data.errors import InputError
from gridnest_data.history import whole_days
from gridnest_data.readers.conversion import converted
from gridnest_data.readers.series import read_series
from gridnest_data.readers.sessions import read_sessions
from gridnest_data.readers.settings import LogFile, SeriesFile

RUNS = int(os.environ.get("GRIDNEST_FUZZ_RUNS", "60"))
TIMES = moments("2024-10-26 22:00", 7)
TOKENS = [
    *(bytes([mark]) for mark in b',;\t\n"#.:-/+ZT %(\x00\xff'),
    *b"0 1 24 25 99 9999 1e308 -1 nan 0000-00-00 31/12/99 +14:00 PM hour date Total".split(),
    b"9" * 30,
    "²٣１".encode(),
]
OPTIONS = [
    {},
    {},
    {"timezone": "Europe/Oslo"},
    {"stamps": "end", "normalize": "mean"},
    {"fill_gap_minutes": 200, "step_minutes": 30},
    {"date_order": "ymd", "decimal": ",", "column": "a"},
]
TEMPLATES = {
    "time,a,b": "{t}+02:00,{i}.5,1",
    "Title\nDate;Hour;a": "{t:%d/%m/%Y};{h};{i},5",
    "Year,Month,Day,Period,a": "{t:%Y,%m,%d},{h},{i}",
    "time,bus,a": "{t},7,{i}\n{t},8,1",
    "time,a": "{t:%H:%M},{i}",
    "step,a": "{i},{i}",
    "Start Date,Start Time,end,kwh,power_kw": "{t:%d.%m.%Y,%H:%M},2024-10-27 09:00,{i},7",
}


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 6])):
        at, token = rng.randrange(len(data) + 1), rng.choice(TOKENS)
        kind = rng.random()
        if kind < 0.5:
            data[at : at + rng.choice([0, 1, len(token), 9])] = token
        elif kind < 0.65:
            data = data.replace(data[at : at + rng.randint(1, 3)] or b"0", token)
        elif kind < 0.9:
            lines = data.split(b"\n")
            lines[rng.randrange(len(lines))] = rng.choice([b"", *lines])
            data = bytearray(b"\n".join(lines))
        else:
            del data[at:]
    return bytes(data)


def survives(path, data, read, runs):
    rng = random.Random(0)
    for run in range(runs):
        # A new name, as the file's times may be too coarse to show the change.
        copy = path.with_name(f"damaged{run}")
        copy.write_bytes(damaged(data, rng))
        options = rng.choice(OPTIONS)
        try:
            assert np.isfinite(read(str(copy), options)).all(), copy
        except InputError as error:
            assert str(copy) in str(error)
        copy.unlink()


def as_series(path, options):
    series = read_series(SeriesFile(file=path, **options))
    steps = horizon((series.start or TIMES[0]).isoformat(), 3, 45)
    return [series.on(steps), *(whole_days(series, steps).values[:1] if series.start else ())]


def as_log(path, options):
    shared_keys = {key: options[key] for key in options if key in LogFile.model_fields}
    log = read_sessions(LogFile(file=path, **shared_keys))
    return [log.arrival_hour, log.stay_hours, log.energy_kwh]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("header", TEMPLATES)
def test_damaged_text(tmp_path, header):
    rows = [TEMPLATES[header].format(t=t, h=t.hour + 1, i=i) for i, t in enumerate(TIMES)]
    read = as_log if "kwh" in header else as_series
    survives(tmp_path / "a", "\n".join([header, *rows]).encode(), read, RUNS)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", DOWNLOADS)
def test_damaged_downloads(tmp_path, name):
    layout = DOWNLOADS[name]
    steps = steps_of(layout.zone, "2024-03-31", 1, layout.minutes)[:10]

    text = layout.text(steps, [0.5] * 10)

    def read(path, options):
        file = SeriesFile(file=path, **(options | layout.keys))
        series = converted(read_series(file), file, "price" if "rice" in text else "power", 1, [])
        return series.on(horizon(steps[0][0].isoformat(), 3, 15))

    survives(tmp_path / "a", text.encode(), read, RUNS // 10)


def test_damaged_workbooks(tmp_path):
    save_workbook(tmp_path, load=[["time", "a"], *([t, 1.5] for t in TIMES)])
    (path,) = tmp_path.iterdir()
    survives(path, path.read_bytes(), as_series, RUNS // 4)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_damaged_netcdf(tmp_path, engine):
    path = tmp_path / "a.nc"
    xr.Dataset({"a": ("time", np.ones(7))}, {"time": TIMES}).to_netcdf(path, engine=engine)
    survives(path, path.read_bytes(), as_series, RUNS // 4)
