"""Kills an actor, a node and the driver of a run, and compares its result with the undisturbed one.

    python -m experiments.failures outputs/failures [--trials 20] [override ...]

Each trial is the `gridnest` command on a loopback cluster of a head and two nodes. It suffers all
three faults, in a seeded order, each at a seeded moment within a seeded round. The killed driver
is started again with `resume=`. The exit code is 1 if a cost is off by more than 1e-4.
"""

import argparse
import json
import random
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from experiments.failures_driver import has_stopped, start_driver
from experiments.loopback_cluster import Cluster, actors, loopback_cluster
from hierarchy import run

FAULTS = ("actor", "node", "driver")
TOLERANCE = 1e-4


def trial(
    cluster: Cluster, overrides: Sequence[str], undisturbed: xr.Dataset, folder: Path, seed: int
) -> dict[str, Any]:
    draw, rounds = random.Random(seed), undisturbed.sizes["round"]
    round_seconds = json.loads(undisturbed.attrs["summary"])["seconds"]["solve"] / rounds
    stops = sorted(draw.sample(range(1, rounds - 1), len(FAULTS)))
    plan, struck = [(kind, draw.random()) for kind in draw.sample(FAULTS, len(FAULTS))], {}
    command = [*overrides, "runtime=ray", f"runtime.address={cluster.address}"]
    command += [f"output.dir={folder}"]
    driver = start_driver(command, stops)
    for number, (kind, share) in enumerate(plan):
        if not has_stopped(driver):
            break
        node = draw.choice([node for node in cluster.nodes if actors(node)])
        actor = actors(node)[-1]
        driver.resume()
        time.sleep(share * round_seconds / len(cluster.nodes))
        struck[kind] = stops[number] + 1
        if kind == "actor":
            actor.kill()
        elif kind == "node":
            cluster.kill_node(node)
        else:
            driver.kill()
            driver.wait()
            driver = start_driver([*command, f"resume={folder}"], stops[number + 1 :])
    row = {"seed": seed, "killed_in_round": struck, "exit_code": driver.wait()}
    if (folder / "result.nc").exists():
        result = xr.load_dataset(folder / "result.nc")
        row["rounds"] = result.sizes["round"]
        row["cost_error"] = abs(result.objective / undisturbed.objective - 1)
        row["price_error"] = float(
            abs(result.price - undisturbed.price).max() / undisturbed.price.max()
        )
    return row


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=(__doc__ or "").partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    given = parser.parse_intermixed_args(arguments)
    undisturbed, rows = run(given.overrides), []
    print(f"undisturbed: {undisturbed.sizes['round']} rounds, cost {undisturbed.objective:,.2f}")
    with loopback_cluster(nodes=2) as cluster:
        for seed in range(given.first_seed, given.first_seed + given.trials):
            if len(cluster.nodes) < 2:
                cluster.add_node()
            folder = given.folder.absolute() / str(seed)
            rows.append(trial(cluster, given.overrides, undisturbed, folder, seed))
            print(json.dumps(rows[-1]), flush=True)
    good = [row for row in rows if row["exit_code"] == 0 and row["cost_error"] <= TOLERANCE]
    kills = {kind: sum(kind in row["killed_in_round"] for row in rows) for kind in FAULTS}
    print(f"{len(good)} of {len(rows)} trials converged within {TOLERANCE:g}. Kills: {kills}")
    for name in ("cost_error", "price_error", "rounds"):
        print(f"largest {name}: {max(row.get(name, 0) for row in rows):.3g}")
    return int(len(good) < len(rows))


if __name__ == "__main__":
    sys.exit(main())
