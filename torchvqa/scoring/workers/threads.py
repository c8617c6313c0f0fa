"""Scoring several files at once in this process, since one decoder cannot keep a GPU busy."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import nullcontext
from dataclasses import replace
from itertools import cycle, islice
from queue import SimpleQueue
from threading import Event

import torch

from torchvqa.scoring.plan import Plan
from torchvqa.scoring.scorer import Outcome, Scorer
from torchvqa.tables.jobs import Job

_FILES_A_DEVICE = 4
_AHEAD = 4  # Groups for each thread that may be taken before a slow one has finished.


def thread_count(plan: Plan) -> int:
    """At least one for each GPU, and more while each has two cores for decoding."""
    if plan.device.type != "cuda":
        return 1
    devices = len(plan.devices)
    return devices * max(1, min(_FILES_A_DEVICE, torch.get_num_threads() // (2 * devices)))


def in_threads(
    plan: Plan, groups: Iterator[list[Job]], count: int, *, shares_references: bool
) -> Iterator[Outcome]:
    """Outcomes in the order of the jobs. Each group goes to whichever thread is free."""
    stopped, idle = Event(), SimpleQueue[Scorer]()

    def check(*_: object) -> None:
        if stopped.is_set():
            raise KeyboardInterrupt  # A scorer would report an ordinary error as the file's.

    # The threads of one device take turns with its metrics and its memory.
    devices = plan.devices if len(plan.devices) > 1 else ()
    for placed in islice(cycle([replace(plan, device=each) for each in devices] or [plan]), count):
        idle.put(
            Scorer(
                placed, shares_references=shares_references, watcher=lambda _: nullcontext(check)
            )
        )

    def score(group: list[Job]) -> list[Outcome]:
        scorer = idle.get()
        try:
            return list(scorer(group))
        finally:
            idle.put(scorer)

    pool = ThreadPoolExecutor(count, thread_name_prefix="torchvqa-file")
    pending: deque[Future[list[Outcome]]] = deque()
    try:
        while True:
            while pending and pending[0].done():
                yield from pending.popleft().result()
            # A group is drawn only once a thread is free, since other ranks may share the queue.
            running = [future for future in pending if not future.done()]
            if len(running) >= count or len(pending) >= _AHEAD * count:
                wait(running, return_when=FIRST_COMPLETED)
            elif group := next(groups, None):
                pending.append(pool.submit(score, group))
            else:
                break
        while pending:
            yield from pending.popleft().result()
    finally:
        stopped.set()
        pool.shutdown(cancel_futures=True)
