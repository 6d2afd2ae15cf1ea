"""Made-up files in the layouts that operators and weather services publish.

Each function takes the steps, as pairs of local date-times, and a value for each.
"""

from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

Steps = Sequence[tuple[datetime, datetime]]
Values = Sequence[float]


def steps_of(zone: str, first_day: str, days: int, minutes: int) -> Steps:
    """Whole days on the clock of `zone`."""
    local, step = ZoneInfo(zone), timedelta(minutes=minutes)
    start = datetime.fromisoformat(first_day).replace(tzinfo=local)
    first, last = (time.astimezone(UTC) for time in (start, start + timedelta(days=days)))
    edges = [(first + i * step).astimezone(local) for i in range((last - first) // step + 1)]
    return list(pairwise(edges))


def _quoted(*cells: object) -> str:
    return ",".join(f'"{cell}"' for cell in cells)


def entsoe_earlier(steps: Steps, values: Values) -> Iterable[str]:
    yield _quoted("MTU (CET/CEST)", "Day-ahead Price [EUR/MWh]", "Currency", "BZN|DE-LU")
    length = steps[0][1] - steps[0][0]
    for (start, end), value in zip(steps, values, strict=True):
        wall, cells = start.replace(tzinfo=None), (value, "EUR")
        while wall < end.replace(tzinfo=None) or cells[1]:  # it lists the skipped hour too
            yield _quoted(f"{wall:%d.%m.%Y %H:%M} - {wall + length:%d.%m.%Y %H:%M}", *cells)
            wall, cells = wall + length, ("", "")  # type: ignore[assignment]


def entsoe(steps: Steps, values: Values) -> Iterable[str]:
    names = "Day-ahead Price (EUR/MWh)", "Intraday Period (CET/CEST)", "Intraday Price (EUR/MWh)"
    yield _quoted("MTU (CET/CEST)", "Area", "Sequence", *names)
    for (start, end), value in zip(steps, values, strict=True):
        form = "%d/%m/%Y %H:%M:%S" + " (%Z)" * (start.utcoffset() != end.utcoffset())
        for sequence, own in ((1, value), (2, -1)):
            span = f"{start:{form}} - {end:{form}}"
            yield _quoted(span, "BZN|DE-LU", f"Sequence Sequence {sequence}", own, "", "")


def entsoe_library(steps: Steps, values: Values) -> Iterable[str]:
    yield "DateTime(UTC)\tResolutionCode\tAreaCode\tAreaMapCode\tTotalLoad[MW]\tUpdateTime(UTC)"
    for area in ("FR", "NL", "NO1"):
        for (start, _), value in zip(steps, values, strict=True):
            time, own = f"{start.astimezone(UTC):%Y-%m-%d %H:%M:%S}", value if area == "NL" else 7
            yield f"{time}\tPT15M\t10Y{area}---L\t{area}\t{own}\t2025-02-03 04:05:06"


_ZONES = {"CAPITL": 61757, "LONGIL": 61762, "N.Y.C.": 61761, "NORTH": 61755, "WEST": 61752}


def nyiso_prices(steps: Steps, values: Values) -> Iterable[str]:
    parts = "Marginal Cost Losses ($/MWHr)", "Marginal Cost Congestion ($/MWHr)"
    yield _quoted("Time Stamp", "Name", "PTID", "LBMP ($/MWHr)", *parts)
    is_real_time = steps[0][1] - steps[0][0] < timedelta(hours=1)
    for (start, end), value in zip(steps, values, strict=True):
        time = f"{end:%m/%d/%Y %H:%M:%S}" if is_real_time else f"{start:%m/%d/%Y %H:%M}"
        for name, number in _ZONES.items():
            yield f'"{time}","{name}",{number},{value if name == "N.Y.C." else 7},1.25,-0.5'


def nyiso_load(steps: Steps, values: Values) -> Iterable[str]:
    yield _quoted("Time Stamp", "Time Zone", "Name", "PTID", "Load")
    for (start, _), value in zip(steps, values, strict=True):
        time = f'"{start:%m/%d/%Y %H:%M:%S}","{start:%Z}"'
        for name, number in _ZONES.items():
            yield f'{time},"{name}",{number},{value if name == "N.Y.C." else 7}'


def caiso(steps: Steps, values: Values) -> Iterable[str]:
    yield (
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,NODE_ID_XML,NODE_ID,"
        "NODE,MARKET_RUN_ID,LMP_TYPE,XML_DATA_ITEM,PNODE_RESMRID,GRP_TYPE,POS,MW,GROUP"
    )
    rows = list(zip(steps, values, strict=True))
    for group, (kind, item) in enumerate({"MCC": "LMP_CONG_PRC", "LMP": "LMP_PRC"}.items()):
        for node in ("TH_NP15_GEN-APND", "TH_SP15_GEN-APND"):
            for (start, end), value in rows[1::2] + rows[::2]:  # it comes in no order
                span = ",".join(
                    f"{t.astimezone(UTC):%Y-%m-%dT%H:%M:%S}-00:00" for t in (start, end)
                )
                own = value if kind == "LMP" and "NP15" in node else 7
                yield (
                    f"{span},{start:%Y-%m-%d},{start.hour + 1},0,{node},{node},{node},DAM,{kind},"
                    f"{item},{node},ALL_APNODES,0,{own},{group + 1}"
                )


def ercot_day_ahead(steps: Steps, values: Values) -> Iterable[str]:
    yield "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag"
    for (start, _), value in zip(steps, values, strict=True):
        for point, own in (("HB_HOUSTON", 7), ("HB_NORTH", value), ("LZ_WEST", 7)):
            yield f"{start:%m/%d/%Y},{start.hour + 1:02}:00,{point}, {own},{'NY'[start.fold]}"


def ercot_real_time(steps: Steps, values: Values) -> Iterable[str]:
    yield (
        "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Settlement Point Name,"
        "Settlement Point Type,Settlement Point Price"
    )
    for (start, _), value in zip(steps, values, strict=True):
        time = f"{start:%m/%d/%Y},{start.hour + 1},{start.minute // 15 + 1},{'NY'[start.fold]}"
        yield from (f"{time},HB_NORTH,HU,{value}", f"{time},LZ_WEST,LZ,7", f"{time},LZ_WEST,LZEW,8")


def _period(start: datetime) -> int:
    return (
        1 + round(start.timestamp() - start.replace(hour=0, minute=0, fold=0).timestamp()) // 1800
    )


def elexon(steps: Steps, values: Values) -> Iterable[str]:
    yield "Dataset,PublishTime,StartTime,SettlementDate,SettlementPeriod,FuelType,Generation"
    for (start, end), value in reversed(list(zip(steps, values, strict=True))):
        times = ",".join(f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}" for time in (end, start))
        for fuel, own in (("CCGT", 7), ("WIND", value)):
            yield f"FUELHH,{times},{start:%Y-%m-%d},{_period(start)},{fuel},{own}"


def elexon_portal(steps: Steps, values: Values) -> Iterable[str]:
    yield "Settlement Date,Settlement Period,System Sell Price(£/MWh),Net Imbalance Volume(MWh)"
    for (start, _), value in zip(steps, values, strict=True):
        yield f"{start:%d/%m/%Y},{_period(start)},{value},-45.5"


def elexon_earlier(steps: Steps, values: Values) -> Iterable[str]:
    yield "HDR,SYSTEM BUY SELL DATA"
    for (start, _), value in zip(steps, values, strict=True):
        yield f"SSB,{start:%Y%m%d},{_period(start)},{value},14.2,F,N,NULL,-452.6853"
    yield f"FTR,{len(steps)}"


def pvgis(steps: Steps, values: Values) -> Iterable[str]:
    yield from ("Latitude (decimal degrees):\t50.000", "Longitude (decimal degrees):\t10.000")
    yield from ("Radiation database:\tPVGIS-SARAH3", "", "", "Slope: 35 deg. ", "Azimuth: 0 deg. ")
    yield from ("Nominal power of the PV system (c-Si) (kWp):\t4.0", "System losses (%):\t14.0")
    yield "time,P,G(i),H_sun,T2m,WS10m,Int"
    for (start, _), value in zip(steps, values, strict=True):
        yield f"{start.astimezone(UTC):%Y%m%d:%H%M},{value},350.2,13.5,6.1,2.2,0.0"
    yield from ("", "P: PV system power (W)", "G(i): Global irradiance (plane of the array) (W/m2)")
    yield from ("H_sun: Sun height (degree)", "T2m: 2-m air temperature (degree Celsius)")
    yield from ("Int: 1 means reconstructed", "", "", "PVGIS (c) European Union, 2001-2025")


def pvwatts(steps: Steps, values: Values) -> Iterable[str]:
    yield _quoted("PVWatts Hourly PV Performance Data")
    yield from (_quoted("Location", "DENVER, CO"), _quoted("Latitude (DD)", 39.73))
    yield from (_quoted("DC System Size (kW)", 4), _quoted("Monthly Irradiance Loss (%)", ""))
    yield from (_quoted("", f"{datetime(2001, month, 1):%b}", 0) for month in range(1, 13))
    others = "Beam Irradiance (W/m2)", "Ambient Temperature (C)", "Albedo", "DC Array Output (W)"
    yield from ("", _quoted("Month", "Day", "Hour", *others, "AC System Output (W)"))
    for (start, _), value in zip(steps, values, strict=True):
        yield _quoted(start.month, start.day, start.hour, 795, 15.6, 0.27, 3974.882, value)
    yield _quoted("Totals", "", "", 1, 2, 3, 4, 5)


def ninja(steps: Steps, values: Values) -> Iterable[str]:
    zone = steps[0][0].tzinfo
    yield "# Renewables.ninja Solar PV (Point API) - 52.5, 13.4 - Version: 1.3 (using GSEE v0.3.1)"
    yield f"# Units: time in UTC, local_time in {zone}, electricity in kW, temperature in deg C"
    yield (
        f'# {{"units": {{"time": "UTC", "local_time": "{zone}", "electricity": "kW"}}, '
        '"params": {"lat": "52.5", "capacity": "4000", "system_loss": "0.1"}}'
    )
    yield "time,local_time,electricity,temperature"
    for (start, _), value in zip(steps, values, strict=True):
        yield f"{start.astimezone(UTC):%Y-%m-%d %H:%M},{start:%Y-%m-%d %H:%M},{value},3.141"


class Download(NamedTuple):
    lines: Callable[[Steps, Values], Iterable[str]]
    zone: str
    minutes: int
    keys: dict[str, Any]  # beside `file`

    def text(self, steps: Steps, values: Values) -> str:
        return "\n".join(self.lines(steps, values)) + "\n"


_BERLIN, _LONDON, _NEW_YORK = "Europe/Berlin", "Europe/London", "America/New_York"
_CITY = {"where": {"Name": "N.Y.C."}}
DOWNLOADS = {
    "ENTSO-E, earlier": Download(entsoe_earlier, _BERLIN, 60, {}),
    "ENTSO-E, earlier, quarters": Download(entsoe_earlier, _BERLIN, 15, {}),
    "ENTSO-E": Download(entsoe, _BERLIN, 15, {"where": {"Sequence": "Sequence Sequence 1"}}),
    "ENTSO-E, file library": Download(
        entsoe_library, _BERLIN, 15, {"where": {"AreaMapCode": "NL"}}
    ),
    "NYISO, day ahead": Download(nyiso_prices, _NEW_YORK, 60, _CITY),
    "NYISO, real time": Download(nyiso_prices, _NEW_YORK, 5, _CITY),
    "NYISO, load": Download(nyiso_load, _NEW_YORK, 5, {"column": "N.Y.C."}),
    "CAISO": Download(caiso, "America/Los_Angeles", 60, {"where": {"NODE": "TH_NP15_GEN-APND"}}),
    "ERCOT, day ahead": Download(ercot_day_ahead, "America/Chicago", 60, {"column": "HB_NORTH"}),
    "ERCOT, real time": Download(
        ercot_real_time, "America/Chicago", 15, {"where": {"Settlement Point Name": "HB_NORTH"}}
    ),
    "Elexon": Download(elexon, _LONDON, 30, {"where": {"FuelType": "WIND"}}),
    "Elexon, portal": Download(elexon_portal, _LONDON, 30, {"column": "System Sell Price"}),
    "Elexon, earlier": Download(elexon_earlier, _LONDON, 30, {"column": "column 4"}),
    "PVGIS": Download(pvgis, _BERLIN, 60, {}),
    "PVWatts": Download(pvwatts, "Etc/GMT+7", 60, {}),
    "renewables.ninja": Download(ninja, _BERLIN, 60, {}),
}
