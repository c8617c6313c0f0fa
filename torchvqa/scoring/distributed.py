"""One run across the ranks of ``torchrun``, through torch.distributed's key-value store.

Rank 0 posts the jobs. Every rank claims the next one whenever it is free, so long files even out,
and posts each record as JSON. Only rank 0 writes, so the machines need share no output folder.
"""

import json
import os
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from datetime import timedelta
from functools import partial
from typing import Any

import torch

from torchvqa.scoring.result import Job

_Record = dict[str, Any]
Work = Callable[[Iterator[Job]], Iterable[_Record]]

_POLL = 0.02  # Seconds.


def in_torchrun() -> bool:
    return {"RANK", "MASTER_ADDR"} <= os.environ.keys() and int(os.environ.get("WORLD_SIZE", 1)) > 1


def is_follower() -> bool:
    return in_torchrun() and os.environ["RANK"] != "0"


def local_rank() -> int | None:
    return int(os.environ.get("LOCAL_RANK", 0)) if in_torchrun() else None


def lead(jobs: list[Job], work: Work) -> Iterator[_Record]:
    """Post the jobs, take a share of them, and give every rank's records as they come."""
    store, ranks = _connect()
    for index, job in enumerate(jobs):
        store.set(f"job/{index}", json.dumps(job))
    store.set("jobs", str(len(jobs)))
    faults: queue.SimpleQueue[BaseException] = queue.SimpleQueue()

    def own_share() -> None:
        try:
            _contribute(store, work)
        except BaseException as error:
            faults.put(error)

    def await_(condition: Callable[[], bool]) -> None:
        while not condition():
            if not faults.empty():
                raise faults.get()
            time.sleep(_POLL)

    helper = threading.Thread(target=own_share, name="torchvqa-rank0", daemon=True)
    helper.start()
    for key in (f"record/{count}" for count in range(1, len(jobs) + 1)):
        await_(partial(store.check, [key]))
        yield json.loads(store.get(key))
        store.delete_key(key)
    await_(lambda: store.add("finished", 0) == ranks)  # The store may live in this process.
    helper.join()


def follow(work: Work) -> None:
    _contribute(_connect()[0], work)


def _connect() -> tuple[Any, int]:
    dist: Any = torch.distributed
    store, _, ranks = next(dist.rendezvous("env://", timeout=timedelta(hours=1)))
    attempt = os.environ.get("TORCHELASTIC_RESTART_COUNT", "0")
    return dist.PrefixStore(f"torchvqa/{attempt}", store), ranks


def _contribute(store: Any, work: Work) -> None:
    total = int(store.get("jobs"))

    def claims() -> Iterator[Job]:
        while (index := store.add("claimed", 1) - 1) < total:
            yield Job(*json.loads(store.get(f"job/{index}")))

    for record in work(claims()):
        store.set(f"record/{store.add('posted', 1)}", json.dumps(record))
    store.add("finished", 1)
