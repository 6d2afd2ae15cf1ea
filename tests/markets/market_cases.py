"""Both markets at a small size."""

import json
from functools import cache

from hierarchy import run

DAY = ("horizon.steps=6", "horizon.step_minutes=240", "market.benchmark=false")
DAY_AHEAD = ("study=day_ahead_market", "market.flexible_loads.count=6", *DAY)
REAL_TIME = ("study=real_time_market", "market.appliances.households=2", *DAY)
CENTRAL = "algorithm=central"


@cache
def cleared(*overrides):
    result = run(list(overrides))
    assert result.attrs["status"] == "converged"
    return result


def summary(result):
    return json.loads(result.attrs["summary"])


def plants(result):
    return result.isel(generator=(result.generator_kind == "renewable").values)
