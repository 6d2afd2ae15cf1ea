"""A user's device under the contract of a batch."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from gridnest_data.arrays import Floats, Texts
from gridnest_data.horizon import Horizon
from hierarchy.devices.base import Cleared, Device, DeviceModel, Policy, State, Step
from hierarchy.devices.custom import public
from hierarchy.devices.custom.fields import fields_of
from hierarchy.devices.kind import Check, Figure, Kind, Output
from hierarchy.errors import InfeasibleError

if TYPE_CHECKING:
    from hierarchy.devices.custom.statement import Statement

_TOLERATED_SHARE = 1e-3  # of a limit's size, as for the audit's other measures
_SMALLEST_SIZE_MW = 1e-3
# An output's unit, from the end of its name.
_UNITS = {unit.lower(): unit for unit in ("MW", "MWh", "Mvar", "MVA", "kW", "kWh", "kg", "m3")}
_UNITS |= {"c": "°C", "percent": "%", "pu": "pu", "hours": "h"}

DEVICE = Kind(
    name="device",
    title="Own devices",
    dimension="device",
    role="demand",
    group="device",  # a batch gives the name of its class
    keys=("devices",),
    outputs={
        "device_power": Output("p", "MW", "power drawn by each device", chart="Own devices"),
        "device_reactive_power": Output("q", "Mvar", "reactive power drawn by each device"),
    },
    account="device_cost",
    figures={"device_cost": Figure("  of own devices", ",.2f")},
)
_LIMITS = Check(
    lambda values: 100 * values["excess"] * (values["excess"] > _TOLERATED_SHARE),
    "Device {where} misses one of its own constraints by {value:.3g}% at {time}{others}. Lower "
    "algorithm.tolerance, or use units that keep the numbers of its model near 1.",
    "devices",
    breaks=True,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Custom(Device):
    """One item, whose model is `item.model`. Batches do not stack: each has its own statement."""

    kind: ClassVar[str] = DEVICE.name
    # A checkpoint compares the item's fields as settings, and its model by `digest`.
    item: public.Device = field(compare=False)
    horizon: Horizon = field(compare=False)  # of one solve
    reach_mw: float = field(compare=False)  # a size, if nothing bounds its power
    is_rolling: bool = False
    # What `tried` finds:
    digest: Texts = field(default_factory=lambda: np.zeros(1, str))
    size: float = field(default=0.0, compare=False)
    mean_mw: float = field(default=0.0, compare=False)
    has_q: bool = False
    outputs: Mapping[str, bool] = field(default_factory=dict)  # whether each is by step

    @property
    def title(self) -> str:
        return f"Device {self.name[0]} ({type(self.item).__name__})"

    def statement(self, horizon: Horizon) -> "Statement":
        from hierarchy.devices.custom.statement import refusing, statement_of

        with refusing(self.title, "model"):
            return statement_of(self.item, horizon)

    def tried(self) -> Self:
        """With its size. Raises `InputError` or `InfeasibleError` if it cannot be dispatched."""
        from hierarchy.devices.custom.statement import Refusal, refusing
        from hierarchy.devices.custom.trial import Contradiction, compiled, digest, trial

        stated, again = self.statement(self.horizon), self.statement(self.horizon)
        with refusing(self.title, "model"):
            try:
                found, conflict = trial(stated, self.horizon, self.reach_mw), None
            except Contradiction as contradiction:
                conflict = [f"'{name}'" for name in contradiction.args]
            if conflict is None and digest(compiled(again, self.horizon)) != found.digest:
                raise Refusal(
                    "its model differs from one call to the next. Draw random numbers outside "
                    "it, and pass them in as fields."
                )
        if conflict is not None:
            first, *others = conflict or ["on the domain of its cost"]
            limits = f"{first} together with {', '.join(others[:7])}" if others else first
            raise InfeasibleError(
                f"{self.title} cannot meet its own constraint {limits}"
                f"{' and others' * (len(conflict) > 8)} over {self.horizon.steps} steps of "
                f"{self.horizon.step_minutes:g} minutes, whatever the network does. Correct its "
                "fields or its model."
            )
        return replace(
            self,
            digest=np.array([found.digest]),
            size=max(found.size_mw, _SMALLEST_SIZE_MW),
            mean_mw=found.mean_mw,
            has_q=stated.q is not None,
            outputs={name: bool(own.shape) for name, own in stated.outputs.items()},
        )

    def model(self, horizon: Horizon) -> DeviceModel:
        import cvxpy as cp

        from hierarchy.devices.custom.readings import cost_by_step, limit_excess, within_domain

        def row(part: cp.Expression) -> cp.Expression:
            return cp.reshape(part, (1, *part.shape), order="C")

        stated, steps = self.statement(horizon), horizon.steps
        rate = stated.cost / horizon.step_hours
        by_step = cost_by_step(rate, steps)[0]
        outputs = {f"device_{name}": within_domain(own) for name, own in stated.outputs.items()}
        outputs["step_cost"] = within_domain(by_step)
        outputs["cost"] = cp.sum(outputs["step_cost"])
        outputs["excess"] = limit_excess(stated, self.size, steps)
        limits = {
            f"{name} ({self.name[0]}{f', {number + 1}' * (len(each) > 1)})": limit
            for name, each in stated.limits.items()
            for number, limit in enumerate(each)
        }
        q = cp.Constant(np.zeros(steps)) if stated.q is None else stated.q
        rows = {name: row(own) for name, own in outputs.items()}
        return DeviceModel(row(stated.p), row(q), row(cp.sum(rate)), limits, rows)

    def stack_key(self) -> object:
        return type(self), self.name[0]

    def tan_phi(self) -> Floats | None:
        return None if self.has_q else np.zeros(len(self))

    def forecast(self, horizon: Horizon) -> Floats:
        return np.full((len(self), horizon.steps), self.mean_mw)

    def size_mw(self) -> Floats:
        return np.full(len(self), self.size)

    def declare(self, kind: Kind) -> Kind:
        outputs = {
            f"device_{name}": Output(
                f"device_{name}",
                _UNITS.get(name.rpartition("_")[2].lower(), "1") if "_" in name else "1",
                f"output {name} of a device's model",
                chart=f"Own devices: {name}" * is_by_step,
                is_by_step=is_by_step,
            )
            for name, is_by_step in self.outputs.items()
            if is_by_step or not self.is_rolling
        }
        declared = kind.extended(outputs=outputs, checks={"device_limit_percent": _LIMITS})
        return replace(declared, group=type(self.item).__name__)

    def series(self) -> dict[str, Any]:
        """The fields that have a value for each step of a rolling study."""
        return {
            k: own for k, own in fields_of(self.item).items() if isinstance(own, list | np.ndarray)
        }

    def initial_state(self) -> State:
        """The fields that hold numbers, with NaN for None."""
        fixed = {"name", "bus", *self.series()}
        fields = {k: own for k, own in fields_of(self.item).items() if k not in fixed}
        return {k: numbers for k, own in fields.items() if (numbers := _numbers(own)) is not None}

    def window(self, first: int, steps: int, state: State, policy: Policy) -> Self:
        start = self.initial_state()
        fields = {k: own[first : first + steps] for k, own in self.series().items()}
        for name, own in state.items():
            if not np.array_equal(own, start[name], equal_nan=True):
                fields[name] = None if np.isnan(own).all() and own.size else own
        now = replace(self, item=self._with(fields), horizon=self.horizon.window(first, steps))
        # Other lengths are asked for only to lay out results.
        return now.tried() if steps == self.horizon.steps else now

    def _with(self, fields: Mapping[str, Any]) -> public.Device:
        return type(self.item)(**{**fields_of(self.item), **fields})

    def apply(self, cleared: Cleared, state: State) -> Step:
        from hierarchy.devices.custom.statement import Refusal, refusing

        whole, values = cleared.whole, cleared.values
        assert isinstance(whole, Custom)
        by_step = (name for name, is_by_step in self.outputs.items() if is_by_step)
        outputs = {name: float(values[f"device_{name}"][0, 0]) for name in by_step}
        p, q = (float(values[key][0, 0]) for key in "pq")
        with refusing(f"{self.title}, after step {cleared.first + 1}", "advance"):
            if self.outputs != whole.outputs or self.has_q != whole.has_q:
                raise Refusal(
                    "its model must have the same outputs, and q or none, in each window."
                )
            changes = self.item.advance(
                public.AppliedStep(cleared.horizon.step_hours, p, q, outputs)
            )
            if not isinstance(changes, Mapping):
                raise Refusal(
                    f"its advance returned {type(changes).__name__}. Return a dictionary of the "
                    "fields that change."
                )
            later = fields_of(self._with(changes))
            following = {name: _numbers(later[name]) for name in changes}
            for name, own in following.items():
                if name not in state or own is None:
                    raise Refusal(
                        f"its advance cannot change {name}. Only a number or a tuple of numbers "
                        f"can change, here {', '.join(state) or 'no field'}."
                    )
        return Step(values["step_cost"][:, 0], following)  # type: ignore[arg-type]


def _numbers(value: Any) -> Floats | None:
    items = value if isinstance(value, tuple) else (value,)
    is_numeric = value is None or all(isinstance(item, int | float) for item in items)
    return np.array(value, float) if is_numeric else None
