"""This process's OpenDSS, and the way from a script to a circuit in it."""

import contextlib
from functools import cache
from pathlib import Path

import numpy as np
import opendssdirect as dss

from hierarchy.errors import InputError
from hierarchy.grid.readers.opendss.guard import Guard

_SOLVE = "solve tolerance=1e-8 maxiterations=500 maxcontroliter=500"
_SHORT_OHM = 1e-6  # for a branch without impedance, which OpenDSS cannot solve


class OpenDSS:
    def __init__(self) -> None:
        for allow in ("AllowDOScmd", "AllowEditor", "AllowChangeDir", "AllowForms"):
            getattr(dss.Basic, allow)(False)
        self.shorts: set[str] = set()  # the branches that had no impedance

    def build(self, script: Path) -> Guard:
        """Leaves the script's circuit in OpenDSS, unless the guard has faults."""
        guard = Guard(self)
        try:
            guard.include(script)
        except InputError as error:
            guard.faults.append(f"{str(error).rstrip('.')}.")
        return guard

    def run(self, command: str) -> str:
        if command in (_SOLVE, "calcvoltagebases") and dss.Basic.NumCircuits():
            self._short_reactors()
        elif command.startswith("clear"):
            self.shorts.clear()
        try:
            dss.Text.Command(command)
        except dss.DSSException as error:
            if "Matrix Inversion Error for Line" in str(error) and self._short_lines():
                return self.run(command)
            complaint = str(error).replace(command, "")  # the user did not write it
            raise InputError(f"OpenDSS says: {' '.join(complaint.split())[:300]}") from None
        return str(dss.Text.Result()) if command.startswith("?") else ""

    def solve(self) -> None:
        self.run(_SOLVE)

    def _short_reactors(self) -> None:
        dss.Circuit.SetActiveClass("reactor")
        for name in dss.ActiveClass.AllNames():
            dss.Circuit.SetActiveElement(f"reactor.{name}")
            if all(dss.Properties.Value(part) == "0" for part in "rx"):
                dss.Properties.Value("r", str(_SHORT_OHM))
                self.shorts.add(f"reactor.{name}")

    def _short_lines(self) -> bool:
        """Whether there were any with no impedance in the positive sequence."""
        count = len(self.shorts)
        for line in dss.Lines:
            ohm = line.Length() * (np.array(line.RMatrix()) + 1j * np.array(line.XMatrix()))
            mutual = ohm[1] if len(ohm) > 1 else 0
            if not abs(ohm[0] - mutual) > 1e-12 * abs(ohm[0]):
                self.shorts.add(f"line.{line.Name()}")
                given = {"r1": _SHORT_OHM, "r0": _SHORT_OHM, "x1": 0, "x0": 0, "c1": 0, "c0": 0}
                for name, value in (given | {"length": 1, "units": "none"}).items():
                    dss.Properties.Value(name, str(value))
        return len(self.shorts) > count

    @staticmethod
    @cache
    def names(group: str) -> tuple[str, ...]:
        executive = dss.Executive
        if group == "commands":
            return tuple(executive.Command(n + 1).lower() for n in range(executive.NumCommands()))
        if group == "options":
            return tuple(executive.Option(n + 1).lower() for n in range(executive.NumOptions()))
        spare = dss.NewContext()
        spare.Text.Command("new circuit.spare")
        with contextlib.suppress(dss.DSSException):  # a bare control is an error, but it exists
            spare.Text.Command(f"new {group}.spare")
        return tuple(name.lower() for name in spare.Element.AllPropertyNames())
