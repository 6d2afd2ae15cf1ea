"""Generation and demand over time."""

from itertools import cycle

import numpy as np

from gridnest_data.arrays import Floats
from hierarchy.devices.registry import KINDS
from hierarchy.results.report import draw
from hierarchy.results.report.blocks import Blocks, Chart
from hierarchy.results.report.result import DEMANDS, NOTICEABLE_MW, Result
from hierarchy.results.report.words import amount, count, phrase

_MOST_UNITS = 7
_MOST_BARS = 12
_SOURCE_COLOURS = (draw.BLUE, draw.GREEN, draw.PURPLE)
_DEMAND_COLOURS = ("#4fb0d6", draw.PURPLE, draw.GOLD)
_PART_COLOURS = (draw.GREEN, draw.ORANGE)


def generation_and_demand(result: Result) -> Blocks:
    if not result.has("generation"):
        return
    if result.size("time") == 1:
        yield from _single_step(result)
        return
    yield _generation(result)
    yield _demand(result)
    if result.is_noticeable("available"):
        yield _renewables(result)
    if result.has("storage_energy"):
        yield _storage(result)
    for name, title in result.titled("report_chart").items():
        if result.has(name):
            yield _by_item(result, name, title)


def _single_step(result: Result) -> Blocks:
    for name, noun, mw, colour in (
        ("generation", "generator", np.nan_to_num(result["generation"][0]), draw.BLUE),
        ("demand", "bus", result.demand_mw[0], draw.PURPLE),
    ):
        rows = draw.largest(np.abs(mw), _MOST_BARS)
        figure = draw.bars(result[noun][rows].tolist(), {name: (mw[rows], colour)}, "MW")
        caption = f"{amount(mw.sum(), 'MW')} in all, by {noun}."
        if len(rows) < len(mw):
            caption += f" These are the largest {len(rows)} of {len(mw):,}."
        yield Chart(name, name.title(), caption, figure)


def _mwh(result: Result, power_mw: Floats) -> str:
    return amount(round(float(power_mw.sum()) * result.step_hours, 3), "MWh")


def _sources(result: Result) -> list[tuple[str, Floats, str]]:
    """Unit by unit if they are few. Otherwise by kind, or by bus with the smaller ones together."""
    output, kinds = np.nan_to_num(result["generation"]), result["generator_kind"]
    running = np.abs(output).max(axis=0) > NOTICEABLE_MW
    if running.sum() > _MOST_UNITS and len(set(kinds[running])) > 1:
        groups = dict.fromkeys(kind.group for kind in KINDS.values() if kind.role == "source")
        titles = {kind.group: kind.title for kind in reversed(KINDS.values())}
        return [
            (titles[group], output[:, kinds == group].sum(axis=1), colour)
            for group, colour in zip(groups, cycle(_SOURCE_COLOURS))
            if group in kinds
        ]
    by_bus = running.sum() > _MOST_UNITS
    names, group = np.unique(
        result["generator_bus" if by_bus else "generator"][running], return_inverse=True
    )
    totals = np.zeros((len(names), len(output)))
    np.add.at(totals, group, output[:, running].T)
    shown = draw.largest(np.abs(totals).sum(axis=1), _MOST_UNITS - 2 * (len(names) > _MOST_UNITS))
    sources = [
        (f"{'Bus' if by_bus else 'Unit'} {names[row]}", totals[row], draw.colour_of(rank))
        for rank, row in enumerate(shown)
    ]
    if len(rest := np.delete(totals, shown, axis=0)):
        sources.append((count(len(rest), "other bus"), rest.sum(axis=0), "#b4bec9"))
    return sources


def _stacked(result: Result, layers: list[tuple[str, Floats, str]]) -> list[draw.Spec]:
    """What is negative is stacked below zero."""
    traces = []
    for name, values, colour in layers:
        sides = {"up": values.clip(min=0), "down": values.clip(max=0)}
        shown = [(side, mw) for side, mw in sides.items() if np.abs(mw).max() > NOTICEABLE_MW]
        for index, (side, mw) in enumerate(shown):
            group = {"legendgroup": draw.label(name), "showlegend": index == 0}
            traces.append(result.steps.layer(name, mw, colour, side) | group)
    return traces


def _generation(result: Result) -> Chart:
    layers = [*_sources(result), ("Storage", -result.total("storage_power"), draw.GOLD)]
    demand = result.steps.stair("Demand", result.demand_mw.sum(axis=1), draw.INK)
    return Chart(
        "generation",
        "Generation",
        f"{_mwh(result, result.total('generation'))} from "
        f"{count(result.size('generator'), 'unit')}. What is not demand goes to losses or storage.",
        result.steps.figure([*_stacked(result, layers), demand], "MW", rangemode="tozero"),
    )


def _demand(result: Result) -> Chart:
    demand = result.demand_mw.sum(axis=1)
    # Files of release 1 do not name their layers.
    titles = {
        name: own.layer for kind in DEMANDS for name, own in kind.outputs.items() if own.layer
    }
    titles |= result.titled("report_layer")
    parts = {name: title for name, title in titles.items() if result.is_noticeable(name)}
    layers = [("Firm load", result.total("load"), draw.BLUE)]
    for kind, colour in zip(DEMANDS, cycle(_DEMAND_COLOURS)):
        own = [name for name in parts if kind.dimension in result.dataset[name].dims]
        without = " and ".join(parts[name].lower() for name in own)
        rest = result.total(kind.power) - sum(map(result.total, own))
        layers.append((f"{kind.title}, without {without}" if own else kind.title, rest, colour))
    layers += zip(parts.values(), map(result.total, parts), cycle(_PART_COLOURS))
    layers.append(("Shed", result.total("shed"), draw.RED))
    return Chart(
        "demand",
        "Demand",
        f"{_mwh(result, demand)}, with a peak of {amount(demand.max(), 'MW')} at "
        f"{result.times[demand.argmax()]}.",
        result.steps.figure(_stacked(result, layers), "MW", rangemode="tozero"),
    )


def _renewables(result: Result) -> Chart:
    available = result.total("available")
    used = np.nansum(result["generation"] * np.isfinite(result["available"]), axis=1)
    traces = [
        result.steps.layer("Used", used, draw.GREEN),
        result.steps.stair("Available", available, draw.INK, dash="dot", width=1.6),
    ]
    caption = f"{_mwh(result, available - used)} of {_mwh(result, available)} are curtailed."
    return Chart("renewables", "Renewables", caption, result.steps.figure(traces, "MW"))


def _storage(result: Result) -> Chart:
    stored = np.append(np.nan, result.total("storage_energy"))
    trace = result.steps.level("Stored", stored, draw.GOLD, mode="lines+markers", fill="tozeroy")
    caption = f"In {count(result.size('storage'), 'unit')}, at the end of each step."
    figure = result.steps.figure([trace | {"fillcolor": draw.faint(draw.GOLD, 0.16)}], "MWh")
    return Chart("storage", "Stored energy", caption, figure)


def _by_item(result: Result, name: str, title: str) -> Chart:
    """The items in which a declared variable varies the most."""
    variable, values = result.dataset[name], result[name]
    names = result[str(variable.dims[1])]
    known = np.flatnonzero(np.isfinite(values).any(axis=0))
    spread = np.nanmax(values[:, known], axis=0) - np.nanmin(values[:, known], axis=0)
    traces = [
        result.steps.stair(names[row], values[:, row], draw.colour_of(rank))
        for rank, row in enumerate(known[draw.largest(spread, _MOST_UNITS)])
    ]
    caption = f"{phrase(variable.attrs['long_name'])}."
    if len(traces) < len(known):
        caption += f" These {len(traces)} of {len(known):,} vary the most."
    unit = variable.attrs["units"]
    return Chart(name, title, caption, result.steps.figure(traces, unit * (unit != "1")))
