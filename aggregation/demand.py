"""A batch of microgrids: inflexible load, solar and a fleet behind one connection."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from aggregation.fleet import Fleet
from gridnest_data.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class Demand:
    """What each microgrid may draw, P in MW, when its fleet follows the schedule x:

        P = load + x - shed - solar used
        0 ≤ shed ≤ load + x,   0 ≤ solar used ≤ solar,   -export limit ≤ P ≤ import limit

    The cost is `lost_load_per_mwh · Σ shed`. Energy that a vehicle goes without is part of x and
    of shed alike. Load and solar stay outside the fleet's energy, so neither can stand in for it.
    """

    fleet: Fleet
    load_mw: Floats  # (microgrid, step)
    solar_mw: Floats
    import_limit_mw: Floats  # (microgrid,); inf if unlimited
    export_limit_mw: Floats
    lost_load_per_mwh: Floats

    def __post_init__(self) -> None:
        shape = self.fleet.must_mw.shape
        for name in _ARRAYS:
            full = shape if name in ("load_mw", "solar_mw") else shape[:1]
            values = np.array(np.broadcast_to(getattr(self, name), full), dtype=float, order="C")
            if not (values >= 0).all():
                raise ValueError(f"{name} must be zero or more")
            object.__setattr__(self, name, values)

    def __len__(self) -> int:
        return len(self.fleet)

    def take(self, rows: Ints) -> "Demand":
        arrays = {name: getattr(self, name)[rows] for name in _ARRAYS}
        return Demand(fleet=self.fleet.take(rows), **arrays)

    @staticmethod
    def stack(batches: Sequence["Demand"]) -> "Demand":
        arrays = {name: np.concatenate([getattr(b, name) for b in batches]) for name in _ARRAYS}
        return Demand(fleet=Fleet.stack([batch.fleet for batch in batches]), **arrays)

    def uncontrolled_mw(self) -> Floats:
        """P if every vehicle charges on arrival and no limit is kept."""
        return self.load_mw + self.fleet.earliest_mw - self.solar_mw


_ARRAYS = tuple(field.name for field in fields(Demand) if field.name != "fleet")
