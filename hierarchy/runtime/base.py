"""What a coordinator needs from the place where operators run."""

from collections.abc import Sequence
from typing import Any, Protocol


class Blueprint(Protocol):
    """Picklable data from which one operator, or a batch of small ones, is built where it runs."""

    @property
    def name(self) -> str: ...

    @property
    def tier(self) -> str:
        """`tso`, `dso`, `feeder`, `microgrid`, or a kind of device."""

    @property
    def weight(self) -> float:
        """A first guess of its work per round, relative to its siblings."""

    def build(self, runtime: "Runtime") -> Any:
        """The operator. It places its own children on `runtime`."""


class Group(Protocol):
    """Sibling operators that are called together.

    An operator keeps nothing between calls but its data and a warm start. So a lost one is
    rebuilt from its blueprint, followed by the last call of each method that was marked `replay`,
    in the order in which those calls were made.
    """

    def call(
        self, method: str, arguments: Sequence[tuple[Any, ...]], *, replay: bool = False
    ) -> list[Any]:
        """Call `method` on every operator, each with its own arguments, in blueprint order."""


class Runtime(Protocol):
    @property
    def per_operator(self) -> bool:
        """Whether every operator, down to each microgrid, wants a blueprint of its own."""

    def expect(self, operators: int) -> None:
        """Called before the first `place`, so that a runtime can refuse what will not fit."""

    def place(self, blueprints: Sequence[Blueprint]) -> Group: ...
