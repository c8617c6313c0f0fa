"""Whether this process is one of the ranks that ``torchrun`` or Slurm started.

A training job passes ``RANK``, ``WORLD_SIZE`` and ``MASTER_ADDR`` on to every command that it runs,
so the environment alone does not tell. The parent process does.
"""

import os
import re
from contextlib import suppress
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
        wanted = has_rank_variables() and _torchrun() is not None
    if not wanted:
        return None
    if "RANK" not in os.environ and is_slurm_task():
        os.environ.update({k: v for k, v in _from_slurm().items() if k not in os.environ})
    if missing := [name for name in _VARIABLES if name not in os.environ]:
        raise ValueError(f"a distributed run needs {', '.join(missing)} in the environment")
    rank = Rank(*map(_whole_number, ("RANK", "WORLD_SIZE", "LOCAL_RANK")))
    if rank.number >= rank.total:
        raise ValueError(f"RANK is {rank.number}, but WORLD_SIZE is only {rank.total}")
    return rank if rank.total > 1 else None


def is_slurm_task() -> bool:
    """Whether ``srun`` started several tasks, of which this is one or a child of one."""
    return "SLURM_PROCID" in os.environ and os.environ.get("SLURM_STEP_NUM_TASKS", "1") != "1"


def own_threads() -> int | None:
    """This rank's share of its machine's cores, unless the user chose a number of threads.

    If they chose none, ``torchrun`` sets 1, which suits training but starves our decoding.
    """
    if (chosen := os.environ.get("OMP_NUM_THREADS")) is not None:
        with suppress(psutil.Error):
            launcher = _torchrun()
            chosen = launcher.environ().get("OMP_NUM_THREADS") if launcher else chosen
    if chosen is not None:
        return None
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if is_slurm_task() and "TORCHELASTIC_RUN_ID" not in os.environ:
        return max(1, min(cores or 1, _whole_number("SLURM_CPUS_PER_TASK")))
    return max(1, (cores or 1) // max(1, _whole_number("LOCAL_WORLD_SIZE")))


def _from_slurm() -> dict[str, str]:
    """The first node is the meeting place, at a port that the job and its step decide."""
    nodes = os.environ.get("SLURM_STEP_NODELIST", "")
    first = re.sub(r"\[(\w+)[^\]]*\]", r"\1", nodes).partition(",")[0]
    step = 16 * _whole_number("SLURM_JOB_ID") + _whole_number("SLURM_STEP_ID")
    return {
        "RANK": os.environ["SLURM_PROCID"],
        "WORLD_SIZE": os.environ["SLURM_STEP_NUM_TASKS"],
        "LOCAL_RANK": os.environ.get("SLURM_LOCALID", "0"),
        "MASTER_PORT": str(20_000 + step % 10_000),
        **({"MASTER_ADDR": first} if first else {}),
    }


def _whole_number(variable: str) -> int:
    if not (text := os.environ.get(variable, "0")).isdecimal():
        raise ValueError(f"{variable} must be a whole number, got {text!r}")
    return int(text)


def _torchrun() -> psutil.Process | None:
    """Shells and other wrappers may stand between it and us, but no other Python program."""
    if torch.distributed.is_available() and torch.distributed.is_initialized():
        return None  # This process is the training job itself.
    try:
        for ancestor in psutil.Process().parents():
            if Path(ancestor.exe()).name.lower().startswith("python"):
                return ancestor if _names_launcher(ancestor.cmdline()[1:]) else None
    except psutil.Error:
        pass
    return None


def _names_launcher(arguments: list[str]) -> bool:
    """Whether Python's script or module, its first argument that is no option, is ``torchrun``."""
    for before, word in zip(["", *arguments], arguments, strict=False):
        if not word.startswith("-") and before not in ("-W", "-X"):
            return Path(word).name.removesuffix(".exe") in _LAUNCHERS
    return False
