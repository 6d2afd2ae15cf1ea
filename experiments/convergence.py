"""The default coordination against the central solve, on random systems.

    python -m experiments.convergence outputs/convergence [--seeds 2000 2200]

The method was developed on seeds below 1100. A price counts as off if it differs by more than 1% of
itself, of a tenth of the system's median price, or of 0.1 per MWh, whichever is most.
"""

import argparse
import json
import logging
from pathlib import Path
from typing import Any

import numpy as np

from experiments.random_systems import KINDS, write_system
from hierarchy import GridnestError, run
from hierarchy.results.console import Table

_LEAST_PRICE = 0.1
HEADER = (
    *("", "systems", "converged", "rounds: median", "95%", "most"),
    *("worst cost", "with a price off", "prices off", "solve ratio"),
)


def compared(seed: int, folder: Path) -> dict[str, Any]:
    overrides = write_system(seed, folder)
    results: dict[str, Any] = {}
    for name, more in (("ours", []), ("central", ["algorithm=central"])):
        try:
            results[name] = run([*overrides, *more], config_dir=folder)
        except GridnestError as error:
            results[f"{name} error"] = type(error).__name__
    found = {key: own for key, own in results.items() if key.endswith("error")}
    found |= {"seed": seed, "kind": KINDS[seed % len(KINDS)]}
    if (ours := results.get("ours")) is not None:
        found |= {"converged": ours.status == "converged", "rounds": ours.sizes["round"]}
    if ours is not None and (central := results.get("central")) is not None:
        size = np.abs(central.price.values)
        off = np.abs(ours.price - central.price).values / np.maximum(
            size, max(np.median(size) / 10, _LEAST_PRICE)
        )
        seconds = [json.loads(own.summary)["seconds"]["solve"] for own in (ours, central)]
        found |= {
            "cost": (ours.objective - central.objective) / max(abs(central.objective), 1.0),
            "off": int((off > 0.01).sum()),
            "prices": off.size,
            "seconds": seconds,
        }
    return found


def row(label: str, systems: list[dict[str, Any]]) -> tuple[str, ...]:
    solved = [own for own in systems if "rounds" in own]
    both = [own for own in solved if "cost" in own]
    rounds = np.percentile([own["rounds"] for own in solved], [50, 95, 100])
    ours, central = np.sum([own["seconds"] for own in both], axis=0)
    return (
        label,
        str(len(systems)),
        str(sum(own["converged"] for own in solved)),
        *(f"{own:.0f}" for own in rounds),
        f"{max(abs(own['cost']) for own in both):.0e}",
        str(sum(own["off"] > 0 for own in both)),
        f"{sum(own['off'] for own in both) / sum(own['prices'] for own in both):.2%}",
        f"{ours / central:.2f}",
    )


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("out", type=Path, help="the folder for the systems and convergence.json")
    parser.add_argument("--seeds", nargs=2, type=int, default=(2000, 2200), help="first and end")
    args = parser.parse_args(arguments)
    logging.getLogger("gridnest").setLevel(logging.ERROR)
    systems = []
    for seed in range(*args.seeds):
        systems.append(compared(seed, args.out.resolve()))
        (args.out / "convergence.json").write_text(json.dumps(systems, indent=1), "utf-8")
    kinds = {kind: [own for own in systems if own["kind"] == kind] for kind in KINDS}
    rows = [row(kind, own) for kind, own in (kinds | {"all": systems}).items() if own]
    print(*Table("", rows, HEADER).lines(), sep="\n")
    for own in systems:
        if "cost" not in own:
            print(own)


if __name__ == "__main__":
    main()
