"""What sampled microgrids and those of known vehicles have in common."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, TypeVar

import numpy as np

from gridnest_data.arrays import Floats, Ints
from gridnest_data.horizon import Horizon
from hierarchy.devices.base import Device

if TYPE_CHECKING:
    from aggregation.dispatch import Split
    from aggregation.vehicles import Vehicles

# `uncontrolled` vehicles charge at full power from arrival. `foresight` plans on the outcome.
Policy = Literal["planned", "uncontrolled", "foresight"]

SMALLEST_SIZE_MW = 1e-3

# A NamedTuple of columns with one row per device, sorted by its column `microgrid`.
Members = TypeVar("Members", bound=Any)


def take_members(members: Members, rows: Ints, microgrids: int) -> Members:
    """The members of the given microgrids, which are numbered anew."""
    rows = np.arange(microgrids)[rows]
    first = np.searchsorted(members.microgrid, rows)
    count = np.searchsorted(members.microgrid, rows, side="right") - first
    owner = np.repeat(np.arange(len(rows)), count)
    index = np.arange(len(owner)) + (first - np.cumsum(count) + count)[owner]
    return members._make(column[index] for column in members)._replace(microgrid=owner)


def stack_members(tables: Sequence[Members], microgrids: Sequence[int]) -> Members:
    offsets = np.cumsum([0, *microgrids[:-1]])
    moved = [t._replace(microgrid=t.microgrid + n) for t, n in zip(tables, offsets, strict=True)]
    return tables[0]._make(np.concatenate(columns) for columns in zip(*moved, strict=True))


def hurried(vehicles: "Vehicles", step_hours: float) -> "Vehicles":
    """The vehicles without flexibility: each has just the time that full power needs."""
    per_step = vehicles.power_mw * step_hours
    needed = np.divide(vehicles.energy_mwh, per_step, where=per_step > 0, out=per_step * 0)
    done = np.maximum(vehicles.arrival, 0) + needed
    return replace(vehicles, departure=np.minimum(vehicles.departure, done))


def undelivered_mw(
    vehicles: "Vehicles", shares: "Split", shed_mwh: Floats, step_hours: float
) -> Floats:
    """Cleared power that no vehicle can take, (microgrid, step).

    Power may also reach only vehicles that could have waited, while others leave without it.
    What they lack beyond the shed and the unused energy is added in the step of their departure.
    """
    unused = shares.unused_mw
    step = np.clip(np.ceil(vehicles.departure), 1, unused.shape[1]).astype(np.int64) - 1
    unmet = np.zeros(unused.shape)
    np.add.at(unmet, (vehicles.microgrid, step), shares.unmet_mwh / step_hours)
    total = unmet.sum(axis=1)
    lacking = np.maximum(total - shed_mwh / step_hours - unused.sum(axis=1), 0)
    return unused + unmet * (lacking / np.maximum(total, 1e-300))[:, None]


@dataclass(frozen=True, eq=False, kw_only=True)
class Recipe(Device):
    """Microgrids before their aggregate is built. Each trades P, and Q = P·q_per_p."""

    kind: ClassVar[str] = "microgrid"
    q_per_p: Floats
    connection_mw: Floats  # inf if unlimited
    lost_load_per_mwh: Floats
    exact: bool
    policy: Policy = "planned"

    def tan_phi(self) -> Floats:
        return self.q_per_p

    def active_only(self) -> Self:
        return replace(self, q_per_p=np.zeros(len(self)))

    def dispatch(
        self, charging_mw: Floats, shed_mwh: Floats, horizon: Horizon
    ) -> dict[str, Floats]:
        """Split the power cleared for charge-only vehicles among them. `shed_mwh` was not cleared.

        Returns `undelivered_mw`, and whatever a rolling study needs to move them on.
        """
        raise NotImplementedError
