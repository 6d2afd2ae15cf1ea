"""What well-known downloads mean but do not say, by the names of their columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from gridnest_data.names import stem


@dataclass(frozen=True)
class Publisher:
    """Columns are named as `cells.stem` gives them. The user's keys outrank all of this."""

    name: str = ""
    marks: tuple[str, ...] = ()  # patterns, each of which some column must match
    remark: str = ""  # a pattern that some title or legend must match
    zone: str | None = None
    date_order: str | None = None  # of the first of `marks`
    values: tuple[str, ...] = ()  # the column to take if the user names none
    labels: tuple[str, ...] = ()  # the column that says whose value a row holds
    ignored: tuple[str, ...] = ()  # columns that only look like the time
    unitless: tuple[str, ...] = ()  # columns whose name is not their unit
    unit: str = ""  # of `values`, where the file does not state it
    rows: tuple[str, str] | None = None  # the column and value to keep if the user names none


ENTSOE = Publisher("ENTSO-E", ("mtu",), date_order="dmy", values=("dayaheadprice",))
ENTSOE_LIBRARY = Publisher(
    "ENTSO-E",
    ("datetime", "resolutioncode"),
    zone="UTC",
    values=("price", "totalload", "totalloadvalue", "actualgenerationoutput"),
)
NYISO = Publisher(
    "NYISO",
    ("timestamp", "ptid|fuelcategory|nyiso"),
    zone="America/New_York",
    date_order="mdy",
    values=("lbmp", "load", "integratedload", "genmw"),
    labels=("name", "fuelcategory"),
)
CAISO = Publisher(
    "CAISO",
    ("intervalstarttimegmt", "xmldataitem|lmptype|marketrunid"),
    values=("mw", "value", "prc", "lmpprc"),
    labels=("node", "tacareaname", "tradinghub"),
    unitless=("mw",),
    rows=("lmptype", "LMP"),
)
ERCOT = Publisher(
    "ERCOT",
    (
        "deliverydate|operday|scedtimestamp",
        "dstflag|repeatedhourflag|settlementpoint(name|price)?|deliveryinterval",
    ),
    zone="America/Chicago",
    date_order="mdy",
    values=("settlementpointprice", "lmp"),
    labels=("settlementpointname", "settlementpoint", "busname"),
)
ELEXON = Publisher(
    "Elexon",
    ("settlementdate", "settlementperiod"),
    zone="Europe/London",
    date_order="dmy",
    labels=("fueltype", "bmunit", "dataprovider", "psrtype"),
)
ELEXON_METERED = replace(
    ELEXON,
    marks=(*ELEXON.marks, "halfhourendtime"),
    ignored=("halfhourendtime",),
    values=("quantity",),
    unit="MWh",
)
PVGIS = Publisher(
    "PVGIS",
    ("time",),
    remark=r"pvgis|latitude \(decimal degrees\)",
    zone="UTC",
    values=("p",),
    unit="W",
)
PVWATTS = Publisher(
    "PVWatts", ("month", "day", "hour", "acsystemoutput"), values=("acsystemoutput",)
)
NINJA = Publisher("renewables.ninja", ("time", "localtime", "electricity"), values=("electricity",))
_PUBLISHERS = (
    *(ENTSOE, ENTSOE_LIBRARY, NYISO, CAISO, ERCOT, ELEXON_METERED, ELEXON),
    *(PVGIS, PVWATTS, NINJA),
)


def publisher_of(columns: Sequence[str], remarks: Sequence[str]) -> Publisher:
    """One that says nothing, if the file is from none of them."""
    names, said = "\n".join(map(stem, columns[:100])), "\n".join(remarks).lower()
    for publisher in _PUBLISHERS:
        marks = (re.search(f"(?m)^(?:{mark})$", names) for mark in publisher.marks)
        if all(marks) and re.search(publisher.remark, said):
            return publisher
    return Publisher()
