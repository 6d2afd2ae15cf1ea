"""The OpenDSS process: builds and solves a script's circuit, and writes what it found as JSON."""

import contextlib
import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import opendssdirect as dss

from hierarchy.errors import InputError
from hierarchy.grid.readers.findings import listed
from hierarchy.grid.readers.opendss.guard import Guard

_SERIES = ("line", "reactor", "capacitor", "fault", "vsource")
_TERMINAL = ("load", "generator", "pvsystem", "storage", "isource")


def described(script: Path) -> bytes:
    """The script's faults and notes, and if it has no faults, its solved circuit."""
    for allow in ("AllowDOScmd", "AllowEditor", "AllowChangeDir", "AllowForms"):
        getattr(dss.Basic, allow)(False)
    guard = Guard(_run, _solve, _names)
    found: dict[str, Any] = {"faults": guard.faults, "notes": [], "limits_pu": guard.limits_pu}
    try:
        guard.include(script)
        if not guard.faults:
            found |= _solved_circuit()
    except InputError as error:
        guard.faults.append(f"{str(error).rstrip('.')}.")
    if guard.skipped:
        found["notes"].append(f"not used from the script: {listed(list(guard.skipped), 20)}.")
    if copies := list(guard.continued_copies):
        found["notes"].append(
            f"{listed(copies)}: the `~` after `like` edits this new object. OpenDSSDirect by "
            "itself would edit the original."
        )
    return json.dumps(found, default=np.ndarray.tolist).encode()


def _run(command: str) -> None:
    try:
        dss.Text.Command(command)
    except dss.DSSException as error:
        raise InputError(f"OpenDSS says: {' '.join(str(error).split())[:300]}") from None


def _solve() -> None:
    _run("solve tolerance=1e-8 maxiterations=500 maxcontroliter=500")


@cache
def _names(group: str) -> list[str]:
    executive = dss.Executive
    if group == "commands":
        return [executive.Command(n + 1).lower() for n in range(executive.NumCommands())]
    if group == "options":
        return [executive.Option(n + 1).lower() for n in range(executive.NumOptions())]
    spare = dss.NewContext()
    spare.Text.Command("new circuit.spare")
    with contextlib.suppress(dss.DSSException):  # a bare control is an error, but it exists
        spare.Text.Command(f"new {group}.spare")
    return [name.lower() for name in spare.Element.AllPropertyNames()]


def _solved_circuit() -> dict[str, Any]:
    if not dss.Basic.NumCircuits():
        raise InputError("defines no circuit. Name the master file, which has `New Circuit`")
    _solve()
    if not all(_has_base(bus) for bus in _buses()):
        _run(f"set voltagebases={_voltage_bases()}")
        _run("calcvoltagebases")
        _solve()
    if not dss.Solution.Converged():
        raise InputError("OpenDSS's own power flow does not converge. Check the circuit there")
    copies = 3 if dss.Settings.CktModel() else 1  # a positive-sequence model stands for three
    return {"buses": list(_buses()), "elements": list(_elements()), "copies": copies}


def _buses() -> Iterator[dict[str, Any]]:
    """Voltages are to ground, in volts, with real and imaginary parts alternating."""
    for index in range(dss.Circuit.NumBuses()):
        dss.Circuit.SetActiveBusi(index)
        yield {
            "name": dss.Bus.Name(),
            "base_volts": 1e3 * dss.Bus.kVBase(),
            "nodes": dss.Bus.Nodes(),
            "volts": dss.Bus.Voltages(),
        }


def _has_base(bus: dict[str, Any]) -> bool:
    volts = abs(np.array(bus["volts"], dtype=float).view(complex)).max(initial=0)
    return bus["base_volts"] > 0 and (volts < 1 or 0.7 < volts / bus["base_volts"] < 1.3)


def _voltage_bases() -> list[float]:
    """The script's line-to-line bases, and any that its sources and windings show it to lack."""
    rated = [(source.BasekV(), source.Phases()) for source in dss.Vsources]
    for transformer in dss.Transformers:
        nodes = np.reshape(dss.CktElement.NodeOrder(), (transformer.NumWindings(), -1))
        for winding, (first, second, *_) in enumerate(nodes, 1):
            transformer.Wdg(winding)
            spans_phases = transformer.IsDelta() or {first, second} <= {1, 2, 3}
            rated.append((transformer.kV(), 3 if spans_phases else dss.CktElement.NumPhases()))
    stated = any(bus["base_volts"] > 0 for bus in _buses())
    bases = [float(kv) for kv in dss.Settings.VoltageBases()] if stated else []
    for kv, phases in sorted(rated, key=lambda pair: -pair[1]):
        kv *= 3**0.5 if phases == 1 else 1
        if all(abs(kv - base) > 0.1 * base for base in bases):
            bases.append(kv)
    return bases


def _elements() -> Iterator[dict[str, Any]]:
    element = dss.CktElement
    for name in dss.Circuit.AllElementNames():
        kind, _, short = name.lower().partition(".")
        if kind not in (*_SERIES, *_TERMINAL, "transformer"):
            continue
        dss.Circuit.SetActiveElement(name)
        if not element.Enabled():
            continue
        terminals, conductors = element.NumTerminals(), element.NumConductors()
        found = {
            "name": f"{kind}.{short}",
            "kind": kind,
            "phases": element.NumPhases(),
            "buses": [bus.partition(".")[0].lower() for bus in element.BusNames()],
            "nodes": np.reshape(element.NodeOrder(), (terminals, conductors)),
            "kva": element.Powers(),
            "closed": [
                [not element.IsOpen(terminal + 1, conductor + 1) for conductor in range(conductors)]
                for terminal in range(terminals)
            ],
        }
        if kind in _SERIES:
            found["siemens"] = element.YPrim()
        if kind == "line":
            found["amps"] = [element.NormalAmps(), element.EmergAmps()]
        elif kind == "load":
            dss.Loads.Name(short)
            found["rated_kva"] = [dss.Loads.kW(), dss.Loads.kvar()]
        elif kind == "vsource":
            found |= _numbers("basekv", "pu", "angle")
        elif kind == "transformer":
            found |= _numbers("%noloadloss", "%imag", "normhkva") | _windings(short)
        yield found


def _numbers(*names: str) -> dict[str, float]:
    return {name: float(dss.Properties.Value(name)) for name in names}


def _windings(name: str) -> dict[str, Any]:
    unit = dss.Transformers
    unit.Name(name)
    windings = []
    for winding in range(unit.NumWindings()):
        unit.Wdg(winding + 1)
        windings.append({"kv": unit.kV(), "kva": unit.kVA(), "tap": unit.Tap(), "%r": unit.R()})
    reactances = dss.Properties.Value("xscarray").strip("[] ").replace(",", " ").split()
    return {"windings": windings, "%x": [float(value) for value in reactances]}
