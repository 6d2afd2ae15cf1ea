"""The operator tree. Where there are too many grids to draw, the smaller ones share a box."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gridnest_data.arrays import Floats
from hierarchy.results.report import draw
from hierarchy.results.report.blocks import Blocks, Chart
from hierarchy.results.report.result import Result
from hierarchy.results.report.words import amount, count

_MOST_ROWS = 12
_MOST_COLUMNS = 5
_ROW_PIXELS = 58
_OPERATORS = {"tso": "TSO area", "dso": "DSO"}


@dataclass
class _Node:
    title: str
    noun: str
    colour: str
    demand_mw: Floats  # in each step, with all that is below it
    buses: int = 0
    children: list["_Node"] = field(default_factory=list)
    is_group: bool = False
    members: int = 1

    def walk(self) -> Iterator["_Node"]:
        yield self
        for child in self.children:
            yield from child.walk()


def operator_tree(result: Result) -> Blocks:
    if not result.has("grid", "bus_grid"):
        return
    top = _pruned(_grids(result), _MOST_ROWS, _MOST_COLUMNS)
    if not top.children:
        return
    operators = result.summary.get("operators") or {}
    solving = [count(n, _OPERATORS.get(tier, tier)) for tier, n in operators.items() if n]
    caption = "Each box gives its own buses, and the peak demand of all that it feeds."
    if solving and (result.size("round") or result.study == "check"):
        caption += f" Solving for themselves: {', '.join(solving)}."
    yield Chart("operator_tree", "Who feeds whom", caption, _drawn(top), wide=True)


def _grids(result: Result) -> _Node:
    demand, bus_grid = result.demand_mw.T, result.positions("bus_grid", "grid")
    area = result["bus_area"] if result.has("bus_area") else np.zeros(len(bus_grid), int)
    nodes = []
    own_mw = np.zeros((result.size("grid"), demand.shape[1]))
    np.add.at(own_mw, bus_grid, demand)
    for name, tier, mw, buses in zip(
        result["grid"], result["grid_tier"], own_mw, np.bincount(bus_grid), strict=True
    ):
        nodes.append(
            _Node(name, "grid", (draw.BLUE, draw.ORANGE, draw.PURPLE)[min(tier, 2)], mw, buses)
        )
    # What hangs on a bus of the top grid belongs to that bus's area.
    owners = [nodes[grid] for grid in bus_grid]
    areas = np.unique(area[bus_grid == 0])
    noun = "aggregator" if result.study == "flexibility_trading" else "area"
    for number in areas if len(areas) > 1 else ():
        buses = np.flatnonzero((bus_grid == 0) & (area == number))
        mw = demand[buses].sum(axis=0)
        node = _Node(f"{noun.title()} {number + 1}", noun, draw.BLUE, mw, len(buses))
        nodes[0].children.append(node)
        nodes[0].demand_mw = np.zeros(demand.shape[1])
        for bus in buses:
            owners[bus] = node
    for node, bus in zip(nodes[1:], result.positions("grid_at_bus", "bus")[1:], strict=True):
        owners[bus].children.append(node)
    _add_up(nodes[0])
    for kind in ("microgrid", "aggregator"):
        if result.has(f"{kind}_demand", f"{kind}_bus"):
            _add_participants(result, kind, owners)
    return nodes[0]


def _add_up(node: _Node) -> Floats:
    node.demand_mw = node.demand_mw + sum(_add_up(child) for child in node.children)
    return node.demand_mw


def _add_participants(result: Result, kind: str, owners: list[_Node]) -> None:
    buses, demand = result.positions(f"{kind}_bus", "bus"), result[f"{kind}_demand"]
    rows = defaultdict(list)
    for row, bus in enumerate(buses):
        rows[id(owners[bus])].append(row)
    for own in rows.values():
        mw = np.nansum(demand[:, own], axis=1)
        group = _Node(count(len(own), kind), kind, draw.GREEN, mw, is_group=True, members=len(own))
        owners[buses[own[0]]].children.append(group)


def _pruned(node: _Node, rows: int, columns: int) -> _Node:
    """The tree within so many rows and columns. The largest children keep their own boxes."""
    grids = [child for child in node.children if not child.is_group]
    groups = [child for child in node.children if child.is_group]
    room = max(rows - len(groups), 1) if columns > 2 else 1
    if len(grids) > room or (grids and columns <= 2):
        grids.sort(key=lambda child: -child.demand_mw.max())
        kept = min(room - 1, 5)
        grids = [*grids[:kept], _merged(grids[kept:], "more " * (kept > 0))]
    wanted = [sum(not below.children for below in child.walk()) for child in grids]
    for left, index in zip(range(len(grids), 0, -1), np.argsort(wanted), strict=True):
        share = max(room // left, 1)
        if not grids[index].is_group:
            _pruned(grids[index], share, columns - 1)
        room -= min(share, wanted[index])
    node.children = grids + groups
    return node


def _merged(nodes: list[_Node], more: str) -> _Node:
    below = [each for node in nodes for each in node.walk()]
    grids = sum(each.noun == "grid" for each in below)
    title = count(len(nodes), more + nodes[0].noun)
    if nested := grids - sum(node.noun == "grid" for node in nodes):
        title += f", {count(nested, 'grid')} below"
    demand_mw = np.sum([node.demand_mw for node in nodes], axis=0)
    merged = _Node(
        title, "", nodes[0].colour, demand_mw, sum(n.buses for n in below), is_group=True
    )
    for kind in ("microgrid", "aggregator"):
        if groups := [each for each in below if each.noun == kind and each.is_group]:
            members, mw = (
                sum(g.members for g in groups),
                np.sum([g.demand_mw for g in groups], axis=0),
            )
            merged.children.append(_Node(count(members, kind), kind, draw.GREEN, mw, is_group=True))
    return merged


def _drawn(top: _Node) -> draw.Spec:
    boxes: list[draw.Spec] = []
    links: list[draw.Spec] = []
    rows = 0

    def place(node: _Node, column: int) -> float:
        nonlocal rows
        below = [place(child, column + 1) for child in node.children]
        row = (below[0] + below[-1]) / 2 if below else (rows := rows + 1)
        for child, end in zip(node.children, below, strict=True):
            share = np.clip(child.demand_mw.max() / (top.demand_mw.max() or 1), 0, 1)
            links.append(_link(column, row, end, child.colour, share))
        boxes.append(_box(node, column, row))
        return row

    place(top, 0)
    columns = max(box["x"] for box in boxes) + 1
    spare = max(3 - columns, 0) / 2
    x = {"visible": False, "fixedrange": True, "range": [-0.4 - spare, columns - 0.6 + spare]}
    y = {"visible": False, "fixedrange": True, "range": [rows + 0.5, 0.5]}
    height = _ROW_PIXELS * rows + 24
    return draw.figure(links, x, y, annotations=boxes, height=height, showlegend=False)


def _link(column: int, row: float, end: float, colour: str, share: float) -> draw.Spec:
    along = np.linspace(0, 1, 40)
    bend = np.clip((along - 0.28) / 0.44, 0, 1)  # the ends lie under the boxes
    x, y = column + along, row + (end - row) * bend**2 * (3 - 2 * bend)
    width = round(1.5 + 16 * float(share), 1)
    return draw.line(
        "",
        draw.faint(colour, 0.3),
        width=width,
        x=draw.numbers(x),
        y=draw.numbers(y),
        hoverinfo="skip",
    )


def _box(node: _Node, column: int, row: float) -> draw.Spec:
    sizes = [count(node.buses, "bus")] * bool(node.buses) + [amount(node.demand_mw.max(), "MW")]
    title = f"<span style='color:{draw.INK}'><b>{draw.label(node.title, 34)}</b></span>"
    return {
        "x": column,
        "y": row,
        "text": f"{title}<br>{' · '.join(sizes)}",
        "showarrow": False,
        "bgcolor": "white",
        "bordercolor": node.colour,
        "borderwidth": 1.5,
        "borderpad": 6,
    }
