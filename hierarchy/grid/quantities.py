"""What operators can exchange. Everything that handles a boundary iterates over these."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Quantity:
    """A flow that balances and so has a price, or else a potential that neighbours share.

    A flow is consumed where it is positive, and is of the size of a power. A grid balances it at
    every bus if its formulation says so. A pooled one needs no wires: any device may declare it,
    and it balances over the whole system, as reserve does.
    """

    name: str  # among a device's values
    unit: str
    price: str = ""  # the name of its price in the results; a potential has none
    is_pooled: bool = False
    rest: float = 0.0  # its value where nothing flows
    per_radian: float = 0.0  # a potential's typical change along a branch, over the angle's


P = Quantity("p", "MW", "price")
Q = Quantity("q", "Mvar", "reactive_price")
SHORTAGE = Quantity("shortage", "MW", "shortage_price")  # what the worst case would add to P
ANGLE = Quantity("angle", "rad", per_radian=1.0)
SQUARED_VOLTAGE = Quantity("squared_voltage", "pu", rest=1.0, per_radian=2.0)

Quantities = tuple[Quantity, ...]
