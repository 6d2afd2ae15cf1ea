"""What the cluster tests share: a small system, and toy operators."""

import ctypes
import os
import shutil
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from hierarchy.errors import InfeasibleError

DATA = Path(__file__).parent / "data"


def small(folder):
    """Overrides for the small system, from a copy of its files in `folder`."""
    shutil.copytree(DATA, folder, dirs_exist_ok=True)
    return [
        "topology=file",
        f"topology.file={folder / 'ring.m'}",
        "topology.name=ring",
        "topology.load_profile=[1,0.95,0.9,0.8,0.7,0.6,0.55,0.5,0.5,0.55,0.6,0.7]",
        "topology.ramp_per_hour=0.2",
        f"topology.children=[{{name:north,file:{folder / 'feeder.m'},at_bus:3,"
        "microgrids:{buses:all_loads,ev_share:0.5}},"
        f"{{name:south,file:{folder / 'feeder.m'},at_bus:2}}]",
        "network.transmission=dc",
    ]


def run_with_fault(overrides, at_round, fault):
    """The outcome of a study in which `fault` is called after that many rounds."""
    # Not at the top: every toy's actor imports this file.
    from hierarchy.config import load_settings
    from hierarchy.results.console import Console
    from hierarchy.studies.execute import execute

    class Saboteur(Console):
        rounds = 0

        def progress(self, round, label=""):
            self.rounds += 1
            if self.rounds == at_round:
                fault()

    return execute(load_settings(overrides), console=Saboteur())


def assert_same_optimum(result, undisturbed):
    assert result.attrs["status"] == "converged"
    np.testing.assert_allclose(result.objective, undisturbed.objective, rtol=1e-4)
    np.testing.assert_allclose(result.price, undisturbed.price, rtol=1e-2)


def survivors(processes, seconds=30):
    """Those that still run after a while."""

    def is_alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        return False

    deadline = time.monotonic() + seconds
    while (left := list(filter(is_alive, processes))) and time.monotonic() < deadline:
        time.sleep(0.1)
    return left


class Shortfall(InfeasibleError):
    def __init__(self, operator, *, missing_mw):
        super().__init__(f"{operator} is short of {missing_mw} MW")
        self.missing_mw = missing_mw


@dataclass(frozen=True)
class Toy:
    name: str
    weight: float = 1.0
    children: tuple = ()
    tier: str = "dso"

    def build(self, runtime):
        return ToyOperator(self.name, runtime.place(self.children), len(self.children))


class ToyOperator:
    def __init__(self, name, children, count):
        self.name, self.children, self.count = name, children, count
        self.heard = []
        self.tally = np.zeros((2, 3))
        self.column = self.tally[:, 1]

    def where(self):
        return self.name, os.getpid()

    def below(self, method, *arguments):
        return self.children.call(method, [arguments] * self.count)

    def set(self, value):
        self.heard.append(("set", np.sum(value)))

    def tune(self, value):
        self.heard.append(("tune", value))

    def history(self):
        return self.heard

    def work(self, seconds):
        began = time.thread_time()
        while time.thread_time() - began < seconds:
            pass
        self.column += 1
        return self.tally.sum()

    def threads(self):
        import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)
        import threadpoolctl

        return {library["num_threads"] for library in threadpoolctl.threadpool_info()}

    def misbehave(self, how):
        if how == "short":
            raise Shortfall(self.name, missing_mw=2.5)
        if how == "raise":
            raise ZeroDivisionError("no pivot")
        if how == "crash":
            os._exit(1)
        if how == "hang":
            time.sleep(3600)
        if how == "freeze":
            ctypes.PyDLL(None).sleep(3600)  # holds the interpreter lock, as compiled code may
        if how == "dawdle":
            time.sleep(0.4)
        return self.name
