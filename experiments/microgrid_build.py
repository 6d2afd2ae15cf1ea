"""The CPU time and memory of sampling the microgrids of `topology=scale`.

python experiments/microgrid_build.py [--feeders 1000]
"""

import argparse
import time
import tracemalloc

import numpy as np

from hierarchy.config import load_settings
from hierarchy.topology.system import load_system


def measure(feeders: int, aggregation: str) -> str:
    overrides = ["topology=scale", f"topology.feeders={feeders}", f"aggregation={aggregation}"]
    system = load_system(load_settings(overrides))
    recipes = [batch for grid in system.grid.walk() for batch in grid.microgrids]
    horizon = system.horizon

    began = time.process_time()
    prepared = [recipe.prepared(horizon) for recipe in recipes]
    build_s, report_s = time.process_time() - began, 0.0
    for batch in prepared:
        responder, target = batch.responder(horizon), batch.forecast(horizon)[:, :, None]
        assert responder is not None
        responder.respond(0 * target, target, np.ones((*target.shape, 1)))
        began = time.process_time()
        batch.report(responder.values(), horizon)
        report_s += time.process_time() - began

    tracemalloc.start()
    prepared = [recipe.prepared(horizon) for recipe in recipes]
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return (
        f"{aggregation}: {sum(map(len, prepared)):,} microgrids are built in {build_s:.1f} s and "
        f"{peak_mb:.0f} MB, and their schedules split in {report_s:.1f} s"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--feeders", type=int, default=1000)
    feeders = parser.parse_args().feeders
    for aggregation in ("envelope", "exact"):
        measure(1, aggregation)  # loads the compiled kernels
        print(measure(feeders, aggregation))


if __name__ == "__main__":
    main()
