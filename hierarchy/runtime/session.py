"""A connection to Ray: the caller's own, a cluster's, or one embedded on loopback.

Each leaves the calling process as it found it: environment, signal handlers and Ray's switches.
"""

import logging
import os
import secrets
import signal
import site
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from hierarchy.errors import GridnestError, InputError
from hierarchy.runtime.machine import ONE_THREAD, cores
from hierarchy.settings.runtime import RuntimeSettings

# Ray reads these as it is imported. Under `uv run`, each worker would otherwise run uv again.
_QUIET = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
LOOPBACK = {**_QUIET, "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}

_STORE_BYTES = 2**29  # messages are short-lived, and Ray puts any excess on disk
_LONGEST_TEMP_PATH = 20  # Ray's sockets lie below it, and their paths end at 103 characters
_PATIENCE_SECONDS = 10
_STARTS = 3  # Ray gives itself a fixed 30 s, which a busy machine can miss


def cluster_address(settings: RuntimeSettings) -> str | None:
    """Under `ray job submit`, the job's own cluster needs no address."""
    return settings.address or ("auto" if "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ else None)


def is_connected() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


@contextmanager
def ray_session(settings: RuntimeSettings) -> Iterator[None]:
    """Ray is connected inside this block. Import it only there."""
    address = cluster_address(settings)
    if is_connected():
        _require_same_cluster(address)
        yield
    elif address:
        with _joined(address):
            yield
    else:
        with ExitStack() as stack:
            for tries_left in reversed(range(_STARTS)):
                try:
                    stack.enter_context(_embedded(settings.workers or cores()))
                    break
                except GridnestError:
                    if not tries_left:
                        raise
            yield


def _require_same_cluster(address: str | None) -> None:
    own = sys.modules["ray"].get_runtime_context().gcs_address
    # A head has several names, but one port.
    if address not in (None, "auto") and str(address).split(":")[-1] != own.split(":")[-1]:
        raise InputError(
            f"runtime.address={address}: this process is already connected to the Ray at {own}. "
            "Leave the address out to use that one, or call ray.shutdown() first."
        )


@contextmanager
def _joined(address: str) -> Iterator[None]:
    is_local = address != "auto" and _reach(address) in ("127.0.0.1", "::1")
    with _connection(LOOPBACK if is_local else _QUIET, address=address):
        yield


def _reach(address: str) -> str:
    """The head's IP address. Ray itself would try a wrong one for many minutes."""
    host, _, port = address.rpartition(":")
    try:
        with socket.create_connection((host.strip("[]"), int(port)), _PATIENCE_SECONDS) as link:
            return link.getpeername()[0]
    except OSError as error:
        raise InputError(
            f"runtime.address={address}: nothing answers there ({error.strerror or error}). Give "
            "the address that `ray start --head` printed, or none for an embedded Ray."
        ) from None


@contextmanager
def _embedded(cpus: int) -> Iterator[None]:
    is_short = len(tempfile.gettempdir()) <= _LONGEST_TEMP_PATH or os.name == "nt"
    parent = None if is_short else "/tmp"
    with tempfile.TemporaryDirectory(prefix="ray", dir=parent, ignore_cleanup_errors=True) as home:
        # Without this file in its home, Ray asks cloud metadata services where it runs.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        variables = {
            **LOOPBACK,
            **ONE_THREAD,
            "HOME": home,
            "RAY_AUTH_TOKEN": secrets.token_hex(32),  # keeps the machine's other users out
            # Workers find the packages and compiled kernels that this process finds.
            "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
            "PYTHONUSERBASE": site.getuserbase(),
            "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
        }
        started: list[psutil.Process] = []
        try:
            with _connection(
                variables,
                address="local",
                num_cpus=cpus,
                num_gpus=0,
                resources={"TPU": 0},  # looking for one asks a metadata service too
                include_dashboard=False,
                object_store_memory=_STORE_BYTES,
                _temp_dir=home,
                _system_config={"enable_worker_prestart": False, "worker_niceness": 0},
            ):
                try:
                    yield
                finally:
                    started = _processes(home)  # while workers still have a parent
        finally:
            _end([*started, *_processes(home)])
            _forget_token()


@contextmanager
def _connection(variables: Mapping[str, str], **options: Any) -> Iterator[None]:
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
        _forget_token()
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


def _forget_token() -> None:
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


def _processes(home: str) -> list[psutil.Process]:
    """Our children that belong to the Ray in `home`, and their descendants."""
    found = []
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if any(home in word for word in child.cmdline()):
                found += [child, *child.children(recursive=True)]
    return found


def _end(processes: list[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.kill()
    deadline = time.monotonic() + _PATIENCE_SECONDS
    for process in processes:
        with suppress(psutil.Error):
            while process.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
                time.sleep(0.01)
            process.wait(0)
