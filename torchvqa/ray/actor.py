"""What a Ray actor does: it loads the metrics once, and then scores one batch after another."""

import os
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import ray

from torchvqa.scoring.plan import Plan
from torchvqa.scoring.scorer import Outcome, Scorer
from torchvqa.scoring.workers.groups import in_groups
from torchvqa.scoring.workers.processes import Processes
from torchvqa.scoring.workers.supply import about_how_many, supplied
from torchvqa.tables.jobs import Job


@dataclass(frozen=True)
class Recipe:
    """A plan that was made for the CPU, and the device that each actor is to move it to.

    Attributes:
        folder: What relative paths start from, on a machine that has it.
    """

    plan: Plan
    device: str
    batch: int | None
    shares_references: bool
    folder: str = field(default_factory=os.getcwd)


class Actor:
    """Ray starts an actor that died again, and gives it the same videos.

    One of those may have crashed the decoder, and would do so for ever. So an actor that was
    started again scores in a process of its own, whose death costs one row.
    """

    def __init__(self, recipe: Recipe) -> None:
        with suppress(OSError):
            os.chdir(recipe.folder)
        metrics = [*recipe.plan.metrics.values()]
        placed = Plan.of(metrics, has_reference=True, device=recipe.device, batch=recipe.batch)
        self.plan = replace(
            recipe.plan, device=placed.device, devices=placed.devices, batch=placed.batch
        )
        self._shares = shares = recipe.shares_references
        self._scorer = Scorer(self.plan, shares_references=shares)
        self._processes = Processes(self.plan, 1, shares_references=shares)
        self._has_died = ray.get_runtime_context().was_current_actor_reconstructed

    def outcomes(self, jobs: list[Job]) -> Iterator[tuple[int, Outcome]]:
        """In order, each with the number of its job."""
        numbers = deque[int]()

        def ready() -> Iterator[Job]:
            for number, job in supplied(jobs):
                numbers.append(number)
                yield job

        total = about_how_many(jobs)
        groups = in_groups(
            self.plan, ready(), total=total, workers=1, shares_references=self._shares
        )
        found = (
            self._processes.score(groups)
            if self._has_died
            else (outcome for group in groups for outcome in self._scorer(group))
        )
        return ((numbers.popleft(), outcome) for outcome in found)


def gpu_share(asked: float | None, device: str) -> float:
    """By default a whole GPU, if the cluster has any and the CPU was not asked for."""
    if asked is None:
        return float(device != "cpu" and (device != "auto" or "GPU" in ray.cluster_resources()))
    if not 0 <= asked <= 1:
        raise ValueError(f"a worker's share of a GPU must be from 0 to 1, got {asked}")
    return asked
