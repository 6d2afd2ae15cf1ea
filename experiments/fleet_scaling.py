"""How the time and memory of both aggregates grow with vehicles, scenarios and steps.

    python experiments/fleet_scaling.py

Times are CPU time. A round is one proximal step, after a change of price like those of ADMM.
"""

import argparse
import time
import tracemalloc
from collections.abc import Iterator
from datetime import datetime

import numpy as np
from rich.console import Console
from rich.table import Table

from aggregation.demand import Demand
from aggregation.fleet import Fleet, build_fleet
from aggregation.response import Response
from aggregation.vehicles import Vehicles
from gridnest_data.horizon import Horizon
from stochastic.fleets import Fleets
from stochastic.settings import UncertaintySettings
from stochastic.streams import stream_keys
from stochastic.uncertainty import load_uncertainty

POWER_MW, BATTERY_MWH, HOURS, ROUNDS = 0.0066, 0.05, 12, 50
# Vehicles per microgrid, scenarios and steps. With one scenario, stays also have part steps, like
# those of known vehicles.
SIZES = [
    (10, 32, 12),
    (1_000, 32, 12),
    (10_000, 32, 12),
    (100_000, 32, 12),
    (100_000, 128, 12),
    (1_000, 1, 12),
    (100_000, 1, 12),
    (10, 32, 96),
    (1_000, 32, 96),
    (100_000, 32, 96),
]
HEADER = (
    "Vehicles",
    "Scenarios",
    "Steps",
    "Model",
    "Build, ms",
    "ns per vehicle and scenario",
    "Peak MB",
    "Virtual vehicles",
    "Round, µs",
)


def build(count: int, scenarios: int, steps: int, exact: bool) -> Fleet:
    """Sample and aggregate one microgrid, none of whose vehicles has come yet."""
    horizon = Horizon(datetime(2026, 1, 14, 18), steps, HOURS * 60 / steps)
    model = load_uncertainty(UncertaintySettings(scenarios=scenarios, plugged_in_share=0), horizon)
    sizes = (np.array([size]) for size in (count, POWER_MW, BATTERY_MWH))
    fleets = Fleets(model, stream_keys(0, ["microgrid"]), *sizes)

    def chunks() -> Iterator[Vehicles]:
        rng = np.random.default_rng(0)
        for stays in fleets.scenarios(0, steps):
            early, late = rng.random((2, len(stays.arrival))) if scenarios == 1 else (0, 0)
            yield Vehicles(
                microgrid=stays.microgrid,
                arrival=stays.arrival - early,
                departure=stays.departure + late,
                power_mw=stays.power_mw,
                energy_mwh=stays.energy_mwh,
                weight=np.full(len(stays.arrival), 1 / scenarios),
            )

    return build_fleet(
        chunks(), microgrids=1, steps=steps, step_hours=horizon.step_hours, exact=exact
    )


def round_seconds(fleet: Fleet, count: int) -> float:
    """Per microgrid, in a batch of copies that each get their own prices and penalties."""
    rng, size_mw = np.random.default_rng(0), count * POWER_MW
    steps = fleet.must_mw.shape[1]
    batch = max(60_000 // steps**2, 1)
    shape = (batch, steps)
    demand = Demand(
        fleet=Fleet.stack([fleet] * batch),
        load_mw=size_mw * np.linspace(3, 1.5, steps),
        solar_mw=np.zeros(shape),
        import_limit_mw=np.full(batch, 3 * size_mw),
        export_limit_mw=np.zeros(batch),
        lost_load_per_mwh=np.full(batch, 10_000.0),
    )
    response, target = Response(demand), demand.uncontrolled_mw()
    penalty = 30 / size_mw * 10 ** rng.uniform(-2, 0, shape)
    prices = np.linspace(40, 30, steps) + rng.normal(0, 0.1, (ROUNDS, *shape))
    began = time.process_time()
    for price in prices:
        target = response.respond(price, target, penalty)
    return (time.process_time() - began) / ROUNDS / batch


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--largest", type=int, default=100_000, help="vehicles per microgrid")
    largest = parser.parse_args().largest
    table = Table(*HEADER)
    for name in ("envelope", "exact"):
        exact = name == "exact"
        round_seconds(build(10, 2, 12, exact), 10)  # loads the compiled kernels
        for count, scenarios, steps in (size for size in SIZES if size[0] <= largest):
            began = time.process_time()
            fleet = build(count, scenarios, steps, exact)
            seconds = time.process_time() - began
            tracemalloc.start()
            build(count, scenarios, steps, exact)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            table.add_row(
                *(f"{number:,}" for number in (count, scenarios, steps)),
                name,
                f"{seconds * 1e3:,.0f}",
                f"{seconds * 1e9 / count / scenarios:,.0f}",
                f"{peak / 1e6:.1f}",
                "" if fleet.pool is None else f"{len(fleet.pool.tasks):,}",
                f"{round_seconds(fleet, count) * 1e6:.2f}",
            )
    Console(width=120).print(table)


if __name__ == "__main__":
    main()
