import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from table_files import moments, save

from gridnest_data.errors import Doubt, InputError
from gridnest_data.readers.conversion import converted, in_celsius
from gridnest_data.readers.remarks import units_in_remarks, zones_in_remarks
from gridnest_data.readers.series import read_series
from gridnest_data.readers.sessions import read_sessions
from gridnest_data.readers.settings import LogFile, SeriesFile, TableFile
from gridnest_data.readers.vehicles import read_vehicles
from gridnest_data.readers.zones import zones_in
from gridnest_data.units import is_unit, units_in_name, without_unit

TIMES = moments("2024-06-01 10:00", 2, 15)


@pytest.fixture
def factor(tmp_path):
    """What a value of 8 in a file of quarter hours is multiplied by, and the notes."""

    def factor(head, wanted, row="{t},8", foot="", **keys):
        text = "\n".join([head, *(row.format(t=t) for t in TIMES), foot])
        file, notes = SeriesFile(file=save(tmp_path, text), **keys), []
        values = converted(read_series(file), file, wanted, 1, notes).values
        return pytest.approx(values[0, 0] / 8), notes

    return factor


NAMES = {
    ("power", 1e-6): "P (W)|pv_w|AC Power [Watt]|PowerW|output in watts|P (Wac)|W",
    ("power", 1e-3): "P (kW)|kWac|pvKW|kWel|Last in kW|load_kw_dc|P [kilowatts]|load (kWh/h)|"
    "PV 5 kWp (kW)|bus18_kW|ActivePowerKW|Load (K W)|Load（ｋＷ）|kW per household",
    ("power", 1): "load|MW|P (MWe)|Load [MWh/h]|Load (north)|Load (FR)|Load [DE]|BHKW|W Texas|"
    "309_WIND_1|Load (1)|wind_2MW|PV 5 kWp|two|WT|G(i)|Megawatt",
    ("power", 1e3): "wind_GW",
    ("power", 4e-6): "Wh|Energy (Wh)|energyWh|E [watt-hours]",
    ("power", 4e-3): "kWh|P_kWh|kWhDelivered|E (kW·h)|Kilowattstunden|kWh/15min|E (kW h)",
    ("power", 2e-3): "KWH/hh (per half hour)",
    ("power", 4): "Load [MWh]|load_gr_mwh|MWHr",
    ("price", 1): "price|EUR/MWh|LBMP ($/MWHr)|price_eur_per_mwh|Price (MWh)|price_gr_mwh|$/MW|"
    "Price [Currency/MWh]|Price (EUR)|Preis [€/MWh] Original|priceGBPperMWh|price_eur_mwh",
    ("price", 1e3): "EUR/kWh|$/kWhr|price per kWh|price_kwh|NOK/kWh|Price (£ per kWh)|usd_kwh",
    ("price", 10): "price [pence/kWh]|c€/kWh|Rp./kWh|snt/kWh|ct pro kWh|p/kWh|ct/kWh|øre/kWh|"
    "¢/kWh|cents per kWh|price_ct_kwh|Eurocent/kWh|Unit rate (p/kWh inc VAT)",
    ("share", 0.01): "CF (%)|solar_pct|PV [percent]",
    ("share", 1): "pv (p.u.)|pv [-]|PV (kW/kWp)|capacity factor",
    ("share", 1e-3): "PV (W/kWp)",
    ("share", 4): "yield (kWh/kWp)",
}


@pytest.mark.parametrize(("wanted", "expected"), NAMES)
def test_spellings_in_a_header(factor, wanted, expected):
    for name in NAMES[wanted, expected].split("|"):
        for spelling in dict.fromkeys(
            [name, name.upper(), name.lower()][: 1 if "FR" in name or "DE" in name else 3]
        ):
            found, notes = factor(f"time,{spelling}", wanted)
            assert found == expected, spelling
            assert bool(notes) == (expected != 1), spelling


@pytest.mark.parametrize(
    ("head", "more"),
    [
        ("time,load\n,kW", {}),
        ("time,load\nUTC,[kW]", {}),
        (",kW\ntime,load", {}),
        ("time,load (kW)\n,kW", {}),
        ("# unit: kW\ntime,load", {}),
        ("Unit,kW\ntime,load", {}),
        ("# All values are in kW.\ntime,load", {}),
        ("# load in kW, price in EUR/MWh\ntime,load", {}),
        ("Hourly demand (kW)\ntime,load", {}),
        ("Demand in kW and prices in EUR/MWh\ntime,load", {}),
        ("time,load", {"foot": "load: metered demand (kW)"}),
        ("time,bus,P (kW)", {"row": "{t},7,8\n{t},9,8"}),
        ("time,value,unit", {"row": "{t},8,kW"}),
        ("time,name,value,Unit", {"row": "{t},a,8,kW\n{t},b,8,MW"}),
    ],
)
def test_places_of_a_unit(factor, head, more):
    found, notes = factor(head, "power", **more)
    assert found == 1e-3 and "multiplied by 0.001 to give MW" in notes[0]


@pytest.mark.parametrize(
    "head",
    [
        "DC System Size (kW),8\nsite,roof\ntime,load",
        "A 5 kW array\ntime,load",
        "time,load_W,load_N",
    ],
)
def test_what_is_no_unit_of_the_column(factor, head):
    assert factor(head, "power", row="{t},8" + ",8" * ("_N" in head)) == (1, [])


def test_a_remark_on_one_column_says_nothing_of_another(factor):
    assert factor("# load in kW\ntime,solar,load", "power", row="{t},8,8", column="solar") == (
        1,
        [],
    )
    with pytest.raises(InputError, match="capacity_mw"):
        factor("# Units: time in UTC, other columns are capacity factors [0-1]\ntime,a", "power")


def test_an_attribute_of_netcdf(tmp_path):
    path = str(tmp_path / "a.nc")
    xr.Dataset({"a": ("time", [8, 8], {"units": "kW"})}, {"time": TIMES}).to_netcdf(
        path, engine="scipy"
    )
    file = SeriesFile(file=path)
    assert converted(read_series(file), file, "power", 1, []).values[0] == [0.008]


def test_the_users_scale_wins_and_is_not_applied_twice(factor):
    assert factor("time,P (kW)", "power", scale=0.001) == (0.001, [])
    found, notes = factor("time,P (kW)", "power", scale=1)
    assert found == 1 and "in place of the 0.001" in notes[0]
    assert factor("time,P (kW)", "share", normalize="peak") == (1 / 8, [])
    assert factor("time,P (hp)", "power", scale=2) == (2, [])
    assert factor("time,CF (%)", "share", row="{t},800%") == (1, [])


@pytest.mark.parametrize(
    ("head", "wanted", "message"),
    [
        *(
            (f"time,{name}", "power", "no unit that can be converted")
            for name in ("P (hp)", "S (kVA)", "G (W/m2)", "P [furlongs]", "P (1000 kW)", "pv_5kW")
        ),
        ("time,meter reading (kWh)", "power", "no unit that can be converted"),
        ("time,a,b\n,furlongs,kW", "power", "'furlongs' by the file's row of units"),
        ("# unit: furlongs\ntime,a", "power", "'furlongs' by the file's remarks"),
        ("time,price (xyz/kWh)", "price", "no unit that can be converted"),
        ("time,gas ($/MMBtu)", "price", "no unit that can be converted"),
        ("time,EUR/MWh", "power", "which is not MW"),
        ("time,CF (%)", "power", "capacity_mw"),
        ("time,Load (MW)", "price", "which is not a price"),
        ("time,Load [MWh]", "price", "which is not a price"),
        ("time,PV (MW)", "share", "normalize: peak"),
        ("time,P (kW)\n,MW", "power", "'kW' by the file's header, but in 'MW' by its row"),
    ],
)
def test_a_unit_that_is_unknown_or_does_not_fit_is_refused(factor, head, wanted, message):
    with pytest.raises(InputError, match=message):
        factor(head, wanted, row="{t},8" + ",8" * (",b" in head))


def test_energy_follows_the_length_of_each_row(tmp_path):
    times = moments("2025-09-30", 24) + moments("2025-10-01", 96, 15)
    file = SeriesFile(file=save(tmp_path, "time,MWh\n" + "".join(f"{t},1\n" for t in times)))
    assert converted(read_series(file), file, "power", 1, []).values[23:25, 0].tolist() == [1, 4]
    file = SeriesFile(file=save(tmp_path, "MWh\n1\n2\n"))
    assert converted(read_series(file), file, "power", 0.5, []).values[:, 0].tolist() == [2, 4]


@pytest.mark.parametrize(
    ("head", "cells"),
    [
        ("energy_wh,power_w", "12500,11000"),
        ("Energy (MWh),Power [MW]", "0.0125,0.011"),
        ("ENERGYWH,POWERKW", "12500,11"),
        ("energy,power\n,,,Wh,W", "12500,11000"),
    ],
)
def test_vehicles_and_logs_in_other_units(tmp_path, head, cells):
    path = save(
        tmp_path, f"bus,arrival,departure,{head}\n" + f"7,{TIMES[0]},2024-06-02 06:00,{cells}\n" * 2
    )
    for found in (read_vehicles(TableFile(file=path)), read_sessions(path)):
        np.testing.assert_allclose([found.energy_kwh[0], found.power_kw[0]], [12.5, 11])


def test_a_log_with_a_scale_a_misfit_or_no_unit(tmp_path):
    def read(name, **keys):
        text = f"start,end,{name}\n{TIMES[0]},{TIMES[1]},12500\n"
        return read_sessions(LogFile(file=save(tmp_path, text), **keys))

    assert read("Energy (Wh)", scale=0.001).energy_kwh == [12.5]
    assert isinstance(read("energy").notes[0], Doubt)
    with pytest.raises(InputError, match="'kW' by the file's header, which is not kWh"):
        read("Energy (kW)")


@given(
    st.lists(st.sampled_from([*"()[]/_ %-+:,019wWhkMp€", "per", "in ", "UTC", "time zone", "min"]))
)
def test_any_text_gives_usable_units_and_zones(parts):
    text = "".join(parts)
    units = units_in_name(text) + units_in_remarks([text], ["p"]).get("p", ())
    assert all(0 < unit.factor < np.inf for unit in units)
    assert len(without_unit(text)) <= len(text) and is_unit(text) in (True, False)
    for zone in zones_in(text) + zones_in_remarks([text], "p"):
        assert zone == "UTC" or len(zone) == len("UTC+01:00")


def celsius(tmp_path, head, row="{t},50", **keys):
    text = "\n".join([head, *(row.format(t=t) for t in TIMES)])
    file, notes = SeriesFile(file=save(tmp_path, text), **keys), []
    return in_celsius(read_series(file), file, notes).values[0, 0], notes


TEMPERATURES = {
    50: "time,T2m|time,temp (°C)|time,Ambient Temperature (C)|time,T [℃]|time,temp_of_roof",
    10: "time,temp (°F)|time,temp_f|time,TempF|time,T [degF]|time,air in Fahrenheit|time,T (F)|"
    "time,temp\n,°F|time,temp\n,F|time,temp\n,degF|time,T (deg F) at 2 m|# units: °F\ntime,temp|"
    "# temp: air at 2 m (degrees Fahrenheit)\ntime,temp|Air temperature in °F\ntime,temp|"
    "time,Temperature ºF|time,temp °F mean",
    -223.15: "time,t2m [K]|time,T (K)|time,temp_K|time,T (kelvin)|time,temp\n,K|time,temp\n,[K]",
}


@pytest.mark.parametrize(("expected", "heads"), TEMPERATURES.items())
def test_temperatures_are_converted_to_celsius(tmp_path, expected, heads):
    found = {head: celsius(tmp_path, head)[0] for head in heads.split("|")}
    assert found == pytest.approx(dict.fromkeys(found, expected))


def test_a_temperature_in_a_column_of_units_or_an_attribute_is_converted(tmp_path):
    assert celsius(tmp_path, "time,value,unit", "{t},50,°F")[0] == pytest.approx(10)
    times = np.array(["2024-01-01T00", "2024-01-01T01"], "datetime64[ns]")
    data = xr.DataArray([273.15, 283.15], {"time": times}, name="t2m", attrs={"units": "K"})
    data.to_netcdf(tmp_path / "t.nc", engine="h5netcdf")
    file = SeriesFile(file=str(tmp_path / "t.nc"))
    assert in_celsius(read_series(file), file, []).values[:, 0] == pytest.approx([0, 10])


@pytest.mark.parametrize(
    ("head", "keys", "message"),
    [
        ("time,load (kW)", {}, "is not °C"),
        ("time,temp (°C)\n,°F", {}, "Keep one unit"),
        ("time,temp", {"normalize": "peak"}, "no meaning"),
    ],
)
def test_what_is_no_temperature_is_refused(tmp_path, head, keys, message):
    with pytest.raises(InputError, match=message):
        celsius(tmp_path, head, **keys)
