"""Requests to a store through fsspec. Each is tried again if its failure may pass."""

import os
import re
import time
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any, TypeVar

from torchvqa.errors import FetchError, needs_extra
from torchvqa.storage.addresses import is_web, shown, without_secrets
from torchvqa.storage.locations import Stamp

_T = TypeVar("_T")

_PAUSES = (0.2, 0.8, 3.0)  # Seconds between attempts.
_TIME_KEYS = ("LastModified", "last_modified", "mtime", "updated", "Last-Modified")
_SHARED: dict[tuple[int, str], Any] = {}


class MissingError(FetchError):
    """The store answered that there is no such file."""


def request(address: str, action: Callable[[Any, str], _T]) -> _T:
    """What ``action(file system, path)`` gives.

    Raises:
        FetchError: With no secret of the address in it, and so without the library's own error.
    """
    for pause in (*_PAUSES, None):
        try:
            return action(*_file_system(address))
        except FetchError:
            raise
        except Exception as error:
            cause, may_pass = _cause(error)
        if pause is None or not may_pass:
            break
        time.sleep(pause)
    attempts = f" (tried {len(_PAUSES) + 1} times)" * may_pass
    kind = MissingError if cause == "no such file" else FetchError
    raise kind(f"{shown(address)}: {without_secrets(cause, address)}{attempts}")


def stamp_in(info: Mapping[str, Any]) -> Stamp:
    """To the second, since a store's listings are finer than its other answers."""
    when = next((info[key] for key in _TIME_KEYS if info.get(key)), None)
    try:
        if isinstance(when, str):
            when = (datetime.fromisoformat if when[0].isdigit() else parsedate_to_datetime)(when)
        elif isinstance(when, int | float):
            when = datetime.fromtimestamp(when, UTC)
    except (ValueError, OverflowError):
        when = None
    if not isinstance(when, datetime):
        return Stamp(info.get("size"))
    in_utc = when.astimezone(UTC) if when.tzinfo else when
    return Stamp(info.get("size"), f"{in_utc:%Y-%m-%dT%H:%M:%S}.000000Z")


def _file_system(address: str) -> tuple[Any, str]:
    host = re.match(r"[\w+.-]+://[^/]*", address)
    is_plain = host and (is_web(address) or not re.search(r"::|\?", address))
    key = os.getpid(), host[0] if host else ""
    if is_plain and key in _SHARED:
        return _SHARED[key], _SHARED[key]._strip_protocol(address)
    with needs_extra("remote", "a URL"):
        import fsspec

        if is_web(address):
            import aiohttp  # noqa: F401
        elif address.startswith(("s3://", "s3a://")):
            import s3fs  # noqa: F401
    if is_web(address):
        system, path = fsspec.filesystem("http"), address
    else:
        system, path = fsspec.core.url_to_fs(address)
    # fsspec may make one for each thread. An asynchronous one can serve them all.
    if is_plain and system.async_impl and len(_SHARED) < 1000:
        _SHARED[key] = system
    return system, path


def _cause(error: Exception) -> tuple[str, bool]:
    """In words, and whether it may pass."""
    status, kind = getattr(error, "status", None), type(error).__name__
    if isinstance(error, FileNotFoundError) or status == 404:
        return "no such file", False
    if isinstance(error, PermissionError) or status in (401, 403):
        return "permission denied; are its keys or its signature missing or out of date?", False
    if isinstance(status, int) and status >= 400:
        return f"the server answered with the status {status}", status >= 500 or status in (
            408,
            429,
        )
    if isinstance(error, ImportError | ValueError | NotImplementedError) or "Credentials" in kind:
        return str(error) or kind, False
    return f"{kind}: {error}".removesuffix(": "), True
