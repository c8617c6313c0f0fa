"""`score`: the stage that a user adds to a pipeline."""

from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa
from ray.data import ActorPoolStrategy, Dataset

from torchvqa.ray.actor import Actor, Recipe, gpu_share
from torchvqa.scoring.parquet.columns import Columns
from torchvqa.scoring.plan import MetricList, Plan
from torchvqa.scoring.records import outcome_record, own_keys, rows_of
from torchvqa.storage.addresses import is_url, shown
from torchvqa.storage.locations import Held
from torchvqa.storage.names import located
from torchvqa.tables.jobs import Job
from torchvqa.tables.kept_columns import chosen_columns, free_names
from torchvqa.text import listing
from torchvqa.video.options import Reading

_VIDEOS = ("bytes", "video", "path", "url", "item")


def score(
    dataset: Dataset,
    metrics: MetricList = None,
    *,
    video: str | None = None,
    reference: str | None = None,
    keep_columns: Sequence[str] = ("*",),
    num_gpus: float | None = None,
    num_cpus: float = 1,
    workers: int | None = None,
    batch_size: int = 8,
    coded_luma: bool = False,
    reading: Reading | None = None,
    per_shot: bool = False,
) -> Dataset:
    """A row for each video, even one that fails, with the columns of a Parquet result file.

    Args:
        metrics: As in `torchvqa.score`, like ``coded_luma``, ``reading`` and ``per_shot``.
        video: The column of paths, URLs, shards or bytes. By default the first that there is of
            ``bytes``, ``video``, ``path``, ``url`` and ``item``. Bytes are named by the column
            ``path`` or ``__key__``.
        reference: The column of the references, if there are any.
        keep_columns: Those that go on into the rows. ``*`` matches all but the ones above.
        num_gpus: Each actor's share of a GPU. By default 1 if the cluster has a GPU.
        num_cpus: Each actor's cores.
        workers: The most actors. By default Ray adds them while it has room.
        batch_size: The rows that an actor takes at a time. Make it 1 for shards.
    """
    # Made here, so that a mistake shows at once, and every actor runs the same default metrics.
    plan = Plan.of(
        metrics,
        has_reference=reference is not None,
        device="cpu",
        coded_luma=coded_luma,
        reading=reading,
        per_shot=per_shot,
    )
    plan.check_heads()
    share = gpu_share(num_gpus, "auto")
    recipe = Recipe(plan, "auto" if share else "cpu", None, reference is not None)
    keep = [keep_columns] if isinstance(keep_columns, str) else keep_columns
    return dataset.repartition(target_num_rows_per_block=batch_size).map_batches(
        Score,
        fn_constructor_args=(recipe, video, reference, keep),
        batch_size=None,
        batch_format="pyarrow",
        compute=ActorPoolStrategy(min_size=1, max_size=workers),
        num_cpus=num_cpus,
        num_gpus=share,
    )


class Score(Actor):
    def __init__(
        self, recipe: Recipe, video: str | None, reference: str | None, keep: Sequence[str]
    ) -> None:
        super().__init__(recipe)
        self._video, self._reference, self._keep = video, reference, keep
        self._columns = Columns.of_run(self.plan)

    def __call__(self, batch: pa.Table) -> Iterator[pa.Table]:
        names = batch.column_names
        video = self._video or next((name for name in _VIDEOS if name in names), _VIDEOS[2])
        for needed in filter(None, (video, self._reference)):
            if needed not in names:
                raise ValueError(f"the data set has no column {needed!r}; it has {listing(names)}")
        label = next((name for name in ("path", "__key__") if name in names), None)
        videos, references, labels = (
            batch[name].to_pylist() if name else [None] * len(batch)
            for name in (video, self._reference, label)
        )
        jobs = [
            Job(_named(own, name), other and _named(other, f"<reference {number}>"))
            for number, (own, other, name) in enumerate(
                zip(videos, references, labels, strict=True)
            )
        ]
        found = [
            (number, row)
            for number, outcome in self.outcomes(jobs)
            for row in rows_of(outcome_record(outcome))
        ]
        table = self._columns.table([row for _, row in found])
        has_bytes = any(isinstance(each, bytes) for each in videos)
        inputs = {video, self._reference or video, "path" if has_bytes else video}
        kept = chosen_columns(self._keep, names, inputs)
        rows = pa.array([number for number, _ in found], pa.int64())
        for name, free in zip(kept, free_names(kept, own_keys(), self.plan.metrics), strict=True):
            table = table.append_column(free, batch[name].take(rows))
        yield table


def _named(given: Any, name: Any) -> str:
    if isinstance(given, str):
        return located(given)
    if not isinstance(given, bytes | None):
        raise TypeError(f"a video must be a path, a URL or bytes, got {type(given).__name__}")
    text = name if isinstance(name, str) else "<bytes>"
    return Held(shown(text) if is_url(text) else text, given or b"")
