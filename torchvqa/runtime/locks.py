"""A lock for module-level state that still works in a forked child process."""

import os
from threading import Lock


class ForkSafeLock:
    """A plain lock that another thread holds at a fork would stay locked in the child for ever."""

    def __init__(self) -> None:
        self._renew()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._renew)

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *exception: object) -> None:
        self._lock.release()

    def _renew(self) -> None:
        self._lock = Lock()
