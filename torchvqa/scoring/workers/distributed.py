"""Sharing one list of videos among the ranks of ``torchrun``.

Rank 0 posts the jobs to torch.distributed's key-value store. Every rank takes the next job whenever
it is free, so a slow file holds up no other rank, and posts each record as JSON. Only rank 0
writes, so the machines need share no output folder. A shard is one job.
"""

import json
import os
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from itertools import count
from typing import Any

import torch

from torchvqa.scoring.workers.launcher import Rank
from torchvqa.scoring.workers.supply import has_shards
from torchvqa.storage.names import described, from_description
from torchvqa.tables.jobs import Job

_Record = dict[str, Any]
Work = Callable[[Iterator[Job]], Iterable[_Record]]
Say = Callable[[str], None]

_POLL_SECONDS = 0.02
_QUIET_SECONDS = 5.0  # A longer wait for another rank is announced.
_PIECE = 1 << 22  # Bytes. The store refuses a value of over 8 MiB.
_TIMEOUT = timedelta(hours=1)
_ADVICE = "to score here alone, pass --no-distributed"


def lead(
    rank: Rank, jobs: list[Job], decisions: _Record, work: Work, say: Say
) -> Iterator[_Record]:
    """Post the jobs, take a share of them, and give every rank's records as they come.

    Args:
        decisions: What the others cannot know or must not choose for themselves.
    """
    with _naming_faults():
        store = _connect(rank, say)
        for index, job in enumerate(jobs):
            store.set(f"job/{index}", json.dumps([*map(described, job)]))
        store.set("jobs", json.dumps([len(jobs), decisions]))
        faults: queue.SimpleQueue[BaseException] = queue.SimpleQueue()

        def own_share() -> None:
            try:
                _contribute(store, rank, len(jobs), work)
            except BaseException as error:
                faults.put(error)

        def await_(condition: Callable[[], bool]) -> None:
            while not condition():
                if not faults.empty():
                    raise faults.get()
                time.sleep(_POLL_SECONDS)

        helper = threading.Thread(target=own_share, name="torchvqa-rank0", daemon=True)
        helper.start()
        ends = [f"finished/{other}" for other in range(rank.total)]
        # How many videos a shard has is known only once it has been read.
        for number in count(1) if has_shards(jobs) else range(1, len(jobs) + 1):
            key = f"record/{number}"
            await_(partial(lambda key: store.check([key]) or store.check(ends), key))
            if not store.check([key]):
                break
            pieces = [f"{key}/{piece}" for piece in range(int(store.get(key)))]
            yield json.loads(b"".join(map(store.get, pieces)))
            for each in (key, *pieces):
                store.delete_key(each)
        for other, end in enumerate(
            ends
        ):  # The store may live in this process, which so ends last.
            with _announced(say, f"every video is scored; waiting for rank {other} to report"):
                await_(partial(store.check, [end]))
        helper.join()


def follow(rank: Rank, prepare: Callable[[_Record], Work], say: Say) -> None:
    """Take a share of the jobs that rank 0 posts, once ``prepare`` has had its decisions."""
    with _naming_faults():
        store = _connect(rank, say)
        with _announced(say, f"rank {rank.number} is waiting for rank 0 to list the videos"):
            total, decisions = json.loads(store.get("jobs"))
        _contribute(store, rank, total, prepare(decisions))


def _address() -> str:
    return f"{os.environ['MASTER_ADDR']}:{os.environ['MASTER_PORT']}"


def _connect(rank: Rank, say: Say) -> Any:
    dist: Any = torch.distributed
    waiting = f"rank {rank.number} of {rank.total} is waiting for the others at {_address()}"
    with _announced(say, waiting):
        store = next(dist.rendezvous("env://", timeout=_TIMEOUT))[0]
    attempt = os.environ.get("TORCHELASTIC_RESTART_COUNT", "0")
    return dist.PrefixStore(f"torchvqa/{attempt}", store)


def _contribute(store: Any, rank: Rank, total: int, work: Work) -> None:
    def claims() -> Iterator[Job]:
        while (index := store.add("claimed", 1) - 1) < total:
            yield Job(*map(from_description, json.loads(store.get(f"job/{index}"))))

    for record in work(claims()):
        key, text = f"record/{store.add('posted', 1)}", json.dumps(record)
        starts = range(0, len(text), _PIECE)
        for piece, start in enumerate(starts):
            store.set(f"{key}/{piece}", text[start : start + _PIECE])
        store.set(key, str(len(starts)))
    store.set(f"finished/{rank.number}", "")


@contextmanager
def _announced(say: Say, message: str) -> Iterator[None]:
    """Say what this block is waiting for, unless it ends soon."""
    timer = threading.Timer(_QUIET_SECONDS, say, [f"{message}; {_ADVICE}"])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


@contextmanager
def _naming_faults() -> Iterator[None]:
    try:
        yield
    except torch.distributed.DistError as error:
        cause = str(error).partition("\n")[0]
        raise ConnectionError(f"the ranks cannot meet at {_address()}: {cause}") from error
