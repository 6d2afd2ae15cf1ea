"""Results for the report's tests."""

import json

import numpy as np
import xarray as xr

# Markup, a formula for Plotly and one for a spreadsheet, within the 100 characters of a name.
NAME = '=1+1 <img src=x onerror="window.ran=1"> $a$ %{x} <b>&amp;'

TOPOLOGY = {
    "file": "case9",
    "load_profile": [1.0, 0.9, 0.7, 0.6],
    "storage": [{"bus": 5, "power_mw": 10, "energy_mwh": 40}],
    "renewables": [{"bus": 7, "profile": [5, 10, 20, 0]}],
    "children": [
        {
            "name": NAME,
            "file": "case33bw",
            "at_bus": 7,
            "load_profile": [0.8, 0.7, 0.6, 0.5],
            "vehicles": "known.csv",
        }
    ],
}
VEHICLES = (
    "bus,arrival,departure,energy_kwh,power_kw\n"
    "18,2025-01-15T18:00,2025-01-15T22:00,10,7\n"
    "25,2025-01-15T19:00,2025-01-15T22:00,14,7\n"
)


def save_topology(folder):
    (folder / "topology").mkdir()
    (folder / "topology" / "mine.yaml").write_text(json.dumps(TOPOLOGY))
    (folder / "topology" / "known.csv").write_text(VEHICLES)


def with_feeders(result, count):
    """A synthetic result, in which the only feeder is there `count` times with other values."""
    top, rng = result["grid"].values[0], np.random.default_rng(0)
    rows, copies = {}, {}
    for dimension in ("grid", "bus", "branch", "microgrid", "vehicle", "participant"):
        is_fed = np.array([NAME in label for label in result[dimension].values.tolist()])
        fed, rest = np.flatnonzero(is_fed), np.flatnonzero(~is_fed)
        rows[dimension] = np.r_[rest, np.tile(fed, count)]
        copies[dimension] = np.r_[0 * rest, np.repeat(np.arange(count), len(fed))]
    variables = {}
    for name, variable in result.variables.items():
        variable = variable.isel(rows, missing_dims="ignore")
        if (copy := copies.get(variable.dims[-1])) is not None:
            values = variable.values
            if name == "bus_upstream":
                size = (result["bus_grid"].values != top).sum()
                values = np.where(values < 0, -1, values + size * copy)
            elif values.dtype.kind in "OU":
                pairs = zip(values.tolist(), copy.tolist(), strict=True)
                values = np.array([text.replace(NAME, f"feeder{n}") for text, n in pairs])
            elif name in result.data_vars:
                values = values * rng.uniform(0.99, 1.01, count)[copy]
            variable = xr.Variable(variable.dims, values, variable.attrs)
        variables[name] = variable
    return xr.Dataset(variables, attrs=result.attrs)
