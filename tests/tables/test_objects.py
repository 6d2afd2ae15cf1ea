"""Arrays, frames and labelled arrays, as the readers of files see them."""

from datetime import datetime, time

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from gridnest_data.horizon import Horizon
from hierarchy import InputError
from hierarchy.config import load_settings
from hierarchy.config.objects import topology_data
from hierarchy.topology.series import open_series, series_in

HOURS = pd.date_range("2025-01-15", periods=3, freq="h")
VALUES = [10.0, 20.5, 1.234]


def settings_of(data):
    return load_settings(topology={"file": "case9", "price": data}).topology.price


def on_hours(data, wanted="price", start=datetime(2025, 1, 15)):
    horizon = Horizon(start, 3, 60)
    return series_in(wanted, settings_of(data), horizon, []).on(horizon)


@pytest.mark.parametrize(
    "data",
    [
        np.array(VALUES),
        np.array(VALUES, np.float32)[:, None],
        pd.Index(VALUES),
        pd.Series(VALUES, [7, 8, 9], dtype=object),
        pd.Series(VALUES, HOURS, dtype="Float64")[::-1],
        pd.Series(VALUES, HOURS.to_period()),
        pd.Series(VALUES, HOURS.astype(str)),
        pd.Series(VALUES, [time(0), time(1), time(2)]),
        pd.Series(VALUES, pd.Index([1, 2, 3], name="hour")),
        pd.Series(VALUES, HOURS, name="ct/kWh") / 10,
        pd.Series(VALUES, pd.MultiIndex.from_product([HOURS, [5]], names=[None, "bus"])),
        pd.DataFrame({"when": HOURS, 5: VALUES}, index=[0, 4, 8]),
        {"file": pd.DataFrame({"a": 1, "b": VALUES}, HOURS), "column": "b"},
        {"file": pd.Series(VALUES, HOURS + pd.Timedelta("1h")), "stamps": "end"},
        {"file": np.repeat(VALUES, 4), "step_minutes": 15},
        xr.DataArray(VALUES),
        xr.DataArray(np.divide(VALUES, 1000), {"valid": HOURS}, attrs={"units": "EUR/kWh"}),
        xr.DataArray([VALUES], {"bus": [5], "time": HOURS}),
        xr.DataArray(VALUES, {"at": ("n", HOURS)}, dims="n"),
    ],
)
def test_every_form_gives_the_same_prices(data):
    assert on_hours(data) == pytest.approx(np.array([VALUES]), rel=1e-12)


@given(
    st.lists(st.lists(st.floats(-1e12, 1e12), min_size=2, max_size=2), min_size=1, max_size=6),
    st.sampled_from([[18, 33], [0, 1], ["a;b", 'c,"d"'], ["1.1", "Süd 2"]]),
    st.sampled_from([None, "naive", "UTC", "America/New_York"]),
)
def test_numbers_and_labels_arrive_as_they_are(rows, columns, zone):
    frame = pd.DataFrame(rows, columns=columns)
    if zone:
        tz = None if zone == "naive" else zone
        frame.index = pd.date_range("2025-11-02", periods=len(rows), freq="h", tz=tz)
    series = open_series(settings_of(frame))
    assert series.columns == tuple(map(str, columns))
    np.testing.assert_allclose(series.values, rows, rtol=1e-15)
    if zone:
        assert series.begin_s.tolist() == [moment.timestamp() for moment in frame.index]


def test_a_zone_is_kept_by_name_so_that_its_clock_changes_are_known():
    series = open_series(settings_of(pd.Series(VALUES, HOURS.tz_localize("Europe/Oslo"))))
    assert (series.zone, series.start.isoformat()) == ("Europe/Oslo", "2025-01-15T00:00:00+01:00")


def test_a_data_array_has_the_zone_of_its_attributes_or_of_its_file(tmp_path):
    array = xr.DataArray(VALUES, {"time": HOURS}, name="price")
    assert open_series(settings_of(array)).start == HOURS[0]
    array.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    loaded = xr.load_dataarray(tmp_path / "a.nc", engine="h5netcdf")
    assert open_series(settings_of(loaded)).start == HOURS[0].tz_localize("UTC")
    array["time"].attrs["utc_offset"] = "+0200"  # as in a result
    assert open_series(settings_of(array)).start.isoformat() == "2025-01-15T00:00:00+02:00"


def test_an_object_that_grids_share_is_one_file():
    child = {"file": "case33bw", "price": np.ones(3)}
    first, second = topology_data({"children": [child, child]})["children"]
    assert first["price"]["file"] is second["price"]["file"]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (np.ones((3, 2)), "pandas.DataFrame(array, columns=...)"),
        (np.ones(0), "is empty"),
        (np.ones(2), "it has 2 steps and the horizon has 3"),
        (np.array([1, np.inf, 1]), "row 1, column 'value': 'inf' is not a number"),
        (np.array([1, 1j, 1]), "is not a number"),
        (np.ma.masked_equal([1, 2, 3], 2), "a gap"),
        (np.broadcast_to(1.0, 10**8), "past the limit"),
        (pd.Series([1, np.nan, 2, 3]).dropna(), "a gap from step 2"),
        (pd.Series(VALUES).sort_values(), "out of order"),
        (pd.Series(VALUES, [0, 0.5, 1]), "no time or step"),
        (pd.Series(VALUES, pd.Index([1, 2, 3], name="bus")), "no time or step"),
        (pd.Series(VALUES, HOURS - HOURS[0]), "holds durations"),
        (pd.Series(VALUES, HOURS.insert(1, pd.NaT)[:3]), "row 1, column 'time'"),
        (pd.Series(1, HOURS[[0, 1, 1, 2]]), "rows 1 and 2: duplicate time"),
        (pd.DataFrame({("a", "b"): VALUES}), "2 levels of column labels"),
        (xr.DataArray(np.ones((3, 2)), {"time": HOURS}, ("time", "bus")), "has no labels"),
        (xr.DataArray(np.ones((3, 2, 2)), dims=("time", "x", "y")), "Select or average"),
        (xr.DataArray(VALUES, attrs={"units": "hp"}), "no unit that can be converted"),
    ],
)
def test_doubtful_data_is_refused(data, words):
    with pytest.raises(InputError, match=r"^<topology\.price>") as error:
        on_hours(data)
    assert words in str(error.value)
