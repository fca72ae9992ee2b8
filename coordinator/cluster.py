"""The one way in which gridshift starts Ray: on loopback, authenticated, and contacting nobody.

The cluster belongs to a keeper process (`keeper.py`) with an environment and a home of its own.
This process only joins it, so it needs no change that outlasts the run.
"""

import logging
import os
import secrets
import site
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO

from gridshift.coordinator.signals import uninterrupted
from gridshift.model.errors import GridshiftError


def cpu_count() -> int:
    """Return the number of CPUs that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def ray_cluster() -> Iterator[None]:
    """Have Ray up within the block. A Ray that is already initialised is used and left running."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield
        return
    credentials = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    with ExitStack() as stack:
        log = stack.enter_context(tempfile.TemporaryFile("w+", errors="replace"))
        with uninterrupted():
            keeper = _start_keeper(credentials, log)
            stack.callback(_reread_credentials)  # last, when Ray's threads need them no more
            stack.callback(_stop_keeper, keeper)
            with _ray_variables(None):
                import ray  # noqa: F401  (takes a while, so it overlaps with the keeper's start)
        address = _address(keeper, log)
        with uninterrupted():
            stack.callback(_leave, logging.getLogger("ray").level)
            _join(address, credentials)
        yield


def _start_keeper(credentials: dict[str, str], log: IO[str]) -> "subprocess.Popen[str]":
    # The caller's Ray variables describe some other cluster, and could point this one outside.
    environment = {key: value for key, value in os.environ.items() if not key.startswith("RAY_")}
    imports = {  # actors import what this process can, although their home is another
        "PYTHONPATH": os.pathsep.join(os.path.abspath(entry) for entry in sys.path),
        "PYTHONUSERBASE": site.getuserbase(),
    }
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "gridshift.coordinator.keeper", str(cpu_count())],
        env=environment | imports | credentials,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=log,
        text=True,
        start_new_session=True,  # a terminal's Ctrl-C must not reach it
    )


def _address(keeper: "subprocess.Popen[str]", log: IO[str]) -> str:
    """Wait until the cluster is up."""
    assert keeper.stdout is not None
    if address := keeper.stdout.readline().strip():
        return address
    keeper.wait()
    log.seek(0)
    last_words = "".join(log.readlines()[-5:]).strip()
    raise GridshiftError(f"Ray did not start. --actors 0 runs without it. Ray said:\n{last_words}")


def _stop_keeper(keeper: "subprocess.Popen[str]") -> None:
    # A line, since a forked child of the caller may hold the pipe open.
    with suppress(BrokenPipeError):
        keeper.communicate("stop\n")


def _join(address: str, credentials: dict[str, str]) -> None:
    import ray
    from ray._private import ray_constants

    # Ray read these from the environment when it was imported, which may have been long ago.
    constants = {
        "ENABLE_RAY_CLUSTER": False,
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": False,
        "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": True,
    }
    before = {name: getattr(ray_constants, name) for name in constants}
    vars(ray_constants).update(constants)
    try:
        with _ray_variables(credentials | {"RAY_USAGE_STATS_ENABLED": "0"}):
            _reread_credentials()
            ray.init(address, log_to_driver=False, logging_level=logging.ERROR)
    finally:
        vars(ray_constants).update(before)


def _leave(log_level: int) -> None:
    import ray

    with uninterrupted():
        ray.shutdown()
        logging.getLogger("ray").setLevel(log_level)


def _reread_credentials() -> None:
    """Make Ray forget its cached token and authentication mode."""
    from ray._private.authentication_test_utils import reset_auth_token_state

    reset_auth_token_state()


@contextmanager
def _ray_variables(variables: dict[str, str] | None) -> Iterator[None]:
    """Put `variables`, if given, in place of Ray's. Afterwards undo every change, also Ray's."""
    before = dict(os.environ)
    if variables is not None:
        _set_environment({k: v for k, v in before.items() if not k.startswith("RAY_")} | variables)
    try:
        yield
    finally:
        _set_environment(before)


def _set_environment(wanted: dict[str, str]) -> None:
    for key in os.environ.keys() - wanted.keys():
        del os.environ[key]
    os.environ.update(wanted)
