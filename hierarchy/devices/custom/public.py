"""The classes that `gridnest.devices` offers to users."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias, dataclass_transform

from gridnest_data.horizon import Horizon
from hierarchy.devices.custom.fields import checked_fields, fields_of
from hierarchy.errors import InputError

if TYPE_CHECKING:
    import cvxpy as cp
    from numpy.typing import ArrayLike

Quantity: TypeAlias = "cp.Expression | ArrayLike"
Limits: TypeAlias = "cp.Constraint | Sequence[cp.Constraint]"
_DEFINITIONS = itertools.count()


@dataclass(frozen=True, eq=False)
class Model:
    """One device over one horizon, in cvxpy. It must be convex by cvxpy's rules.

    `p` in MW and `q` in Mvar are affine, of shape (steps,), and positive when consumed.
    `cost` is money: one convex term for the horizon, or one for each step.
    `constraints` are keyed by the names that messages give them.
    Each of `outputs`, of shape (steps,) or a scalar, is `device_<name>` in the result.
    """

    p: Quantity
    q: "Quantity | None" = field(default=None, kw_only=True)
    cost: Quantity = field(default=0.0, kw_only=True)
    constraints: "Mapping[str, Limits] | Limits" = field(default=(), kw_only=True)
    outputs: Mapping[str, Quantity] = field(default_factory=dict, kw_only=True)


@dataclass(frozen=True)
class AppliedStep:
    """What a device did in the step that a rolling study has just applied."""

    hours: float
    p: float  # MW
    q: float  # Mvar
    outputs: Mapping[str, float]  # those of the model that have a value for each step


@dataclass_transform(kw_only_default=True, frozen_default=True)
class _Annotated:
    """Tells type checkers that annotations become keyword arguments."""


class Device(_Annotated):
    """One item at a bus. A subclass declares its fields by annotation, and states its `model`.

    Fields hold data: numbers, text, and lists, tuples, dictionaries or NumPy arrays of them. They
    are given by keyword, checked against their annotations, and cannot be changed. In a rolling
    study a list or an array has a value for each step, and `model` sees those of its window.
    """

    bus: int | str
    name: str | None = None

    _defined_at: ClassVar[int]  # a notebook defines a class again, and then the latest is meant

    def __init_subclass__(cls) -> None:
        cls._defined_at = next(_DEFINITIONS)

    def __new__(cls, *_: Any, **__: Any) -> Self:
        if cls.__init__ is not Device.__init__ or hasattr(cls, "__post_init__"):
            raise InputError(
                f"{cls.__name__} is made anew from its annotated fields, so it cannot have "
                "__init__, __post_init__ or @dataclass. Derive values in a property, or in model."
            )
        return super().__new__(cls)

    def __init__(self, **fields: Any) -> None:
        vars(self).update(checked_fields(type(self), fields))

    def model(self, horizon: Horizon) -> Model:
        """The device over `horizon.steps` steps of `horizon.step_hours`, from `horizon.start`.

        It is called several times, perhaps in another process, and must give the same each time.
        """
        raise InputError(f"{type(self).__name__} needs a method model(self, horizon).")

    def advance(self, step: AppliedStep) -> Mapping[str, Any]:
        """In a rolling study: the fields that `step` has changed, with their new numbers."""
        return {}

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(
            f"{type(self).__name__}.{name} cannot be set. Make a new device, or in a rolling "
            "study return the new value from advance."
        )

    def __repr__(self) -> str:
        fields = (f"{name}={value!r}" for name, value in fields_of(self).items())
        return f"{type(self).__name__}({', '.join(fields)})"
