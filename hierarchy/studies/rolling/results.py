"""The applied steps as one schedule, and the comparison with the baselines."""

from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gridnest_data.arrays import Floats, Ints, Texts
from hierarchy.coordination.solution import DeviceResult, GridResult, Solution
from hierarchy.devices.microgrid.base import Policy
from hierarchy.devices.microgrid.outcome import AnyMicrogrids, real_bands
from hierarchy.results.console import Table
from hierarchy.studies.dispatch import outcome_of
from hierarchy.studies.job import Job
from hierarchy.studies.outcome import Outcome
from hierarchy.studies.rolling.ledger import Ledger
from hierarchy.studies.rolling.step import GRID_VALUES
from hierarchy.topology.system import System

if TYPE_CHECKING:
    import xarray as xr

# Key in the summary: its row on screen, its format, and how the steps combine.
_FIGURES: dict[str, tuple[str, str, Any]] = {
    "cost": ("realised cost", ",.2f", sum),
    "supply_cost": ("  of supply", ",.2f", sum),
    "balancing_cost": ("  of deviations", ",.2f", sum),
    "lost_load_cost": ("  of lost load", ",.2f", sum),
    "charged_mwh": ("charged, MWh", ",.3f", sum),
    "unmet_charging_mwh": ("unmet charging, MWh", ",.3f", sum),
    "owed_mwh": ("still to charge at the end, MWh", ",.3f", lambda steps: steps[-1]),
    "shed_load_mwh": ("shed load, MWh", ",.3f", sum),
    "deviation_mwh": ("deviation from cleared, MWh", ",.3f", sum),
    "violations": ("limit violations", ",d", sum),
    "overload_percent": ("  worst overload, %", ".2f", max),
    "voltage_violation_pu": ("  worst voltage, pu", ".4f", max),
    "connection_excess_mw": ("  worst at a connection, MW", ".4f", max),
    "unsolved": ("unsolved power flows", ",d", sum),
    "outer_rounds": ("outer rounds", ",d", sum),
    "inner_rounds": ("inner rounds", ",d", sum),
}
_ALWAYS_SHOWN = ("cost", "unmet_charging_mwh", "deviation_mwh", "violations")

# Variable: its key in the ledger, its unit and its meaning.
_BY_POLICY = {
    "realised_cost": ("cost", "currency", "cost of the step as it turned out"),
    "total_charged": ("charged_mwh", "MWh", "net energy drawn by all vehicles"),
    "total_unmet_charging": ("unmet_charging_mwh", "MWh", "lacked by vehicles that left"),
    "total_deviation": ("deviation_mwh", "MWh", "absolute deviation of all microgrids"),
    "violations": ("violations", "1", "limits broken on the real network"),
    "worst_overload": ("overload_percent", "%", "worst overload on the real network"),
    "worst_voltage_violation": ("voltage_violation_pu", "pu", "on the real network"),
    "window_rounds": ("outer_rounds", "1", "outer rounds of this step's clearing"),
}
_BY_MICROGRID = {
    "realised_demand": ("p_mw", "MW", "what the microgrid really drew"),
    "requested_charging": ("requested_mwh", "MWh", "asked for by vehicles that arrived"),
    "unmet_charging": ("unmet_mwh", "MWh", "lacked by vehicles that left"),
    "owed_charging": ("owed_mwh", "MWh", "still owed to plugged-in vehicles at the step's end"),
    "battery_energy": ("battery_mwh", "MWh", "in home batteries at the step's end"),
}


def rolling_outcome(job: Job, lived: System, ledgers: dict[Policy, Ledger]) -> Outcome:
    """`lived` is the system over the applied steps."""
    unconverged = {p: ledger.totals["converged"].count(0.0) for p, ledger in ledgers.items()}
    solution = _applied(job, lived, ledgers["planned"], converged=not any(unconverged.values()))
    outcome = outcome_of(job, lived, solution)
    figures = {policy: _figures(ledger) for policy, ledger in ledgers.items()}
    # A sequence of windows is no optimum of one problem.
    summary = outcome.summary | {"optimum": None, "rolling": figures}

    result, *others = outcome.tables
    cost = ("cost", f"{solution.objective:,.2f}, as it turned out")
    result = replace(result, rows=[cost if row[0] == "cost" else row for row in result.rows])
    rows = [
        (label, *(format(_rounded(own[key], spec), spec) for own in figures.values()))
        for key, (label, spec, _) in _FIGURES.items()
        if key in _ALWAYS_SHOWN or any(_rounded(own[key], spec) for own in figures.values())
    ]
    comparison = Table("Rolling horizon", rows, header=("", *figures))
    warnings = [
        f"{count} of the {lived.horizon.steps} {policy} clearings did not converge. "
        "Their last round was applied."
        for policy, count in unconverged.items()
        if count
    ]
    return Outcome(
        _with_rolling(outcome.dataset, ledgers),
        summary,
        (result, comparison, *others),
        (*warnings, *outcome.warnings),
    )


def _rounded(value: float, spec: str) -> float:
    """As it prints, without a negative zero."""
    return round(value, int(spec[-2])) + 0.0 if spec.endswith("f") else value


def _figures(ledger: Ledger) -> dict[str, float]:
    return {
        key: (int if spec.endswith("d") else float)(combine(ledger.totals[key]))
        for key, (_, spec, combine) in _FIGURES.items()
    }


def _applied(job: Job, lived: System, ledger: Ledger, *, converged: bool) -> Solution:
    """The first step of every window, side by side."""
    details = {key: np.array(steps).T for key, steps in ledger.details.items()}
    used: Counter[str] = Counter()

    def following(key: str, count: int) -> Floats:
        used[key] += count
        return details[key][used[key] - count : used[key]]

    def device(kind: str, name: Texts, bus: Ints) -> DeviceResult:
        keys = [key for key in details if key.startswith(f"{kind}.")]
        values = {key.removeprefix(f"{kind}."): following(key, len(name)) for key in keys}
        return DeviceResult(kind, name, bus, values | {"cost": values["cost"].sum(axis=1)})

    grids, models = {}, job.settings.network
    for grid in lived.grid.walk():
        devices = [device(batch.kind, batch.name, batch.bus) for batch in grid.batches]
        for batch, result in zip(grid.batches, devices, strict=True):
            if isinstance(batch, AnyMicrogrids):
                values = result.values
                values |= real_bands(batch, lived.horizon)
                values["uncontrolled_mw"] = values["base_mw"] + values["uncontrolled_charging_mw"]
        if lines := grid.network.dc_lines:
            ends = [f"{grid.name}/{name} {end}" for end in ("from", "to") for name in lines.name]
            devices.append(device("dc_line", np.array(ends), np.r_[lines.from_bus, lines.to_bus]))
        buses, branches = len(grid.network.buses), len(grid.network.branches)
        grids[grid.name] = GridResult(
            model=models.transmission if grid is lived.grid else models.distribution,
            devices=tuple(devices),
            **{key: following(key, branches if key == "flow_mw" else buses) for key in GRID_VALUES},
        )
    return Solution(
        status="converged" if converged else "not_converged",
        objective=sum(ledger.totals["cost"]),
        grids=grids,
        operators=ledger.operators(),
        build_seconds=sum(ledger.totals["build_seconds"]),
        solve_seconds=sum(ledger.totals["solve_seconds"]),
        rounds=ledger.all_rounds(),
    )


def _with_rolling(dataset: "xr.Dataset", ledgers: dict[Policy, Ledger]) -> "xr.Dataset":
    details, added = ledgers["planned"].details, {}
    for name, (key, unit, meaning) in _BY_POLICY.items():
        values = np.array([ledger.totals[key] for ledger in ledgers.values()]).T
        added[name] = (("time", "policy"), values, {"units": unit, "long_name": meaning})
    for name, (key, unit, meaning) in _BY_MICROGRID.items():
        if steps := details.get(f"microgrid.{key}"):
            attributes = {"units": unit, "long_name": meaning}
            added[name] = (("time", "microgrid"), np.array(steps), attributes)
    if steps := details.get("vehicle.power_mw"):  # as applied, not split again with hindsight
        added["vehicle_power"] = (("time", "vehicle"), np.array(steps), dataset.vehicle_power.attrs)
    return dataset.assign_coords(policy=list(ledgers)).assign(added)
