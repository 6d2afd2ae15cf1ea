"""What devices owe at the cleared prices, beyond their energy."""

from dataclasses import replace

from hierarchy.coordination.solution import Solution
from hierarchy.topology.tree import Grid


def with_penalties(top: Grid, solution: Solution) -> Solution:
    """Every batch's values as `Device.priced` gives them."""
    grids = dict(solution.grids)
    for grid in top.walk():
        result = grids[grid.name]
        prices = {"price": result.price} | {
            key.price: price for key, price in result.prices.items()
        }
        devices = list(result.devices)
        for i, batch in enumerate(grid.batches):
            at_buses = {name: price[batch.bus] for name, price in prices.items()}
            devices[i] = replace(devices[i], values=batch.priced(devices[i].values, at_buses))
        grids[grid.name] = replace(result, devices=tuple(devices))
    return replace(solution, grids=grids)
