"""Sharing jobs among worker processes, any of which may die."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection, wait
from typing import Any

import torch

from torchvqa.scoring.plan import Plan
from torchvqa.scoring.scorer import Outcome, Scorer
from torchvqa.scoring.workers.launcher import has_rank_variables
from torchvqa.tables.jobs import Job

_UNGUARDED = 86  # The exit code of a worker whose import of the script started workers again.
_CONNECTED = ("torchvqa-fetch", "fsspecIO", "ray_")  # The names of threads.
_GUARD_ADVICE = (
    "Each worker imports the script that called score_files(jobs=...), so put the script's work "
    'under `if __name__ == "__main__":`'
)


class Processes:
    """Workers that start as they are needed, and stay until it is closed."""

    def __init__(self, plan: Plan, count: int, *, shares_references: bool) -> None:
        self._plan, self._count, self._shares_references = plan, count, shares_references
        self._workers: dict[int, _Worker] = {}

    def score(self, groups: Iterator[list[Job]]) -> Iterator[Outcome]:
        """Outcomes as they finish. A group is taken only once a worker is free for it."""
        retries: deque[list[Job]] = deque()
        workers = self._workers
        while True:
            for slot in range(self._count):
                if slot in workers and workers[slot].jobs:
                    continue
                if group := (retries.popleft() if retries else next(groups, None)):
                    self._worker(slot).give(group)
            busy = {worker.pipe: slot for slot, worker in workers.items() if worker.jobs}
            if not busy:
                return
            for pipe in wait(list(busy)):
                slot = busy[pipe]
                if workers[slot].has_just_started():
                    continue
                if outcome := workers[slot].take():
                    yield outcome
                    continue
                dead = workers.pop(slot)
                cause, job = dead.stop(), dead.jobs[0]
                if len(dead.jobs) > 1:  # One at a time, to find which of them is to blame.
                    retries.extend([job] for job in dead.jobs)
                else:
                    yield self._plan.failure(job, f"{job.path}: its worker {cause}")

    def close(self) -> None:
        while self._workers:
            self._workers.popitem()[1].stop()

    def _worker(self, slot: int) -> "_Worker":
        if slot not in self._workers:
            plan, threads = self._plan, max(1, torch.get_num_threads() // self._count)
            placed = replace(plan, device=plan.devices[slot % len(plan.devices)])
            self._workers[slot] = _Worker(placed, threads, self._shares_references)
        return self._workers[slot]


class _Worker:
    def __init__(self, plan: Plan, threads: int, shares_references: bool) -> None:
        # Forking spares each worker seconds of imports. It is safe as it is for torch's data
        # loaders: on one thread, and with no device, process group or connection to inherit.
        forks = sys.platform == "linux" and threads == 1 and plan.device.type == "cpu"
        forks &= not any(each.name.startswith(_CONNECTED) for each in threading.enumerate())
        context: Any = multiprocessing.get_context(
            "fork" if forks and not has_rank_variables() else "spawn"
        )
        self.pipe, theirs = context.Pipe()
        self.jobs: deque[Job] = deque()
        arguments = (theirs, plan, threads, shares_references)
        self._process = context.Process(target=_serve, args=arguments, daemon=True)
        self._owner, self._is_starting = os.getpid(), True
        try:
            self._process.start()
        except RuntimeError as error:
            if "bootstrapping phase" in str(error):
                os._exit(_UNGUARDED)  # This is itself a worker. Its parent tells the user why.
            raise
        theirs.close()

    def has_just_started(self) -> bool:
        """Take the worker's first message, which says that it is running.

        Raises:
            RuntimeError: It failed before that, as every other worker would.
        """
        if not self._is_starting:
            return False
        self._is_starting = False
        with suppress(EOFError, OSError):
            self.pipe.recv_bytes()
            return True
        self._process.join(30)
        if (code := self._process.exitcode) == _UNGUARDED:
            raise RuntimeError(f"the script has no __main__ guard. {_GUARD_ADVICE}")
        if code is not None and code >= 0:
            raise RuntimeError(
                f"a worker exited with code {code} as it started. {_GUARD_ADVICE}, and define "
                "your own metrics in a module that it can import"
            )
        return False

    def give(self, jobs: list[Job]) -> None:
        self.jobs.extend(jobs)
        with suppress(OSError):  # If it has died, taking the outcome will tell.
            self.pipe.send(jobs)

    def take(self) -> Outcome | None:
        """The next outcome, or None if the process has died."""
        try:
            outcome = pickle.loads(self.pipe.recv_bytes())
        except (EOFError, OSError):
            self._process.join(5)
            return None
        self.jobs.popleft()
        return outcome

    def stop(self) -> str:
        """End the process, and say how it ended."""
        if os.getpid() != self._owner:  # A fork of the program is freeing its copy of a run.
            return "belongs to another process"
        self._process.kill()
        self._process.join()
        self.pipe.close()
        code = self._process.exitcode
        return f"was ended by signal {-code}" if code < 0 else f"exited with code {code}"


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _serve(pipe: Connection, plan: Plan, threads: int, shares_references: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what an interruption means.
    torch.set_num_threads(threads)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    scorer = Scorer(plan, shares_references=shares_references)
    with suppress(EOFError, BrokenPipeError):
        pipe.send_bytes(b"started")
        while True:
            for outcome in scorer(pipe.recv()):
                # A plain pickle, as the pipe's own would keep a file open for each tensor.
                pipe.send_bytes(pickle.dumps(outcome))
