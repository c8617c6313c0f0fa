"""Joining a Ray cluster, or starting one that speaks to this machine alone."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from unittest.mock import patch

import ray

# The first makes Ray keep the loopback address, and not look for one that others can reach.
_ALONE = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}


@contextmanager
def connected(address: str, *, cores: int) -> Iterator[None]:
    """``address`` is as `ray.init` takes it. A ``"local"`` cluster gets this many cores."""
    os.environ.setdefault("RAY_BACKEND_LOG_LEVEL", "fatal")  # Its errors come as exceptions too.
    quiet = {"log_to_driver": False, "logging_level": logging.ERROR}
    try:
        if address == "local":
            with on_loopback():
                alone = {"include_dashboard": False, "_node_ip_address": "127.0.0.1"}
                ray.init("local", num_cpus=cores, **alone, **quiet)  # type: ignore[arg-type]
        else:
            ray.init(address, **quiet)  # type: ignore[arg-type]
    except (ConnectionError, RuntimeError, ValueError) as error:
        raise ConnectionError(f"there is no Ray cluster to use at {address}: {error}") from error
    try:
        yield
    finally:
        ray.shutdown()


@contextmanager
def on_loopback() -> Iterator[None]:
    """Around the start of a local cluster.

    Ray's API server asks the clouds' metadata services where it runs, even with the dashboard and
    the usage reports off. No setting prevents that. Nothing here needs it, so it is not started.
    """
    os.environ |= _ALONE
    ray._private.ray_constants.ENABLE_RAY_CLUSTER = False
    with patch("ray._private.node.Node.start_api_server"):
        yield
