"""Storage with conversion losses."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.horizon import Horizon
from hierarchy.devices.base import Device, DeviceModel
from hierarchy.grid.expressions import repeated, scaled, within


@dataclass(frozen=True, eq=False, kw_only=True)
class Storage(Device):
    """p = c - d in MW at unity power factor, and stored energy e in MWh, each (unit, step).

    e(t) = e(t-1) + (η·c - d/η')·Δt,  e(-1) = initial,  min ≤ e ≤ energy,  e(last) ≥ final
    0 ≤ c ≤ charge,  0 ≤ d ≤ discharge,  c + d ≤ power

    The model is convex, so it can burn energy by charging and discharging at once, which pays
    at negative prices. The audit reports that.
    """

    kind: ClassVar[str] = "storage"
    power_mw: Floats
    energy_mwh: Floats
    initial_mwh: Floats
    final_mwh: Floats
    efficiency: Floats  # one way
    # By default a battery is the same in both directions, and may run empty.
    discharge_efficiency: Floats = field(default_factory=lambda: np.zeros(0))
    charge_mw: Floats = field(default_factory=lambda: np.zeros(0))
    discharge_mw: Floats = field(default_factory=lambda: np.zeros(0))
    min_mwh: Floats = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        defaults = {"discharge_efficiency": self.efficiency, "min_mwh": np.zeros(len(self))}
        defaults |= dict.fromkeys(("charge_mw", "discharge_mw"), self.power_mw)
        for key, values in defaults.items():
            if not len(getattr(self, key)):
                object.__setattr__(self, key, values)

    def model(self, horizon: Horizon) -> DeviceModel:
        import cvxpy as cp

        steps = horizon.steps
        charge, discharge, stored = (cp.Variable((len(self), steps)) for _ in range(3))
        gained = scaled(self.efficiency, charge) - scaled(1 / self.discharge_efficiency, discharge)
        before = cp.hstack([self.initial_mwh[:, None], stored])[:, :-1]
        floor = np.outer(self.min_mwh, np.ones(steps))
        floor[:, -1] = np.maximum(self.final_mwh, self.min_mwh)
        limits = {
            "energy balance": stored == before + horizon.step_hours * gained,
            "no charge": charge >= 0,
            "no discharge": discharge >= 0,
            "power": charge + discharge <= repeated(self.power_mw, steps),
            "minimum energy": stored >= floor,
            "capacity": stored <= repeated(self.energy_mwh, steps),
        }
        unbounded = np.full(len(self), np.inf)
        for name, power, most in (
            ("charging", charge, self.charge_mw),
            ("discharging", discharge, self.discharge_mw),
        ):
            limits |= within(name, power, -unbounded, np.where(most < self.power_mw, most, np.inf))
        return DeviceModel(
            p=charge - discharge,
            q=cp.Constant(np.zeros(stored.shape)),
            cost=cp.Constant(np.zeros(len(self))),
            constraints=limits,
            outputs={"charge_mw": charge, "discharge_mw": discharge, "stored_mwh": stored},
        )

    def tan_phi(self) -> Floats:
        return np.zeros(len(self))

    def size_mw(self) -> Floats:
        return self.power_mw

    def report(self, values: dict[str, Floats], horizon: Horizon) -> dict[str, Floats]:
        # Without losses the split of p into c and d is arbitrary, so report the plain one.
        lossless = (self.efficiency * self.discharge_efficiency == 1)[:, None]
        both = lossless * np.minimum(values["charge_mw"], values["discharge_mw"])
        return values | {key: values[key] - both for key in ("charge_mw", "discharge_mw")}
