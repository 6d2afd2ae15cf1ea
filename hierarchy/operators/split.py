"""From a tree of grids to a tree of operators, as deep as the settings ask."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from gridnest_data.arrays import Bools, Ints
from hierarchy.grid.flow.circuit import Circuit
from hierarchy.grid.flow.formulation import Formulation
from hierarchy.grid.flow.registry import FORMULATIONS
from hierarchy.operators.scope import BOUNDARY, Placed, Scope
from hierarchy.settings.solving import NetworkSettings
from hierarchy.topology.tree import Grid


def whole_system(grid: Grid, network: NetworkSettings) -> Scope:
    """One operator that holds everything."""
    return _folded(_scope_tree(grid, network), keep=lambda batch: False)


def areas(grid: Grid, network: NetworkSettings, depth: int) -> list[Scope]:
    """The transmission areas, each with the operators below it."""
    top = _scope_tree(grid, network)
    parts = [top] if grid.areas is None or not grid.areas.any() else _by_area(top, grid.areas)
    if depth == 1:
        return [_folded(part, _is_independent) for part in parts]
    if depth == 2:
        parts = [_with_own_microgrids(part) for part in parts]
        return [
            replace(part, children=tuple(_folded(c, _is_independent) for c in part.children))
            for part in parts
        ]
    return [
        replace(part, children=tuple(_layered(child, depth - 3) for child in part.children))
        for part in parts
    ]


def formulation_of(grid: Grid, network: NetworkSettings, *, is_top: bool) -> Formulation:
    return FORMULATIONS[grid.model or (network.transmission if is_top else network.distribution)]


def is_convex(scopes: Iterable[Scope]) -> bool:
    below = (own for scope in scopes for own in scope.walk())
    return all(circuit.model.is_convex for own in below for circuit in own.circuits)


def census(scopes: list[Scope]) -> dict[str, int]:
    """How many operators each tier has."""
    count = Counter({"tso": 0, "dso": 0, "microgrid": 0})
    for scope in (below for top in scopes for below in top.walk()):
        count[scope.tier] += 1
        for batch in scope.participants:
            count[batch.tier] += len(batch.device)
    return dict(count)


def tiers(scope: Scope) -> int:
    """The tiers on the longest way down from this operator, itself included."""
    has_microgrids = any(batch.tier == "microgrid" for batch in scope.participants)
    return 1 + max([int(has_microgrids), *(tiers(child) for child in scope.children)])


def _is_independent(batch: Placed) -> bool:
    return batch.tier != "microgrid"


def _scope_tree(top: Grid, network: NetworkSettings) -> Scope:
    """One scope for each grid."""
    index = {grid.name: number for number, grid in enumerate(top.walk())}
    pooled = top.pooled()

    def scope(grid: Grid, tier: str) -> Scope:
        model = formulation_of(grid, network, is_top=grid is top)
        children = tuple(scope(c, "dso" if grid is top else "feeder") for c in grid.children)
        roles = [""] * len(grid.devices) + ["microgrid"] * len(grid.microgrids)
        roles += [device.kind for device in grid.independents]
        batches = [
            Placed(
                device if model.has_reactive_power else device.active_only(),
                _origin(len(device), index[grid.name], number),
                role,
            )
            for number, (device, role) in enumerate(zip(grid.batches, roles, strict=True))
            if len(device)
        ]
        count, lines = len(grid.network.buses), grid.network.dc_lines
        roots = np.flatnonzero(grid.network.buses.is_reference & (grid is not top))
        return Scope(
            name=grid.name,
            tier=tier,
            circuits=(Circuit.of(grid.network, model, is_top=grid is top),),
            bus_origin=_origin(count, index[grid.name]),
            item=np.zeros(count, int),
            owns_bus=np.ones(count, bool),
            branch_origin=_origin(len(grid.network.branches), index[grid.name]),
            dc_line_origin=_origin(len(lines) if lines else 0, index[grid.name]),
            load_mw=grid.load_mw,
            load_mvar=grid.load_mvar,
            feeds=_origin(len(roots), BOUNDARY, rows=roots),
            junctions=np.zeros((0, 3), int),
            devices=tuple(batch for batch in batches if not batch.tier),
            participants=tuple(batch for batch in batches if batch.tier),
            children=children,
            at_bus=grid.at_bus,
            pooled=pooled,
        )

    return scope(top, "tso")


def _origin(count: int, *prefix: int, rows: Ints | None = None) -> Ints:
    table = np.empty((count, len(prefix) + 1), int)
    table[:, :-1], table[:, -1] = prefix, np.arange(count) if rows is None else rows
    return table


def _with_own_microgrids(scope: Scope) -> Scope:
    own = [replace(batch, tier="") for batch in scope.participants if not _is_independent(batch)]
    others = tuple(batch for batch in scope.participants if _is_independent(batch))
    return replace(scope, devices=(*scope.devices, *own), participants=others)


def _layered(scope: Scope, layers: int) -> Scope:
    """Give `layers` more layers below this operator their own operators."""
    if layers == 0:
        return _folded(scope, keep=lambda batch: True)
    if not scope.children:
        return _by_feeder(scope)
    return replace(scope, children=tuple(_layered(child, layers - 1) for child in scope.children))


def _by_model(circuits: list[Circuit]) -> list[Circuit]:
    return [Circuit.stack(list(run)) for _, run in groupby(circuits, lambda own: own.model)]


def _tables(scopes: list[Scope]) -> dict[str, Any]:
    keys = ("bus_origin", "owns_bus", "branch_origin", "dc_line_origin", "load_mw", "load_mvar")
    return {key: np.concatenate([getattr(own, key) for own in scopes]) for key in ("item", *keys)}


def side_by_side(siblings: list[Scope]) -> Scope:
    """Lower grids as one batch, in which they still share nothing."""
    if len(siblings) == 1:
        return siblings[0]
    moved, start = [], 0
    for item, own in enumerate(siblings):
        position = np.arange(start, start := start + len(own.item))
        moved.append(
            replace(
                own,
                item=own.item + item,
                feeds=np.where(own.feeds == BOUNDARY, BOUNDARY, position[own.feeds]),
                devices=tuple(batch.moved(position) for batch in own.devices),
                participants=tuple(batch.moved(position) for batch in own.participants),
                children=tuple(replace(c, at_bus=int(position[c.at_bus])) for c in own.children),
            )
        )
    return replace(
        siblings[0],
        **_tables(moved),
        name=f"{siblings[0].name} to {siblings[-1].name}",
        circuits=tuple(_by_model([circuit for own in moved for circuit in own.circuits])),
        feeds=np.concatenate([own.feeds for own in moved]),
        devices=tuple(batch for own in moved for batch in own.devices),
        participants=tuple(batch for own in moved for batch in own.participants),
        children=tuple(child for own in moved for child in own.children),
    )


def _folded(scope: Scope, keep: Callable[[Placed], bool]) -> Scope:
    """Take in every grid below, and the participants that `keep` refuses."""
    scopes = list(scope.walk())
    starts = dict(zip(scopes, np.cumsum([0] + [len(s.owns_bus) for s in scopes]), strict=False))
    feeds, batches = [scope.feeds], []
    for own, start in starts.items():
        position = start + np.arange(len(own.owns_bus))
        batches += [batch.moved(position) for batch in (*own.devices, *own.participants)]
        for child in own.children:
            fed = child.feeds[:, 1] + starts[child]
            feeds.append(_origin(len(fed), start + child.at_bus, rows=fed))
    circuits = [circuit for own in scopes for circuit in own.circuits]
    first = 1 if scope.tier == "tso" else 0
    below = _by_model(circuits[first:])
    return replace(
        scope,
        **_tables(scopes),
        circuits=(*circuits[:first], *below),
        feeds=np.concatenate(feeds),
        devices=tuple(replace(b, tier="") for b in batches if not (b.tier and keep(b))),
        participants=tuple(b for b in batches if b.tier and keep(b)),
        children=(),
    )


def _part(
    scope: Scope, name: str, own: Bools, branches: Bools, dc_lines: Bools
) -> tuple[Scope, Ints]:
    """Some of a one-grid scope, with copies of the other buses that its branches reach.

    Also returns the rows of the buses that it holds.
    """
    (circuit,) = scope.circuits
    held = own.copy()
    for table, rows in ((circuit.branches, branches), (circuit.dc_lines, dc_lines)):
        if table:
            held[table.from_bus[rows]] = held[table.to_bus[rows]] = True
    buses, position = np.flatnonzero(held), np.cumsum(held) - 1

    def local(batches: tuple[Placed, ...]) -> tuple[Placed, ...]:
        kept = [(batch, np.flatnonzero(own[batch.device.bus])) for batch in batches]
        return tuple(batch.take(rows).moved(position) for batch, rows in kept if len(rows))

    feeds = scope.feeds[held[scope.feeds[:, 1]]]
    part = replace(
        scope,
        name=name,
        circuits=(circuit.part(buses, ~own[buses], np.flatnonzero(branches), dc_lines),),
        bus_origin=scope.bus_origin[buses],
        item=scope.item[buses],
        owns_bus=own[buses],
        branch_origin=scope.branch_origin[branches],
        dc_line_origin=scope.dc_line_origin[dc_lines],
        load_mw=(scope.load_mw * own[:, None])[buses],
        load_mvar=(scope.load_mvar * own[:, None])[buses],
        feeds=_origin(len(feeds), BOUNDARY, rows=position[feeds[:, 1]]),
        devices=local(scope.devices),
        participants=local(scope.participants),
        children=tuple(
            replace(c, at_bus=int(position[c.at_bus])) for c in scope.children if own[c.at_bus]
        ),
    )
    return part, buses


def _by_area(top: Scope, area: Ints) -> list[Scope]:
    """A tie belongs to the area of its to bus, which keeps a copy of its from bus."""
    (circuit,) = top.circuits
    dc_ends = circuit.dc_lines.to_bus if circuit.dc_lines else np.zeros(0, int)
    numbers = np.unique(area)
    parts = [
        _part(
            top,
            f"{top.name} area {a + 1}",
            area == a,
            area[circuit.branches.to_bus] == a,
            area[dc_ends] == a,
        )
        for a in numbers
    ]
    rows: dict[int, list[tuple[int, int, int]]] = {a: [] for a in numbers}
    held = {a: buses for a, (_, buses) in zip(numbers, parts, strict=True)}
    copies = [(a, bus) for a in numbers for bus in held[a] if area[bus] != a]
    for junction, (guest, bus) in enumerate(copies):
        for a, role in ((area[bus], 1), (guest, -1)):
            rows[a].append((junction, int(np.searchsorted(held[a], bus)), role))
    scopes = []
    for a, (part, _) in zip(numbers, parts, strict=True):
        (own,) = part.circuits
        buses = replace(own.buses, is_reference=own.buses.is_reference & part.owns_bus)
        junctions = np.array(rows[a], int).reshape(-1, 3)
        scopes.append(replace(part, circuits=(replace(own, buses=buses),), junctions=junctions))
    return scopes


def _by_feeder(scope: Scope) -> Scope:
    """The substation holds its voltage, so each feeder that leaves it is a grid of its own."""
    (circuit,) = scope.circuits
    lines, is_root = circuit.branches, circuit.buses.is_reference
    if circuit.dc_lines:  # it may join two feeders
        return scope
    label = np.where(
        is_root, -1, circuit.islands(~is_root[lines.from_bus] & ~is_root[lines.to_bus])
    )
    owner, none = np.maximum(label[lines.from_bus], label[lines.to_bus]), np.zeros(0, bool)
    station, roots = _part(scope, scope.name, is_root, owner < 0, none)
    feeders = []
    for number, feeder in enumerate(np.unique(label[~is_root]), 1):
        name = f"{scope.name} feeder {number}"
        part, buses = _part(scope, name, label == feeder, owner == feeder, none)
        if is_root[buses].sum() > 1:  # its import would need a boundary at each substation
            return scope
        at_bus = int(np.searchsorted(roots, buses[is_root[buses]][0]))
        feeders.append(replace(part, tier="feeder", at_bus=at_bus))
    return replace(station, children=tuple(feeders))
