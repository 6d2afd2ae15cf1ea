"""The balanced equivalent of a solved OpenDSS circuit, and its measured error."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from hierarchy.grid.network import Branches, Buses, Network, Units
from hierarchy.grid.powerflow import Flow, at_set_points, power_flow
from hierarchy.grid.readers.converted import base_for, checked, fixed_units, with_solved_angles
from hierarchy.grid.readers.findings import Findings, listed
from hierarchy.grid.readers.opendss.sections import (
    Bus,
    Section,
    banked,
    conductor_section,
    phasors,
    transformer_sections,
)
from stochastic.arrays import Floats

V_MIN_PU, V_MAX_PU = 0.9, 1.1
MIN_REACTANCE_PU = 1e-7  # switches often have none, and the dc model divides by it


def reduced(circuit: dict[str, Any], findings: Findings) -> Network:
    parts = _Parts(circuit, findings)
    findings.raise_faults()
    network = with_solved_angles(checked(parts.network(), findings))
    flow = power_flow(at_set_points(network))
    if not flow.converged.all():  # islanded load, which is named later, or a poor equivalent
        findings.notes.insert(0, "reduced to a balanced equivalent, which has no power flow.")
    else:
        findings.notes.insert(0, parts.comparison(network, flow))
        network = _within_limits(network, flow, findings)
    return replace(network, notes=tuple(findings.notes))


def _drawn_mva(element: dict[str, Any]) -> complex:
    return complex(phasors(element["kva"]).sum() / 1e3)


class _Parts:
    """The circuit's elements, sorted into sections and into powers at buses, in MVA."""

    def __init__(self, circuit: dict[str, Any], findings: Findings) -> None:
        self.findings = findings
        self.buses = {found["name"]: Bus(found) for found in circuit["buses"]}
        self.sections: list[Section] = []
        self.load: dict[str, complex] = defaultdict(complex)
        self.shunt: dict[str, complex] = defaultdict(complex)  # drawn at 1 pu
        self.generators: list[dict[str, Any]] = []
        self.sources: dict[str, complex] = {}  # the voltage behind each source's impedance
        self.supplied_mva = 0j
        starved = []
        for element in circuit["elements"]:
            name, bus = element["name"], element["buses"][0]
            if element["kind"] == "load":
                rated, drawn = complex(*element["rated_kva"]) / 1e3, _drawn_mva(element)
                self.load[bus] += drawn if self.buses[bus].voltage else rated
                if self.buses[bus].voltage and abs(drawn) < 0.01 * abs(rated):
                    starved.append(name)
            elif element["kind"] == "transformer":
                self._transformer(element)
            elif element["kind"] == "vsource":
                self._source(element)
            elif "siemens" not in element:
                self.generators.append(element)
            elif len(set(element["buses"])) == 2 and any(element["nodes"][1]):
                self._conductors(element)
            elif voltage := abs(self.buses[bus].voltage):
                self.shunt[bus] += _drawn_mva(element) / voltage**2
        if starved:
            findings.notes.append(f"{listed(starved)}: draws no power in OpenDSS, nor here.")
        if names := [element["name"] for element in self.generators]:
            findings.notes.append(f"{listed(names)}: stays at the output that OpenDSS finds.")

    def _conductors(self, element: dict[str, Any]) -> None:
        if section := conductor_section(element, *(self.buses[name] for name in element["buses"])):
            self.sections.append(section)

    def _transformer(self, element: dict[str, Any]) -> None:
        if len(element["windings"]) > 3:
            self.findings.faults.append(
                f"{element['name']}: more than 3 windings are not supported."
            )
        elif len(set(element["buses"])) == 1:  # a grounding transformer
            self.load[element["buses"][0]] += _drawn_mva(element)
        else:
            sections, core = transformer_sections(element, self.buses)
            self.sections += sections
            self.shunt[element["buses"][1]] += core

    def _source(self, element: dict[str, Any]) -> None:
        """An ideal source on a bus of its own, behind its short-circuit impedance."""
        name, bus, phases = element["name"], self.buses[element["buses"][0]], element["phases"]
        if any(element["nodes"][1]):
            self.findings.faults.append(
                f"{name}: a source must be grounded at its second terminal."
            )
        elif section := conductor_section(element | {"nodes": [element["nodes"][0]] * 2}, bus, bus):
            volts = 1e3 * element["basekv"] * element["pu"]
            volts /= 2 * np.sin(np.pi / phases) if phases > 1 else 1
            self.sources[name] = (
                volts
                / bus.volts_per_pu(sorted(section.nodes))
                * np.exp(1j * np.radians(element["angle"]))
            )
            self.sections.append(replace(section, start=name, end=section.start, charging=0.0))
            self.supplied_mva -= _drawn_mva(element)

    def network(self) -> Network:
        sections = banked(self.sections)
        names = list(dict.fromkeys([*self.sources, *self.buses, *(s.end for s in sections)]))
        position = {name: index for index, name in enumerate(names)}
        load, shunt = (np.array([at[name] for name in names]) for at in (self.load, self.shunt))
        held = np.array([self.sources.get(name, 1) for name in names], dtype=complex)
        is_source = np.arange(len(names)) < len(self.sources)
        buses = Buses(
            name=np.array(names),
            load_mw=load.real,
            load_mvar=load.imag,
            shunt_mw=shunt.real,
            shunt_mvar=-shunt.imag,
            v_min_pu=np.where(is_source, abs(held), V_MIN_PU),
            v_max_pu=np.where(is_source, abs(held), V_MAX_PU),
            v_set_pu=abs(held),
            angle_deg=np.angle(held, deg=True),
            is_reference=is_source,
            is_regulated=is_source,
            area=np.ones(len(names), dtype=int),
        )
        base = base_for(abs(load).sum())
        return Network(
            source=self.findings.source,
            base_mva=base,
            buses=buses,
            branches=_branches(sections, position, base),
            units=self._units(position),
        )

    def _units(self, position: dict[str, int]) -> Units:
        count = len(self.sources)
        unlimited = np.full(count, np.inf)
        sources = replace(
            fixed_units(list(self.sources), np.arange(count), np.zeros(count)),
            p_min_mw=-unlimited,
            p_max_mw=unlimited,
            q_min_mvar=-unlimited,
            q_max_mvar=unlimited,
            has_cost=np.zeros(count, dtype=bool),
        )
        live = [unit for unit in self.generators if self.buses[unit["buses"][0]].voltage]
        generators = fixed_units(
            [unit["name"] for unit in live],
            np.array([position[unit["buses"][0]] for unit in live]),
            -np.array([_drawn_mva(unit) for unit in live]),
        )
        return Units.stack([sources, generators])

    def comparison(self, network: Network, flow: Flow) -> str:
        """How far the equivalent is from OpenDSS at the script's own operating point."""
        branches, count = network.branches, len(self.sources)
        supplied = -flow.to_mva[branches.from_bus < count].sum()
        by_bus, by_phase = [0.0], [0.0]
        for name, voltage in zip(network.buses.name, abs(flow.voltage_pu[:, 0]), strict=True):
            if (bus := self.buses.get(name)) and bus.voltage:
                by_bus.append(abs(voltage - abs(bus.voltage)))
                by_phase += [abs(voltage - phase) for phase in bus.phase_magnitudes()]
        return (
            "reduced to a balanced equivalent, with loads, taps and capacitors as OpenDSS solves "
            f"them. Its source gives {supplied.real:.4f} MW and {supplied.imag:.4f} Mvar, against "
            f"{self.supplied_mva.real:.4f} and {self.supplied_mva.imag:.4f} in OpenDSS. Voltages "
            f"differ by up to {max(by_bus):.4f} pu at a bus, and {max(by_phase):.4f} on a phase."
        )


def _branches(sections: list[Section], position: dict[str, int], base_mva: float) -> Branches:
    def values(field: str) -> Floats:
        return np.array([getattr(section, field) for section in sections])

    impedance = values("impedance") * base_mva
    unlimited = np.full(len(sections), np.inf)
    return Branches(
        name=values("name").astype(str),
        from_bus=np.array([position[section.start] for section in sections], dtype=int),
        to_bus=np.array([position[section.end] for section in sections], dtype=int),
        r_pu=np.where(abs(impedance.real) < 1e-9 * abs(impedance), 0, impedance.real),
        x_pu=np.where(abs(impedance.imag) < MIN_REACTANCE_PU, MIN_REACTANCE_PU, impedance.imag),
        b_pu=values("charging") / base_mva,
        tap=values("tap"),
        shift_deg=values("shift_deg"),
        rating_mva=values("rating_mva"),
        angle_min_deg=-unlimited,
        angle_max_deg=unlimited,
    )


def _within_limits(network: Network, flow: Flow, findings: Findings) -> Network:
    """OpenDSS enforces no limit. Those that the script's own state breaks are eased, and named."""
    buses, branches = network.buses, network.branches
    carried = np.maximum(abs(flow.from_mva), abs(flow.to_mva))[:, 0]
    over = carried > branches.rating_mva
    findings.note("branch", branches.name, over, "already over its rating, so it is not limited.")
    voltage = abs(flow.voltage_pu[:, 0])
    inner = ~buses.is_reference & (voltage > 0)
    low, high = inner & (voltage < V_MIN_PU), inner & (voltage > V_MAX_PU)
    findings.notes.append(f"voltage limits are taken as {V_MIN_PU} to {V_MAX_PU} pu.")
    findings.note(
        "bus", buses.name, low | high, "already outside them, so its limit is 0.01 pu further out."
    )
    return replace(
        network,
        buses=replace(
            buses,
            v_min_pu=np.where(low, voltage - 0.01, buses.v_min_pu),
            v_max_pu=np.where(high, voltage + 0.01, buses.v_max_pu),
        ),
        branches=replace(branches, rating_mva=np.where(over, np.inf, branches.rating_mva)),
    )
