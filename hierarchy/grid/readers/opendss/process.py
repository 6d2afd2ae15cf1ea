"""Runs OpenDSS in a process and a folder of its own.

The engine is native code with global state. Apart, it cannot crash the study, hang it, or disturb
a circuit that the user has open.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from hierarchy.errors import InputError
from hierarchy.grid.network import Network
from hierarchy.grid.readers.converted import require_extra
from hierarchy.grid.readers.findings import Findings
from hierarchy.grid.readers.opendss.reduction import reduced

MAX_SECONDS = 300

# OpenDSSDirect loads pandas if it can, which would take a third of this process's time.
_START = f"import sys; sys.modules['pandas'] = None; import {__package__}.engine as e; e.main()"


def read_dss(path: Path, label: str) -> Network:
    require_extra("opendssdirect", "opendss", label)
    paths = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    with tempfile.TemporaryDirectory(prefix="gridnest-") as folder:
        answer = Path(folder) / "circuit.json"
        command = [sys.executable, "-c", _START, path.absolute(), answer]
        try:
            done = subprocess.run(
                [str(part) for part in command],
                cwd=folder,
                env=os.environ | {"PYTHONPATH": paths},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=MAX_SECONDS,
            )
        except subprocess.TimeoutExpired:
            raise InputError(
                f"{label}: OpenDSS did not solve it within the limit of {MAX_SECONDS} seconds."
            ) from None
        if not answer.exists():
            reason = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise InputError(
                f"{label}: OpenDSS stopped on it ({reason or f'exit code {done.returncode}'}). "
                "Check that it solves in OpenDSS."
            )
        circuit = json.loads(answer.read_text(encoding="utf-8"))
    findings = Findings(label)
    findings.faults += circuit["faults"]
    findings.notes += circuit["notes"]
    findings.raise_faults()
    return reduced(circuit, findings)
