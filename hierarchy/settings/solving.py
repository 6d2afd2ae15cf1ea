"""Settings that decide how a system is solved."""

from typing import Literal

from pydantic import Field

from stochastic.section import Section


class AlgorithmSettings(Section):
    name: Literal["admm", "central", "dual", "pj_admm"] = "admm"
    tolerance: float = Field(1e-4, gt=0, lt=1)
    max_rounds: int = Field(1000, ge=1)
    # False gives the paper's plain ADMM: one fixed penalty, a flat start, exact inner solves.
    accelerated: bool = True


class NetworkSettings(Section):
    transmission: Literal["ac", "dc"] = "ac"
    distribution: Literal["ac", "socp", "linear"] = "ac"


class HierarchySettings(Section):
    depth: int = Field(3, ge=1)
    # Generators at least this large are operators of their own.
    independent_generator_mw: float | None = Field(None, gt=0)
