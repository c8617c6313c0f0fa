"""A group of videos falls back to scoring each alone only for the errors that are named."""

from collections import Counter

import pytest
import torch

import torchvqa
from tests.material import scene
from torchvqa import InputSpec, score_files, write_video
from torchvqa.scoring import loop


class Picky(torchvqa.Metric):
    """Raises an error when it is given several clips, or else a bright one."""

    name, feature_names, needs_reference = "picky", ("picky",), True

    def __init__(self, error, reference="paired", *, on_bright=False):
        super().__init__()
        self.input_spec, self.error, self.on_bright = (
            InputSpec(reference=reference),
            error,
            on_bright,
        )
        self.batches = Counter()

    def measure_frames(self, video, reference):
        self.batches[len(video), len(reference)] += 1
        if self.error and (
            video.amin((1, 2, 3, 4)).max() > 0.8 if self.on_bright else len(video) > 1
        ):
            raise self.error
        return {"picky": (video - reference).abs().mean((2, 3, 4))}


@pytest.fixture(scope="module")
def jobs(tmp_path_factory):
    folder, clean = tmp_path_factory.mktemp("loop"), scene(4, 48, 64)
    for name, clip in {"source": clean, "a": clean, "b": 0.9 + 0 * clean, "c": clean / 2}.items():
        write_video(folder / f"{name}.mp4", clip, level=20)
    return [(folder / f"{name}.mp4", folder / "source.mp4") for name in "abc"]


GROUPS = pytest.mark.parametrize(("reference", "batch"), [("paired", 3), ("shared", 1)])


@GROUPS
def test_a_batch_and_a_ladder_are_measured_together_and_uploaded_early(
    jobs, reference, batch, monkeypatch
):
    uploads, metric = [], Picky(None, reference)
    monkeypatch.setattr(loop, "uploading", lambda chunk, _: uploads.append(chunk) or chunk)
    together = list(score_files(jobs, metric, batch=batch))
    assert (metric.batches, len(uploads)) == ({(3, batch): 1}, 3)
    alone = [torchvqa.score(video, metric, reference=source) for video, source in jobs]
    assert [r.scores for r in together] == [pytest.approx(r.scores) for r in alone]


@GROUPS
def test_a_bug_in_a_batch_is_reported_and_not_hidden(jobs, reference, batch):
    metric = Picky(IndexError("a bug"), reference)
    results = list(score_files(jobs, metric, batch=batch))
    assert [result.error.endswith("IndexError: a bug") for result in results] == [True] * 3
    assert metric.batches.total() == 1


@GROUPS
@pytest.mark.parametrize("error", [torch.OutOfMemoryError("full"), ValueError("no batches")])
def test_a_named_error_scores_each_alone(jobs, reference, batch, error):
    results = score_files(jobs, Picky(error, reference), batch=batch)
    assert [result.status for result in results] == ["ok"] * 3


def test_an_error_in_one_rung_costs_only_its_own_row(jobs):
    metric = Picky(KeyError("odd"), on_bright=True)
    results = list(score_files(jobs, ["vif", metric]))
    assert [result.status for result in results] == ["ok", "error", "ok"]
    assert metric.batches.total() == 3
    alone = torchvqa.score(jobs[2][0], "vif", reference=jobs[2][1])
    assert results[2].scores["vif"] == pytest.approx(alone.scores["vif"])
