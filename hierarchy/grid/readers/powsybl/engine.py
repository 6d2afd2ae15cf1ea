"""The process that runs PowSyBl on a checked file, and hands on its tables as plain arrays."""

import io
import logging
import re
from pathlib import Path
from typing import Any

import numpy as np

_TABLES = (
    *("identifiables", "voltage_levels", "bus_breaker_view_buses", "busbar_sections"),
    *("lines", "2_windings_transformers", "3_windings_transformers", "loading_limits"),
    *("boundary_lines", "boundary_lines_generation", "generators", "loads", "shunt_compensators"),
    *("static_var_compensators", "batteries", "lcc_converter_stations", "vsc_converter_stations"),
)
_TEXT = re.compile(r"name|side|\w*(id|type|kind|mode)")  # an empty table has them as numbers
_CHANGED = re.compile(r"^(Ignored|Invalid|Missing)|\bFixed\b")  # in its warnings


class _Remarks(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.found: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if _CHANGED.search(text := record.getMessage()):
            self.found.append(" ".join(text[:200].split()))


def described(path: Path) -> bytes:
    """An npz archive by `table/column`, with `import/remarks`, or else `import/error`."""
    logger, remarks = logging.getLogger("powsybl"), _Remarks()
    logger.addHandler(remarks)
    logger.setLevel(logging.WARNING)
    import pypowsybl

    pypowsybl.set_config_read(False)  # a result must not depend on the user's PowSyBl settings
    options = {
        "iidm.import.cgmes.boundary-location": str(path.parent / "none"),
        "iidm.import.cgmes.convert-sv-injections": "false",  # a solution's mismatch is no load
    }
    try:
        network = pypowsybl.network.load(path, options)
        tables = {name: getattr(network, f"get_{name}")(all_attributes=True) for name in _TABLES}
        tables["priorities"] = network.get_extensions("referencePriorities")
        arrays = {
            f"{name}/{key}": _plain(values)
            for name, table in tables.items()
            for key, values in table.reset_index().items()
        }
        arrays["import/remarks"] = np.array(remarks.found, dtype=str)
    except pypowsybl.PyPowsyblError as error:
        arrays = {"import/error": np.array([" ".join(str(error)[:300].split())])}
    finally:
        logger.removeHandler(remarks)
    archive = io.BytesIO()
    np.savez(archive, np.array(list(arrays)), *arrays.values())
    return archive.getvalue()


def _plain(values: Any) -> Any:
    is_text = values.dtype.kind not in "fiub" or (values.empty and _TEXT.fullmatch(values.name))
    return values.to_numpy(dtype=str if is_text else None)
