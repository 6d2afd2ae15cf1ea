"""Passes a script to OpenDSS one checked command at a time.

A script can run shell commands, load libraries and write files. OpenDSS therefore never sees the
user's text: each command that defines the circuit is written anew, with its names in full.
"""

import contextlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from hierarchy.errors import InputError
from hierarchy.grid.readers.opendss.script import Files, Parameter, completed, located, parameters


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_PLAIN_COMMANDS = _words(
    "clear clearall calcvoltagebases setkvbase makebuslist reprocessbuses setloadandgenkv "
    "open close enable disable"
)
# These only report, draw or save.
_OUTPUT_COMMANDS = _words(
    "show export plot save dump buscoords latlongcoords giscoords setbusxy addbusmarker "
    "clearbusmarkers interpolate rotate visualize summary help about get ? fileedit formedit panel "
    "voltages currents powers seqvoltages seqcurrents seqpowers puvoltages losses phaselosses "
    "cktlosses totals totalpowers sample reset closedi di_plot uuids relcalc quit"
)
_OPTIONS = _words(
    "voltagebases defaultbasefrequency basefrequency frequency loadmult genmult loadmodel "
    "controlmode earthmodel cktmodel algorithm allocationfactors cfactors year %growth %normal "
    "allowduplicates longlinecorrection neglectloady"
)
_REFUSED_OPTIONS = _words("type class element object circuit")
_SOLVER_OPTIONS = _words("tolerance maxiterations maxcontroliter")  # tighter ones apply here
_LIMIT_OPTIONS = _words("normvminpu normvmaxpu")
_CLASSES = _words(
    "vsource isource line linecode wiredata cndata tsdata linespacing linegeometry transformer "
    "xfmrcode capacitor reactor fault load generator pvsystem storage xycurve regcontrol "
    "capcontrol swtcontrol invcontrol expcontrol fuse relay recloser tcc_curve growthshape"
)
# These play no part in one power flow, and most of them name files.
_SKIPPED_CLASSES = _words(
    "loadshape tshape priceshape spectrum monitor energymeter sensor dynamicexp"
)
_SKIPPED_PROPERTIES = _words(
    "yearly daily duty tyearly tdaily tduty cvrcurve spectrum debugtrace dynamiceq dynout"
)
_CODE_PROPERTIES = _words("usermodel userdata shaftmodel shaftdata dynadll dynadata")
MAX_FAULTS = 10


class Guard:
    """`names` gives OpenDSS's own list for "commands", "options" or a class, in lower case."""

    def __init__(
        self,
        run: Callable[[str], None],
        solve: Callable[[], None],
        names: Callable[[str], list[str]],
    ) -> None:
        self._run, self._solve, self._names = run, solve, names
        self._files, self._folder = Files(), Path()
        self._kind = self._name = ""  # the object that `~` continues
        self._variables: dict[str, str] = {}
        self.faults: list[str] = []
        self.skipped: dict[str, None] = {}
        self.limits_pu: dict[str, float] = {}
        self.continued_copies: dict[str, None] = {}  # `~` after `like`
        self._is_copy = False
        self._in_kw: dict[str, bool] = {}

    def include(self, path: Path) -> None:
        self._folder = path.parent
        for number, line in self._files.lines(path):
            if len(self.faults) >= MAX_FAULTS:
                return
            try:
                if given := parameters(line):
                    self._command(given)
            except InputError as error:
                shown = " ".join(line[:200].split())[:60]
                reason = str(error).rstrip(".")
                self.faults.append(f"{path.name} line {number}: `{shown}`: {reason}.")

    def _command(self, given: list[Parameter]) -> None:
        first, *rest = given
        if first.name:  # class.name.property=value, or property=value
            target, _, name = first.name.rpartition(".")
            if target:
                self._select(target)
            self._edit("edit", [Parameter(name, first.value), *rest])
            return
        command = completed(first.bare.lower(), self._names("commands"))
        if command == "var":
            self._variables |= {item.name: self._expanded(item).value for item in rest}
            return
        rest = [self._expanded(item) for item in rest]
        if (
            command in ("new", "edit", "batchedit", "select", "redirect", "compile", "cd")
            and not rest
        ):
            raise InputError("it names nothing")
        if command in ("new", "edit", "batchedit", "select"):
            self._select(rest[0].bare)
            if command != "select":
                self._edit(command, rest[1:])
        elif command in ("~", "m", "more"):
            if self._is_copy:
                self.continued_copies[f"{self._kind}.{self._name}"] = None
            self._edit("edit", rest)
        elif command in ("redirect", "compile"):
            folder = self._folder
            self.include(located(rest[0].bare, folder))
            self._folder = folder if command == "redirect" else self._folder
        elif command == "cd":
            self._change_folder(rest[0].bare)
        elif command in ("set", "solve"):
            self._set(rest)
            if command == "solve":
                self._solve()
        elif command in _PLAIN_COMMANDS:
            self._run(" ".join([command, *(_written(item) for item in rest)]))
        elif command in _OUTPUT_COMMANDS:
            self.skipped[command] = None
        elif command is None:
            raise InputError("this is not an OpenDSS command")
        else:
            raise InputError(f"the command {command} is not run here. Remove it")

    def _expanded(self, item: Parameter) -> Parameter:
        if not item.value.startswith("@"):
            return item
        name, dot, nodes = item.value.partition(".")
        if name.lower() not in self._variables:
            raise InputError(f"the variable {name[:40]} is not defined")
        return Parameter(item.name, self._variables[name.lower()] + dot + nodes)

    def _select(self, target: str) -> None:
        kind, dot, name = target.lower().partition(".")
        self._is_copy = False
        self._kind, self._name = (kind, name) if dot else (self._kind, kind)

    def _edit(self, command: str, given: list[Parameter]) -> None:
        kind = "vsource" if self._kind == "circuit" else self._kind
        if kind not in _CLASSES | _SKIPPED_CLASSES or '"' in self._name:
            raise InputError(f"objects of class {kind[:40]!r} are not supported")
        properties = list(self._named(given, self._names(kind), f"property of {kind}"))
        if kind in _SKIPPED_CLASSES:
            self.skipped[kind] = None
            for item in properties:
                if item.name == "useactual":
                    names = self._in_kw if command == "batchedit" else [self._name]
                    for name in names:
                        if command != "batchedit" or re.search(self._name, name):
                            self._in_kw[name] = item.bare[:1].lower() in "yt"
            return
        self._is_copy = any(item.name == "like" for item in properties)
        target = f"{self._kind}.{self._name}"
        if self._kind == "circuit" and command != "new":
            target = "vsource.source"
        kept = []
        for item in properties:
            if item.name in _CODE_PROPERTIES:
                raise InputError(f"{item.name} loads a program, which is never done here")
            if item.name.endswith("file"):
                raise InputError(f"{item.name} reads another file. Write the values in the script")
            if item.name in ("yearly", "daily", "duty") and self._in_kw.get(item.bare.lower()):
                raise InputError("a shape in actual kW would set the loads. Give each load its kW")
            if item.name in _SKIPPED_PROPERTIES:
                self.skipped[item.name] = None
            else:
                kept.append(_written(item))
        self._run(" ".join([command, f'"{target}"', *kept]))

    def _set(self, given: list[Parameter]) -> None:
        for item in self._named(given, self._names("options"), "option"):
            if item.name in _OPTIONS:
                self._run(f"set {_written(item)}")
            elif item.name in _REFUSED_OPTIONS:
                raise InputError(f"set {item.name} is not supported. Use edit class.name")
            elif item.name == "datapath":
                self._change_folder(item.bare)
            elif item.name in _LIMIT_OPTIONS:
                self.limits_pu[item.name] = _voltage_limit(item)
            elif item.name == "mode":
                if not item.bare.lower().startswith("s"):
                    self.skipped[f"mode={item.bare[:20]}"] = None
            elif item.name not in _SOLVER_OPTIONS:
                self.skipped[f"set {item.name}"] = None

    def _change_folder(self, name: str) -> None:
        """Often a folder on the author's machine, which then cannot be meant."""
        if (folder := located(name, self._folder)).is_dir():
            self._folder = folder
        else:
            self.skipped["change of folder"] = None

    @staticmethod
    def _named(given: list[Parameter], names: list[str], what: str) -> Iterator[Parameter]:
        """A value without a name belongs to the property after the previous one."""
        position = 0
        for item in given:
            following = names[position] if position < len(names) else None
            name = completed(item.name, names) if item.name else following
            if name is None:
                raise InputError(f"{(item.name or item.value)[:40]} is no {what}")
            position = names.index(name) + 1
            yield Parameter(name, item.value)


def _voltage_limit(item: Parameter) -> float:
    with contextlib.suppress(ValueError):
        if 0 <= (limit := float(item.bare)) <= 2:
            return limit
    raise InputError(f"{item.name} must be a number from 0 to 2")


def _written(item: Parameter) -> str:
    if "=" in item.value:
        raise InputError("a value that reads another file is not supported. Write it in the script")
    return f"{item.name}={item.value}" if item.name else item.value
