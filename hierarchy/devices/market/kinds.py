"""What the markets' participants declare."""

from dataclasses import replace

from hierarchy.devices.generators import GENERATOR
from hierarchy.devices.kind import Kind, Output

UNIT = replace(GENERATOR, name="unit", title="Generators with capability curves")
OFFER = replace(GENERATOR, name="offer", title="Renewable offers", group="renewable")
AGGREGATOR = Kind(
    name="aggregator",
    title="Aggregators",
    dimension="aggregator",
    role="demand",
    outputs={"aggregator_demand": Output("p", "MW", "power drawn by an aggregator")},
)
