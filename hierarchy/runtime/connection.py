"""`ray.init` and `ray.shutdown`, leaving this process as it was.

That covers its environment, its signal handlers and the switches that Ray reads once.
"""

import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from hierarchy.errors import GridnestError, InputError

# Ray reads these as it is imported. Under `uv run`, each worker would otherwise run uv again.
QUIET = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
LOOPBACK = {**QUIET, "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}


def is_connected() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


@contextmanager
def connection(variables: Mapping[str, str], **options: Any) -> Iterator[None]:
    try:
        _connect(variables, options)
        _show_ray_messages(False)
        yield
    finally:
        if is_connected():
            sys.modules["ray"].shutdown()
            _show_ray_messages(True)


def _show_ray_messages(show: bool) -> None:
    """Ray prints a page about every lost worker. The run says so itself, in one line."""
    vars(sys.modules["ray._private.worker"])["_worker_logs_enabled"] = show


def _connect(variables: Mapping[str, str], options: dict[str, Any]) -> None:
    with _environment(variables), _own_handlers():
        import ray

        _read_switches()
        forget_token()
        try:
            ray.init(log_to_driver=False, logging_level=logging.ERROR, **options)
        except Exception as error:  # Ray raises plain ones too
            address = options["address"]
            if address == "local":
                raise GridnestError(f"Ray could not start: {error}\nTry runtime=local.") from error
            raise InputError(
                f"runtime.address={address}: could not join that cluster: {error}\nRun gridnest on "
                "one of its nodes, with its token and its versions of Ray and Python."
            ) from error


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Ray's processes inherit `variables`. Whatever Ray sets meanwhile is undone too."""
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)
        _read_switches()


def _read_switches() -> None:
    """Bring an imported Ray in line with the environment."""
    if constants := sys.modules.get("ray._private.ray_constants"):
        vars(constants).update(
            ENABLE_RAY_CLUSTER=constants.env_bool(
                "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", sys.platform not in ("darwin", "win32")
            ),
            RAY_ENABLE_UV_RUN_RUNTIME_ENV=constants.env_bool("RAY_ENABLE_UV_RUN_RUNTIME_ENV", True),
        )


def forget_token() -> None:
    """Ray keeps the first token that it reads, which is wrong for the next cluster."""
    if core := sys.modules.get("ray._raylet"):
        core.AuthenticationTokenLoader.instance().reset_cache()


@contextmanager
def _own_handlers() -> Iterator[None]:
    """Take back SIGTERM and the exception hook, which Ray claims."""
    hook, handler = sys.excepthook, signal.getsignal(signal.SIGTERM)
    can_handle = handler is not None and threading.current_thread() is threading.main_thread()
    try:
        yield
    except SystemExit:  # from Ray's handler, if the signal came while it was starting
        raise KeyboardInterrupt from None
    finally:
        sys.excepthook = hook
        if can_handle:
            signal.signal(signal.SIGTERM, handler)
