"""How much of a cleared charging schedule real vehicles cannot take, and what that costs.

    python experiments/fleet_delivery.py [--log sessions.csv --arrival A --departure D --energy E]

Each microgrid plans on sampled scenarios against a price that rises with its own demand. The
schedule is then held fixed and split among vehicles in the best way there is: first among those
of the planning scenarios, and then among those of a day drawn apart from them. Unused
energy is cleared but no vehicle can take it; unmet energy is due but does not reach its vehicle.
"""

import argparse
from dataclasses import replace
from datetime import datetime

import numpy as np
from rich.console import Console
from rich.table import Table

from aggregation.demand import Demand
from aggregation.dispatch import split
from aggregation.fleet import build_fleet
from aggregation.response import Response
from aggregation.vehicles import Vehicles
from gridnest_data.arrays import Floats
from gridnest_data.errors import InputError
from gridnest_data.horizon import Horizon
from gridnest_data.readers.settings import LogFile
from stochastic.fleets import CERTAIN, Fleets, Stays
from stochastic.settings import UncertaintySettings
from stochastic.streams import stream_keys
from stochastic.uncertainty import Uncertainty, load_uncertainty

EVENING = datetime(2026, 1, 14, 18)
POWER_MW, BATTERY_MWH, LOST_LOAD_PER_MWH = 0.0066, 0.05, 10_000.0
# The rise in price, per MWh, if every vehicle drew full power at once.
PRICE_RISES = {"price taker": 0.1, "valley filling": 100.0}
HEADER = (
    "Vehicles",
    "Market",
    "Model",
    "Unused in sample",
    "Unmet in sample",
    "Unused out of sample",
    "Unmet out of sample",
    "Bill per MWh",
    "With unmet energy",
)


def as_vehicles(stays: Stays, scenarios: int) -> Vehicles:
    return Vehicles(
        microgrid=stays.microgrid,
        arrival=stays.arrival,
        departure=stays.departure,
        power_mw=stays.power_mw,
        energy_mwh=stays.energy_mwh,
        weight=np.where(stays.scenario == CERTAIN, 1.0, 1 / scenarios),
    )


def sample(model: Uncertainty, microgrids: int, count: int) -> tuple[Vehicles, Vehicles]:
    """The planning scenarios, and the real day. They share only who is plugged in at the start."""
    settings, steps, ones = model.settings, model.span.steps, np.ones(microgrids)
    keys = stream_keys(settings.seed, map(str, range(microgrids)))
    fleets = Fleets(model, keys, np.full(microgrids, count), POWER_MW * ones, BATTERY_MWH * ones)
    planned = Stays.join([fleets.outcome(0, 1), *fleets.scenarios(0, steps)])
    return as_vehicles(planned, settings.scenarios), as_vehicles(fleets.outcome(0, steps), 1)


def clear(planned: Vehicles, price: Floats, rise: float, *, exact: bool) -> Floats:
    microgrids, steps = price.shape
    demand = Demand(
        fleet=build_fleet(planned, microgrids=microgrids, steps=steps, step_hours=1, exact=exact),
        load_mw=np.zeros(steps),
        solar_mw=np.zeros(steps),
        import_limit_mw=np.full(microgrids, np.inf),
        export_limit_mw=np.zeros(microgrids),
        lost_load_per_mwh=np.full(microgrids, LOST_LOAD_PER_MWH),
    )
    return Response(demand).respond(price, np.zeros_like(price), np.full_like(price, rise))


def compare(title: str, model: Uncertainty, counts: list[int], total: int) -> Table:
    table = Table(*HEADER, title=title)
    hour = EVENING.hour + np.arange(model.span.steps)
    for count in counts:
        microgrids = max(total // count, 1)
        price = np.tile(50 - 20 * np.cos((hour - 3.3) * np.pi / 12), (microgrids, 1))
        planned, real = sample(model, microgrids, count)
        scaled = replace(
            planned,
            power_mw=planned.power_mw * planned.weight,
            energy_mwh=planned.energy_mwh * planned.weight,
        )
        for market, full_rise in PRICE_RISES.items():
            rise = full_rise / (count * POWER_MW)
            for name in ("envelope", "exact"):
                schedule = clear(planned, price, rise, exact=name == "exact")
                inside, outside = split(scaled, schedule, 1.0), split(real, schedule, 1.0)
                energy, unmet = schedule.sum(), outside.unmet_mwh.sum()
                bill = ((price + rise * schedule / 2) * schedule).sum()
                shares = [a.sum() for s in (inside, outside) for a in (s.unused_mw, s.unmet_mwh)]
                table.add_row(
                    f"{count:,}",
                    market,
                    name,
                    *(f"{amount / energy:.1%}" for amount in shares),
                    f"{bill / energy:.2f}",
                    f"{(bill + LOST_LOAD_PER_MWH * unmet) / energy:,.0f}",
                )
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--log", help="a charging log, to compare on besides the distributions")
    for column in ("arrival", "departure", "energy"):
        parser.add_argument(f"--{column}", help=f"the log's {column} column, if it is not found")
    parser.add_argument("--vehicles", type=int, nargs="+", default=[20, 1000], help="per microgrid")
    parser.add_argument("--total", type=int, default=20_000, help="vehicles to average over")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()

    cases = {"The paper's distributions, 12 hours": (None, 12)}
    if args.log:
        columns = {key: getattr(args, key) for key in ("arrival", "departure", "energy")}
        cases["The charging log, 24 hours"] = (LogFile(file=args.log, **columns), 24)
    console = Console(width=140, markup=False)
    for title, (log, steps) in cases.items():
        settings = UncertaintySettings(seed=args.seed, charging_log=log)
        try:
            model = load_uncertainty(settings, Horizon(EVENING, steps, 60))
        except InputError as error:
            parser.error(str(error))
        console.print(*model.notes, sep="\n")
        console.print(compare(title, model, args.vehicles, args.total))


if __name__ == "__main__":
    main()
