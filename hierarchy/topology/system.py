"""From settings to the system under study."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from hierarchy.errors import InfeasibleError, InputError
from hierarchy.settings.root import Settings
from hierarchy.settings.topology import GridSettings
from hierarchy.topology.builder import Builder, Findings, Networks
from hierarchy.topology.built_in import written_out
from hierarchy.topology.buses import some
from hierarchy.topology.naming import named
from hierarchy.topology.series import open_series
from hierarchy.topology.tree import Grid
from stochastic.horizon import Horizon
from stochastic.readers.settings import SeriesFile
from stochastic.series import common_start
from stochastic.uncertainty import Uncertainty, load_uncertainty

EVENING_PEAK = datetime(2025, 1, 15, 18)
MAX_BUS_STEPS = 50_000_000  # buses of all grids, times steps


@dataclass(frozen=True, eq=False)
class System:
    grid: Grid
    horizon: Horizon
    uncertainty: Uncertainty
    notes: tuple[str, ...]  # what was assumed, skipped or not modelled, for the user to read


def load_system(
    settings: Settings,
    networks: Mapping[str, Any] | None = None,
    *,
    steps: int | None = None,
    default_start: datetime = EVENING_PEAK,
    need_costs: bool = True,
) -> System:
    """Read every file of the topology, for `steps` steps or else those of the settings.

    `networks` holds pandapower objects by the name that a grid's `file` gives. Raises one
    `InputError` for all faults, or `InfeasibleError` for islanded load.
    """
    spec, given, findings = settings.topology, dict(networks or {}), Findings()
    if unused := given.keys() - {grid.file for grid in spec.walk()}:
        raise InputError(
            f"No grid uses the network {some(sorted(unused))} that was passed in. Name it as a "
            f"`file`, as in topology=file topology.file={min(unused)}."
        )
    if spec.built_in:
        spec, generated = written_out(spec, settings.uncertainty.seed)
        given |= generated
    elif spec.file is None:
        raise InputError(
            "topology.file is missing. Give a grid file or a MATPOWER case, as in "
            "topology.file=case30, or `file: case30` in your YAML."
        )
    spec, readers = named(spec), Networks(given, findings)
    steps = steps or settings.horizon.steps
    if (buses := _bus_count(spec, readers)) * steps > MAX_BUS_STEPS:
        raise InputError(
            f"{buses:,} buses over {steps:,} steps are past the limit of {MAX_BUS_STEPS:,} buses "
            "times steps. Lower horizon.steps or the number of copies."
        )
    start = _start(spec, settings, default_start, findings)
    horizon = Horizon(start, steps, settings.horizon.step_minutes)
    uncertainty = None
    with findings.gathering():
        uncertainty = load_uncertainty(settings.uncertainty, horizon)
        findings.notes += uncertainty.notes
    builder = Builder(settings, horizon, uncertainty, readers, findings, need_costs)
    if grid := builder.grid(spec, "", np.ones(steps)):
        names = Counter(below.name for below in grid.walk())
        if twice := [name for name, count in names.items() if count > 1]:
            findings.faults.append(f"A copy is also called {some(twice)}. Rename that grid.")
    if findings.faults or grid is None or uncertainty is None:
        raise InputError("\n".join(dict.fromkeys(findings.faults)))
    if findings.islanded:
        raise InfeasibleError("\n".join(dict.fromkeys(findings.islanded)))
    return System(grid, horizon, uncertainty, tuple(dict.fromkeys(findings.notes)))


def _bus_count(spec: GridSettings, networks: Networks) -> int:
    own = len(network.buses) if (network := networks.of(spec)) else 0
    return own + sum(child.copies * _bus_count(child, networks) for child in spec.children)


def _series_files(top: GridSettings) -> Iterator[SeriesFile]:
    for spec in top.walk():
        profiles = [spec.load_profile, spec.price, *(plant.profile for plant in spec.renewables)]
        profiles += [block.solar_profile for block in spec.microgrids]
        yield from (profile for profile in profiles if isinstance(profile, SeriesFile))


def _start(
    spec: GridSettings, settings: Settings, default: datetime, findings: Findings
) -> datetime:
    """The stated start; else where the dated series begin, or the first known vehicle arrives."""
    series, start = [], settings.horizon.start
    for file in dict.fromkeys(_series_files(spec)):
        with findings.gathering():
            series.append(open_series(file))
            findings.notes += series[-1].notes
    fleets = {grid.vehicles for grid in spec.walk() if grid.vehicles}
    if start is None and fleets and not any(one.start for one in series):
        from hierarchy.devices.microgrid.known import first_arrival

        with findings.gathering():
            first = min(map(first_arrival, fleets), key=lambda time: time.replace(tzinfo=None))
            midnight = first.replace(hour=0, minute=0, second=0, microsecond=0)
            start = first - (first - midnight) % timedelta(minutes=settings.horizon.step_minutes)
            findings.notes.append(
                f"The horizon starts at {start:%Y-%m-%d %H:%M}, with the first known vehicle. "
                "Set horizon.start for another time."
            )
    is_shaped = any(grid.load_profile == "from_file" for grid in spec.walk())
    if start is None and is_shaped and not any(one.start for one in series):
        start = datetime(default.year, 1, 1)
        findings.notes.append(
            "The horizon starts on 1 January at midnight, with the first value of each shape. "
            "Set horizon.start for another time."
        )
    with findings.gathering():
        start, notes = common_start(series, start, default)
        findings.notes += notes
    return start or default
