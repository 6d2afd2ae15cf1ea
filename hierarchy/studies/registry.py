"""Where each study lives. A study is a module with `run(job: Job) -> Outcome`."""

from collections.abc import Callable
from importlib import import_module

from hierarchy.studies.job import Job
from hierarchy.studies.outcome import Outcome

STUDIES = {
    "dispatch": "hierarchy.studies.dispatch",
    "check": "hierarchy.studies.check",
    "rolling": "hierarchy.studies.rolling.study",
    "day_ahead_market": "hierarchy.studies.markets.day_ahead",
    "real_time_market": "hierarchy.studies.markets.real_time",
    "flexibility_trading": "hierarchy.studies.trading.study",
}
WITH_CHECKPOINTS = ("dispatch", "rolling")


def study(name: str) -> Callable[[Job], Outcome]:
    """Only the chosen study is imported."""
    return import_module(STUDIES[name]).run
