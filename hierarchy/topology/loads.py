"""A grid's load in each step."""

from dataclasses import dataclass, replace

import numpy as np

from gridnest_data.arrays import Floats, Ints
from gridnest_data.horizon import Horizon
from gridnest_data.readers.conversion import converted, states_power
from gridnest_data.units import without_unit
from hierarchy.errors import InputError
from hierarchy.grid.network import Network
from hierarchy.settings.topology import GridSettings, LoadFile
from hierarchy.topology.buses import bus_positions, find_bus, some
from hierarchy.topology.series import doubt_size, open_series, per_step, require_non_negative
from stochastic.daily import daily_means

# An assumed winter weekday by hour from midnight, as a share of its peak at 18:00.
RESIDENTIAL_DAY = (
    *(0.63, 0.57, 0.54, 0.52, 0.53, 0.57, 0.66, 0.78, 0.84, 0.84, 0.83, 0.82),
    *(0.82, 0.81, 0.80, 0.82, 0.88, 0.96, 1.00, 0.99, 0.96, 0.91, 0.83, 0.73),
)
_LARGEST_FACTOR = 10.0  # a file with more, and no stated unit, is probably in MW
_USUAL_FACTOR = 2.0  # more gets a note
_WHICH_UNIT = (
    "Beside `file`, add `unit: mw` if it is that load itself, `normalize: peak` to take only its "
    "shape, or else `unit: factor`."
)


@dataclass(frozen=True, eq=False)
class Load:
    """Arrays are (bus, step). A child inherits the factor of the bus that it hangs on."""

    factor: Floats
    mw: Floats
    mvar: Floats
    peak_mw: Floats  # (bus,): sizes the households


def grid_load(
    spec: GridSettings, network: Network, inherited: Floats, horizon: Horizon, notes: list[str]
) -> Load:
    """The file's load times the grid's own profile, or else the (step,) factors `inherited`."""
    buses, profile = network.buses, spec.load_profile
    if isinstance(profile, LoadFile):
        return _from_file(profile, network, inherited, horizon, notes)
    if profile is None:
        factor = inherited
    elif isinstance(profile, str):
        factor = daily_means(np.array(RESIDENTIAL_DAY), horizon)
    else:
        factor = per_step(profile, horizon, f"{spec.name}: load_profile", notes)
        if factor.max() > _USUAL_FACTOR:
            notes.append(
                f"{spec.name}: load_profile takes the file's load up to {factor.max():g} times. "
                "Its values are factors, such as 0.9 for 90%."
            )
    return _scaled(network, np.broadcast_to(factor, (len(buses), horizon.steps)))


def _scaled(network: Network, factor: Floats) -> Load:
    mw, mvar = network.buses.load_mw, network.buses.load_mvar
    return Load(factor, factor * mw[:, None], factor * mvar[:, None], mw.copy())


def _from_file(
    file: LoadFile, network: Network, inherited: Floats, horizon: Horizon, notes: list[str]
) -> Load:
    series, buses = open_series(file), network.buses
    in_mw = file.unit == "mw" or (file.unit is None and states_power(series, file))
    if file.unit == "factor":  # whatever the file says, but for percent
        shares = tuple(tuple(u for u in own if u.kind == "share") for own in series.units)
        series = replace(series, units=shares)
    is_overruled = file.is_scaled and any(series.units)
    series = converted(series, file, "power" if in_mw else "share", horizon.step_hours, notes)
    ids = tuple(c if find_bus(network, c) is not None else without_unit(c) for c in series.columns)
    per = file.per or _guess_per(series.source, ids, network)
    if file.per is None and per == "grid" and find_bus(network, ids[0]) is not None:
        notes.append(
            f"{series.source} has one column, so it is for the whole grid. If it is for bus "
            f"{ids[0]} alone, add `per: bus` beside `file`."
        )
    values = series.single(horizon)[None] if per == "grid" else series.on(horizon)
    if in_mw:
        notes += doubt_size(series.source, series.peak.sum(), 0.002 * (per == "grid"), network)
    if in_mw and file.unit is None:
        notes.append(
            f"{series.source} states a unit of power or energy, so it is read as the load itself. "
            "To take only its shape, add `normalize: peak` beside `file`."
        )
    elif file.unit is None and series.peak.max() > _LARGEST_FACTOR:
        raise InputError(
            f"{series.source}: values up to {series.peak.max():g} are no factors on the load of "
            f"{network.source}. {_WHICH_UNIT}"
        )
    is_doubtful = per != "grid" or series.peak.max() > _USUAL_FACTOR or is_overruled
    if not in_mw and file.unit is None and is_doubtful and file.normalize is None:
        notes.append(
            f"{series.source} is read as factors on each {per}'s load. "
            "If it holds MW, add `unit: mw` beside `file`."
        )
    if not (in_mw and per == "bus"):
        require_non_negative(values, series, horizon, "a load profile")
    column = _column_of_each_bus(series.source, ids, network, per)
    named = column >= 0
    if (left := ~named & (buses.load_mw != 0)).any():
        notes.append(
            f"{series.source} has no column for the load at bus {some(buses.name[left])} of "
            f"{network.source}, which stays as it would be without that file."
        )
    factors, new = values, np.zeros(len(buses), bool)
    if in_mw:
        nominal = np.bincount(column[named], buses.load_mw[named], len(values))[:, None]
        if per != "bus" and (nominal <= 0).any():
            raise InputError(
                f"{series.source}, column {series.columns[int(nominal.argmin())]!r}: that {per} of "
                f"{network.source} has no load to share these MW by. Give a column per bus."
            )
        factors = np.where(nominal != 0, values / np.where(nominal != 0, nominal, 1), inherited)
        new = named & (nominal[column, 0] == 0)
    load = _scaled(network, np.where(named[:, None], factors[column], inherited))
    load.mw[new], load.peak_mw[new] = values[column[new]], series.peak[column[new]]
    return load


def _guess_per(source: str, columns: tuple[str, ...], network: Network) -> str:
    are_buses = all(find_bus(network, column) is not None for column in columns)
    are_areas = set(columns) <= set(network.buses.area.astype(str))
    if len(columns) == 1:
        return "grid"
    if are_buses != are_areas:
        return "bus" if are_buses else "area"
    fault = "could be buses or areas" if are_buses else "are not all buses or all areas"
    raise InputError(
        f"{source}: the columns {some(columns)} {fault} of {network.source}. Beside `file`, add "
        f"`per: bus` or `per: area`, or pick one for the whole grid, as in `column: {columns[0]}`."
    )


def _column_of_each_bus(source: str, columns: tuple[str, ...], network: Network, per: str) -> Ints:
    """-1 where a bus has none."""
    column = np.full(len(network.buses), 0 if per == "grid" else -1)
    if per == "bus":
        column[bus_positions(network, columns, source)] = np.arange(len(columns))
    elif per == "area":
        areas = network.buses.area.astype(str)
        for number, label in enumerate(columns):
            if label not in areas:
                raise InputError(
                    f"{source}: {network.source} has no area {label!r}. "
                    f"Its areas are {some(np.unique(network.buses.area))}."
                )
            column[areas == label] = number
    return column
