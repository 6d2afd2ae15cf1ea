"""The figures of summary.json, and the closing table that shows them."""

from typing import TYPE_CHECKING, Any

from hierarchy.coordination.solution import Solution

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1  # of summary.json and result.nc

_TIERS = {"tso": "TSO", "dso": "DSO"}
_BLOCKS = {
    "rounds": ("outer", "inner"),
    "seconds": ("build", "solve", "total"),
    "operators": ("tso", "dso", "microgrid"),
}


def summarise(solution: Solution, dataset: "xr.Dataset") -> dict[str, Any]:
    def mwh(name: str) -> float:
        power_mw = float(dataset[name].sum()) if name in dataset else 0.0
        return max(power_mw, 0.0) * dataset.attrs["step_minutes"] / 60

    objective, bound = solution.objective, solution.lower_bound
    is_local = not all(result.formulation.is_convex for result in solution.grids.values())
    return {
        "status": solution.status,
        "objective": objective,
        "optimum": "local" if is_local else "global",
        "lower_bound": bound,
        "gap": None
        if bound is None
        else (objective - bound) / (max(abs(objective), abs(bound)) or 1),
        "rounds": {
            "outer": len(solution.rounds),
            "inner": sum(each.inner_rounds for each in solution.rounds),
        },
        "seconds": {"build": solution.build_seconds, "solve": solution.solve_seconds},
        "operators": {"tso": 0, "dso": 0, "microgrid": 0} | solution.operators,
        "shed_mwh": mwh("shed"),
        "undelivered_mwh": mwh("undelivered"),
    }


def without_schedule(message: str) -> dict[str, Any]:
    """The summary of an infeasible run."""
    return {"status": "infeasible", "message": message}


def completed(summary: dict[str, Any]) -> dict[str, Any]:
    """With every key that all studies share. What a study does not have is None."""
    blocks = {name: dict.fromkeys(keys) | summary.get(name, {}) for name, keys in _BLOCKS.items()}
    return dict.fromkeys(("status", "objective", "shed_mwh")) | summary | blocks


def summary_rows(summary: dict[str, Any], dataset: "xr.Dataset") -> list[tuple[str, ...]]:
    rounds, seconds = summary["rounds"], summary["seconds"]
    status = summary["status"].replace("not_converged", "NOT CONVERGED")
    if rounds["inner"]:
        status += f" after {rounds['outer']:,} outer and {rounds['inner']:,} inner rounds"
    elif rounds["outer"]:
        status += f" after {rounds['outer']:,} round{'s' * (rounds['outer'] > 1)}"
    operators = [f"{n:,} {_TIERS.get(tier, tier)}" for tier, n in summary["operators"].items() if n]
    price = dataset["price"]
    rows: list[tuple[str, ...]] = [
        ("status", status),
        ("cost", f"{summary['objective']:,.2f}{_optimality(summary)}"),
        ("prices", f"{float(price.min()):,.2f} to {float(price.max()):,.2f} per MWh"),
        ("operators", ", ".join(operators)),
        ("time", f"{seconds['build']:.1f} s to build, {seconds['solve']:.1f} s to solve"),
    ]
    if dataset.sizes["microgrid"]:
        rows.insert(3, ("shed", f"{summary['shed_mwh']:,.3f} MWh"))
    return rows


def _optimality(summary: dict[str, Any]) -> str:
    if summary["status"] != "converged":
        return ", at the last round"
    if summary["optimum"] == "local":
        return ", a local optimum, since AC power flow is not convex"
    if summary["gap"] is None:
        return ""
    if not summary["rounds"]["outer"]:
        return ", the global optimum"
    return f", with a proven gap of {summary['gap']:.1e} to the bound {summary['lower_bound']:,.2f}"
