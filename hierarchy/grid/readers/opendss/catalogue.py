"""What a script has defined so far. A fault in a code, curve or shape counts once it is used."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hierarchy.errors import InputError
from hierarchy.grid.readers.findings import listed
from hierarchy.grid.readers.opendss.allowed import LIBRARY
from hierarchy.grid.readers.opendss.shapes import Edit, LoadShape

# What every circuit begins with.
_BUILT_IN = (
    *("vsource.source", "loadshape.default", "growthshape.default"),
    *(f"tcc_curve.{name}" for name in ("a", "d", "tlink", "klink", "uv1547", "ov1547")),
    *(f"tcc_curve.{name}" for name in ("mod_inv", "very_inv", "ext_inv", "definite")),
)


class Catalogue:
    def __init__(self, run: Callable[[str], str]) -> None:
        self._run = run
        self._defined: set[str] = set()
        self._used: set[str] = set()
        self._faulty: dict[str, str] = {}
        self._shapes: dict[str, LoadShape] = {}
        self._stand_ins: dict[str, str] = {}
        self._in_kw: dict[str, LoadShape | None] = {}  # what each stand-in was last told

    def __contains__(self, target: str) -> bool:
        return target in self._defined

    def notes(self) -> list[str]:
        faults = [f"{target} ({fault})" for target, fault in self._faulty.items()]
        return [f"faulty but not used, so left out: {listed(faults)}."] if faults else []

    def begin_circuit(self) -> None:
        self._defined.update(_BUILT_IN)
        hourly = self._run("? loadshape.default.mult").strip("[] ")
        day = (Edit("npts", "24", "", "built in"), Edit("mult", hourly, "", "built in"))
        self._shapes["default"] = LoadShape("default", day)

    @contextmanager
    def editing(self, command: str, target: str, place: str) -> Iterator[None]:
        if command == "new":
            self._defined.add(target)
        try:
            yield
        except InputError as error:
            may_wait = target.partition(".")[0] in LIBRARY and command != "batchedit"
            if not may_wait or target in self._used:
                raise
            self._faulty.setdefault(target, f"{place}: {str(error).rstrip('.')}")

    def use(self, kind: str, names: list[str]) -> None:
        for target in (f"{kind}.{name.lower()}" for name in names):
            if target in self._faulty:
                raise InputError(f"it uses {target}, which has a fault at {self._faulty[target]}")
            self._used.add(target)

    def edit_shapes(self, name: str, edits: list[Edit], *, is_pattern: bool) -> None:
        try:
            names = [n for n in self._shapes if re.search(name, n, re.I)] if is_pattern else [name]
        except re.error as error:
            raise InputError(f"{name[:40]} is no regular expression: {error.msg}") from None
        for own in names:
            history = self._shape(own).edits
            for edit in edits:
                if edit.name != "like":
                    history += (edit,)
                elif not (history := self._shape(edit.value.lower()).edits):
                    history = (edit._replace(name="fault", value=f"no shape {edit.value[:40]}"),)
            self._shapes[own] = LoadShape(own, history)
            self._defined.add(f"loadshape.{own}")

    def _shape(self, name: str) -> LoadShape:
        return self._shapes.get(name) or LoadShape(name)

    def stand_in(self, name: str, *, sets_kw: bool) -> str:
        """An empty shape of OpenDSS's, through which it keeps track of who follows this one.

        A shape in kW sets the power of a load or generator that takes it, so it holds that peak.
        """
        name = name.lower()
        if name not in self._stand_ins:
            self._stand_ins[name] = f"shape{len(self._stand_ins)}"
            self._run(f"new loadshape.{self._stand_ins[name]}")
        stand_in, shape = self._stand_ins[name], self._shape(name)
        in_kw = shape if shape.is_actual else None
        if sets_kw and in_kw is not self._in_kw.get(name):
            p, q = in_kw.peak() if in_kw else (1, 1)
            self._run(
                f"edit loadshape.{stand_in} npts=1 mult=[{p}] qmult=[{q}] useactual={bool(in_kw)}"
            )
            self._in_kw[name] = in_kw
        return stand_in

    def followed(self) -> dict[str, LoadShape]:
        """By their stand-ins. `none` takes a shape away."""
        return {own: self._shape(name) for name, own in self._stand_ins.items() if name != "none"}
