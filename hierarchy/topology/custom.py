"""A grid's `devices`, made from their classes and tried out before any operator gets them."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from gridnest_data.errors import Doubt
from gridnest_data.horizon import Horizon
from hierarchy.devices.custom.batch import Custom
from hierarchy.devices.custom.classes import class_of
from hierarchy.devices.custom.fields import fields_of
from hierarchy.devices.custom.public import Device
from hierarchy.errors import InputError
from hierarchy.settings.devices import ClassName, DeviceSettings
from hierarchy.settings.root import Settings
from hierarchy.settings.topology import GridSettings
from hierarchy.topology.buses import bus_positions, some
from hierarchy.topology.tree import Grid


@dataclass
class CustomDevices:
    """Copies of a grid share their devices, so each is tried once."""

    settings: Settings
    span: Horizon  # of the whole study
    notes: list[str]
    _tried: dict[int, Custom] = field(default_factory=dict)  # by the `id` of its settings
    _classes: dict[str, type[Device]] = field(default_factory=dict)
    _outputs: dict[str, Custom] = field(default_factory=dict)  # the first device with each

    def added_to(self, grid: Grid, spec: GridSettings) -> Grid:
        """Raises one `InputError` for the faults of all its devices."""
        batches, faults = [], []
        for number, block in enumerate(spec.devices):
            try:
                batches.append(self._batch(grid, block, number, f"{spec.name}: devices.{number}"))
            except InputError as fault:
                faults.append(fault)
        names = Counter(str(batch.name[0]) for batch in batches)
        if twice := [name for name, count in names.items() if count > 1]:
            faults.append(InputError(f"Two devices are called {some(twice)}. Give each its own."))
        if faults:
            raise InputError("\n".join(map(str, faults)))
        return replace(grid, devices=(*grid.devices, *batches))

    def _batch(self, grid: Grid, block: DeviceSettings, number: int, key: str) -> Custom:
        bus = bus_positions(grid.network, [block.bus], key)
        tried = self._tried.get(id(block))
        item = tried.item if tried else self._item(block, key)
        name = np.array([f"{grid.name}/{block.name or f'{type(item).__name__} {number + 1}'}"])
        if tried is None:
            load_mw = sum(np.abs(own.network.buses.load_mw).sum() for own in grid.walk())
            batch = Custom(
                name=name,
                bus=bus,
                item=item,
                horizon=self.span,
                reach_mw=float(load_mw or grid.network.base_mva),
            )
            is_rolling = self.settings.study == "rolling"
            tried = self._tried[id(block)] = self._rolling(batch) if is_rolling else batch.tried()
            self._require_like_outputs(tried)
        return replace(tried, name=name, bus=bus)

    def _item(self, block: DeviceSettings, key: str) -> Device:
        try:
            cls = self._class(block.kind)
            bus = int(block.bus) if block.bus.isascii() and block.bus.isdecimal() else block.bus
            return cls(name=block.name, bus=bus, **(block.model_extra or {}))
        except InputError as fault:
            lines = (f"{key}: {line}" for line in str(fault).splitlines())
            raise InputError("\n".join(lines)) from None

    def _class(self, kind: str) -> type[Device]:
        if isinstance(kind, ClassName):
            return kind.made_by
        if kind not in self._classes:
            self._classes[kind] = class_of(kind, self.notes)
        return self._classes[kind]

    def _rolling(self, batch: Custom) -> Custom:
        """Tried over the first window."""
        from hierarchy.devices.custom.readings import cost_by_step

        steps, cls = self.settings.horizon.steps, type(batch.item)
        for name, values in batch.series().items():
            if len(values) < self.span.steps:
                raise InputError(
                    f"{batch.title}: {name} has {len(values)} values, and the rolling study covers "
                    f"{self.span.steps} steps. Give one for each step, or if they are not by step, "
                    "annotate the field as a tuple."
                )
            self.notes.append(f"{cls.__name__}.{name} is read as a value for each step.")
        whole = replace(batch, horizon=self.span.window(0, steps), is_rolling=True)
        first = whole.window(0, steps, {}, "planned")
        for name, values in fields_of(batch.item).items():
            if isinstance(values, tuple) and len(values) >= steps > 1:
                self.notes.append(
                    f"{cls.__name__}.{name} is a tuple, so every window sees it whole. For a value "
                    "in each step, annotate it as a list or an array."
                )
        if scalars := [name for name, is_by_step in first.outputs.items() if not is_by_step]:
            self.notes.append(
                f"{cls.__name__}: a rolling study keeps outputs by step, so not {some(scalars)}."
            )
        if cls.advance is Device.advance:
            self.notes.append(
                Doubt(
                    f"{cls.__name__} has no method advance, so each window starts it afresh from "
                    "the same fields, whatever it has done before. Define advance to carry its "
                    "state on, or to return {} if it has none."
                )
            )
        if not cost_by_step(first.statement(first.horizon).cost, steps)[1]:
            self.notes.append(
                Doubt(
                    f"A part of the cost of {cls.__name__} belongs to no one step, so the realised "
                    f"cost counts 1/{steps} of it for each window. Give `cost` a value for each "
                    "step to say otherwise."
                )
            )
        return replace(first, item=batch.item)

    def _require_like_outputs(self, batch: Custom) -> None:
        for name, is_by_step in batch.outputs.items():
            other = self._outputs.setdefault(name, batch)
            if other.outputs[name] != is_by_step:
                raise InputError(
                    f"{batch.title} and {other.title} both have an output {name}, but only one "
                    "has a value for each step. Rename one."
                )
