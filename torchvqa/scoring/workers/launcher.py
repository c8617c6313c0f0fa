"""Whether this process is one of the ranks that ``torchrun`` started.

A training job passes ``RANK``, ``WORLD_SIZE`` and ``MASTER_ADDR`` on to every command that it runs,
so the environment alone does not tell. The parent process does.
"""

import os
from pathlib import Path
from typing import NamedTuple

import psutil
import torch

_VARIABLES = ("RANK", "WORLD_SIZE", "MASTER_ADDR", "MASTER_PORT")
_LAUNCHERS = {"torchrun", "torch.distributed.run", "torch.distributed.launch"}


class Rank(NamedTuple):
    """This process's number among all ``total`` ranks, and among those of its own machine."""

    number: int
    total: int
    local: int


def has_rank_variables() -> bool:
    """Whether the environment describes a run of several ranks, be it ours or another program's."""
    described = {"RANK", "MASTER_ADDR"} <= os.environ.keys()
    return described and os.environ.get("WORLD_SIZE", "1") != "1"


def own_rank(wanted: bool | None = None) -> Rank | None:
    """The rank to take, or None to work alone.

    Args:
        wanted: Whether to join the run that the environment describes. By default it is joined
            only if ``torchrun`` started this process.
    """
    if wanted is None:
        wanted = has_rank_variables() and _is_started_by_torchrun()
    if not wanted:
        return None
    if missing := [name for name in _VARIABLES if name not in os.environ]:
        raise ValueError(f"a distributed run needs {', '.join(missing)} in the environment")
    rank = Rank(*map(_whole_number, ("RANK", "WORLD_SIZE", "LOCAL_RANK")))
    if rank.number >= rank.total:
        raise ValueError(f"RANK is {rank.number}, but WORLD_SIZE is only {rank.total}")
    return rank if rank.total > 1 else None


def _whole_number(variable: str) -> int:
    if not (text := os.environ.get(variable, "0")).isdecimal():
        raise ValueError(f"{variable} must be a whole number, got {text!r}")
    return int(text)


def _is_started_by_torchrun() -> bool:
    """Shells and other wrappers may stand between it and us, but no other Python program."""
    if torch.distributed.is_available() and torch.distributed.is_initialized():
        return False  # This process is the training job itself.
    try:
        for ancestor in psutil.Process().parents():
            if Path(ancestor.exe()).name.lower().startswith("python"):
                return _names_launcher(ancestor.cmdline()[1:])
    except psutil.Error:
        pass
    return False


def _names_launcher(arguments: list[str]) -> bool:
    """Whether Python's script or module, its first argument that is no option, is ``torchrun``."""
    for before, word in zip(["", *arguments], arguments, strict=False):
        if not word.startswith("-") and before not in ("-W", "-X"):
            return Path(word).name.removesuffix(".exe") in _LAUNCHERS
    return False
