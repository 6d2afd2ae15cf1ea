"""Runs a native reader in a process and a folder of its own.

SciPy's MAT reader can crash on a damaged file, and OpenDSS and PowSyBl have global state. Apart,
none can end the study, hang it, or disturb a circuit that the user has open.
"""

import contextlib
import importlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from hierarchy.errors import InputError

MAX_SECONDS = 300
MAX_MEMORY_BYTES = 8 * 2**30

# OpenDSSDirect loads pandas if it can, which would take a third of the process's time.
_WITHOUT_PANDAS = "import sys; sys.modules['pandas'] = None; "
_START = f"import {__name__} as apart; apart.serve()"


def read_apart(module: str, path: Path, label: str, remedy: str) -> bytes:
    """What `described(path)` in that module returns."""
    paths = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    start = _WITHOUT_PANDAS * (".powsybl." not in module) + _START
    with tempfile.TemporaryDirectory(prefix="gridnest-") as folder:
        answer = Path(folder) / "answer"
        try:
            done = subprocess.run(
                [sys.executable, "-c", start, module, str(path.absolute()), str(answer)],
                cwd=folder,
                env=os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=MAX_SECONDS,
            )
        except subprocess.TimeoutExpired:
            raise InputError(
                f"{label}: was not read within the limit of {MAX_SECONDS} seconds. {remedy}"
            ) from None
        if done.returncode == 0 and answer.exists():
            return answer.read_bytes()
    reason = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
    raise InputError(
        f"{label}: its reader stopped on it ({reason or f'exit code {done.returncode}'}). {remedy}"
    )


def serve() -> None:
    module, path, answer = sys.argv[1:]
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with contextlib.suppress(ValueError):  # a lower limit is already set
            resource.setrlimit(resource.RLIMIT_DATA, (MAX_MEMORY_BYTES, MAX_MEMORY_BYTES))
    Path(answer).write_bytes(importlib.import_module(module).described(Path(path)))
