"""Where children connect to an operator, and what they exchange there."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridnest_data.arrays import Floats, Ints
from hierarchy.devices.base import Device
from hierarchy.grid.quantities import P, Q, Quantities
from hierarchy.operators.opening import Opening


@dataclass(frozen=True, eq=False)
class Port:
    """Quantities at buses, with a row for each child. Where Q is not among them, it is P·tan φ."""

    quantities: Quantities
    bus: Ints
    tan_phi: Floats

    @classmethod
    def of(cls, device: Device) -> "Port":
        tan_phi = device.tan_phi()
        if tan_phi is None:
            return cls((P, Q, *device.quantities()), device.bus, np.zeros(len(device)))
        return cls((P, *device.quantities()), device.bus, tan_phi)

    def __len__(self) -> int:
        return len(self.bus)


@dataclass(frozen=True, eq=False)
class Terminals:
    """An operator's children, batched by their quantities, with what they have announced."""

    ports: Sequence[Port] = ()
    openings: Sequence[Opening] = ()
    rows: Sequence[tuple[int, slice]] = ()  # each child's port, and its rows there
    system_mva: float = 0.0  # the sum of all areas' announced sizes, if there are others

    @classmethod
    def of(
        cls,
        each: Sequence[Port],
        openings: Sequence[Opening],
        steps: int,
        kinds: Sequence[Quantities] = (),
    ) -> "Terminals":
        """There is a port for each of `kinds`, if need be an empty one."""
        kinds = kinds or kinds_of(each)
        members: list[list[int]] = [[] for _ in kinds]
        rows, done = [], [0] * len(kinds)
        for child, port in enumerate(each):
            members[kind := kinds.index(port.quantities)].append(child)
            rows.append((kind, slice(done[kind], done[kind] + len(port))))
            done[kind] += len(port)
        ports = [
            Port(
                kind,
                np.concatenate([np.zeros(0, np.int64), *(each[child].bus for child in rows)]),
                np.concatenate([np.zeros(0), *(each[child].tan_phi for child in rows)]),
            )
            for kind, rows in zip(kinds, members, strict=True)
        ]
        announced = [
            Opening.joined([openings[child] for child in children], steps) for children in members
        ]
        return cls(ports, announced, rows)

    def within(self, system_mva: float) -> "Terminals":
        return replace(self, system_mva=system_mva)


def kinds_of(ports: Iterable[Port]) -> list[Quantities]:
    """The first two are always there, since checkpoints know their boundaries by position."""
    return list(dict.fromkeys([(P,), (P, Q), *(port.quantities for port in ports)]))
