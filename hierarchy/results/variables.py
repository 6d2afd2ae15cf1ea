"""The dimensions, unit and meaning of each variable of a dispatch's dataset."""

from datetime import datetime, timedelta, timezone
from typing import Any

import numpy as np
import xarray as xr

from gridnest_data.clock import STEP_START
from gridnest_data.horizon import Horizon

_BY_DIMENSIONS: dict[tuple[str, ...], dict[str, tuple[str, str]]] = {
    ("time", "bus"): {
        "price": ("per MWh", "cost of one more unit of load"),
        "reactive_price": ("per Mvarh", "cost of one more unit of reactive load"),
        "voltage": ("pu", "voltage magnitude"),
        "angle": ("degrees", "voltage angle"),
        "p_injection": ("MW", "put into the grid by loads, devices, parent and children"),
        "q_injection": ("Mvar", "put into the grid by loads, devices, parent and children"),
        "load": ("MW", "firm load, outside microgrids"),
    },
    ("bus",): {
        "bus_grid": ("1", "grid"),
        "bus_area": ("1", "transmission area that the bus lies in or under, from 0"),
        "bus_upstream": ("1", "position of the next bus towards the substation, or -1"),
        "bus_distance": ("pu", "impedance from the substation"),
        "voltage_min": ("pu", "lower voltage limit"),
        "voltage_max": ("pu", "upper voltage limit"),
    },
    ("time", "branch"): {
        "flow": ("MW", "active power at the from end"),
        "loading": ("1", "apparent power over rating at the worse end, in an AC power flow"),
    },
    ("branch",): {
        "branch_grid": ("1", "grid"),
        "branch_from": ("1", "bus at the from end"),
        "branch_to": ("1", "bus at the to end"),
        "branch_rating": ("MVA", "rating"),
    },
    ("time", "generator"): {
        "generation": ("MW", "active output"),
        "reactive_generation": ("Mvar", "reactive output"),
        "available": ("MW", "what a renewable plant could give"),
    },
    ("generator",): {
        "generator_grid": ("1", "grid"),
        "generator_bus": ("1", "bus"),
        "generator_kind": ("1", "thermal, renewable or supply"),
    },
    ("time", "storage"): {
        "storage_power": ("MW", "charging less discharging"),
        "storage_energy": ("MWh", "stored at the end of the step"),
    },
    ("storage",): {"storage_grid": ("1", "grid"), "storage_bus": ("1", "bus")},
    ("time", "microgrid"): {
        "microgrid_demand": ("MW", "net power drawn from the grid"),
        "shed": ("MW", "load and charging that is not served"),
        "microgrid_min": ("MW", "least demand without shedding"),
        "microgrid_max": ("MW", "most demand"),
        "microgrid_base": ("MW", "load less solar, without vehicles and batteries"),
        "microgrid_uncontrolled": ("MW", "demand if vehicles charged on arrival"),
        "charging": ("MW", "net power to vehicles"),
        "charging_min": ("MW", "least power to vehicles"),
        "charging_max": ("MW", "most power to vehicles"),
        "uncontrolled_charging": ("MW", "power to vehicles if they charged on arrival"),
        "charging_energy_min": ("MWh", "least energy to vehicles by the end of the step"),
        "charging_energy_max": ("MWh", "most energy to vehicles by the end of the step"),
        "microgrid_solar": ("MW", "solar power that is used or exported"),
        "microgrid_curtailed": ("MW", "solar power that is curtailed"),
        "microgrid_battery": ("MW", "home batteries' charging less discharging"),
        "undelivered": ("MW", "cleared charging that no vehicle can take"),
    },
    ("microgrid",): {"microgrid_grid": ("1", "grid"), "microgrid_bus": ("1", "bus")},
    ("time", "vehicle"): {"vehicle_power": ("MW", "power drawn by a known vehicle")},
    ("time", "aggregator"): {"aggregator_demand": ("MW", "power drawn by an aggregator")},
    ("aggregator",): {"aggregator_grid": ("1", "grid"), "aggregator_bus": ("1", "bus")},
    ("time", "dc_line_end"): {"dc_line_power": ("MW", "taken from the grid by a DC line")},
    ("dc_line_end",): {"dc_line_end_grid": ("1", "grid"), "dc_line_end_bus": ("1", "bus")},
    ("grid",): {
        "grid_parent": ("1", "parent grid"),
        "grid_tier": ("1", "grids above this one"),
        "grid_at_bus": ("1", "bus of the parent that feeds it"),
        "grid_model": ("1", "flow model"),
    },
    ("round",): {
        "primal_residual": ("relative", "worst primal residual over all levels"),
        "dual_residual": ("relative", "worst dual residual over all levels"),
        "round_cost": ("currency", "cost over the horizon"),
        "inner_rounds": ("1", "inner rounds of the slowest branch"),
    },
    ("time", "round"): {"round_price": ("per MWh", "mean price over the top-level boundaries")},
}
VARIABLES = {
    name: (dimensions, *described)
    for dimensions, group in _BY_DIMENSIONS.items()
    for name, described in group.items()
}


def time_axes(times: Any, offset: timedelta | None) -> dict[str, xr.Variable]:
    """The steps' starts on a clock with this UTC offset, and in UTC if that is known.

    netCDF tools take any time for UTC, so `time` says that it is not.
    """
    if offset is None:
        comment = "Local time, with no single known UTC offset. Do not take it for UTC."
        return {"time": xr.Variable("time", times, {"long_name": STEP_START, "comment": comment})}
    zone = timezone(offset)
    local = {
        "long_name": STEP_START,
        "utc_offset": f"{datetime(2000, 1, 1, tzinfo=zone):%z}",
        "comment": f"On the clock {zone} throughout. See time_utc.",
    }
    utc = {"long_name": f"{STEP_START} in UTC", "standard_name": "time", "utc_offset": "+0000"}
    return {
        "time": xr.Variable("time", times, local),
        "time_utc": xr.Variable("time", times - np.timedelta64(offset), utc),
    }


def labelled(arrays: dict[str, Any], horizon: Horizon) -> xr.Dataset:
    """A dataset of `VARIABLES`, given as (item, step), and of their dimensions' labels.

    What only describes an item, such as its grid, becomes a coordinate.
    """
    variables: dict[str, xr.Variable] = {}
    start = np.datetime64(horizon.start.replace(tzinfo=None), "us")
    elapsed_us = np.round(np.arange(horizon.steps) * horizon.step_minutes * 60e6)
    times = (start + elapsed_us.astype("m8[us]")).astype("M8[ns]")
    coordinates = time_axes(times, horizon.start.utcoffset())
    for name, values in arrays.items():
        dimensions, unit, meaning = VARIABLES.get(name, ((name,), "1", name))
        is_result = len(dimensions) > 1 or (dimensions == ("round",) and name != "round")
        variable = xr.Variable(
            dimensions, np.asarray(values).T, {"units": unit, "long_name": meaning}
        )
        (variables if is_result else coordinates)[name] = variable
    return xr.Dataset(variables, coordinates, {"step_minutes": horizon.step_minutes})
