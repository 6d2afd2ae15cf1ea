"""A market beside the papers' benchmark: peaks, peak-to-average ratios, costs and profits."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gridnest_data.arrays import Floats
from hierarchy.devices.base import Device
from hierarchy.devices.market.aggregators import Aggregators
from hierarchy.devices.market.cvar_offers import CvarOffers
from hierarchy.devices.market.robust_offers import RobustOffers
from hierarchy.results.console import Table
from hierarchy.topology.tree import Grid

_IDLE_SHARE = 0.01  # of the largest mean: below it, a ratio to the mean says nothing
_KEPT = ("price", "voltage", "generation", "aggregator_demand", "profit")
_LABELS = {
    "cost": "total cost",
    "aggregator_profit": "aggregators' profit",
    "generator_profit": "generators' profit",
    "peak_demand_mw": "peak demand, MW",
    "demand_peak_to_average": "peak-to-average ratio of demand",
    "aggregator_peak_mw": "an aggregator's peak, MW, mean",
    "aggregator_peak_to_average": "an aggregator's ratio, mean",
    "generator_peak_to_average": "a thermal generator's ratio, mean",
}
Figures = dict[str, float | None]


def benchmark_grid(grid: Grid) -> Grid:
    """No demand response and, but for the budget form, no renewable offers."""

    def stays(device: Device) -> bool:
        if isinstance(device, RobustOffers):
            return device.form == "budget"
        return not isinstance(device, CvarOffers)

    return replace(
        grid,
        devices=tuple(filter(stays, grid.devices)),
        microgrids=tuple(
            replace(device, responsive=False) if isinstance(device, Aggregators) else device
            for device in grid.microgrids
        ),
        children=tuple(map(benchmark_grid, grid.children)),
    )


def peak_to_average(power_mw: Floats) -> float | None:
    """The mean over the rows, (item, step), that are not idle."""
    mean = power_mw.mean(axis=1)
    busy = mean > max(_IDLE_SHARE * mean.max(initial=0), 1e-9)
    return float((power_mw[busy].max(axis=1) / mean[busy]).mean()) if busy.any() else None


def figures(result: xr.Dataset, objective: float) -> Figures:
    def rows(name: str) -> Floats:
        return result[name].values.T if name in result else np.zeros((0, result.sizes["time"]))

    def profit(*kinds: str) -> float:
        return float(result["profit"].values[np.isin(result["participant_kind"], kinds)].sum())

    aggregators = rows("aggregator_demand")
    demand = sum(rows(name).sum(axis=0) for name in ("load", "microgrid_demand"))
    demand = demand + aggregators.sum(axis=0)
    is_thermal = np.asarray(result.coords.get("generator_kind", np.zeros(0, str))) == "thermal"
    return {
        "cost": objective,
        "aggregator_profit": profit("aggregator"),
        "generator_profit": profit("generator", "unit", "offer", "renewable"),
        "peak_demand_mw": float(demand.max()),
        "demand_peak_to_average": peak_to_average(demand[None]),
        "aggregator_peak_mw": float(aggregators.max(axis=1).mean()) if len(aggregators) else None,
        "aggregator_peak_to_average": peak_to_average(aggregators),
        "generator_peak_to_average": peak_to_average(rows("generation")[is_thermal]),
    }


def changes(market: Figures, benchmark: Figures) -> Figures:
    """In percent of the benchmark's size, so a rise is positive even from a negative figure."""
    return {
        key: 100 * (new - old) / abs(old) if new is not None and (old := benchmark[key]) else None
        for key, new in market.items()
    }


def beside(result: xr.Dataset, benchmark: xr.Dataset) -> dict[str, Any]:
    """The benchmark's main variables on the result's labels. What it lacks is 0."""
    variables = {}
    for name in filter(benchmark.__contains__, _KEPT):
        aligned = benchmark[name].reset_coords(drop=True).reindex_like(result[name], fill_value=0.0)
        meaning = f"{aligned.attrs['long_name']}, in the benchmark"
        variables[f"benchmark_{name}"] = (
            aligned.dims,
            aligned.values,
            aligned.attrs | {"long_name": meaning},
        )
    return variables


def table(market: Figures, benchmark: Figures | None) -> Table:
    columns = [(market, "{:,.3f}")]
    if benchmark:
        columns += [(benchmark, "{:,.3f}"), (changes(market, benchmark), "{:+.1f}%")]
    rows = [
        (
            label,
            *("-" if column[key] is None else form.format(column[key]) for column, form in columns),
        )
        for key, label in _LABELS.items()
        if market[key] is not None
    ]
    return Table("Market", rows, header=("", "market", "benchmark", "change")[: 1 + len(columns)])
