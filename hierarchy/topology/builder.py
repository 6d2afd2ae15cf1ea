"""Turns the settings of each grid into a `Grid`, and gathers every fault on the way."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hierarchy.devices.base import Device
from hierarchy.errors import InputError
from hierarchy.grid.islands import islanded_load
from hierarchy.grid.network import Network
from hierarchy.grid.readers import read_network
from hierarchy.settings.root import Settings
from hierarchy.settings.topology import ChildSettings, GridSettings
from hierarchy.topology import plants
from hierarchy.topology.built_in import NO_USER_FILES
from hierarchy.topology.buses import bus_positions
from hierarchy.topology.loads import grid_load
from hierarchy.topology.naming import suffixes
from hierarchy.topology.tree import Grid
from stochastic.arrays import Floats
from stochastic.horizon import Horizon
from stochastic.uncertainty import Uncertainty


@dataclass
class Findings:
    """What reading the input has turned up so far."""

    faults: list[str] = field(default_factory=list)
    islanded: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Keep a fault for later, so that the user sees all of them at once."""
        try:
            yield
        except InputError as fault:
            self.faults.append(str(fault))


class Networks:
    """Reads each grid file once. `given` holds `Network` or pandapower objects by `file`."""

    def __init__(self, given: Mapping[str, Any], findings: Findings) -> None:
        self._given, self._findings = given, findings
        self._read: dict[tuple[str, bool], Network | None] = {}

    def of(self, spec: GridSettings) -> Network | None:
        """None if the file has faults."""
        file, is_child = key = str(spec.file), isinstance(spec, ChildSettings)
        if key not in self._read:
            self._read[key] = None
            with self._findings.gathering():
                network = self._given.get(file, file)
                if not isinstance(network, Network):
                    network = read_network(network, NO_USER_FILES, as_child=is_child)
                self._findings.notes += network.notes
                self._read[key] = network
        return self._read[key]


@dataclass
class Builder:
    settings: Settings
    horizon: Horizon
    uncertainty: Uncertainty | None  # None if its files have faults
    networks: Networks
    findings: Findings
    need_costs: bool

    def grid(self, spec: GridSettings, suffix: str, inherited: Floats) -> Grid | None:
        """One copy of a grid with all below it, or None if its file has faults."""
        network, notes = self.networks.of(spec), self.findings.notes
        if network is None:
            for child in spec.children:
                self.grid(child, suffix, inherited)
            return None
        load = grid_load(GridSettings(), network, inherited, self.horizon, notes)
        with self.findings.gathering():
            load = grid_load(spec, network, inherited, self.horizon, notes)
        children = []
        for child in spec.children:
            bus = 0
            with self.findings.gathering():
                bus = self._connection(child, network)
            if child.replaces_load:
                load.mw[bus] = load.mvar[bus] = load.peak_mw[bus] = 0.0
            for own in suffixes(child, suffix):
                known_faults = len(self.findings.faults)
                if below := self.grid(child, own, load.factor[bus]):
                    children.append(replace(below, at_bus=bus))
                if len(self.findings.faults) > known_faults:
                    break  # its other copies would only repeat them
        grid = Grid(
            name=f"{spec.name}{suffix}",
            network=network,
            load_mw=load.mw,
            load_mvar=load.mvar,
            children=tuple(children),
        )
        grid = self._with_plants(grid, spec)
        with self.findings.gathering():
            grid = self._with_microgrids(grid, spec, load.peak_mw)
        with self.findings.gathering():
            grid = self._with_vehicles(grid, spec)
        with self.findings.gathering():
            grid = self._with_market(grid, spec)
        self._find_islanded(grid, isinstance(spec, ChildSettings))
        return grid

    def _connection(self, child: ChildSettings, parent: Network) -> int:
        if child.at_bus is not None:
            return bus_positions(parent, [child.at_bus], f"{child.name}: at_bus").item()
        bus = int(parent.buses.is_reference.argmax())
        self.findings.notes.append(
            f"{child.name} has no at_bus, so it hangs on bus {parent.buses.name[bus]}, the "
            f"reference bus of {parent.source}."
        )
        return bus

    def _with_plants(self, grid: Grid, spec: GridSettings) -> Grid:
        name, network, horizon, notes = grid.name, grid.network, self.horizon, self.findings.notes
        units = plants.own_units(spec, network, isinstance(spec, ChildSettings), notes)
        others: list[Device] = []
        with self.findings.gathering():
            if spec.price is not None:
                market, units = plants.supply(spec, name, network, units, horizon, notes)
                others.append(market)
            if self.need_costs:
                plants.require_costs(network, units)
        with self.findings.gathering():
            if spec.renewables:
                others.append(plants.renewables(spec, name, network, horizon, notes))
        with self.findings.gathering():
            if spec.storage:
                others.append(plants.storage(spec, name, network, notes))
        generators = plants.generators(spec, name, network, units, notes)
        if (ramp := spec.ramp_per_hour or 0) > 1 and ramp * horizon.step_hours >= 1:
            notes.append(
                f"{spec.name}: ramp_per_hour={ramp:g} limits nothing. It is a share of each "
                "generator's maximum, such as 0.2 for 20%."
            )
        is_large = units.p_max_mw >= (self.settings.hierarchy.independent_generator_mw or np.nan)
        small, large = generators.take(~is_large), generators.take(is_large)
        return replace(
            grid,
            devices=tuple(device for device in (small, *others) if len(device)),
            independents=(large,) if len(large) else (),
        )

    def _with_microgrids(self, grid: Grid, spec: GridSettings, peak_mw: Floats) -> Grid:
        if not spec.microgrids or self.uncertainty is None:
            return grid
        from hierarchy.devices.microgrid.factory import make_microgrids

        made = make_microgrids(
            grid.name,
            grid.network,
            grid.load_mw,
            grid.load_mvar,
            spec.microgrids,
            uncertainty=self.uncertainty,
            exact=self.settings.aggregation == "exact",
            peak_mw=peak_mw,
        )
        self.findings.notes += made.notes
        return replace(
            grid, load_mw=made.load_mw, load_mvar=made.load_mvar, microgrids=tuple(made.devices)
        )

    def _with_vehicles(self, grid: Grid, spec: GridSettings) -> Grid:
        if spec.vehicles is None:
            return grid
        from hierarchy.devices.microgrid.known import read_known_vehicles

        exact = self.settings.aggregation == "exact"
        known, notes = read_known_vehicles(
            spec.vehicles, grid.name, grid.network, self.horizon, spec.microgrids, exact=exact
        )
        self.findings.notes += notes
        return replace(grid, microgrids=(*grid.microgrids, known))

    def _with_market(self, grid: Grid, spec: GridSettings) -> Grid:
        if spec.market is None:
            return grid
        from hierarchy.devices.market.placing import place

        placed = place(
            spec.market,
            name=grid.name,
            network=grid.network,
            load_mw=grid.load_mw,
            load_mvar=grid.load_mvar,
            horizon=self.horizon,
            seed=self.settings.uncertainty.seed,
        )
        self.findings.notes += placed.notes
        return replace(
            grid,
            load_mw=placed.load_mw,
            load_mvar=placed.load_mvar,
            devices=(*grid.devices, *placed.producers),
            microgrids=(*grid.microgrids, *placed.aggregators),
        )

    def _find_islanded(self, grid: Grid, is_child: bool) -> None:
        """Microgrids and children count as load, since they need a source too."""
        load_mw = grid.load_mw.copy()
        for device in grid.microgrids:
            np.add.at(load_mw, device.bus, device.size_mw()[:, None])
        for child in grid.children:
            load_mw[child.at_bus] += sum(g.network.buses.load_mw.sum() for g in child.walk())
        if is_child:
            sources = np.flatnonzero(grid.network.buses.is_reference)
        else:
            plant_buses = [device.bus for device in (*grid.devices, *grid.independents)]
            sources = np.concatenate([np.zeros(0, int), *plant_buses])
        self.findings.islanded += islanded_load(grid.network, sources, load_mw)
