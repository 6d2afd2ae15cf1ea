"""Operators as plain objects in this process."""

from collections.abc import Sequence
from typing import Any

from hierarchy.runtime.base import Blueprint


class LocalGroup:
    def __init__(self, operators: list[Any]) -> None:
        self.operators = operators

    def call(
        self, method: str, arguments: Sequence[tuple[Any, ...]], *, replay: bool = False
    ) -> list[Any]:
        pairs = zip(self.operators, arguments, strict=True)
        return [getattr(operator, method)(*given) for operator, given in pairs]


class LocalRuntime:
    per_operator = False

    def expect(self, operators: int) -> None:
        pass

    def place(self, blueprints: Sequence[Blueprint]) -> LocalGroup:
        return LocalGroup([blueprint.build(self) for blueprint in blueprints])
