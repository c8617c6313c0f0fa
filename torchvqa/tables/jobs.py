"""One unit of work for scoring: a video, and its reference if it has one."""

from typing import NamedTuple


class Job(NamedTuple):
    path: str
    reference: str | None = None
