"""Vehicle charging inside its flexibility band, against uncontrolled charging."""

import numpy as np

from hierarchy.results.report import draw
from hierarchy.results.report.blocks import Blocks, Chart
from hierarchy.results.report.result import Result
from hierarchy.results.report.words import amount, count

_MOST_VEHICLES = 60


def charging(result: Result) -> Blocks:
    if result.is_noticeable("charging_max") or result.is_noticeable("uncontrolled_charging"):
        yield _power(result)
        if result.has("charging_energy_min", "charging_energy_max"):
            yield _energy(result)
    if result.has("vehicle_power"):
        power_kw = 1000 * result["vehicle_power"]
        rows = np.sort(draw.largest(np.abs(power_kw).sum(axis=0), _MOST_VEHICLES))
        caption = f"{count(len(rows), 'vehicle')}, in the order of the file."
        if len(rows) < result.size("vehicle"):
            caption = f"The {len(rows)} of {result.size('vehicle'):,} vehicles that draw most."
        figure = result.steps.heat_map(result["vehicle"][rows].tolist(), power_kw[:, rows], "kW")
        yield Chart("vehicles", "Known vehicles", caption, figure)


def _power(result: Result) -> Chart:
    steps = result.steps
    planned, free = result.total("charging"), result.total("uncontrolled_charging")
    low, high = result.total("charging_min"), result.total("charging_max")
    traces = [
        *(
            steps.band("Flexibility band", low, high, draw.GREEN)
            if result.has("charging_max")
            else ()
        ),
        steps.stair("Uncontrolled", free, draw.ORANGE, dash="dot"),
        steps.stair("Scheduled", planned, draw.GREEN, width=2.8),
    ]
    caption = "All vehicles together. Uncontrolled, each charges at full power from its arrival"
    if (found := result.summary.get("uncontrolled")) and found["violations"]:
        caption += f", which would break network limits {count(found['violations'], 'time')}"
    return Chart("charging", "Charging power", caption + ".", steps.figure(traces, "MW"))


def _energy(result: Result) -> Chart:
    steps = result.steps
    low, high = (np.append(0, result.total(f"charging_energy_{end}")) for end in ("min", "max"))
    planned, free = (
        np.append(0, np.cumsum(result.total(name)) * result.step_hours)
        for name in ("charging", "uncontrolled_charging")
    )
    traces = [
        *steps.band("Flexibility band", low, high, draw.GREEN, stock=True),
        steps.level("Uncontrolled", free, draw.ORANGE, dash="dot"),
        steps.level("Scheduled", planned, draw.GREEN, width=2.8),
    ]
    caption = (
        f"{amount(planned[-1], 'MWh')} in all. The band lies between charging as early and as late "
        "as possible."
    )
    if undelivered_mwh := round(result.summary.get("undelivered_mwh") or 0, 3):
        caption += f" Another {amount(undelivered_mwh, 'MWh')} is cleared but cannot be delivered."
    return Chart("charging_energy", "Energy delivered", caption, steps.figure(traces, "MWh"))
