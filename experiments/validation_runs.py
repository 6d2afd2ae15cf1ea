"""Runs for the validation, and one row of its tables."""

import json
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr
import yaml

from hierarchy import run


class Scope(NamedTuple):
    data: Path
    quick: bool


class Row(NamedTuple):
    case: str
    quantity: str
    value: float | None
    reference: float | None
    error: float
    tolerance: float | None  # None for a figure that is only reported
    remark: str = ""

    @property
    def is_met(self) -> bool:
        return self.tolerance is None or self.error <= self.tolerance


def relative(case: str, quantity: str, value: float, reference: float, tolerance: float) -> Row:
    return Row(case, quantity, value, reference, abs(value / reference - 1), tolerance)


def cost(case: str, model: str, found: dict[str, Any], reference: float, tolerance: float) -> Row:
    """A cost counts only if its run converged and, under ac, its audit holds."""
    row = relative(case, f"cost, {model}", found["objective"], reference, tolerance)
    if found["status"] != "converged":
        return row._replace(error=float("inf"), remark="not converged")
    if model.startswith("ac") and not found["audit"]["holds"]:
        return row._replace(error=float("inf"), remark="the audit does not hold")
    rounds = found["rounds"]["outer"]
    return row._replace(remark=f"{rounds} rounds" if rounds > 1 else "")


def result_of(topology: dict[str, Any], *overrides: str, **options: Any) -> xr.Dataset:
    """One step, unless the overrides say otherwise."""
    if not any(override.startswith("horizon.steps") for override in overrides):
        overrides += ("horizon.steps=1",)
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "topology").mkdir()
        text = yaml.safe_dump({"name": "grid"} | topology)
        (Path(folder) / "topology/case.yaml").write_text(text, encoding="utf-8")
        return run(["topology=case", *overrides], config_dir=folder, **options)


def summary_of(topology: dict[str, Any], *overrides: str, **options: Any) -> dict[str, Any]:
    return json.loads(result_of(topology, *overrides, **options).attrs["summary"])
