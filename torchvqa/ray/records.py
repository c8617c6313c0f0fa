"""The command line's jobs through Ray Data, and their records back to it."""

import json
import logging
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pyarrow as pa
import ray
import torch
from ray.data import ActorPoolStrategy, DataContext

from torchvqa.ray.actor import Actor, Recipe, gpu_share
from torchvqa.ray.cluster import connected
from torchvqa.runtime.iterators import batched
from torchvqa.scoring.many_files import share_references
from torchvqa.scoring.plan import Plan
from torchvqa.scoring.records import Record, outcome_record
from torchvqa.scoring.workers.supply import has_shards
from torchvqa.storage.names import described, from_description
from torchvqa.tables.jobs import Job

_FILES_A_TASK, _TASKS_A_WORKER, _MOST_TASKS = 16, 4, 20_000


class Placing(NamedTuple):
    """With no number of ``workers``, there are as many as the cluster can hold."""

    address: str
    workers: int | None
    gpu_share: float | None
    device: str
    batch: int | None


def records_of(
    plan: Plan, jobs: list[Job], placing: Placing, per_frame: bool, pools: Sequence[str]
) -> Iterator[Record]:
    """As they finish."""
    if not jobs:
        return
    address, workers = placing[:2]
    with connected(address, cores=max(torch.get_num_threads(), workers or 1)):
        share, has = gpu_share(placing.gpu_share, placing.device), ray.cluster_resources()
        if share and address == "local" and "GPU" not in has:
            raise ValueError("Ray finds no GPU on this machine")
        device = placing.device if share else "cpu"
        recipe = Recipe(plan, device, placing.batch, share_references(jobs))
        fit = int(has.get("GPU", 0) / share if share else has.get("CPU", 0))
        count = max(1, min(workers or fit, len(jobs)))
        size = min(_FILES_A_TASK, len(jobs) // (_TASKS_A_WORKER * count)) * (not has_shards(jobs))
        tasks = [
            pa.table({"job": [json.dumps([*map(described, job)]) for job in group]})
            for group in batched(jobs, max(size, -(-len(jobs) // _MOST_TASKS)))
        ]
        _configure(DataContext.get_current())
        # Those that fit start at once. A cluster that can grow may be asked for more.
        start, most = max(1, min(count, fit)), min(workers or len(tasks), len(tasks))
        rows = ray.data.from_arrow(tasks).map_batches(
            Records,
            fn_constructor_args=(recipe, per_frame, pools),
            batch_size=None,
            batch_format="pyarrow",
            compute=ActorPoolStrategy(
                min_size=1,
                initial_size=min(start, most),
                max_size=most,
                max_tasks_in_flight_per_actor=1,
            ),
            num_cpus=max(1, int(has.get("CPU", 1)) // count) if share or address == "local" else 1,
            num_gpus=share,
        )
        try:
            batch: pa.Table
            for batch in rows.iter_batches(
                batch_size=None, batch_format="pyarrow", prefetch_batches=0
            ):
                yield from map(json.loads, batch["record"].to_pylist())
        except ray.exceptions.RayError as error:
            cause = str(error).strip().rpartition("\n")[2]
            raise ConnectionError(f"Ray could not go on: {cause}") from error


class Records(Actor):
    def __init__(self, recipe: Recipe, per_frame: bool, pools: Sequence[str]) -> None:
        super().__init__(recipe)
        self._per_frame, self._pools = per_frame, pools

    def __call__(self, batch: pa.Table) -> Iterator[pa.Table]:
        jobs = [Job(*map(from_description, json.loads(each))) for each in batch["job"].to_pylist()]
        for _, outcome in self.outcomes(jobs):
            record = outcome_record(outcome, per_frame=self._per_frame, pools=self._pools)
            yield pa.table({"record": [json.dumps(record)]})


def _configure(context: DataContext) -> None:
    # Each record is then a block, which is handed on at once. When a task runs again, Ray leaves
    # out as many blocks as it has had.
    context.target_max_block_size = 1
    context.enable_progress_bars = context.print_on_execution_start = False
    logging.getLogger("ray.data").setLevel(logging.CRITICAL)
